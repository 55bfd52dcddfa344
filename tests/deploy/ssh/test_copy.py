"""`copy` with real nodes on loopback, behind a stand-in for ssh that needs no root."""

import json
import logging
import os
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import braidcast
from braidcast.deploy.ssh import copying
from braidcast.protocol.errors import VERSION
from tests.helpers import COMMAND

FAILURES = {
    "echo 'ssh: connect to host x port 22: Connection refused' >&2; exit 255": "runs sshd",
    "echo 'x: Permission denied (publickey).' >&2; exit 255": "with a key or agent",
    "echo 'Host key verification failed.' >&2; exit 255": "to check its host key",
    "echo 'ssh: Could not resolve hostname x' >&2; exit 255": "check the name",
    "PATH=/nowhere": "not found there",
    "echo \"braidcast: invalid choice: 'copy-node'\" >&2; exit 2": "too old for copy",
    f"echo braidcast copy-node, wire version {VERSION + 1}; exec cat": f"version {VERSION + 1}",
    "printf '\\33[Kbraidcast: use -T'; echo Connection to x closed. >&2; exit 2": "file: use -T",
    "exec </dev/null": "passes no input on",
    "echo 'rc: nvm: command not found\nMemoryError' >&2; exit 1": "there (MemoryError)",
    "echo Welcome >&2; echo This account is locked; exit 1": "This account is locked",
    "kill -9 $$": "signal 9",
}


class Shell:
    """Each host is an address of loopback, with a home folder and a login script."""

    def __init__(self, folder):
        self.folder, script = folder, folder / "the shell"
        script.write_text(
            f"PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH\n"
            'cd "${0%/*}/${1#*@}" && export HOME="$PWD" && printf "%s\\n" "$@" >../words\n'
            'shift; . "$PWD.login"; eval "exec $*"\n'
        )
        self.command, self._hosts = shlex.join(["sh", str(script)]), 0

    def host(self, login_script=""):
        self._hosts += 1
        name = f"127.0.0.{self._hosts}"
        (self.folder / name).mkdir()
        (self.folder / f"{name}.login").write_text(login_script)
        return name


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path)


@pytest.fixture
def file(tmp_path):
    (file := tmp_path / "-it's $(a) file").write_bytes(os.urandom(100_000))
    return file


def test_each_failure_names_its_host_cause_and_cure_and_stops_no_other(cli, shell, file):
    failing = {shell.host(script): words for script, words in FAILURES.items()}
    talkative = shell.host("printf 'Welcome \\377'; echo 'Permission denied to others' >&2")
    folder = "-a \"b\" 'c' $(touch x); *"
    to = f"--to={','.join([*failing, f'me@{talkative}'])}:{folder}"
    result = cli("copy", file, to, "--rsh", shell.command, "--json")
    assert result.returncode == 1
    failed = json.loads(result.stdout)["stats"]["transfer"]["failed"]
    assert list(failed) == list(failing)
    for host, words in failing.items():
        line = f"braidcast: {host} did not get the file: {failed[host]}\n"
        assert words in line and line in result.stderr
    home = shell.folder / talkative
    assert sorted(home.rglob("*")) == [home / folder, home / folder / file.name]
    assert (home / folder / file.name).read_bytes() == file.read_bytes()


def test_a_pipe_reaches_a_home_folder_and_the_shell_sees_no_path_or_key(shell):
    host, data = shell.host(), os.urandom(100_000)
    command = [*COMMAND, "copy", "-", "--name=x", f"--to=me@{host}:~/in", "--rsh", shell.command]
    result = subprocess.run(command, input=data, capture_output=True)
    assert result.returncode == 0, result.stderr
    assert (shell.folder / host / "in" / "x").read_bytes() == data
    assert (shell.folder / "words").read_text().split() == [f"me@{host}", "braidcast", "copy-node"]


def test_in_python_a_late_host_gets_a_transfer_of_its_own(shell, file, caplog, monkeypatch):
    monkeypatch.setattr(copying, "GRACE_SECONDS", 0.0)
    early = shell.host()
    late = shell.host(f"until [ -e ../{early}/-it* ]; do sleep 0.05; done")
    seen = set()
    with caplog.at_level(logging.WARNING, "braidcast"):
        delivery = braidcast.copy(
            file,
            f"{late},{early}:",
            rsh=shell.command,
            limits={"source": ("8 Mbit/s", None)},
            progress=lambda received, _: seen.update(received),
        )
    assert (list(delivery.receivers), delivery.failed, seen) == ([late, early], {}, {late, early})
    assert delivery.planned_rate <= 8e6
    assert f"still logging in to {late}" in caplog.text
    assert all((shell.folder / host / file.name).exists() for host in seen)


def test_a_host_that_never_logs_in_is_given_up_and_its_shell_ended(shell, file):
    host = shell.host("echo $$ >pid; exec sleep 600")
    delivery = braidcast.copy(file, f"{host}:", rsh=shell.command, login_timeout=1)
    assert "no login within 1 s" in delivery.failed[host]
    with pytest.raises(ProcessLookupError):
        os.kill(int((shell.folder / host / "pid").read_text()), 0)


def test_a_port_that_is_taken_is_named(cli, shell, file):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = cli("copy", file, f"--to={shell.host()}:", "--rsh", shell.command, "--port", port)
    assert result.returncode == 1
    assert f"port {port} is in use; give --port another" in result.stderr
