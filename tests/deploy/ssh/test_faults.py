"""Hosts that die, freeze or fail in the middle of a `copy`, and a `copy` that is stopped."""

import os
import signal
import subprocess

import pytest

from braidcast.files.send import sender
from braidcast.protocol.transfer import members
from braidcast.protocol.transfer.members import Member
from tests.helpers import COMMAND, wait_for

MB = 1_000_000


def partial_data(shell, host):
    return list((shell.folder / host).glob(".braidcast-partial/[0-9a-f]*"))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", "its node ended (signal 9)"),
        ("raise Refusal('the disk is full')", "the disk is full"),
        ("raise KeyError('a bug')", "its node ended (KeyError: 'a bug')"),
    ],
    ids=["killed", "full", "bug"],
)
def test_a_host_that_fails_stops_no_other_and_resumes_from_its_partial_data(shell, fault, words):
    failing, other, file = shell.faulty_host(fault, 4 * MB), shell.host(), shell.file(8 * MB)
    delivery = shell.copy(file, [failing, other])
    assert list(delivery.failed) == [failing] and words in delivery.failed[failing]
    assert list(delivery.finished) == [other]
    shell.assert_delivered(file, [other])
    assert partial_data(shell, failing) and not (shell.folder / failing / file.name).exists()
    shell.set_login(failing, "")
    delivery = shell.copy(file, [failing])
    shell.assert_delivered(file, [failing])
    assert 0 < delivery.sent < sum(delivery.link_bytes.values()) < 4.5 * MB


def test_a_frozen_host_and_a_hung_disk_hold_nobody_and_are_named_and_given_up(
    shell, caplog, monkeypatch
):
    monkeypatch.setattr(members, "STALLED_SECONDS", 3.5)
    stuck = {
        shell.faulty_host("os.kill(os.getpid(), signal.SIGSTOP)", MB): "it does not answer",
        shell.faulty_host("time.sleep(600)", MB): "its disk does not answer",
    }
    others, file = [shell.host(), shell.host()], shell.file(8 * MB)
    delivery = shell.copy(file, [*stuck, *others], timeout=4, limits={"source": (80, None)})
    assert delivery.failed == {h: f"it made no progress for 4 s: {c}" for h, c in stuck.items()}
    shell.assert_delivered(file, others)
    named = {record.getMessage(): record.created for record in caplog.records}
    for host, cause in stuck.items():
        named_at = named[f"{host} makes no progress: {cause}; it is given up after 4 s"]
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


def test_by_default_a_host_is_named_once_within_10_seconds_and_given_up_after_60():
    member, timeout = Member("a", 0.0), members.TIMEOUT_SECONDS
    member.hear(5, 1, 100.0, is_excused=False)
    member.hear(5, 1, 105.0, is_excused=False)
    warnings = [member.check("why", timeout, now) for now in (105.0, 109.0, 159.0)]
    assert warnings == [None, "a makes no progress: why; it is given up after 60 s", None]
    assert member.waiting
    member.check("why", timeout, 161.0)
    assert member.standing(0.0)[:4] == ("a", 5, False, "it made no progress for 60 s: why")


def test_ctrl_c_at_a_terminal_ends_all_and_keeps_the_partial_data(shell):
    host, file = shell.faulty_host("time.sleep(0.5)", MB), shell.file(8 * MB)
    command = [*COMMAND, "copy", file, f"--to={host}:", "--rsh", shell.command]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as copy:
        wait_for(lambda: partial_data(shell, host))
        os.killpg(copy.pid, signal.SIGINT)
        _, errors = copy.communicate()
    assert copy.returncode == 130 and "Traceback" not in errors
    assert partial_data(shell, host) and not (shell.folder / host / file.name).exists()
