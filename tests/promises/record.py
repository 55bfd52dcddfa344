"""Writes `release/`, but for its network files. The keys in it were made for it and guard nothing.

Only the release itself may run this:

git worktree add ../release 91e8bde && make -C ../release setup
../release/.venv/bin/python -m tests.promises.record
../release/.venv/bin/python -m pytest tests/promises
"""

import argparse
import dataclasses
import inspect
import json
import shutil
import tempfile
import typing
from contextlib import chdir
from pathlib import Path

import braidcast
from braidcast.cli.parser import build_parser
from tests.promises import program
from tests.promises.program import RELEASE


def flags(parser):
    """Each flag, with its choices."""
    actions = (a for a in parser._actions if not isinstance(a, argparse._HelpAction))
    return {flag: list(a.choices or ()) for a in actions for flag in a.option_strings}


def keywords(function):
    names = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            names += typing.get_args(parameter.annotation)[0].__annotations__
        else:
            names.append(name)
    return names


def attributes(kind):
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind)]
        return names + [name for name in vars(kind) if name[0] != "_" and name not in names]
    return list(getattr(kind, "_fields", ()))


def surface():
    parser = build_parser()
    commands = parser._subparsers._group_actions[0].choices
    public = {name: getattr(braidcast, name) for name in braidcast.__all__}
    return {
        "commands": {name: flags(command) for name, command in commands.items()},
        "functions": {n: keywords(f) for n, f in public.items() if inspect.isfunction(f)},
        "classes": {n: attributes(c) for n, c in public.items() if inspect.isclass(c)},
    }


def keep(name, content):
    """One top-level key a line."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    (RELEASE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    keep("surface.json", surface())
    networks = {}
    for path in sorted(Path().glob("triangle.*")):
        networks[path.name] = program.describe(path.name)
    keep("networks.json", networks)
    keep("commands.json", {line: program.outcome(line) for line in program.COMMANDS})
    program.call(program.DEPLOY)
    with program.serving():
        program.whole_status()
        program.call(program.LINK.format("3M"))
        running = {"status": program.whole_status(), "send": program.call(program.SEND)[1]}
    keep("running.json", running)
    for folder in ("plans", "deployed"):
        shutil.rmtree(RELEASE / folder, ignore_errors=True)
        (RELEASE / folder).mkdir()
    for name in program.PLANS:
        shutil.copy(f"{name}.json", RELEASE / "plans")
    for folder in ("net", "state", "lan"):
        no_files = shutil.ignore_patterns("*.inbox")
        shutil.copytree(folder, RELEASE / "deployed" / folder, ignore=no_files)
    for path in RELEASE.glob("deployed/*/.gitignore"):  # which would keep the fixtures out of git
        path.rename(path.with_name("gitignore"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        shutil.copytree(RELEASE / "networks", ".", dirs_exist_ok=True)
        main()
