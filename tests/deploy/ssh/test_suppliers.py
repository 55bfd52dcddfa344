"""New hosts pass the bundle on to each other, and the sender steps in where they cannot."""

import asyncio
import os
import shutil
import socket
import sys

import pytest

from braidcast.deploy.ssh.bootstrap import fetch, interpreter, suppliers
from braidcast.deploy.ssh.bootstrap.suppliers import Supplier, Suppliers
from braidcast.network.cache import BUNDLE
from braidcast.node.agent.supply import offer_bundle
from tests.deploy.ssh.test_bootstrap import COUNTING, kept, uploads

carries = pytest.mark.skipif(sys.platform != "linux", reason="only Linux's Python is carried")
TOOLS = "sh", "id", "uname", "cat", "chmod", "gzip", "mkdir", "mv", "rm", "tar", "wc", "sha256sum"


@pytest.fixture
def patient(monkeypatch):
    """So that a loaded machine does not make the sender step in."""
    monkeypatch.setattr(suppliers, "PATIENCE_SECONDS", 100)
    monkeypatch.setattr(suppliers, "FETCH_SECONDS", 100)
    monkeypatch.setattr(fetch, "STALLED_SECONDS", 100)


@carries
def test_one_copy_leaves_the_sender(shell, file, patient):
    """One host has only POSIX tools, and so gets a first stage, and one has busybox's nc too."""
    tools = {name: f'exec {shutil.which(name)} "$@"' for name in TOOLS}
    tools["head"] = 'echo "$2" >>"$HOME.read"; exec /usr/bin/head "$@"'
    late = 'until [ -e ../uploads ]; do sleep 0.05; done; PATH="$PWD.bin"'
    hosts = [shell.bare_host(head=COUNTING) for _ in "ab"] + [shell.bare_host(late, **tools)]
    if busybox := shutil.which("busybox"):
        hosts.append(shell.bare_host(late, nc=f'exec {busybox} nc "$@"', **tools))
    else:
        hosts.append(shell.bare_host(head=COUNTING))
    assert not shell.copy(file, hosts).failed
    shell.assert_delivered(file, hosts)
    assert uploads(shell) == 1
    [size] = [int(n) for log in shell.folder.glob("*.read") for n in log.read_text().split()]
    assert size < len(interpreter.own_bundle(coded=False).archive) / 6
    assert all(len(kept(shell.folder / f"{host}.cache/braidcast")) == 1 for host in hosts)


@carries
def test_the_sender_serves_a_host_whose_fetch_is_forged_hangs_or_cannot_be_checked(shell):
    first, file = shell.bare_host(), shell.file(1000)
    assert not shell.copy(file, [first]).failed
    [archive] = shell.folder.glob(f"{first}.cache/braidcast/node-*/archive")
    forged = bytearray(archive.read_bytes())
    forged[4] ^= 1  # the time in gzip's header, which only the SHA-256 covers
    (shell.folder / "forged").write_bytes(forged)
    late = f"until [ -e ../{first}/{file.name} ]; do sleep 0.05; done"
    unchecking = dict.fromkeys(["sha256sum", "shasum", "sha256", "openssl"], "exit 1")
    hosts = [
        shell.bare_host(late, head=COUNTING, bash=': >"$HOME.tried"; exec cat "$HOME/../forged"'),
        shell.bare_host(late, head=COUNTING, bash=': >"$HOME.tried"; exec sleep 600'),
        shell.bare_host(late, head=COUNTING, bash=': >"$HOME.tried"', **unchecking),
    ]
    (shell.folder / first / file.name).unlink()
    assert not shell.copy(file, [first, *hosts]).failed
    assert uploads(shell) == 3
    assert not (shell.folder / f"{hosts[2]}.tried").exists()
    assert list(shell.folder.glob("*.tried"))
    for theirs in shell.folder.glob("*.cache/braidcast/node-*/archive"):
        assert theirs.read_bytes() == archive.read_bytes()


def test_only_the_token_gets_the_bundle_and_only_once(tmp_path, monkeypatch):
    def call(words):
        with socket.create_connection(("127.0.0.1", port)) as connection:
            connection.sendall(words)
            return connection.makefile("rb").read()

    monkeypatch.delenv(BUNDLE, raising=False)
    assert offer_bundle("token") == 0
    monkeypatch.setenv(BUNDLE, str(tmp_path))
    (tmp_path / "archive").write_bytes(archive := os.urandom(1_000_000))
    port = offer_bundle("token")
    assert call(b"taken\n") == call(b"\n") == b""
    assert call(b"token\n") == archive
    with pytest.raises(ConnectionRefusedError):
        call(b"token\n")


async def waiting(pool, *hosts):
    tasks = [asyncio.create_task(pool.take(host, will_supply=True)) for host in hosts]
    await asyncio.sleep(0)
    return tasks


@pytest.fixture
async def pool():
    return Suppliers(1000, asyncio.get_running_loop().time)


async def test_a_first_host_that_fails_or_is_late_is_replaced_by_one_other(monkeypatch):
    monkeypatch.setattr(suppliers, "PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(suppliers, "PATIENCE_FACTOR", 10_000)
    pool = Suppliers(1000, asyncio.get_running_loop().time)
    a, *others = await waiting(pool, *"abcd")
    assert await a is None
    [second], others = await asyncio.wait(others, return_when=asyncio.FIRST_COMPLETED)
    for host in "abcd":
        pool.settle(host, None)
    [third], [last] = await asyncio.wait(others, return_when=asyncio.FIRST_COMPLETED)
    assert second.result() is third.result() is None
    last.cancel()


async def test_after_two_failures_nobody_waits_any_more(pool):
    pool.settle("a", supplier := Supplier(["192.0.2.1"], print))
    b, c, *others = await waiting(pool, *"bcdef")
    assert await b is await c is supplier and not any(task.done() for task in others)
    for _ in "bc":
        pool.give_back(supplier, has_served=False)
    assert await asyncio.gather(*others) == [None] * 3
