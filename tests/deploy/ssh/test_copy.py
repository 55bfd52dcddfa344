"""`copy` with real nodes on loopback, behind a stand-in for ssh that needs no root."""

import json
import os
import socket
import subprocess

import braidcast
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
    "printf '\\33[Kbraidcast: use -T'; echo Connection to x closed. >&2; exit 2": ": use -T",
    "exec </dev/null": "passes no input on",
    "echo 'rc: nvm: command not found\nMemoryError' >&2; exit 1": "there (MemoryError)",
    "echo Welcome >&2; echo This account is locked; exit 1": "This account is locked",
    "kill -9 $$": "signal 9",
}


def test_each_failure_names_its_host_cause_and_cure_and_stops_no_other(cli, shell, file):
    failing = {shell.host(script): words for script, words in FAILURES.items()}
    talkative = shell.host("printf 'Welcome \\377'; echo 'Permission denied to others' >&2")
    folder = "-a \"b\" 'c' $(touch x); *"
    to = f"--to={','.join([*failing, f'me@{talkative}'])}:{folder}"
    result = cli("copy", file, to, "--rsh", shell.command, "--remote-command=braidcast", "--json")
    assert result.returncode == 1
    failed = json.loads(result.stdout)["stats"]["transfer"]["failed"]
    assert list(failed) == list(failing)
    for host, words in failing.items():
        line = f"  {host}: {failed[host]}\n"
        assert words in line and line in result.stderr
    home = shell.folder / talkative
    assert sorted(home.rglob("*")) == [home / folder, home / folder / file.name]
    assert (home / folder / file.name).read_bytes() == file.read_bytes()


def test_a_shell_that_gets_no_input_or_is_locked_is_named_without_a_remote_command(shell, file):
    deaf, locked = shell.host("exec </dev/null"), shell.host("echo It is locked; exit 1")
    failed = shell.copy(file, [deaf, locked]).failed
    assert "passes no input on" in failed[deaf] and "It is locked" in failed[locked]


def test_it_speaks_before_the_first_login_and_a_hung_one_does_not_hide_the_others(shell, file):
    quick, hung = shell.host("until [ -e ../go ]; do sleep 0.05; done"), shell.host("exec sleep 99")
    command = [*COMMAND, "copy", file, f"--to={quick},{hung}:", "--rsh", shell.command]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as copy:
        assert copy.stderr.readline() == "logging in to 2 hosts\n"
        (shell.folder / "go").touch()
        line = next(line for line in copy.stderr if "done already" in line)
        copy.terminate()
    assert f"still logging in to {hung}; waiting" in line and line.endswith(f": {quick}\n")


def test_a_link_that_is_dropped_is_named_before_the_end(shell, tmp_path):
    host = shell.host()
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "big").write_bytes(bytes(10**6))
    (tmp_path / host / "data").symlink_to(tmp_path)
    command = [*COMMAND, "copy", "-a", "--bwlimit=10", tmp_path / "data", f"{host}:"]
    with subprocess.Popen([*command, "-e", shell.command], stderr=subprocess.PIPE) as copy:
        assert any(b"a folder replaced the link" in line for line in copy.stderr)
        assert not (tmp_path / host / "data" / "big").exists()
        copy.terminate()


def test_a_pipe_reaches_a_home_folder_and_the_shell_sees_no_path_or_key(shell):
    host, data = shell.host(), os.urandom(100_000)
    command = [*COMMAND, "copy", "-", "--name=x", f"--to=me@{host}:~/in", "--rsh", shell.command]
    result = subprocess.run(command, input=data, capture_output=True)
    assert result.returncode == 0, result.stderr
    assert (shell.folder / host / "in" / "x").read_bytes() == data
    assert (shell.folder / "words").read_text().split() == [f"me@{host}", "sh"]


def test_a_host_that_never_logs_in_is_given_up_and_its_shell_ended(shell, file):
    host = shell.host("exec sleep 600")
    delivery = braidcast.copy(file, f"{host}:", rsh=shell.command, login_timeout=1)
    assert "no login within 1 s" in delivery.failed[host]
    assert not shell.processes()


def test_a_port_that_is_taken_is_named(cli, shell, file):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = cli("copy", file, f"--to={shell.host()}:", "--rsh", shell.command, "--port", port)
    assert result.returncode == 1
    assert f"port {port} is in use; give --port another" in result.stderr


def test_neither_the_sender_nor_a_node_loads_pydantic_or_numpy(shell, file):
    host = shell.host("exec 2>../imports")
    command = [*COMMAND, "copy", file, f"--to={host}:", "--rsh", shell.command]
    env = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    sender = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    for imports in (sender.stderr, (shell.folder / "imports").read_text()):
        loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
        assert loaded & {"zmq", "pydantic", "pydantic_core", "numpy"} == {"zmq"}
