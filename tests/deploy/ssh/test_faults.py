"""What only a plain `copy` promises of hosts that fail. `tests/scenes` has what all do."""

import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

from braidcast.files.send import sender
from braidcast.protocol.transfer import session
from tests.scenes.test_scenes import FROZEN, HUNG, TIMEOUT

MB = 1_000_000


def partial_data(shell, host):
    return list((shell.folder / host).glob(".braidcast-partial/[0-9a-f]*"))


def test_a_bug_on_one_host_is_named_and_stops_no_other(shell):
    failing, other = shell.faulty_host("raise KeyError('a bug')", MB), shell.host()
    delivery = shell.copy(file := shell.file(2 * MB), [failing, other])
    assert list(delivery.failed) == [failing]
    assert "its node ended (KeyError: 'a bug')" in delivery.failed[failing]
    shell.assert_delivered(file, [other])


def test_a_frozen_host_and_a_hung_disk_hold_nobody_and_are_named(shell, caplog, monkeypatch):
    """The others must finish while both are still waited for. Only then does the test end them."""

    def end_the_stuck(*_):
        are_named = all(f"{host} makes no progress" in caplog.text for host in stuck)
        if are_named and all((shell.folder / host / file.name).exists() for host in others):
            for process in shell.processes():
                if Path(process.info["cwd"]).name in stuck:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()

    monkeypatch.setattr(session, "WARNING_SECONDS", 5)
    stuck = {
        shell.faulty_host(FROZEN, MB): "it does not answer",
        shell.faulty_host(HUNG, MB): "its disk does not answer",
    }
    others, file = [shell.host(), shell.host()], shell.file(8 * MB)
    options = {"timeout": 20, "limits": {"source": (80, None)}, "progress": end_the_stuck}
    delivery = shell.copy(file, [*stuck, *others], **options)
    assert list(delivery.failed) == list(stuck)
    shell.assert_delivered(file, others)
    for host, cause in stuck.items():
        assert f"{host} makes no progress: {cause}; it is given up after 20 s" in caplog.messages
        assert "signal 9" in delivery.failed[host] and partial_data(shell, host)


def test_only_the_frozen_host_is_blamed_for_holding_up_a_pipe(shell, monkeypatch):
    monkeypatch.setattr(sender, "WINDOW_PIECES", 64)
    frozen = shell.faulty_host(FROZEN, 3 * MB)
    others, file = [shell.host(), shell.host()], shell.file(16 * MB)
    with subprocess.Popen(["cat", file], stdout=subprocess.PIPE) as cat:
        pipe = f"/dev/fd/{cat.stdout.fileno()}"
        delivery = shell.copy(pipe, [frozen, *others], name=file.name, timeout=TIMEOUT)
    assert delivery.failed == {frozen: f"it made no progress for {TIMEOUT} s: it does not answer"}
    shell.assert_delivered(file, others)
