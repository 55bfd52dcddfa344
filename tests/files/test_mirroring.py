"""What --delete must leave alone, and that a dry run touches nothing."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

from braidcast.files.results import unpack_changes
from braidcast.files.send.sender import Sender
from braidcast.files.sharing import leave_marker, remove_markers
from braidcast.network.cache import cache_folder
from braidcast.network.errors import InputError
from tests.files.fault_runs import NOBODY
from tests.files.trees import loop_back, names, picture, plant


@pytest.fixture
def tree(tmp_path):
    for root, files in {"tree": "kept sub/inner", "in/tree": "extra sub/stale/deep"}.items():
        for file in (tmp_path / root / name for name in files.split()):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(file.name)
    return tmp_path / "tree"


def mirror(tree, meanwhile=lambda: None, **choices):
    sender = Sender([tree], delete=True, verbose=True, **choices)
    meanwhile()
    [result] = loop_back(sender, tree.parent / "in")
    return result, sender


def test_a_dry_run_lists_what_the_real_one_does_and_makes_not_even_the_folder(tree, tmp_path):
    before = picture(tmp_path / "in")
    foreseen = unpack_changes(mirror(tree, dry_run=True)[0].changes)
    assert picture(tmp_path / "in") == before
    assert foreseen == unpack_changes(mirror(tree)[0].changes)
    assert [" ".join(change) for change in foreseen] == [
        *("delete tree/extra", "send tree/kept", "send tree/sub/inner"),
        *("delete tree/sub/stale/", "delete tree/sub/stale/deep"),
    ]
    assert picture(tmp_path / "in/tree") == picture(tree)
    assert loop_back(Sender([tree], dry_run=True), tmp_path / "not/yet")[0].written == 2
    assert not (tmp_path / "not").exists()


def test_nothing_is_deleted_where_something_did_not_arrive(tree, tmp_path):
    (tmp_path / "in/tree/kept/folder").mkdir(parents=True)
    result, _ = mirror(tree, meanwhile=(tree / "sub/inner").unlink)
    assert (result.failed, result.deleted) == (2, 0)
    assert names(tmp_path / "in/tree") == ["extra", "kept", "sub"]
    assert (tmp_path / "in/tree/kept/folder").is_dir()


def test_nothing_is_deleted_if_a_link_could_not_be_followed(tree):
    (tree / "sub/stale").symlink_to("/nowhere")
    result, sender = mirror(tree, copy_links=True)
    assert (result.written, result.failed, result.deleted) == (2, 1, 0)
    assert "nothing is deleted" in sender.unreadable[1]


def test_what_is_excluded_or_cannot_be_sent_is_neither_opened_nor_deleted(
    tree, tmp_path, monkeypatch
):
    os.mkfifo(tree / "extra")
    (tree / "lost+found").mkdir(0)
    opened, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: opened.append(path) or scandir(path))
    result, _ = mirror(tree, rules=((False, b"lost+found"), (False, b"deep")))
    assert (result.errors, result.deleted) == ([], 0)
    assert [path for path in opened if path != cache_folder()] == [bytes(tree), bytes(tree / "sub")]


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize("name", [".", "in"])
def test_the_source_is_not_deleted_where_the_mirror_holds_it(tree, tmp_path, name, dry_run):
    (tmp_path / "in/build").mkdir()
    source = tree.rename(tmp_path / "in/build/out")
    before, folder = picture(source), tmp_path / "in" if name == "." else tmp_path
    [result] = loop_back(Sender([source], name=name, delete=True, dry_run=dry_run), folder)
    assert result.errors == [f"cannot delete {source}: it is the source of this transfer"]
    assert (result.written, result.deleted) == (2, 5) and picture(source) == before


def test_the_source_is_not_mirrored_from_a_folder_of_its_name_within_it(tmp_path):
    (inner := tmp_path / "x/s/s").mkdir(parents=True)
    (inner / "a").write_text("inner")
    (inner.parent / "a").write_text("outer")
    before = picture(inner.parent)
    [result] = loop_back(Sender([inner.parent], name=".", delete=True), tmp_path / "x")
    assert result.errors[0] == f"{inner.parent} is the source of this transfer"
    assert picture(inner.parent) == before


def test_a_folder_that_another_copy_writes_to_is_not_deleted(tree, tmp_path):
    leave_marker(other := tmp_path / "in/tree/sub/stale", "mark")
    result, _ = mirror(tree)
    assert "another copy writes there" in result.errors[0] and (other / "deep").exists()
    remove_markers(other, "mark")
    assert not mirror(tree)[0].errors and not other.exists()


def test_nothing_is_deleted_through_a_link(tree, tmp_path):
    (tmp_path / "in/tree/sub").rename(elsewhere := tmp_path / "elsewhere")
    for name in ("sub", "link"):
        (tmp_path / "in/tree" / name).symlink_to(elsewhere)
    result, _ = mirror(tree, keep_dirlinks=True)
    assert not result.errors and names(tmp_path / "in/tree") == ["kept", "sub"]
    assert names(elsewhere) == ["inner", "stale"] and names(elsewhere / "stale") == ["deep"]


def test_a_dry_run_foresees_that_a_hard_link_may_not_replace_another_file(tmp_path):
    for name, data in (("tree/a", b"new"), ("to/tree/a", b"new"), ("to/tree/b", b"old")):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(data)
    (tmp_path / "tree/b").hardlink_to(tmp_path / "tree/a")
    for is_dry in (True, False):
        sender = Sender([tmp_path / "tree"], hard_links=True, dry_run=is_dry)
        [result] = loop_back(sender, tmp_path / "to")
        assert result.errors == [f"{tmp_path}/to/tree/b exists; --overwrite replaces it"]


@pytest.mark.parametrize("way", ["store", "latest", "deep/store", "other"])
def test_what_was_written_through_a_link_is_not_deleted_under_its_other_name(tree, tmp_path, way):
    (tree / "other").mkdir()
    there = tmp_path / "in/tree"
    (there / "deep").mkdir()
    (there / "sub").rename(there / way.replace("latest", "store"))
    if way == "latest":
        (there / "latest").symlink_to("store")
    (there / "sub").symlink_to(way)
    assert not mirror(tree, keep_dirlinks=True)[0].errors
    assert (there / "sub/inner").read_text() == "inner" and not (there / "extra").exists()


def test_a_folder_in_the_way_goes_whole_or_not_at_all(tree, tmp_path):
    for name in ("a.pyc", "b"):
        (file := tmp_path / "in/tree/kept" / name).parent.mkdir(exist_ok=True)
        file.touch()
    result, _ = mirror(tree, rules=((False, b"*.pyc"),))
    assert (result.failed, result.deleted, names(file.parent)) == (1, 0, ["a.pyc", "b"])


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize("limit", [0, 3, 4])
def test_past_max_delete_nothing_is_deleted(tree, tmp_path, limit, dry_run):
    there = plant(tmp_path / "in/tree", {"kept/in the way": ""})
    before = picture(there).keys()
    result, _ = mirror(tree, max_delete=limit, dry_run=dry_run)
    if limit == 4:
        assert (result.errors, result.deleted) == ([], 4)
    else:
        assert result.errors[0].startswith(
            f"cannot delete 4 entries in {there.parent}: --max-delete"
        )
        assert result.failed and not result.deleted and before <= picture(there).keys()


@pytest.mark.parametrize("limit", [-1, 1.5, "3", True, 2**64])
def test_max_delete_is_a_count(tree, limit):
    with pytest.raises(InputError, match="--max-delete"):
        Sender([tree], delete=True, max_delete=limit)


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize("kind", ["tmpfs", "bind"])
@pytest.mark.parametrize("point", ["data", "sub/stale/data", "sub", "kept", "kept/data"])
def test_delete_stops_at_a_mount_and_names_it(tree, tmp_path, mounts, point, kind, dry_run):
    """The sender has a folder `sub`, and a file `kept`."""
    mounted = tmp_path / "in/tree" / point
    if kind == "bind":  # of the same disk, so that the device's number does not show it
        mounts.bind(mounted, plant(tmp_path / "elsewhere", {}))
    else:
        mounts.tmpfs(mounted, "1m")
    plant(mounted, {"deep/precious": "text"})
    result, _ = mirror(tree, dry_run=dry_run)
    assert (mounted / "deep/precious").exists()
    assert any(str(mounted) in error and "mounted" in error for error in result.errors)


def test_a_mirror_may_be_a_mount_and_may_hold_one_that_is_excluded(tree, tmp_path, mounts):
    there = plant(mounts.tmpfs(tmp_path / "in/tree", "1m"), {"extra": ""})
    plant(mounts.tmpfs(there / "data", "1m"), {"precious": ""})
    mounts.tmpfs(there / "sub", "1m")
    result, _ = mirror(tree, rules=((False, b"data"),))
    assert (result.errors, result.deleted, names(there / "data")) == ([], 1, ["precious"])


def test_a_file_that_is_mounted_is_named(tree, tmp_path, mounts):
    mounts.bind(tmp_path / "in/tree/extra", tree / "kept")
    assert "extra: something is mounted there" in mirror(tree)[0].errors[0]


@pytest.fixture
def as_a_user(tree):
    """`in` stays root's, and all within it is the user's."""
    if os.geteuid():
        pytest.skip("needs root, to be two users")
    with tempfile.TemporaryDirectory() as name:
        root = Path(shutil.copytree(tree.parent, name, dirs_exist_ok=True))
        root.chmod(0o755)
        for path in (root / "in").rglob("*"):
            os.chown(path, NOBODY, NOBODY)
        os.seteuid(NOBODY)
        try:
            yield root / "tree"
        finally:
            os.seteuid(0)


def test_a_folder_of_ones_own_is_mirrored_in_one_that_is_not_and_in_spite_of_its_modes(as_a_user):
    there = as_a_user.parent / "in/tree"
    for name in ("sub/stale", "sub"):
        (there / name).chmod(0)
    assert "cannot delete 3 entries" in mirror(as_a_user, max_delete=2)[0].errors[0]
    assert not mirror(as_a_user)[0].errors
    assert picture(there) == picture(as_a_user)


def test_a_dry_run_foresees_what_may_not_be_written(as_a_user):
    inbox = as_a_user.parent / "in"
    for paths in ([as_a_user / "kept"], [as_a_user, as_a_user / "kept"]):
        foreseen, real = (loop_back(Sender(paths, dry_run=dry), inbox)[0] for dry in (True, False))
        assert foreseen[:4] == real[:4] and "Permission denied" in real.errors[0]


@pytest.mark.parametrize(
    ("path", "name", "pattern", "cure"),
    [
        ("../tree/", None, b"/sub", "write '/tree/sub', or give --name . "),
        (".", None, b"/[Ss]ub/", "write '/tree/[Ss]ub/', or give --name . "),
        ("../tree/.", "v2", b"/sub/***", "write '/v2/sub/***'"),
        ("../tree", "v2", b"/tree/sub", "write '/v2/sub'"),
        ("../tree/", None, b"*", "../tree/ arrives as tree, which is excluded"),
    ],
)
def test_a_pattern_for_another_root_is_refused(tree, monkeypatch, path, name, pattern, cure):
    monkeypatch.chdir(tree)
    with pytest.raises(InputError) as refusal:
        Sender([path], name=name, delete=True, rules=((False, pattern),))
    assert cure in str(refusal.value)


@pytest.mark.parametrize(
    "pattern", [b"sub", b"/tree/sub", b"/*/sub", b"/**b", b"/[^/]ree/sub", rb"/\tree/s*"]
)
def test_a_pattern_that_fits_spares_with_a_slash_too(tree, tmp_path, pattern):
    sender = Sender([f"{tree}/"], delete=True, rules=((False, pattern),))
    assert loop_back(sender, tmp_path / "in")[0].deleted == 1
    assert names(tmp_path / "in/tree/sub") == ["stale"]
