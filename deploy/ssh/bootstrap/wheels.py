"""A bundle for a host's own Python: Braidcast's source, and wheels that pip fetches here."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from importlib import metadata, util
from pathlib import Path
from typing import NamedTuple

from braidcast.deploy.ssh.bootstrap.bundle import Bundle, Contents, load_or_pack
from braidcast.deploy.ssh.causes import last_line
from braidcast.network.errors import RunError

FETCH_SECONDS = 300
_FOR_EVERY_NODE = ("blake3", "cryptography", "msgpack", "psutil", "pyzmq", "uvloop", "zstandard")
_FOR_CODING = ("numpy", "pydantic")
_OLDEST_GLIBC = 17
_RUN = """#!/bin/sh
export BRAIDCAST_SAVED_PYTHONPATH="$PYTHONPATH"
PYTHONPATH=${{0%/*}}/modules exec {python} -S -P -m braidcast.node.agent.main "$@"
"""


class Python(NamedTuple):
    """A host's own Python, as `describe_python` in host.sh reports it."""

    version: str
    system: str
    machine: str
    release: str  # of macOS or of glibc
    command: str

    @property
    def platforms(self) -> list[str]:
        """The platform tags of the wheels that this Python can load."""
        major, minor = [*map(int, re.findall(r"\d+", self.release)), 0, 0][:2]
        if self.system == "darwin":
            return [f"macosx_{major}_{minor if major == 10 else 0}_{self.machine}"]
        if self.system != "linux":
            return [f"{self.system}_{self.machine}"]
        if not major:
            return [f"musllinux_1_{number}_{self.machine}" for number in (2, 1)]
        tags = [f"manylinux_2_{number}" for number in range(minor, _OLDEST_GLIBC - 1, -1)]
        return [f"{tag}_{self.machine}" for tag in (*tags, "manylinux2014")]


def bundle_for(python: Python, *, coded: bool) -> Bundle:
    return load_or_pack((__file__, python, coded), partial(_collect, python, coded))


def _collect(python: Python, coded: bool) -> Contents:
    has_isal = python.system == "linux" and python.machine in ("x86_64", "aarch64")
    names = list(_FOR_EVERY_NODE)
    if coded:
        names += _FOR_CODING
    if coded and has_isal:
        names.append("pyeclib")
    declared = (line.partition(";")[0] for line in metadata.requires("braidcast") or ())
    wanted = [line for line in declared if re.split(r"[^\w-]", line)[0] in names]
    with tempfile.TemporaryDirectory(prefix="braidcast-") as folder:
        _fetch(python, wanted, folder)
        found = {f.relative_to(folder).as_posix(): f for f in Path(folder).rglob("*")}
        files = {
            f"modules/{name}": file.read_bytes()
            for name, file in found.items()
            if file.is_file() and not re.search(r"^bin/|/tests/|\.(pyi|h|c|pyx)$|/RECORD$", name)
        }
    source = {
        f"modules/{package.replace('.', '/')}/{file.name}": file
        for package, folder in _packages("braidcast").items()
        for file in folder.glob("*.py")
    }
    files |= {name: file.read_bytes() for name, file in source.items()}
    files["run"] = _RUN.format(python=shlex.quote(python.command)).encode()
    return Contents(files, list(map(str, source.values())))


def _packages(name: str) -> dict[str, Path]:
    import pkgutil

    spec = util.find_spec(name)
    assert spec and spec.origin
    found = {name: (folder := Path(spec.origin).parent)}
    for module in pkgutil.iter_modules([str(folder)]):
        found |= _packages(f"{name}.{module.name}") if module.ispkg else {}
    return found


def _fetch(python: Python, wanted: list[str], folder: str) -> None:
    command = [*_pip(), "install", "--quiet", "--disable-pip-version-check", "--no-input"]
    command += ["--no-compile", "--only-binary=:all:", "--target", folder, *wanted]
    command += [
        f"--python-version={python.version}",
        *map("--platform={}".format, python.platforms),
    ]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=FETCH_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise RunError(f"pip fetched no wheels within {FETCH_SECONDS} s") from None
    if done.returncode:
        reason = last_line(done.stderr.decode(errors="replace")).removeprefix("ERROR: ")
        raise RunError(f"pip cannot fetch wheels for its Python {python.version} ({reason})")


def _pip() -> list[str]:
    if util.find_spec("pip"):
        return [sys.executable, "-m", "pip"]
    for command in (["uv", "tool", "run", "pip"], ["pip3"]):
        if shutil.which(command[0]):
            return command
    raise RunError("this machine has neither pip nor uv, to fetch wheels for it")
