"""Whatever happens on the way, `copy`, `copy --network` and `send` come to the same outcome."""

import json
import os
import re
import signal
import threading
import time

import pytest

from braidcast.client import bottleneck
from tests.helpers import wait_for
from tests.scenes.conftest import Outcome

MB = 1_000_000
TIMEOUT = 6  # seconds, which a healthy node keeps to even on a busy machine

KILLED = "os.kill(os.getpid(), signal.SIGKILL)"
FROZEN = "os.kill(os.getpid(), signal.SIGSTOP)"
FULL = "raise Refusal('the disk is full')"
HUNG = "time.sleep(600)"
STARVED = "lose_large_frames()"
MISNUMBERING = "spoil_what_is_passed_on()"


def test_a_killed_and_a_full_receiver_stop_no_other_and_both_resume(command):
    killed, full = command.host(KILLED, 3 * MB), command.host(FULL, 3 * MB)
    hosts, file = [killed, full, healthy := command.host()], command.shell.file(5 * MB)
    first = command.run(hosts, file, "--timeout", TIMEOUT)
    assert (first.status, list(first.failed), first.finished) == (1, [killed, full], [healthy])
    assert re.search("its node ended|it does not answer", first.failed[killed])
    assert first.failed[full] == "the disk is full"
    assert "braidcast: 2 of 3 receivers did not get everything\n" in first.stderr
    assert f"  {full}: the disk is full\n" in first.stderr
    for host in (killed, full):
        assert command.partial_data(host) and not (command.folder / host / file.name).exists()
        command.mend(host)

    started = time.monotonic()
    again = command.run(hosts, file)
    assert (again.status, again.finished) == (0, hosts), again.stderr
    command.assert_delivered(file, hosts)
    transfer = again.transfer
    assert 0 < transfer["sent_bytes"] < 4 * MB
    assert [receipt["identical"] for receipt in transfer["receivers"].values()] == [0, 0, 1]
    assert max(transfer["finished"].values()) <= transfer["seconds"] < time.monotonic() - started
    arrived = sum(link["bytes"] for link in transfer["links"] if link["to"] == killed)
    assert 1.5 * MB < arrived < 5 * MB


def test_frozen_receivers_and_a_hung_disk_are_given_up_and_those_alike_are_named_once(command):
    frozen, hung = [command.host(FROZEN, MB), command.host(FROZEN, MB)], command.host(HUNG, MB)
    healthy, file = command.host(), command.shell.file(4 * MB)
    outcome = command.run([*frozen, hung, healthy], file, "--timeout", TIMEOUT)
    stalled = f"it made no progress for {TIMEOUT} s"
    assert outcome.failed == {
        **dict.fromkeys(frozen, f"{stalled}: it does not answer"),
        hung: f"{stalled}: its disk does not answer",
    }
    assert (outcome.status, outcome.finished) == (1, [healthy])
    assert outcome.stderr.count("127.0.0.[1-2]") == 1
    assert f"  127.0.0.[1-2]: {stalled}: it does not answer\n" in outcome.stderr
    command.assert_delivered(file, [healthy])


def test_a_receiver_that_hears_all_but_data_is_given_up(command):
    starved, healthy = command.host(STARVED), command.host()
    outcome = command.run([starved, healthy], file := command.shell.file(MB), "--timeout", TIMEOUT)
    assert outcome.failed == {starved: f"it made no progress for {TIMEOUT} s: no data reaches it"}
    command.assert_delivered(file, [healthy])


def test_what_a_host_spoils_on_the_way_is_fetched_again(command):
    hosts, file = [command.host(MISNUMBERING), command.host()], command.shell.file(4 * MB)
    # Hosts that start far apart may pass nothing on, or only what the other has by then.
    for _ in range(5):
        outcome = command.run(hosts, file)
        assert (outcome.status, outcome.finished) == (0, hosts), outcome.stderr
        command.assert_delivered(file, hosts)
        if type(command).__name__ == "Copy":
            has_spoiled = f"warning: {hosts[0]} passed on wrong pieces" in outcome.stderr
        else:  # a coded packet has come by many ways, so nobody is named
            has_spoiled = (command.folder / f"{hosts[0]}.spoiled").exists()
        if has_spoiled:
            break
        for host in hosts:
            (command.folder / host / file.name).unlink()
    assert has_spoiled


def test_a_pipe_that_pauses_for_longer_than_the_timeout_blames_nobody(command):
    def write():
        with os.fdopen(inlet, "wb", buffering=0) as pipe:
            pipe.write(file.read_bytes()[:MB])
            wait_for(lambda: all(map(command.partial_data, hosts)))
            time.sleep(TIMEOUT + 1)
            pipe.write(file.read_bytes()[MB:])

    hosts, file = [command.host(), command.host()], command.shell.file(2 * MB)
    outlet, inlet = os.pipe()
    threading.Thread(target=write, daemon=True).start()
    outcome = command.run(hosts, "-", "--name", file.name, "--timeout", TIMEOUT, stdin=outlet)
    os.close(outlet)
    assert (outcome.status, outcome.transfer["bytes"]) == (0, 2 * MB), outcome.stderr
    command.assert_delivered(file, hosts)


def test_a_suspended_command_goes_on_and_after_ctrl_c_says_who_had_finished(command):
    done, slow = command.host(), command.host("time.sleep(0.4)", MB // 2)
    file = command.shell.file(4 * MB)
    (command.folder / done / file.name).write_bytes(file.read_bytes())
    process = command.start([done, slow], file, "--json", "--timeout", 300, process_group=0)
    assert any(f"{done} 100%" in line for line in process.stderr)
    [partial] = wait_for(lambda: command.partial_data(slow))
    process.send_signal(signal.SIGSTOP)
    time.sleep(2.5)
    process.send_signal(signal.SIGCONT)
    had = partial.stat().st_blocks
    wait_for(lambda: partial.stat().st_blocks > had + 256)
    os.killpg(process.pid, signal.SIGINT)
    outcome = Outcome(process)
    assert (outcome.status, outcome.finished) == (130, [done]), outcome.stderr
    assert outcome.failed == {slow: "the command was interrupted"}
    assert command.partial_data(slow) and not (command.folder / slow / file.name).exists()


@pytest.mark.parametrize("words", [["--timeout", "1"], ["--timeout", "nan"]])
@pytest.mark.parametrize("start", [["copy", "--to=h:"], ["send", "operator.toml"]])
def test_a_timeout_that_cannot_be_kept_is_refused(cli, start, words):
    result = cli(*start, __file__, *words)
    assert (result.returncode, "the timeout must be" in result.stderr) == (2, True)


def test_a_slow_disk_is_named_as_the_limit(cli, command, monkeypatch):
    # A busy machine may keep the disk idle for seconds, and nothing else here comes near half.
    monkeypatch.setattr(bottleneck, "FULL", 0.5)
    monkeypatch.setattr(bottleneck, "UNSEEN", 0.5)
    hosts = [command.host(), command.host("time.sleep(0.1)")]
    result = cli(*command.words(hosts), command.shell.file(1_500_000), "--json")
    transfer = json.loads(result.stdout)["stats"]["transfer"]
    assert transfer["limited_by"] == {"node": hosts[1], "what": "disk"}
