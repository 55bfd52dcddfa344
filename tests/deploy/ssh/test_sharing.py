"""Who gets which bytes from whom in a `copy`, and what the result says of that."""

import json
import re
import shutil
import subprocess
import time

import pytest

from braidcast.cli.sending import conclude
from braidcast.client import receipts
from braidcast.files.numbering import PIPE_PIECE_BYTES
from braidcast.files.send.sender import WINDOW_PIECES
from tests.helpers import COMMAND

MB = 1_000_000
AT_THE_GATE = "until [ -e ../gate ]; do sleep 0.02; done"


def sent_by(delivery, node):
    return sum(size for (tail, _), size in delivery.link_bytes.items() if tail == node)


def test_a_late_host_joins_the_running_transfer(shell, caplog, monkeypatch):
    """The early host cannot finish until the late one has got some of the file."""

    def progress(received, _):
        if received.get(early):
            (shell.folder / "gate").touch()

    monkeypatch.setattr("braidcast.deploy.ssh.hosts.LOGIN_NOTE_SECONDS", 0.0)
    late, file = shell.faulty_host("Path('../joined').touch()", 50_000), shell.file(4 * MB)
    shell.set_login(late, f'{AT_THE_GATE}; PATH="$PWD.bin:$PATH"')
    early = shell.faulty_host("wait_for_file('../joined')", 4 * MB - 40_000)
    delivery = shell.copy(file, [late, early], limits={"source": (16, None)}, progress=progress)
    assert (list(delivery.receivers), delivery.failed) == ([late, early], {})
    shell.assert_delivered(file, [late, early])
    assert f"still logging in to {late}" in caplog.text
    assert delivery.link_bytes[early, late] > MB / 2  # while it pauses, the source stands in


def test_hosts_that_held_the_file_supply_a_new_one(shell):
    def progress(received, _):
        if all(received.get(host) == 16 * MB for host in old):
            (shell.folder / "gate").touch()

    old, new, file = [shell.host(), shell.host()], shell.host(AT_THE_GATE), shell.file(16 * MB)
    for host in old:
        shutil.copy(file, shell.folder / host)
    delivery = shell.copy(file, [*old, new], limits={"source": (4, None)}, progress=progress)
    shell.assert_delivered(file, [*old, new])
    assert [receipt.identical for receipt in delivery.receivers.values()] == [1, 1, 0]
    assert delivery.sent == 16 * MB
    assert sent_by(delivery, "source") < 4 * MB
    assert 16 * MB < sum(delivery.link_bytes.values()) < 1.12 * 16 * MB


def test_an_unchanged_file_costs_few_bytes_and_a_changed_one_only_the_change(shell):
    host, file = shell.host(), shell.file(16 * MB)
    shutil.copy(file, shell.folder / host)
    delivery = shell.copy(file, [host])
    assert (delivery.sent, delivery.failed) == (0, {})
    assert 0 < sum(delivery.link_bytes.values()) < 16 * MB / 200
    with file.open("r+b") as changed:
        changed.seek(5 * MB)
        changed.write(b"new")
    delivery = shell.copy(file, [host], overwrite=True)
    shell.assert_delivered(file, [host])
    assert 0 < delivery.sent < sum(delivery.link_bytes.values()) < 16 * MB / 10


def test_a_pipe_longer_than_the_window_waits_for_a_late_host(shell):
    window = WINDOW_PIECES * PIPE_PIECE_BYTES
    hosts, file = [shell.host(), shell.host(AT_THE_GATE)], shell.file(window + 9 * MB)

    def progress(received, _):
        if received.get(hosts[0], 0) >= window:
            (shell.folder / "gate").touch()

    with subprocess.Popen(["cat", file], stdout=subprocess.PIPE) as cat:
        pipe = f"/dev/fd/{cat.stdout.fileno()}"
        delivery = shell.copy(pipe, hosts, name=file.name, progress=progress)
    assert (delivery.failed, delivery.size) == ({}, window + 9 * MB)
    shell.assert_delivered(file, hosts)


def test_more_than_16_hosts_get_about_one_copy_each_however_many_are_down(shell, caplog):
    hosts, file = [shell.host() for _ in range(18)], shell.file(2 * MB)
    refused = "echo ssh: connect to host ${PWD##*/} port 22: Connection refused >&2; exit 255"
    down = [shell.host(refused) for _ in range(150)]
    delivery = shell.copy(file, [*down[:75], *hosts, *down[75:]], limits={"source": (24, None)})
    assert list(delivery.failed) == down and len(caplog.records) < 10
    shell.assert_delivered(file, hosts)
    assert sum("source" not in link for link in delivery.link_bytes) <= 2 * 5 * 18
    assert sent_by(delivery, "source") < 18 * 2 * MB / 3
    assert sum(delivery.link_bytes.values()) < 1.25 * 18 * 2 * MB


@pytest.mark.parametrize("capped", ["source", "supplier", "download"])
def test_a_limit_is_a_ceiling(shell, capped):
    holder, host, file = shell.host(), shell.host(), shell.file(2 * MB)
    shutil.copy(file, shell.folder / holder)
    limits = {
        "source": {"source": (12, None), holder: (0, None)},
        "supplier": {"source": (2, None), holder: (10, None)},
        "download": {host: (None, 12)},
    }[capped]
    delivery = shell.copy(file, [holder, host], limits=limits)
    shell.assert_delivered(file, [host])
    assert 8 * 2 * MB / delivery.finished[host] <= 12e6
    for node, (upload, _) in limits.items():
        if upload is not None:  # one that gives nothing still has to ask
            assert sent_by(delivery, node) <= (upload * MB / 8 * delivery.seconds or 2000)


def test_a_slow_host_holds_nobody_and_is_named(shell, capsys, monkeypatch):
    monkeypatch.setattr(receipts, "SLOW_SECONDS", 0.5)
    monkeypatch.setattr(receipts, "SLOW_TIMES", 1)  # however long the nodes take to start
    (slow, *quick), file = [shell.host() for _ in range(3)], shell.file(2 * MB)
    started = time.monotonic()
    delivery = shell.copy(file, [slow, *quick], limits={slow: (None, 6)})
    assert max(delivery.finished.values()) <= delivery.seconds <= time.monotonic() - started
    assert delivery.slow == delivery.to_dict()["slow"] == [slow]
    assert conclude(delivery, quiet=False) == 0
    summary, total = capsys.readouterr().out, sum(delivery.link_bytes.values())
    assert re.search(rf"^Finished +{slow} after [\d.]+ s, 127", summary, re.MULTILINE)
    assert f"{total:,} bytes, of which {sent_by(delivery, 'source'):,} left this" in summary
    assert f"Slow         {slow} took far longer" in summary


def test_the_result_has_the_links_and_the_times_of_the_hosts_that_got_everything(shell, file):
    served, refusing = shell.host(), shell.host()
    (shell.folder / refusing / file.name).write_text("another")
    to = f"--to={served},{refusing}:"
    command = [*COMMAND, "copy", file, to, "--rsh", shell.command, "--json"]
    result = json.loads(subprocess.run(command, capture_output=True).stdout)["stats"]["transfer"]
    assert (list(result["failed"]), list(result["finished"])) == ([refusing], [served])
    assert 0 < result["finished"][served] <= result["seconds"] and result["slow"] == []
    links = {(link["from"], link["to"]): link["bytes"] for link in result["links"]}
    assert 100_000 < links["source", served] < 112_000 and links[served, "source"]
