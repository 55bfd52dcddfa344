"""What is reported as delivered is so, on the file systems that clusters have."""

import errno
import os
import shutil
import stat
import struct
import time
from random import Random

import pytest

from braidcast.files.numbering import FILES
from braidcast.files.receive import flushing
from braidcast.files.results import Result
from braidcast.files.send.sender import Sender
from tests.files.mounts import needs_root
from tests.files.swarm import Swarm
from tests.files.trees import Trip, loop_back, names, picture, piped

SIZE = 500_000
USER, TEAM = 4321, 8765
ALL_WRITTEN = [Result(2, 0, 0, [])]


@pytest.fixture
def tree(tmp_path):
    (tree := tmp_path / "tree").mkdir()
    (tree / "sub").mkdir()
    (tree / "sub/inner").write_bytes(Random(0).randbytes(SIZE))
    (tree / "top").write_text("top")
    for name, mode in {"sub/inner": 0o640, "top": 0o751, "sub": 0o775, ".": 0o775}.items():
        (tree / name).chmod(mode)
        os.utime(tree / name, ns=(0, 10**18))
    return tree


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


def send(path, folder, **options):
    """The results and the warnings."""
    sender, trip = Sender([path], **options), Trip()
    return loop_back(sender, folder, trip=trip), sender.warnings + trip.warnings


def fail(number):
    def call(*_, **__):
        raise OSError(number, os.strerror(number))

    return call


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def await_the_next_tick(file):
    probe = file.parent.parent / "tick"
    probe.touch()
    while probe.stat().st_ctime_ns <= file.stat().st_ctime_ns:
        time.sleep(0.001)
        probe.touch()


# Folders that hosts share


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_two_commands_into_a_shared_folder_never_spoil_each_other(
    tmp_path, inbox, mounts, seed, overwrite
):
    rng, versions, swarms = Random(seed), [], []
    for number in range(2):
        versions.append(rng.randbytes(SIZE))
        (file := tmp_path / f"version{number}").write_bytes(versions[-1])
        sender = Sender([file], name="model", overwrite=overwrite)
        view = mounts.bindfs(tmp_path / f"host{number}", inbox)
        swarms.append(mounts.enter_context(Swarm(rng, sender, view)))
    results = {}
    while len(results) < 2:
        number = rng.choice([number for number in range(2) if number not in results])
        if outcome := swarms[number].run(pieces=2):
            [results[number]] = outcome
            if not results[number].errors:
                assert (inbox / "model").read_bytes() == versions[number]
        assert not (inbox / "model").exists() or (inbox / "model").read_bytes() in versions
    first, second = results.values()
    assert first == Result(1, 0, 0, [])
    assert second == first if overwrite else "exists; --overwrite" in second.errors[0]
    assert names(inbox) == ["model"]


