"""Hosts that have no Braidcast, or the wrong one, behind the stand-in for ssh."""

import asyncio
import os
import platform
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest

from braidcast.deploy.ssh.bootstrap import bundle, interpreter, store, wheels
from braidcast.protocol.errors import VERSION

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux's Python is carried")

# Each upload is read by one `head -c`.
COUNTING = 'if [ "$1" = -c ]; then echo >>"${HOME%/*}/uploads"; fi; exec /usr/bin/head "$@"'
GARBLING = '/usr/bin/head "$@" | tr a b'
ONE_CACHE = 'export XDG_CACHE_HOME="${PWD%/*}/common"'
FOREIGN = "echo Linux riscv64"
NO_PYTHON = {f"python3{minor}": "exit 1" for minor in ("", ".11", ".12", ".13", ".14")}


def uploads(shell):
    return len(log.read_text()) if (log := shell.folder / "uploads").exists() else 0


def kept(place):
    return sorted(path.name for path in place.iterdir() if not path.name.startswith("hashes-"))


def test_a_node_is_carried_once_and_only_to_the_hosts_that_need_one(shell, file):
    old = f"echo braidcast copy-node, wire version {VERSION - 1}; exec cat >/dev/null"
    needy = [
        shell.bare_host("umask 027", head=COUNTING),
        shell.bare_host(head=COUNTING, braidcast=old),
        shell.bare_host(head=COUNTING, braidcast="echo 'No module named zmq' >&2; exit 1"),
    ]
    equipped, node = shell.host(), interpreter.own_bundle(coded=False)
    counts = []
    for _ in range(2):
        assert not shell.copy(file, [*needy, equipped]).failed
        counts.append(uploads(shell))
    assert 1 <= counts[0] == counts[1] <= len(needy)
    shell.assert_delivered(file, [*needy, equipped])
    for host in needy:
        assert kept(place := shell.folder / f"{host}.cache" / "braidcast") == [node.name]
        assert place.stat().st_mode & 0o777 == 0o700
    assert not list(shell.folder.glob(f"{equipped}.cache/*/node-*"))
    assert len(node.archive) < 25_000_000
    assert not (place / node.name / "modules" / "braidcast" / "cli").exists()


