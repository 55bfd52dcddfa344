"""`copy HOST:PATH HOSTS:DIR`: the files are on another host. `tests/scenes` has more."""

import json
import os
import signal
import subprocess
import threading
from pathlib import Path

import pytest

import braidcast
from braidcast.client.copy.remote_files import remote_files
from tests.helpers import COMMAND, reserved_port, wait_for


@pytest.fixture
def source(shell):
    """A host with a folder `ckpt` in its home."""
    host = shell.host()
    (folder := shell.folder / host / "ckpt").mkdir()
    shell.file(3_000_000).rename(folder / "a.pt")
    (folder / os.fsdecode(b"\xff $(b).pt")).write_text("b")
    (folder / "c.log").write_text("c")
    return host


def names_in(folder):
    return sorted(os.fsencode(path.name) for path in folder.iterdir())


def test_a_mirror_with_excludes_spares_the_source_among_the_receivers(shell, source):
    host, paths = shell.host(), f"{source}:~/ckpt"
    (mirror := shell.folder / host / "ckpt").mkdir()
    for name in ("stale", "kept.log"):
        (mirror / name).touch()
    options = {"delete": True, "exclude": "*.log"}
    forecast = shell.copy(paths, [source, host], dry_run=True, **options)
    assert forecast.dry_run and ("delete", "ckpt/stale") in forecast.receivers[host].changes
    assert names_in(mirror) == [b"kept.log", b"stale"]

    delivery = shell.copy(paths, [source, host], **options)
    assert (delivery.failed, delivery.source_host, delivery.names) == ({}, source, ("ckpt",))
    assert delivery.size == delivery.sent == 3_000_001
    assert (delivery.receivers[source].identical, delivery.receivers[host].written) == (2, 2)
    assert names_in(mirror) == [b"a.pt", b"kept.log", b"\xff $(b).pt"]
    assert names_in(shell.folder / source / "ckpt") == [b"a.pt", b"c.log", b"\xff $(b).pt"]
    assert (mirror / "a.pt").read_bytes() == (shell.folder / source / "ckpt/a.pt").read_bytes()


def test_a_source_with_nothing_installed_expands_wildcards_and_reads_a_pipe(shell, cli):
    source, host, data = shell.bare_host(), shell.host(), os.urandom(1_000_000)
    for name in ("a.pt", "b.pt", ".hidden.pt", "[c]", "c"):
        (shell.folder / source / name).write_text(name)
    os.mkfifo(pipe := shell.folder / source / "-")
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    paths = (f"{source}:{path}" for path in ("*.pt", "[c]", "-"))
    result = cli("copy", "-e", shell.command, *paths, f"{host}:")
    assert result.returncode == 0, result.stderr
    assert names_in(shell.folder / host) == [b"-", b"[c]", b"a.pt", b"b.pt"]
    assert (shell.folder / host / "-").read_bytes() == data
    assert "1,000,011 bytes" in result.stdout and "left this machine" not in result.stdout


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("nothing*", "on {0}: cannot read nothing*: No such file or directory"),
        ("ckpt/", "write `--name . {0}:ckpt/` to put those straight into 'out', or `{0}:ckpt`"),
    ],
)
def test_a_missing_or_ambiguous_path_is_refused_before_any_other_login(
    shell, cli, source, path, message
):
    host = shell.host("touch logged-in")
    result = cli("copy", "-e", shell.command, f"{source}:{path}", f"{host}:out")
    assert result.returncode == 2 and message.format(source) in result.stderr, result.stderr
    assert not names_in(shell.folder / host)


def test_a_folder_that_looks_like_the_files_new_name_is_not_made(shell, source):
    host = shell.host()
    delivery = braidcast.copy(f"{source}:ckpt/a.pt", f"{host}:best.pt", rsh=shell.command)
    assert "looks like a file's name" in delivery.failed[host]


