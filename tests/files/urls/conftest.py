"""Servers on loopback, and libraries that are kept from looking for credentials elsewhere."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from braidcast.files.send.sender import Sender
from braidcast.files.send.urls import server
from tests.files.swarm import Swarm
from tests.files.urls.website import Website


@pytest.fixture(scope="session", autouse=True)
def _threads_of_fsspec():
    """They last as long as the process, so they start before any test's are counted."""
    from fsspec.asyn import get_loop, sync

    (loop := get_loop()).set_default_executor(ThreadPoolExecutor(1))
    sync(loop, asyncio.to_thread, int)


@pytest.fixture(autouse=True)
def _no_credentials(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith(("AWS_", "GOOGLE_"))]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "NETRC"):
        monkeypatch.setenv(name, str(tmp_path / "missing"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("NO_GCE_CHECK", "true")
    monkeypatch.setenv("GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT", "false")
    monkeypatch.setenv("HF_HUB_DISABLE_IMPLICIT_TOKEN", "1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(server, "FIRST_PAUSE_SECONDS", 0.001)


@pytest.fixture
def site():
    with Website() as site:
        yield site


@pytest.fixture
def send(tmp_path):
    """Send to these inboxes, as a scheduler would. Returns the sender and the results.

    `meanwhile` is called once the files are listed, and `pieces` breaks the transfer off.
    """

    def send(url, *inboxes, meanwhile=lambda: None, pieces=None, **choices):
        sender = Sender([url], **choices)
        meanwhile()
        with Swarm(Random(0), sender, *(tmp_path / name for name in inboxes or "a")) as swarm:
            first = swarm.receivers[0]
            swarm.drain(sender, first, below=sender.listing.file_pieces[0])
            sender.downloader.foresee(list(first.piece_map.lacking))
            if pieces is None:
                return sender, swarm.run()
            swarm.drain(sender, first, below=sender.listing.file_pieces[0] + pieces)
            return sender, None

    return send


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}
