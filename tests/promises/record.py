"""Writes a release's folder from its `networks/`. The keys in it are made for it and guard nothing.

Only what the release's manual shows is promised. Delete the rest from `surface.json` afterwards.

Only the release itself may run this. Give it a program in `releases/__init__.py`, and then:

git worktree add ../release COMMIT && make -C ../release setup
../release/.venv/bin/python -m tests.promises.record COMMIT
../release/.venv/bin/python -m pytest tests/promises
"""

import dataclasses
import inspect
import json
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import typing
from contextlib import chdir
from pathlib import Path

import braidcast
from tests.promises import partial, program
from tests.promises.releases import HOST, RELEASES, SEND


def flags(command):
    """Each flag, with its choices."""
    found = re.findall(r"^  (--[\w-]+)(?: \{(.*?)\})?", program.run(f"{command} --help")[1], re.M)
    return {flag: choices.split(",") if choices else [] for flag, choices in found}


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


def signatures(public):
    """For functions, constructors and methods: the arguments by position, and those required."""
    found = {}
    for name, value in public.items():
        if inspect.isclass(value) and issubclass(value, Exception):
            continue
        members = inspect.getmembers(value, inspect.isfunction)
        methods = {f"{name}.{key}": method for key, method in members if key[0] != "_"}
        for path, function in ({name: value} | methods).items():
            named = [
                p
                for p in inspect.signature(function).parameters.values()
                if p.kind != p.VAR_KEYWORD
            ]
            found[path] = {
                "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
                "required": [p.name for p in named if p.default is p.empty],
            }
    return found


def surface():
    commands = re.findall(r"^    ([\w-]+)", program.run("--help")[1], re.M)
    public = {name: getattr(braidcast, name) for name in braidcast.__all__}
    return {
        "commands": {name: flags(name) for name in commands if name != "copy-node"},
        "functions": {n: keywords(f) for n, f in public.items() if inspect.isfunction(f)},
        "classes": {n: attributes(c) for n, c in public.items() if inspect.isclass(c)},
        "signatures": signatures(public),
    }


def keep(path, content):
    """One top-level key a line."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def keep_files(release):
    for folder in ("plans", "deployed"):
        shutil.rmtree(release.folder / folder, ignore_errors=True)
        (release.folder / folder).mkdir()
    for name in release.plans:
        shutil.copy(f"{name}.json", release.folder / "plans")
    for folder in ("net", "state", "lan"):
        no_files = shutil.ignore_patterns("*.inbox")
        shutil.copytree(folder, release.folder / "deployed" / folder, ignore=no_files)
    for path in release.folder.glob("deployed/*/.gitignore"):  # which would keep them out of git
        path.rename(path.with_name("gitignore"))


def interrupt(line, piped, enough):
    """Press Ctrl-C once `inbox` holds a new partial file of `enough` bytes."""
    before = set(Path("inbox").glob("*/*"))
    command = [*program.BRAIDCAST, *shlex.split(line)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        process.stdin.write(piped)
        process.stdin.flush()
        while not any(p.stat().st_size >= enough for p in set(Path("inbox").glob("*/*")) - before):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    time.sleep(1)  # for the receiver to let go of the folder


def keep_partial_data(release, command):
    shutil.rmtree("inbox")
    Path("slow.csv").write_text(Path("caps.csv").read_text().replace("400", "4"))
    line = {
        "copy": f"copy --to {HOST}:inbox --rsh 'sh rsh' --limits slow.csv",
        "send": "send net/operator.toml",
    }[command]
    for name in partial.NAMES:
        if name.startswith("pipe"):
            interrupt(f"{line} - --name {name}", partial.original(name)[:-1], partial.MIB)
        else:
            Path(name).write_bytes(partial.original(name))
            interrupt(f"{line} {name}", b"", partial.MIB // 8)
            Path(name).unlink()
    assert [path.name for path in Path("inbox").iterdir()] == [partial.FOLDER]
    shutil.make_archive(release.folder / f"partial-{command}", "zip", "inbox")


def main(release):
    keep(release.folder / "surface.json", surface())
    keep(release.folder / "commands.json", {x: program.outcome(x) for x in release.commands})
    program.call(release.deploy)
    with program.serving(release):
        program.whole_status()
        for line in release.saved:
            program.call(line)
        running = {"status": program.whole_status(), "send": program.call(SEND)[1]}
        keep(release.folder / "running.json", running)
        keep_files(release)
        for line in release.changes:
            program.call(line)
        if release.measure:
            program.call(release.measure)
            shutil.copy("measured.toml", release.folder / "networks")
        for command in release.resumed:
            keep_partial_data(release, command)
    names = sorted(path.name for path in (release.folder / "networks").iterdir())
    described = (name for name in names if name.startswith(("triangle.", "measured.")))
    keep(release.folder / "networks.json", {name: program.describe(name) for name in described})


if __name__ == "__main__":
    (chosen,) = (release for release in RELEASES if release.commit == sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        program.furnish()
        main(chosen)