def test_a_source_that_cannot_be_reached_is_named(shell):
    source = shell.host("echo 'ssh: connect to host: Connection refused' >&2; exit 255")
    with pytest.raises(braidcast.RunError, match=f"{source}:ckpt is not a file here.*cannot log"):
        shell.copy(f"{source}:ckpt", [shell.host()])


@pytest.mark.parametrize(
    ("fault", "timeout", "cause"),
    [
        (signal.SIGKILL, 300, "the source, {}, is lost: its node ended"),
        (signal.SIGSTOP, 5, "it made no progress for 5 s: the source, {}, does not answer"),
    ],
)
def test_a_source_that_dies_or_freezes_is_named_and_partial_data_stays(
    shell, source, fault, timeout, cause
):
    host = shell.host()
    words = f"{source}:ckpt/a.pt", f"{host}:", "--bwlimit=300", f"--timeout={timeout}", "--json"
    command = [*COMMAND, "copy", "-e", shell.command, *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as copy:
        partials = shell.folder / host / ".braidcast-partial"
        [partial] = wait_for(lambda: list(partials.glob("[0-9a-f]*")))
        [agent] = (p for p in shell.processes() if Path(p.cwd()).name == source)
        agent.send_signal(fault)
        output, _ = copy.communicate(timeout=100)
    failure = json.loads(output)["stats"]["transfer"]["failed"][host]
    assert copy.returncode == 1 and failure.startswith(cause.format(source)), failure
    assert partial.exists() and not (shell.folder / host / "a.pt").exists()


def test_a_local_path_with_a_colon_is_local(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run:1").touch()
    assert not remote_files(["run:1", "./run:2", Path("run:3")], {}, print)
    remote = remote_files(["ana@[::1]:a:b", "ana@[::1]:/c"], {}, print)
    assert (remote.host, remote.target.login) == ("ana@[::1]", "ana@::1")
    assert remote.paths == ["a:b", "/c"]


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (["g:a", "h:b"], "all be on one host, not on g and h"),
        (["g:a", __file__], "cannot be sent together with others"),
        (["g[1-2]:a"], "names several hosts"),
        (["g:"], "is a variable unset?"),
        (["g::module"], "rsync's daemon"),
        (["-oProxyCommand=x:a"], "for an option"),
    ],
)
def test_what_is_not_one_hosts_path_is_refused(paths, message):
    with pytest.raises(braidcast.InputError, match=message):
        braidcast.copy(paths, "h:d", rsh="false")


def test_a_network_needs_its_source_here(tmp_path):
    (network := tmp_path / "net.csv").write_text("from,to,capacity\nsource,h,1\n")
    with pytest.raises(braidcast.InputError, match="--network cannot send from another host"):
        braidcast.copy("g:a", "h:d", rsh="false", network=network, links="duplex")


def test_a_mirror_over_the_source_itself_keeps_it_and_one_port_will_do(shell, source):
    with reserved_port() as port:
        options = {"name": ".", "delete": True, "port": port}
        delivery = braidcast.copy(f"{source}:ckpt", f"{source}:~", rsh=shell.command, **options)
    assert delivery.receivers[source].written == 3
    assert names_in(shell.folder / source / "ckpt") == [b"a.pt", b"c.log", b"\xff $(b).pt"]


def test_a_source_that_freezes_while_it_lists_is_given_up(shell):
    source = shell.host('PATH="$PWD.bin:$PATH"')
    program = (
        "import os, signal, braidcast.node.agent.offer as offer, braidcast.cli.main as cli;"
        "offer.Sender = lambda *_, **__: os.kill(os.getpid(), signal.SIGSTOP);"
        "cli.main(['copy-node'])"
    )
    shell.install(source, "braidcast", f'exec python -P -c "{program}"')
    with pytest.raises(braidcast.RunError, match=f"the source, {source}, does not answer"):
        shell.copy(f"{source}:~", [shell.host()], timeout=3)
