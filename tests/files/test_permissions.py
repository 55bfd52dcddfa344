"""Which modes a receiver's files and folders end up with."""

import os
import stat
import struct

import pytest

from braidcast.files.results import unpack_changes
from braidcast.files.send.sender import Sender
from tests.files.trees import loop_back, plant, settle

SERVER = 4321


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def send(tree, **choices):
    [result] = loop_back(Sender([tree], verbose=True, **choices), tree.parent / "in")
    assert not result.errors
    return [" ".join(change) for change in unpack_changes(result.changes)]


def set_acl(path, name, mask):
    """The server may read. Returns its entry."""
    entries = [(1, 7, -1), (2, 5, SERVER), (4, 0, -1), (16, mask, -1), (32, 0, -1)]
    packed = [struct.pack("<HHi", *entry) for entry in entries]
    try:
        os.setxattr(path, f"system.posix_acl_{name}", struct.pack("<I", 2) + b"".join(packed))
    except (AttributeError, OSError) as error:
        pytest.skip(f"it needs ACLs: {error}")
    return packed[1]


@pytest.fixture(autouse=True)
def usual_umask():
    old = os.umask(0o022)
    yield
    os.umask(old)


@pytest.fixture
def app(tmp_path):
    return plant(tmp_path / "app", {".env": "secret"})


@pytest.fixture
def there(tmp_path):
    """The same as `app`, but private."""
    there = plant(tmp_path / "in/app", {".env": "secret"})
    os.utime(there / ".env", (0, 0))
    (there / ".env").chmod(0o600)
    there.chmod(0o700)
    return there


@pytest.mark.parametrize("has_other_name", [False, True])
@pytest.mark.parametrize("choices", [{}, {"delete": True, "perms": False}])
def test_what_a_host_has_keeps_its_mode(tmp_path, app, there, choices, has_other_name):
    if has_other_name:
        (tmp_path / "backup").hardlink_to(there / ".env")
    assert send(app, dry_run=True, **choices) == send(app, **choices) == []
    assert (mode_of(there), mode_of(there / ".env")) == (0o700, 0o600)


def test_a_private_file_is_not_joined_to_a_hard_link_that_is_not(app, there):
    (app / "-public").hardlink_to(app / ".env")
    assert send(app, hard_links=True) == ["send app/-public"]
    assert (mode_of(there / "-public"), mode_of(there / ".env")) == (0o644, 0o600)


@pytest.mark.parametrize("choice", ["overwrite", "delete", "perms"])
def test_changes_of_mode_are_made_when_asked_for_and_are_listed(app, there, choice):
    for dry_run in (True, False):
        assert mode_of(there) == 0o700
        assert send(app, dry_run=dry_run, **{choice: True}) == ["chmod app/", "chmod app/.env"]
    assert (mode_of(there), mode_of(there / ".env")) == (0o755, 0o644)
    assert send(app, **{choice: True}) == []


@pytest.mark.parametrize("is_read_only_there", [False, True])
def test_an_interruption_costs_no_folder_its_mode(tmp_path, app, is_read_only_there):
    (app / "big").write_bytes(bytes(500_000))
    if is_read_only_there:
        (tmp_path / "in/app").mkdir(0o555, parents=True)
    assert not loop_back(Sender([app]), tmp_path / "in", stop_at=100_000)
    assert mode_of(tmp_path / "in/app") & 0o777 == (0o555 if is_read_only_there else 0o700)
    send(app)
    assert mode_of(tmp_path / "in/app") == (0o555 if is_read_only_there else 0o755)


@pytest.mark.parametrize("has_other_name", [False, True])
@pytest.mark.parametrize(
    ("sent", "old", "new"),
    [
        (0o4755, 0o4755, 0o4755),
        (0o755, 0o2755, 0o2755),
        (0o777, 0o4750, 0o4750),
        (0o700, 0o4755, 0o4700),
    ],
)
def test_the_very_file_keeps_its_set_id_bit_and_is_opened_to_nobody(
    tmp_path, app, there, sent, old, new, has_other_name
):
    (app / ".env").chmod(sent)
    (there / ".env").chmod(old)
    if has_other_name:
        (tmp_path / "backup").hardlink_to(there / ".env")
    send(app, overwrite=True)
    assert mode_of(there / ".env") == new


@pytest.mark.parametrize("perms", [None, False])
def test_other_contents_do_not_inherit_a_set_id_bit(app, there, perms):
    (there / ".env").write_text("an old program")
    (there / ".env").chmod(0o4750)
    send(app, overwrite=True, perms=perms)
    assert mode_of(there / ".env") == (0o750 if perms is False else 0o644)


def test_a_source_that_is_sent_onto_itself_stays_as_it_is(tmp_path, app):
    (app / ".env").chmod(0o6755)
    app.chmod(0o6755)
    settle(app / ".env")
    assert loop_back(Sender([app], delete=True), tmp_path)[0].identical == 1
    assert mode_of(app) == mode_of(app / ".env") == 0o6755


def test_without_perms_the_umask_limits_what_is_new(tmp_path, app):
    for name, mode in {"open": 0o777, "private": 0o400}.items():
        plant(app, {name: ""}).joinpath(name).chmod(mode)
    app.chmod(0o777)
    send(app, perms=False)
    modes = [mode_of(tmp_path / "in/app" / name) for name in (".", "open", "private")]
    assert modes == [0o755, 0o755, 0o400]


def test_without_perms_the_acls_that_a_server_relies_on_stay(app, there):
    server = set_acl(there, "default", mask=5)
    set_acl(there, "access", mask=5)
    set_acl(there / ".env", "access", mask=4)
    plant(app, {".env": "replaced", "sub/new": ""}).chmod(0o700)
    send(app, overwrite=True, perms=False)
    for name, mode in {".": 0o750, ".env": 0o740, "sub": 0o750, "sub/new": 0o640}.items():
        assert mode_of(there / name) == mode
        assert server in os.getxattr(there / name, "system.posix_acl_access")
