"""`copy` to hosts that share a folder, or whose disks refuse or hang."""

import json
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

import braidcast
from braidcast.client.copy.election import WriterElection
from braidcast.files.send import sender
from braidcast.node.agent.agent import prepare_folder
from tests.files.mounts import Mounts
from tests.files.trees import names, picture, piped
from tests.helpers import wait_for
from tests.scenes.test_scenes import TIMEOUT

MB = 1_000_000
AWAIT_ANOTHER = (
    """exec("while len(os.listdir('.braidcast-partial-hosts')) < 2: time.sleep(0.05)")"""
)


@pytest.fixture
def mounts(shell):
    with Mounts() as mounts:
        yield mounts


@pytest.fixture
def share(shell, mounts):
    """It gives these hosts one home, and returns that as its server sees it."""

    def share(*hosts):
        for host in hosts:
            mounts.bindfs(shell.folder / host, shell.folder / "export")
        return shell.folder / "export"

    return share


def after(path):
    """A login script that waits for this."""
    return f"until [ -e {path} ]; do sleep 0.05; done"


def written(delivery):
    assert not delivery.failed
    return [receipt.written for receipt in delivery.receivers.values()]


def travelled(delivery):
    return sum(delivery.link_bytes.values())


def assert_holds_only(folder, file):
    assert names(folder) == [file.name] and picture(folder / file.name) == picture(file)


def test_one_copy_travels_to_a_shared_folder_and_another_to_a_host_apart(cli, shell, share):
    *sharers, apart = hosts = [shell.host() for _ in range(4)]
    export, file = share(*sharers), shell.file(4 * MB)
    result = cli("copy", file, f"--to={','.join(hosts)}:new/in", "--rsh", shell.command, "--json")
    assert result.returncode == 0, result.stderr
    transfer = json.loads(result.stdout)["stats"]["transfer"]
    assert sorted(transfer["receivers"][host]["written"] for host in sharers) == [0, 0, 1]
    assert sum(link["bytes"] for link in transfer["links"] if link["to"] in sharers) < 6 * MB
    assert_holds_only(export / "new/in", file)
    assert_holds_only(shell.folder / apart / "new/in", file)


def test_overwriting_resumes_with_a_slow_host_for_which_the_other_waits(cli, shell, share):
    full = shell.faulty_host("raise Refusal('the disk is full')", 2 * MB)
    slow = shell.faulty_host(f"{AWAIT_ANOTHER}; time.sleep(0.03)", MB // 2)
    quick = shell.host(after("../export/.braidcast-partial/host-*"))
    export, file = share(full, slow, quick), shell.file(4 * MB)
    (export / file.name).write_text("old")
    assert shell.copy(file, [full], overwrite=True).failed
    assert (export / file.name).read_text() == "old"
    result = cli("copy", file, f"--to={slow},{quick}:", "--rsh", shell.command, "--overwrite")
    assert result.returncode == 0, result.stderr
    assert result.stderr.count(f"{slow} writes for all that share its folder") == 1
    [size] = re.findall(r"Travelled +([\d,]+) bytes", result.stdout)
    assert int(size.replace(",", "")) < 3 * MB
    assert_holds_only(export, file)


def test_a_pipe_longer_than_the_window_is_written_once(shell, share, monkeypatch):
    monkeypatch.setattr(sender, "WINDOW_PIECES", 64)
    export, data = share(*(hosts := [shell.host(), shell.host()])), os.urandom(12 * MB)
    delivery = shell.copy(piped(shell.folder / "dump", data), hosts)
    assert sorted(written(delivery)) == [0, 1] and travelled(delivery) < 18 * MB
    assert names(export) == ["dump"] and (export / "dump").read_bytes() == data


def dying_writer_and_its_heir(shell):
    dying = shell.faulty_host(f"{AWAIT_ANOTHER}; time.sleep(0.3); os._exit(9)", 2 * MB)
    return dying, shell.host(after("../export/.braidcast-partial"))


def test_when_the_writer_dies_another_takes_over_and_the_next_run_tidies(shell, share):
    dying, heir = dying_writer_and_its_heir(shell)
    export, file = share(dying, heir), shell.file(4 * MB)
    delivery = shell.copy(file, [dying, heir])
    assert list(delivery.failed) == [dying] and delivery.receivers[heir].written == 1
    assert picture(export / file.name) == picture(file)
    assert names(export) == [".braidcast-partial", file.name]
    shell.set_login(dying, "")
    assert written(shell.copy(file, [dying])) == [0]
    assert_holds_only(export, file)


def test_a_pipe_whose_writer_dies_is_whole_or_reported(shell, share):
    dying, heir = dying_writer_and_its_heir(shell)
    export, data = share(dying, heir), os.urandom(4 * MB)
    delivery = shell.copy(piped(shell.folder / "dump", data), [dying, heir])
    if heir in delivery.failed:
        assert "read only once" in delivery.failed[heir] and "dump" not in names(export)
    else:
        assert (export / "dump").read_bytes() == data


def test_a_subfolder_that_is_each_hosts_own_mount_is_filled_on_each(shell, share, mounts):
    export = share(*(hosts := [shell.host(), shell.host()]))
    (tree := shell.folder / "tree").joinpath("local").mkdir(parents=True)
    shell.file(4 * MB, "tree/common")
    shell.file(MB, "tree/local/own")
    for host in hosts:
        mounts.tmpfs(shell.folder / host / "tree/local", "4m").chmod(0o755)
    delivery = shell.copy(tree, hosts)
    assert sorted(written(delivery)) == [1, 2] and travelled(delivery) < 8 * MB
    for host in hosts:
        assert picture(shell.folder / host / "tree/local") == picture(tree / "local")
    assert picture(export / "tree/common") == picture(tree / "common")
    assert names(export) == ["tree"] and names(export / "tree") == ["common", "local"]


def test_two_commands_at_once_leave_one_version_whole_and_no_marks(shell, share):
    hosts = [shell.faulty_host("time.sleep(0.02)", 0) for _ in range(2)]
    export, files = share(*hosts), [shell.file(2 * MB + n, f"version{n}") for n in range(2)]
    start = Barrier(2)

    def copy(file, host):
        start.wait()
        return shell.copy(file, [host], name="model", overwrite=True)

    with ThreadPoolExecutor() as pool:
        assert list(map(written, pool.map(copy, files, hosts))) == [[1], [1]]
    assert names(export) == ["model"] and picture(export / "model") in map(picture, files)


def test_a_folder_that_fails_its_writers_does_not_hold_the_rest_one_by_one():
    turns = WriterElection({name: name for name in "abcde"})
    assert [turns.arrive(name, set("abcde") - {name}) for name in "abcde"] == [
        ["a"],
        [],
        [],
        [],
        [],
    ]
    assert turns.leave("e", finished=False) == []
    assert turns.leave("a", finished=False) == ["b"]
    assert turns.leave("b", finished=False) == ["c", "d"]


def test_a_folder_that_is_made_for_a_mark_is_put_on_the_disk(tmp_path, monkeypatch):
    flushed = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))
    assert prepare_folder(tmp_path / "a/b", "first") == []
    assert flushed == {tmp_path.stat().st_ino, (tmp_path / "a").stat().st_ino}
    assert prepare_folder(tmp_path / "a/b", "second") == ["first"]


