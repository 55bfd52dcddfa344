"""Many logins through one jump host."""

import shlex
import subprocess

import pytest

import braidcast
from braidcast.deploy.ssh import host
from tests.helpers import COMMAND, wait_for
from tests.wan import Wan, ssh, unavailable

HUNG_UP = "echo Connection closed by UNKNOWN port 65535 >&2; exit 255"  # OpenSSH 9.5 and later
COUNT = "echo >>../logins"


def behind_a_gate(shell, file, hosts):
    """The stand-in, under the name of ssh and with a config that has a jump host."""
    shell.install(
        "here", "ssh", f'[ "$1" != -G ] || exec echo proxyjump gate\nexec {shell.command} "$@"'
    )
    return braidcast.copy(file, f"{','.join(hosts)}:", rsh=[shell.folder / "here.bin" / "ssh"])


def logins(shell):
    return len((shell.folder / "logins").read_text())


@pytest.mark.parametrize(
    "words",
    [
        "me@gate: Permission denied (publickey)",
        "ssh: connect to host gate port 22: Connection refused",
        "ssh: Could not resolve hostname gate: Name or service not known",
    ],
)
def test_a_jump_host_that_cannot_be_passed_is_tried_once_and_named_for_all(shell, file, words):
    hosts = [shell.host(f"{COUNT}; echo '{words}' >&2; {HUNG_UP}") for _ in range(8)]
    failed = behind_a_gate(shell, file, hosts).failed
    assert logins(shell) == 1 and list(failed) == hosts
    assert all(f"cannot log in to its jump host ({words})" in why for why in failed.values())


@pytest.mark.parametrize(
    "script",
    [
        "echo 'me@x: Permission denied (publickey).' >&2; exit 255",
        f"echo 'channel 0: open failed: connect failed: Connection refused' >&2; {HUNG_UP}",
    ],
)
def test_a_first_host_that_refuses_the_key_or_is_down_stops_no_other(shell, file, script):
    hosts = [shell.host(script), shell.host()]
    assert list(behind_a_gate(shell, file, hosts).failed) == hosts[:1]


def test_a_hang_up_without_a_reason_is_tried_again_and_in_the_end_explained(
    shell, file, monkeypatch
):
    monkeypatch.setattr(host, "ATTEMPTS", 2)
    once = shell.host(f"[ -e ../seen ] || {{ : >../seen; {HUNG_UP}; }}")
    always = shell.host(HUNG_UP)
    failed = behind_a_gate(shell, file, [once, always]).failed
    assert list(failed) == [always] and "PerSourcePenalties" in failed[always]


def test_the_end_of_the_first_host_drops_no_other_from_a_shared_connection(tmp_path_factory):
    if reason := unavailable() or ssh.unavailable():
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("mux")  # a socket's path must be short
    half = "0123456789" * 50_000  # through a pipe, so that no host can finish before the kill
    with Wan(["here", "gate", "x", "y"]) as wan:
        wan.switch(wan.names)
        keys = ssh.Ssh(folder / "ssh")
        servers = {host: keys.serve(wan, host) for host in wan.names[1:]}
        with keys.config.open("a") as config:
            config.writelines(f"Host {h}\n  HostName {wan.address(h)}\n" for h in servers)
            config.write("Host x y\n  ProxyJump gate\n")
            config.write(f"Host gate\n  ControlMaster auto\n  ControlPath {folder}/master\n")
        copy = wan.start(
            *("here", *COMMAND, "copy", "-", f"--to=x:{folder}/x", f"--to=y:{folder}/y"),
            *("--name", "model.bin", "--rsh", shlex.join(["ssh", "-F", str(keys.config)])),
            stdin=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        print(half, end="", file=copy.stdin, flush=True)
        wait_for(lambda: all(list(folder.glob(f"{h}/.braidcast-partial/[0-9a-f]*")) for h in "xy"))
        wan.run("x", "kill", "-9", *(p for p in wan.processes("x") if p != servers["x"].pid))
        _, errors = copy.communicate(half)
    assert copy.returncode == 1 and "\n  x: " in errors and "\n  y: " not in errors
    assert (folder / "y" / "model.bin").read_text() == 2 * half
