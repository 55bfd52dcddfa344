"""Runs the releases' programs, through the public interface alone."""

import gc
import io
import json
import os
import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch

from tests.promises.releases import RELEASES, STATUS

BRAIDCAST = [sys.executable, "-P", "-m", "braidcast"]


def furnish():
    """Fill this folder with the networks, a folder to send, and a stand-in for ssh."""
    for release in RELEASES:
        shutil.copytree(release.folder / "networks", ".", dirs_exist_ok=True)
    Path("folder").mkdir()
    Path("folder/note").write_text("hello")
    Path("folder/link").symlink_to("note")
    programs = shlex.quote(str(Path(sys.executable).parent))
    Path("rsh").write_text(f'PATH={programs}:$PATH; shift; eval "exec $*"\n')


def unpack_deployed(release):
    shutil.copytree(release.folder / "deployed", ".", dirs_exist_ok=True)
    for path in Path().glob("*/gitignore"):
        path.rename(path.with_name(".gitignore"))


def run(line):
    """`python -m braidcast`, but in this process. Returns its exit status and its output."""
    with ExitStack() as stack:
        # The command tunes its process, which other tests must not inherit.
        stack.enter_context(patch.dict(os.environ))
        stack.callback(gc.set_threshold, *gc.get_threshold())
        stack.callback(gc.unfreeze)
        stack.callback(lambda: sys.modules.get("scipy") or sys.modules.pop("scipy", None))
        stack.enter_context(patch.object(sys, "argv", ["braidcast", *shlex.split(line)]))
        output = stack.enter_context(redirect_stdout(io.StringIO()))
        try:
            runpy.run_module("braidcast", run_name="__main__")
        except SystemExit as ended:
            return ended.code or 0, output.getvalue()
        return 0, output.getvalue()


def call(line):
    """A command's exit status, and its JSON if it prints any."""
    status, output = run(line)
    return status, json.loads(output) if "--json" in line else None


def outcome(line):
    """What a command answers, and which files it makes."""
    before = set(Path().rglob("*"))
    status, printed = call(line)
    made = [path for path in set(Path().rglob("*")) - before if path.is_file()]
    # The copy of the source for Docker has whatever files the product has.
    files = sorted(str(path) for path in made if len(path.parts) <= 3 and "image" not in path.parts)
    return {"status": status, "files": files, "json": printed}


@contextmanager
def serving(release):
    """The processes of the deployment in `net`, moved to ports that are free."""
    configs = list(Path("net").rglob("*.toml"))
    address = re.compile(r"127\.0\.0\.1:\d+")
    with ExitStack() as stack:
        moved = {}
        for old in {found for config in configs for found in address.findall(config.read_text())}:
            # Bound but not listening: a node can take it, and the system gives it to no one else.
            holder = stack.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            moved[old] = f"127.0.0.1:{holder.getsockname()[1]}"
        for config in configs:
            config.write_text(address.sub(lambda old: moved[old[0]], config.read_text()))
            config.chmod(0o600)
        for line in release.servers:
            command = [*BRAIDCAST, *line.split()]
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        yield


def whole_status():
    """The status once every process is up."""
    while True:
        with suppress(json.JSONDecodeError):
            status, found = call(STATUS)
            if not status and found["coordinator"] == "up" and not found["links_down"]:
                return found


def describe(network):
    """What is understood of a `triangle.*` file or the measured one, and its rate."""
    terminals = "--source 1 --receivers all" if network.startswith("triangle") else ""
    facts = call(f"info {network} {terminals} --json")[1]
    return facts | {"rate": call(f"solve {network} {terminals} --json")[1]["rate"]}


def keys(value, above=""):
    """The path of every key in a JSON value."""
    if isinstance(value, list):
        return {path for item in value for path in keys(item, above)}
    if isinstance(value, dict):
        paths = {f"{above}/{key}": inner for key, inner in value.items()}
        return set(paths).union(*(keys(inner, path) for path, inner in paths.items()))
    return set()