def test_a_carried_node_that_cannot_serve_says_why_and_is_not_sent_again(shell, file):
    host = shell.bare_host("ulimit -n 20", head=COUNTING)
    failure = shell.copy(file, [host]).failed[host]
    assert failure.startswith("the limit on open files is 20") and uploads(shell) == 1


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_python_that_names_its_library_by_where_it_lies_can_be_carried(tmp_path, monkeypatch):
    python, library = tmp_path / "python", tmp_path / "libpython.so"
    for source, *words in [
        ("int f(void) { return 7; }", library, "-shared", "-Wl,-h,$ORIGIN/../lib/libpython.so"),
        ("int f(void); int main(void) { return f(); }", python, "-xnone", library),
    ]:
        subprocess.run(["cc", "-fPIC", "-xc", "-", "-o", *words], input=source.encode(), check=True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(sys, "executable", str(python))
    monkeypatch.setattr(
        interpreter, "_inventory", lambda _: {"lib/libpython.so": (str(library), None)}
    )
    archive = interpreter.own_bundle(coded=False).archive
    (node := tmp_path / "node").mkdir()
    subprocess.run(["tar", "xzf", "-"], input=archive, cwd=node, check=True)
    assert subprocess.call([node / "run"]) == 7


def test_a_key_that_is_tied_to_the_command_of_a_node_still_serves(shell, file):
    host = shell.host("set -- braidcast copy-node")
    assert not shell.copy(file, [host]).failed
    shell.assert_delivered(file, [host])


def test_hosts_that_share_a_home_get_one_upload_for_each_command_at_most(shell, file):
    hosts = [shell.bare_host(ONE_CACHE, head=COUNTING) for _ in range(6)]
    with ThreadPoolExecutor() as threads:
        deliveries = list(threads.map(lambda some: shell.copy(file, some), [hosts[:3], hosts[3:]]))
    assert [delivery.failed for delivery in deliveries] == [{}, {}]
    assert uploads(shell) in (1, 2)
    assert kept(shell.folder / "common" / "braidcast") == [interpreter.own_bundle(coded=False).name]


def test_an_upload_that_breaks_off_spoils_nothing_and_a_damaged_node_is_replaced(shell, file):
    cut = 'if [ "$1" = -c ]; then /usr/bin/head -c 99999; kill -9 $(cat ../shell); fi'
    host = shell.bare_host("echo $$ >../shell", head=cut)
    place = shell.folder / f"{host}.cache" / "braidcast"
    assert host in shell.copy(file, [host]).failed
    assert not list(place.glob("node-*"))
    shell.install(host, "head", COUNTING)
    assert not shell.copy(file, [host]).failed
    [library] = place.glob("node-*/modules/zmq/backend/cython/_zmq*.so")
    library.write_bytes(b"")  # as after a power cut
    assert not shell.copy(file, [host]).failed
    assert library.stat().st_size and uploads(shell) == 2
    (library.parents[3] / "zstandard" / "__init__.pyc").write_bytes(b"")  # which loads late
    (text := shell.folder / "text").write_text("the same " * 99)
    assert "run the command again" in shell.copy(text, [host], compress=True).failed[host]
    assert not shell.copy(text, [host], compress=True).failed


@pytest.mark.parametrize("fault", ["a file", "a link", "no programs", "garbled", "full"])
def test_a_place_that_does_not_serve_is_passed_over(shell, file, fault):
    once = 'if [ ! -e "$HOME.done" ]; then : >"$HOME.done"; {}; else exec /usr/bin/{} "$@"; fi'
    programs = {
        "no programs": {"chmod": 'case $PWD in *.cache/*) ;; *) exec /bin/chmod "$@";; esac'},
        "garbled": {"head": '[ "$1" = -c1 ] || ' + once.format(GARBLING, "head")},
        "full": {"tar": once.format("echo No space left >&2; exit 2", "tar")},
    }
    host = shell.bare_host(**programs.get(fault, {}))
    (cache := shell.folder / f"{host}.cache").mkdir()
    if fault == "a file":
        (cache / "braidcast").touch()
    elif fault == "a link":
        (cache / "braidcast").symlink_to(shell.folder / host)
    assert not shell.copy(file, [host]).failed
    shell.assert_delivered(file, [host])
    assert len(list(shell.folder.glob(f"{host}.tmp/braidcast-*/node-*/run"))) == 1
    assert not list(cache.glob("braidcast/n*"))


def test_a_host_without_the_tools_to_unpack_is_told_which_and_is_sent_nothing(shell, file):
    tools = {name: f'exec {shutil.which(name)} "$@"' for name in ("sh", "id", "uname", "cat", "rm")}
    poor = shell.bare_host('PATH="$PWD.bin"', head=COUNTING, **tools)
    odd = shell.bare_host(head="echo 'head: unknown option -- c' >&2; exit 1")
    failed = shell.copy(file, [poor, odd]).failed
    assert failed[poor].startswith("it lacks `chmod`, `gzip`, `mkdir`, `mv`, `tar`, without")
    assert failed[odd].startswith("it lacks `head -c`, without") and not uploads(shell)


async def test_the_user_is_told_once_that_it_is_packing_that_takes_long(monkeypatch):
    monkeypatch.setattr(store, "PACKING_SECONDS", 0)
    notes, told = [], threading.Event()
    bundles = store.BundleStore(Mock(targets=[]), lambda note: (notes.append(note), told.set()))
    assert all(
        await asyncio.gather(*(bundles.bundle(1, lambda coded: told.wait(30)) for _ in "ab"))
    )
    assert len(notes) == 1 and notes[0].startswith("packing a node")


def test_old_nodes_and_what_uploads_left_are_cleared_away(shell, file):
    host = shell.bare_host()
    place = shell.folder / f"{host}.cache" / "braidcast"
    days = {"node-a": 8, "node-b": 3, "node-c": 2, "node-d": 1, "node-e": 0, "new-x": 2, "new-y": 0}
    for name, age in days.items():
        (place / name / "modules").mkdir(parents=True)
        os.utime(place / name, (time.time() - age * 86400 - 60,) * 2)
    assert not shell.copy(file, [host]).failed
    node = interpreter.own_bundle(coded=False).name
    assert kept(place) == sorted(["new-y", "node-c", "node-d", "node-e", node])


def test_a_host_that_nothing_suits_is_told_the_cure_and_the_others_go_on(shell, file):
    alien, other = shell.bare_host(uname=FOREIGN, **NO_PYTHON), shell.host()
    failed = shell.copy(file, [alien, other]).failed
    assert list(failed) == [alien]
    assert "it is Linux riscv64, unlike this machine, and it has no Python 3.11" in failed[alien]
    assert f"{alien} uv python install`" in failed[alien]


def test_another_system_runs_its_own_python_on_wheels_that_are_fetched_here(shell, file, tmp_path):
    python = f'exec {os.path.realpath(sys.executable)} "$@"'  # outside this virtual environment
    host = shell.bare_host(uname=FOREIGN, python3=python)
    failure = shell.copy(file, [host]).failed.get(host, "")
    trial = [
        sys.executable,
        "-m",
        "pip",
        "download",
        "-q",
        "--retries=0",
        "-d",
        tmp_path,
        "msgpack",
    ]
    if "pip cannot fetch" in failure and subprocess.run(trial).returncode:
        pytest.skip("needs a package index")
    assert not failure
    [node] = shell.folder.glob(f"{host}.cache/braidcast/node-*")
    assert kept(node) == ["archive", "modules", "run"] and not (node / "modules" / "numpy").exists()


@pytest.mark.parametrize(
    ("host", "first", "last"),
    [
        ("linux aarch64 2.35", "manylinux_2_35_aarch64", "manylinux2014_aarch64"),
        ("linux x86_64 -", "musllinux_1_2_x86_64", "musllinux_1_1_x86_64"),
        ("darwin arm64 14.5", "macosx_14_0_arm64", "macosx_14_0_arm64"),
        ("darwin x86_64 10.15.7", "macosx_10_15_x86_64", "macosx_10_15_x86_64"),
    ],
)
def test_wheels_are_asked_for_by_the_tags_of_the_host(host, first, last):
    tags = wheels.Python("3.12", *host.split(), "python3").platforms
    assert (tags[0], tags[-1]) == (first, last)


def test_the_sender_packs_again_only_if_a_source_changed_or_its_copy_is_damaged(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (origin := tmp_path / "module.py").write_text("one")
    packings = []

    def pack():
        def collect():
            packings.append(origin.read_text())
            return bundle.Contents({"run": origin.read_bytes()}, [str(origin)])

        return bundle.load_or_pack(platform.node(), collect).name

    first = pack()
    assert pack() == first and packings == ["one"]
    [copy] = (tmp_path / "braidcast").iterdir()
    copy.write_bytes(copy.read_bytes()[:-1])
    assert pack() == first and packings == ["one", "one"]
    origin.write_text("other")
    assert pack() != first
