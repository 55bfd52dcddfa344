"""What only a plain `copy` promises of hosts that fail. `tests/scenes` has what all do."""

import subprocess

from braidcast.files.send import sender
from braidcast.protocol.transfer import session

MB = 1_000_000


def partial_data(shell, host):
    return list((shell.folder / host).glob(".braidcast-partial/[0-9a-f]*"))


def test_a_bug_on_one_host_is_named_and_stops_no_other(shell):
    failing, other = shell.faulty_host("raise KeyError('a bug')", MB), shell.host()
    delivery = shell.copy(file := shell.file(2 * MB), [failing, other])
    assert list(delivery.failed) == [failing]
    assert "its node ended (KeyError: 'a bug')" in delivery.failed[failing]
    shell.assert_delivered(file, [other])


def test_a_frozen_host_and_a_hung_disk_hold_nobody_and_are_named_and_given_up(
    shell, caplog, monkeypatch
):
    monkeypatch.setattr(session, "WARNING_SECONDS", 3.2)
    stuck = {
        shell.faulty_host("os.kill(os.getpid(), signal.SIGSTOP)", MB): "it does not answer",
        shell.faulty_host("time.sleep(600)", MB): "its disk does not answer",
    }
    others, file = [shell.host(), shell.host()], shell.file(8 * MB)
    delivery = shell.copy(file, [*stuck, *others], timeout=5, limits={"source": (80, None)})
    assert delivery.failed == {h: f"it made no progress for 5 s: {c}" for h, c in stuck.items()}
    shell.assert_delivered(file, others)
    named = {record.getMessage(): record.created for record in caplog.records}
    for host, cause in stuck.items():
        named_at = named[f"{host} makes no progress: {cause}; it is given up after 5 s"]
        assert all((shell.folder / h / file.name).stat().st_ctime < named_at for h in others)
        assert partial_data(shell, host)
    assert delivery.seconds < 20


def test_only_the_frozen_host_is_blamed_for_holding_up_a_pipe(shell, monkeypatch):
    monkeypatch.setattr(sender, "WINDOW_PIECES", 64)
    frozen = shell.faulty_host("os.kill(os.getpid(), signal.SIGSTOP)", 3 * MB)
    others, file = [shell.host(), shell.host()], shell.file(16 * MB)
    with subprocess.Popen(["cat", file], stdout=subprocess.PIPE) as cat:
        pipe = f"/dev/fd/{cat.stdout.fileno()}"
        delivery = shell.copy(pipe, [frozen, *others], name=file.name, timeout=3)
    assert delivery.failed == {frozen: "it made no progress for 3 s: it does not answer"}
    shell.assert_delivered(file, others)
