"""ssh configs that are written for interactive logins, with a real sshd on loopback."""

import subprocess
from contextlib import ExitStack

import pytest

import braidcast
from braidcast.deploy.ssh.openssh import login_command
from tests.helpers import reserved_port, wait_for
from tests.wan import ssh


@pytest.fixture
def reserve_port():
    with ExitStack() as stack:
        yield lambda: stack.enter_context(reserved_port())


@pytest.fixture
def keys(tmp_path_factory, reserve_port):
    if reason := ssh.unavailable():
        pytest.skip(reason)
    keys, port = ssh.Ssh(tmp_path_factory.mktemp("ssh")), reserve_port()  # a socket's path is short
    with subprocess.Popen(keys.server("127.0.0.1", port)) as server:
        try:
            keys.wait_until_listening("127.0.0.1")
            configure(keys, "HostName 127.0.0.1", f"Port {port}")
            yield keys
        finally:
            server.terminate()


def configure(keys, *lines):
    with keys.config.open("a") as config:
        config.writelines(f"{line}\n" for line in lines)


def copy(keys, hosts, **options):
    (file := keys.folder / "model.bin").write_bytes(b"weights")
    to = [f"{host}:{keys.folder}/out/{host}" for host in hosts]
    # The hosts get addresses, so that the nodes dial each other only on loopback.
    (limits := keys.folder / "limits.csv").write_text(
        "node,upload,address\n" + "".join(f"{name},,127.0.0.1\n" for name in ("source", *hosts))
    )
    rsh = ["ssh", "-F", keys.config]
    assert braidcast.copy(file, to, rsh=rsh, limits=limits, **options).failed == {}
    assert all(
        (keys.folder / "out" / host / file.name).read_bytes() == b"weights" for host in hosts
    )


def test_commands_terminals_and_forwardings_of_the_config_are_left_out(keys, reserve_port):
    configure(
        keys,
        "RemoteCommand exit 3",
        "RequestTTY force",
        f"LocalForward 127.0.0.1:{reserve_port()} 127.0.0.1:{reserve_port()}",
        "ExitOnForwardFailure yes",
        "PermitLocalCommand yes",
        f"LocalCommand touch {keys.folder}/ran",
    )
    copy(keys, ["a", "b"])
    assert not (keys.folder / "ran").exists()


def test_a_copy_never_becomes_the_master_but_uses_one_and_leaves_it_open(keys):
    control = keys.folder / "master"
    configure(keys, "ControlMaster auto", f"ControlPath {control}")
    seen = []
    copy(keys, ["a"], progress=lambda *_: seen.append(control.exists()))
    assert seen and not any(seen)

    command, pipe = ["ssh", "-F", keys.config, "a", "cat"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe) as users:
        wait_for(control.exists)
        (keys.folder / "user.pub").unlink()  # so that no new login can succeed
        copy(keys, ["a"])
        assert users.communicate(b"still here")[0] == b"still here"


@pytest.mark.parametrize(
    ("version", "has", "lacks"),
    [
        ("OpenSSH_7.4p1, OpenSSL 1.0.2k", "-oControlMaster=no", "-oRemoteCommand=none"),
        ("OpenSSH_8.2p1 Ubuntu", "-oRemoteCommand=none", "-oStdinNull=no"),
        ("OpenSSH_10.0p2", "-oStdinNull=no", None),
        ("Dropbear v2022.83", "host", "-oControlMaster=no"),
    ],
)
def test_an_ssh_gets_only_the_options_that_it_knows(shell, version, has, lacks):
    shell.install("here", "ssh", f"echo '{version}' >&2")
    rsh = ["env", "A=1", str(shell.folder / "here.bin/ssh"), "-p2"]
    command = login_command(rsh, "host")
    assert (command[:4], command[-1]) == (rsh, "host") and has in command and lacks not in command
