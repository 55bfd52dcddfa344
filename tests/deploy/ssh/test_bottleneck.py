"""`limited_by`, from real causes. The scenes have a slow disk, and `test_lines` thin lines."""

import json

import pytest

from braidcast.client import bottleneck
from tests.helpers import braidcast

SPIN = "end = time.monotonic() + 0.1\nwhile time.monotonic() < end: pass"
SIZE = 1_000_000  # 31 pieces


@pytest.fixture
def lenient(monkeypatch):
    """A busy machine may keep the cause idle for seconds, and nothing else here comes near half."""
    monkeypatch.setattr(bottleneck, "FULL", 0.5)
    monkeypatch.setattr(bottleneck, "SATURATED", 0.5)


def test_a_busy_processor(shell, lenient):
    quick, busy = shell.host(), shell.faulty_host(SPIN, 0)
    delivery = shell.copy(shell.file(SIZE), [quick, busy])
    assert delivery.limited_by == (busy, "processor")
    assert delivery.to_dict()["limited_by"] == {"node": busy, "what": "processor"}


def test_a_stated_download_is_in_the_summary(cli, shell, lenient):
    host = shell.host()
    words = shell.file(2 * SIZE), f"--to={host}:", "--bwlimit=400K", "--rsh", shell.command
    assert f"Limited by   the download of {host}\n" in cli("copy", *words).stdout


def test_the_upload_of_the_source_of_a_described_network(shell, lenient):
    host = shell.host()
    (network := shell.folder / "net.csv").write_text(f"source,{host},100M\n")
    limits = {"source": ("3 Mbit/s", None)}
    delivery = shell.copy(shell.file(3 * SIZE), [host], network=network, limits=limits)
    assert delivery.limited_by == ("source", "upload")
    assert delivery.plan.stats["transfer"]["limited_by"]["what"] == "upload"


def test_nothing_is_blamed_for_a_slow_pipe(shell):
    hosts = f"--to={shell.host()},{shell.host()}:"
    command = "for n in 1 2 3 4 5 6 7 8; do head -c 300000 /dev/urandom; sleep 0.3; done"
    words = "-", "--stdin-from", command, "--name=x", hosts, "--rsh", shell.command, "--json"
    result = braidcast("copy", *words)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["stats"]["transfer"]["limited_by"] is None