def test_a_folder_that_cannot_be_made_is_named(shell, file):
    host = shell.host("touch taken")
    delivery = braidcast.copy(file, f"{host}:taken/in", rsh=shell.command)
    assert delivery.failed == {
        host: f"cannot write in {shell.folder / host}/taken/in: Not a directory"
    }


def test_a_late_host_gets_no_other_version_of_a_source_that_was_replaced(cli, shell):
    early, file, new = shell.host(), shell.file(MB), shell.folder / "new"
    old = file.read_bytes()
    new.write_bytes(bytes(MB))
    os.utime(new, ns=(0, file.stat().st_mtime_ns))
    late = shell.host(f"{after(f'../{early}/{file.name}')}; mv ../new ../{file.name}")
    result = cli("copy", file, f"--to={early},{late}:", "--rsh", shell.command)
    assert (shell.folder / early / file.name).read_bytes() == old
    arrived = [path.read_bytes() for path in (shell.folder / late).iterdir()]
    assert (result.returncode, arrived) in [(0, [old]), (2, [])]
    assert arrived or "changed while it was being sent" in result.stderr


def test_warnings_reach_the_user_and_copy_links_cures_that_of_links(cli, shell, mounts):
    host, blob = shell.host(), shell.file(1000, "blob")
    blob.chmod(0o551)
    mounts.bindfs(shell.folder / host, export := shell.folder / "export", "--chmod-deny")
    (snapshot := shell.folder / "snapshot").mkdir(0o700)
    (snapshot / "model").symlink_to("../blob")
    result = cli("copy", snapshot, f"--to={host}:links", "--rsh", shell.command)
    assert result.returncode == 1
    assert "model is a link to ../blob, which is not there; -L " in result.stderr
    result = cli("copy", "-L", snapshot, f"--to={host}:", "--rsh", shell.command, "--json")
    [warning] = json.loads(result.stdout)["stats"]["transfer"]["warnings"]
    assert warning.startswith(f"{host}: cannot set the permissions of 1 ")
    assert result.returncode == 0 and f"warning: {warning}" in result.stderr
    assert (export / "snapshot/model").read_bytes() == blob.read_bytes()
    delivery = braidcast.copy(snapshot, f"{host}:", rsh=shell.command, copy_links=True, perms=True)
    assert delivery.warnings == (warning,) and delivery.size == 1000


def test_a_host_whose_disk_is_frozen_is_named_and_the_others_finish(shell, mounts):
    """One disk is frozen from the start, and one in the middle of the file."""
    early, other, file = shell.host(), shell.host(), shell.file(4 * MB)
    freeze = "os.path.ismount('.') and os.system('fsfreeze --freeze .')"
    midway = shell.faulty_host(f"sizes.append(-2**60); {freeze}", MB)
    for host in (early, midway):
        mounts.image(shell.folder / host, shell.folder / f"{host}.image")
    subprocess.run(["fsfreeze", "--freeze", shell.folder / early], check=True)
    delivery = shell.copy(file, [early, midway, other], timeout=TIMEOUT)
    hung = f"it made no progress for {TIMEOUT} s: its disk does not answer"
    assert delivery.failed == {early: hung, midway: hung}
    shell.assert_delivered(file, [other])
    for host in (early, midway):
        subprocess.run(["fsfreeze", "--unfreeze", shell.folder / host], check=True)
    wait_for(lambda: not shell.processes())
    assert list(shell.folder.glob(f"*/{file.name}")) == [shell.folder / other / file.name]