def test_a_host_that_resumes_late_spoils_nothing_that_another_has_named(
    tmp_path, tree, inbox, mounts
):
    file = tree / "sub/inner"
    (inbox / "inner").write_text("old")
    views = [mounts.bindfs(tmp_path / name, inbox) for name in "ab"]
    assert not loop_back(Sender([file], overwrite=True), views[0], stop_at=SIZE // 2)
    with Swarm(Random(0), Sender([file], overwrite=True), *views) as swarm:
        for receiver in swarm.receivers:
            swarm.drain(swarm.sender, receiver, below=FILES + 10)
        for receiver in swarm.receivers:
            swarm.drain(swarm.sender, receiver)
            assert not receiver.finish().errors
            assert picture(inbox / "inner") == picture(file)
    assert names(inbox) == ["inner"]


# A source that changes


def replace_by_a_rename(file):
    (new := file.with_name("new")).write_bytes(bytes(SIZE))
    os.utime(new, ns=(0, file.stat().st_mtime_ns))
    new.replace(file)


def rewrite_in_place(file):
    await_the_next_tick(file)
    before = file.stat()
    with file.open("r+b") as writer:
        writer.write(bytes(SIZE))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("change", [replace_by_a_rename, rewrite_in_place])
@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("pieces", [0, 8, 100], ids=["before", "during", "after"])
def test_a_source_that_changes_but_keeps_size_and_time_gives_no_host_another_version(
    tmp_path, tree, change, pieces
):
    file, folders = tree / "sub/inner", [tmp_path / "early", tmp_path / "late"]
    old = file.read_bytes()
    with Swarm(Random(0), Sender([tree]), *folders) as swarm:
        swarm.drain(swarm.sender, swarm.receivers[0], below=FILES + pieces)
        change(file)
        for receiver in swarm.receivers:
            swarm.drain(swarm.sender, receiver)
        results = [receiver.finish() for receiver in swarm.receivers]
    changed = Result(1, 0, 1, [f"{file} changed while it was being sent"])
    if change is replace_by_a_rename and pieces == 8:  # the old file is still open, and whole
        assert results[0] == ALL_WRITTEN[0]
    else:
        assert results == [ALL_WRITTEN[0] if pieces == 100 else changed, changed]
    for folder, result in zip(folders, results, strict=True):
        arrived = [path.read_bytes() for path in (folder / "tree/sub").iterdir()]
        assert arrived == ([] if result.failed else [old])


# Errors that are not absence


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("good_looks", [0, 1])
@pytest.mark.parametrize("number", [errno.EIO, errno.EACCES, errno.ESTALE, errno.ENOSYS])
def test_a_name_that_cannot_be_looked_at_is_not_replaced(
    tree, inbox, monkeypatch, number, good_looks, has_links
):
    """After one good look, the file appears during the transfer."""
    sender, lstat, looks = Sender([tree / "top"]), os.lstat, iter(range(100))

    def failing(name, **options):
        if name != b"top":
            return lstat(name, **options)
        (inbox / "top").write_text("precious")
        return fail(errno.ENOENT if next(looks) < good_looks else number)()

    monkeypatch.setattr(os, "lstat", failing)
    monkeypatch.setattr(os, "access", lambda *_, **__: False)
    if not has_links:
        monkeypatch.setattr(os, "link", fail(errno.EPERM))
    [result] = loop_back(sender, inbox)
    assert result == Result(0, 0, 1, [f"cannot write {inbox}/top: {os.strerror(number)}"])
    assert (inbox / "top").read_text() == "precious"


# Space


@pytest.mark.parametrize(("files", "free"), [(1000, -1), (1000, 2**64 - 1), (0, 0)])
def test_a_disk_that_does_not_count_its_files_takes_them(tree, inbox, monkeypatch, files, free):
    real = os.statvfs(inbox)
    told = os.statvfs_result((*real[:5], files, free, free, *real[8:]))
    monkeypatch.setattr(os, "fstatvfs", lambda _: told)
    assert send(tree, inbox) == (ALL_WRITTEN, [])
    assert picture(inbox / "tree") == picture(tree)


@pytest.mark.parametrize("roomy", ["tree", "tree/sub"])
def test_a_roomy_mount_in_a_small_folder_takes_the_files_and_their_partial_data(
    tree, inbox, mounts, roomy
):
    mounts.tmpfs(inbox, "64k")
    mounts.tmpfs(inbox / roomy, "4m")
    assert not loop_back(Sender([tree]), inbox, stop_at=SIZE // 2)
    assert list(inbox.glob(f"{roomy}/.braidcast-partial/*"))
    assert loop_back(sender := Sender([tree], perms=True), inbox) == ALL_WRITTEN
    assert sender.sent() < SIZE * 0.75
    assert picture(inbox / "tree") == picture(tree) and names(inbox) == ["tree"]


def test_a_small_mount_in_a_roomy_folder_is_named_before_anything_is_sent(tree, inbox, mounts):
    small = mounts.tmpfs(inbox / "tree/sub", "64k")
    [result] = loop_back(sender := Sender([tree]), inbox)
    assert "the disk is full" in result.errors[0] and f"{small} has 65,536" in result.errors[0]
    assert sender.sent() == 0 and names(small) == []


# Groups, owners and modes


@needs_root
@pytest.mark.parametrize("team", [".", "tree", "tree/sub"])
def test_a_setgid_folder_keeps_the_bit_and_what_is_made_in_it_inherits(tree, inbox, team):
    (tree / "sub/deeper").mkdir()
    (tree / "sub/deeper/link").symlink_to("../inner")
    (folder := inbox / team).mkdir(parents=True, exist_ok=True)
    os.chown(folder, -1, TEAM)
    folder.chmod(0o2775)
    for result in (Result(3, 0, 0, []), Result(0, 3, 0, [])):
        assert send(tree, inbox) == ([result], [])
        assert mode_of(folder) == 0o2775
        for path in inbox.rglob("*"):
            inside, status = path.is_relative_to(folder), path.lstat()
            assert status.st_gid == (TEAM if inside else os.getegid()), path
            assert bool(status.st_mode & stat.S_ISGID) == (inside and path.is_dir()), path


@pytest.mark.parametrize("team", [".", "tree", "tree/sub"])
def test_a_default_acl_is_inherited_where_it_holds_and_nowhere_else(tree, inbox, team):
    reader = struct.pack("<HHi", 2, 5, USER)
    owner, group, mask, others = (struct.pack("<HHi", tag, 7, -1) for tag in (1, 4, 16, 32))
    acl = struct.pack("<I", 2) + owner + reader + group + mask + others
    (folder := inbox / team).mkdir(parents=True, exist_ok=True)
    try:
        os.setxattr(folder, "system.posix_acl_default", acl)
    except (AttributeError, OSError) as error:
        pytest.skip(f"it needs ACLs: {error}")
    assert send(tree, inbox, perms=True) == (ALL_WRITTEN, [])
    assert picture(inbox / "tree") == picture(tree)
    for path in inbox.rglob("*"):
        name = "system.posix_acl_access"
        may_read = name in os.listxattr(path) and reader in os.getxattr(path, name)
        assert may_read == (folder in path.parents), path


@needs_root
@pytest.mark.parametrize("kind", ["file", "pipe"])
def test_what_root_overwrites_keeps_its_owner_and_group(tmp_path, tree, inbox, kind):
    (old := inbox / "top").write_text("the old one")
    os.chown(old, USER, TEAM)
    old.chmod(0o640)
    source = tree / "top" if kind == "file" else piped(tmp_path / "top", b"top")
    assert send(source, inbox, overwrite=True) == ([Result(1, 0, 0, [])], [])
    assert (old.read_text(), old.stat().st_uid, old.stat().st_gid) == ("top", USER, TEAM)
    assert mode_of(old) == (0o751 if kind == "file" else 0o640)


def test_an_owner_that_cannot_be_kept_is_named(tmp_path, tree, inbox, mounts):
    view = mounts.bindfs(tmp_path / "view", inbox, "--chown-deny")
    (old := inbox / "top").write_text("the old one")
    os.chown(old, USER, TEAM)
    results, warnings = send(tree / "top", view, overwrite=True)
    assert results == [Result(1, 0, 0, [])] and old.stat().st_gid == TEAM
    assert warnings == [f"{view}: cannot set the owner of 1 entry: {view}/top"]


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_new_mode_goes_to_the_name_that_was_sent_and_no_other(tmp_path, tree, inbox, overwrite):
    send(tree, inbox)
    (other := tmp_path / "backup").hardlink_to(inbox / "tree/sub/inner")
    before = picture(other)
    assert send(tree, inbox) == ([Result(0, 2, 0, [])], []) and other.stat().st_nlink == 2
    (tree / "sub/inner").chmod(0o600)
    sender = Sender([tree], overwrite=overwrite, perms=True)
    assert loop_back(sender, inbox) == [Result(0, 2, 0, [])] and sender.sent() == 0
    assert picture(inbox / "tree") == picture(tree) and picture(other) == before


@pytest.mark.parametrize("option", ["--chmod-deny", "--chmod-ignore"])
def test_where_modes_cannot_be_set_times_are_and_a_warning_says_so(
    tmp_path, tree, inbox, mounts, option
):
    view = mounts.bindfs(tmp_path / "view", inbox, option)
    for result in (Result(2, 0, 0, []), Result(0, 2, 0, [])):
        results, [warning] = send(tree, view, overwrite=True)
        assert results == [result]
        assert "cannot set the permissions of 2 " in warning and f"{view}/tree/sub" in warning
        arrived = {path: seen[1:] for path, seen in picture(inbox / "tree").items()}
        assert arrived == {path: seen[1:] for path, seen in picture(tree).items()}


def test_where_times_cannot_be_set_modes_are_and_a_warning_says_so(tree, inbox, monkeypatch):
    monkeypatch.setattr(os, "utime", fail(errno.EPERM))
    results, [warning] = send(tree, inbox)
    assert results == ALL_WRITTEN and "cannot set the time of 4 " in warning
    assert mode_of(inbox / "tree/top") == 0o751


# Flushing


@pytest.mark.parametrize("system", ["4.18.0-553.el8.x86_64", "5.7.19", "FUSE"])
def test_a_write_back_error_is_reported_where_syncfs_would_hide_it(
    tmp_path, tree, inbox, mounts, monkeypatch, system
):
    for number in range(50):
        (tree / str(number)).write_text("small")
    folder = mounts.bindfs(tmp_path / "view", inbox) if system == "FUSE" else inbox
    if system != "FUSE":
        real = os.uname()
        monkeypatch.setattr(os, "uname", lambda: os.uname_result((*real[:2], system, *real[3:])))
    monkeypatch.setattr(flushing, "_syncfs", lambda _: 0)
    with monkeypatch.context() as patch:
        patch.setattr(
            os, "fsync", lambda file: os.fstat(file).st_size == SIZE and fail(errno.EIO)()
        )
        [result], _ = send(tree, folder)
    assert "Input/output error" in result.errors[0] and names(inbox / "tree/sub") == []
    assert not loop_back(sender := Sender([tree]), folder)[0].errors and sender.sent() >= SIZE
    assert picture(inbox / "tree") == picture(tree)


# Links that lead out


@pytest.fixture
def snapshot(tmp_path):
    (blobs := tmp_path / "hub/blobs").mkdir(parents=True)
    (snapshot := tmp_path / "hub/snapshots/main").joinpath("onnx").mkdir(parents=True)
    for name in ("config.json", "onnx/model.onnx"):
        (blob := blobs / name.encode().hex()).write_text(name * 1000)
        blob.chmod(0o444)
        (snapshot / name).symlink_to(os.path.relpath(blob, (snapshot / name).parent))
    return snapshot


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_link_that_would_dangle_only_on_the_host_fails_it(snapshot, inbox, dry_run):
    (snapshot / "onnx/within").symlink_to("../config.json")
    (snapshot / "absolute").symlink_to(snapshot / "config.json")
    (snapshot / "nowhere").symlink_to("../../nothing")
    [result], [warning] = send(snapshot, inbox / "snapshots", dry_run=dry_run)
    assert (result.written, result.failed) == (2, 3)
    for name, error in zip(
        ["config.json", "onnx/model.onnx", "onnx/within"], result.errors, strict=True
    ):
        assert error.startswith(f"{inbox}/snapshots/main/{name} is a link") and "-L" in error
        assert not os.path.lexists(inbox / "snapshots/main" / name)
    assert warning.startswith("2 links lead out") and "main/absolute" in warning
    send(snapshot.parents[1] / "blobs", inbox)
    assert send(snapshot, inbox / "snapshots")[0][0].errors == []
    assert picture(inbox / "snapshots/main") == picture(snapshot)
    shutil.rmtree(inbox / "blobs")
    assert send(snapshot, inbox / "snapshots", dry_run=dry_run)[0][0].failed == 3


def test_a_link_that_would_dangle_replaces_no_file(snapshot, inbox):
    send(snapshot, inbox, copy_links=True)
    assert send(snapshot, inbox, delete=True)[0][0].failed == 2
    assert (inbox / "main/config.json").read_text() == "config.json" * 1000


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_link_may_leave_the_folder_and_come_back(tmp_path, snapshot, dry_run):
    (hub := snapshot.parents[1]).joinpath("around").symlink_to("../hub/snapshots/main/config.json")
    [result], warnings = send(hub, tmp_path / "new/hub", name=".", dry_run=dry_run)
    assert (result.written, result.errors, warnings) == (5, [], [])
    assert send(hub, tmp_path / "new/other", name=".", dry_run=True)[0][0].failed == dry_run


def test_copy_links_sends_what_they_point_to_also_over_links_sent_before(snapshot, tree, inbox):
    (snapshot / "folder").symlink_to(tree)
    (snapshot / "same folder").symlink_to(tree)
    send(snapshot, inbox)
    before = picture(tree)
    results, [warning] = send(snapshot, inbox, copy_links=True, overwrite=True)
    assert results == [Result(6, 0, 0, [])] and f"replaced the link {inbox}/main/folder" in warning
    for path in snapshot.glob("*"):
        if path.name != "onnx":
            assert picture(inbox / "main" / path.name) == picture(path.resolve())
    assert (inbox / "main/onnx/model.onnx").read_text() == "onnx/model.onnx" * 1000
    assert picture(tree) == before


def test_copy_links_skips_loops_and_dangling_links_by_name(tree, inbox):
    before, nothing, back = picture(tree), "a link to nothing", "back to a folder above it"
    links = {
        "dangling": ("nowhere", nothing),
        "itself": ("itself", nothing),
        "through": ("top/x", nothing),
        "here": (".", back),
        "sub/up": ("..", back),
    }
    for name, (target, _) in links.items():
        (tree / name).symlink_to(target)
    sender = Sender([tree], copy_links=True)
    skipped = dict(note.split(": ") for note in sender.skipped)
    assert len(skipped) == len(links)
    assert all(why in skipped[str(tree / name)] for name, (_, why) in links.items())
    assert loop_back(sender, inbox) == [Result(2, 0, 5, sender.skipped)]
    assert sender.unreadable == sender.skipped
    assert picture(inbox / "tree").keys() == before.keys()
