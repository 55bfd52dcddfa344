"""A stand-in for ssh that needs no root, and runs real nodes on loopback."""

import shlex
import sys
from contextlib import suppress
from pathlib import Path
from random import Random

import psutil
import pytest

import braidcast
from tests.helpers import ROOT, wait_for

BARE = "PATH=/usr/bin:/bin; unset PYTHONPATH"  # the login script of a host without Braidcast
FAULTY_NODE = ROOT / "tests/scenes/faulty_node.py"


class Shell:
    """Each host is an address of loopback, with a home folder and a login script."""

    def __init__(self, folder):
        self.folder, script = folder, folder / "the shell"
        script.write_text(
            f"PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH\n"
            'cd "${0%/*}/${1#*@}" && export HOME="$PWD" && printf "%s\\n" "$@" >../words\n'
            'export XDG_CACHE_HOME="$PWD.cache" TMPDIR="$PWD.tmp"\n'
            'shift; . "$PWD.login"; eval "exec $*"\n'
        )
        self.command, self._hosts = shlex.join(["sh", str(script)]), 0

    def host(self, login_script=""):
        self._hosts += 1
        name = f"127.0.0.{self._hosts}"
        (self.folder / name).mkdir()
        self.set_login(name, login_script)
        return name

    def set_login(self, host, script):
        (self.folder / f"{host}.login").write_text(script)

    def faulty_host(self, fault, after):
        """Once its disk has taken so many bytes, it runs this statement before each write."""
        name = self.host('PATH="$PWD.bin:$PATH"')
        command = shlex.join(["python", "-P", str(FAULTY_NODE), fault, str(after)])
        self.install(name, "braidcast", f'exec {command} "$@"')
        return name

    def bare_host(self, login_script="", **programs):
        """Without Braidcast, but with these shell scripts first on its PATH."""
        name = self.host(f'{BARE}; PATH="$PWD.bin:$PATH"\n{login_script}')
        for program, script in programs.items():
            self.install(name, program, script)
        return name

    def install(self, host, program, script):
        (file := self.folder / f"{host}.bin" / program).parent.mkdir(exist_ok=True)
        file.write_text(f"#!/bin/sh\n{script}\n")
        file.chmod(0o755)

    def file(self, size, name="model.bin"):
        (file := self.folder / name).write_bytes(Random(size).randbytes(size))
        return file

    def copy(self, file, hosts, **options):
        return braidcast.copy(file, f"{','.join(hosts)}:", rsh=self.command, **options)

    def assert_delivered(self, file, hosts):
        for host in hosts:
            assert [path.name for path in (self.folder / host).iterdir()] == [file.name]
            assert (self.folder / host / file.name).read_bytes() == file.read_bytes()

    def processes(self):
        found = psutil.process_iter(["cwd"])
        return [p for p in found if Path(p.info["cwd"] or "/").is_relative_to(self.folder)]


@pytest.fixture
def shell(tmp_path):
    yield (shell := Shell(tmp_path))
    with suppress(AssertionError):  # one that has been killed needs the processor in order to end
        wait_for(lambda: not shell.processes(), 5)
    for process in (left := shell.processes()):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    assert not left


@pytest.fixture
def file(shell):
    return shell.file(100_000, "-it's $(a) file")
