"""--then, --pipe, --stdin-from and --link-dest, with and without --network, on real nodes."""

import os
import shlex
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack

import psutil
import pytest

import braidcast
from tests.helpers import assert_refused, wait_for
from tests.scenes.conftest import Copy, CopyThroughNetwork, Outcome

MB = 1_000_000
FULL = "raise Refusal('the disk is full')"
# It outlives a kill of the command's process group, and would notice the end of its input.
OUTSIDER = "setsid sh -c 'echo $$ >outsider; cat >got && touch clean'"


@pytest.fixture(params=[Copy, CopyThroughNetwork], ids=["copy", "network"])
def command(request, shell):
    with ExitStack() as stack:
        yield request.param(shell, stack)


@pytest.fixture
def plain(shell):
    with ExitStack() as stack:
        yield Copy(shell, stack)


def marked(command, name):
    return sorted(path.parent.name for path in command.folder.glob(f"*/{name}"))


def test_then_runs_in_the_folder_once_all_have_everything_and_a_failure_is_named(command):
    hosts = [command.host(), command.host("time.sleep(0.05)"), command.host()]
    file = command.shell.file(MB)
    (command.folder / hosts[2] / "fails").touch()
    then = (
        f"cmp ../{hosts[1]}/{file.name} ../{file.name} && cat && ls -A >../seen$$ && touch ran; "
        "if [ -e fails ]; then seq 2000000; printf 'no \\033[2Jgood' >&2; exit 3; fi; echo fine"
    )
    outcome = command.run(hosts, file, "--then", then)
    assert (outcome.status, outcome.finished, marked(command, "ran")) == (1, hosts, hosts)
    last = "\n    ".join(["--then failed with status 3", *map(str, range(1999997, 2000001))])
    assert outcome.failed == {hosts[2]: f"{last}\n    no \x1b[2Jgood"}
    assert f"  {hosts[2]}: {last}" in outcome.stderr and "did not get" not in outcome.stderr
    assert "\x1b" not in outcome.stderr
    assert outcome.transfer["receivers"][hosts[0]]["output"] == "fine"
    assert not any("braidcast" in seen.read_text() for seen in command.folder.glob("seen*"))


def test_then_runs_nowhere_if_a_host_lacks_something(plain):
    hosts = [plain.host(), full := plain.host(FULL, 1)]
    outcome = plain.run(hosts, plain.shell.file(MB), "--then", "touch ran")
    assert (outcome.status, list(outcome.failed), marked(plain, "ran")) == (1, [full], [])
    assert "--then runs nowhere, since not every host has everything" in outcome.stderr


def test_then_runs_nowhere_if_the_source_falls_short(plain):
    (source := plain.folder / "source").mkdir()
    (source / "link").symlink_to("nothing")
    outcome = plain.run([plain.host()], source, "-L", "--then", "touch ran")
    assert (outcome.status, marked(plain, "ran")) == (2, [])


def test_a_command_may_outlast_the_timeout_but_a_silent_host_is_given_up(plain):
    hosts = [plain.host(), frozen := plain.host()]
    (plain.folder / frozen / "freezes").touch()
    then = "if [ -e freezes ]; then kill -STOP $PPID; else sleep 6; fi"
    outcome = plain.run(hosts, plain.shell.file(10), "--then", then, "--timeout", 5)
    assert outcome.failed == {frozen: "it was silent for 5 s while its command ran"}


def test_ctrl_c_stops_then_and_before_that_it_runs_nowhere(plain):
    hosts, file = [plain.host(), plain.host("time.sleep(600)", 1)], plain.shell.file(MB)
    process = plain.start(hosts, file, "--json", "--then", "touch ran")
    wait_for((plain.folder / hosts[0] / file.name).exists)
    process.send_signal(signal.SIGINT)
    assert (Outcome(process).status, marked(plain, "ran")) == (130, [])

    then = "trap 'touch stopped; exit' TERM; (touch ran; exec sleep 600) & wait"
    process = plain.start(hosts[:1], file, "--json", "--then", then, process_group=0)
    wait_for(lambda: marked(plain, "ran"))
    os.killpg(process.pid, signal.SIGINT)
    outcome = Outcome(process)
    assert (outcome.status, outcome.finished, list(outcome.failed)) == (130, *[hosts[:1]] * 2)
    wait_for(lambda: marked(plain, "stopped") and not plain.shell.processes())


def test_hosts_that_share_a_folder_take_turns_and_a_daemon_stays(shell):
    hosts, file = [shell.host(), shell.host(), shell.host()], shell.file(10)
    daemon = "(while [ ! -e go ]; do sleep 0.1; done; echo lives && echo >>daemons) &"
    then = f"mkdir lock && sleep 0.2 && rmdir lock && echo $HOME >>turns || exit; {daemon}"
    shared = shell.folder / "shared"
    delivery = braidcast.copy(file, f"{','.join(hosts)}:{shared}", rsh=shell.command, then=then)
    assert not delivery.failed and len(set((shared / "turns").read_text().split())) == 3
    (shared / "go").touch()
    wait_for(lambda: not shell.processes())
    assert (shared / "daemons").read_text() == "\n" * 3


def test_a_relay_runs_nothing_and_a_release_is_linked_through_a_network(shell):
    relay, host = shell.host(), shell.host()
    network = shell.folder / "net.csv"
    network.write_text(f"from,to,capacity\nsource,{relay},100M\n{relay},{host},100M\n")
    file, home = shell.file(MB), shell.folder / host
    (home / "v1").mkdir()
    shutil.copy2(file, home / "v1")
    options = {"link_dest": "~/v1", "then": "ln -sfn v2 ../current", "network": network}
    delivery = braidcast.copy(file, f"{host}:v2", rsh=shell.command, links="duplex", **options)
    assert (delivery.failed, delivery.sent) == ({}, 0) and delivery.plan
    assert (home / "current" / file.name).samefile(home / "v1" / file.name)
    assert (
        not list((shell.folder / relay).iterdir()) and not (shell.folder / "current").is_symlink()
    )


def test_a_command_has_the_logins_environment_and_not_the_bundles(shell):
    host = shell.bare_host("export LC_ALL=POSIX; unset OPENSSL_CONF OPENBLAS_NUM_THREADS")
    delivery = shell.copy(
        shell.file(10), [host], then="env | grep -E 'LC_ALL|OPEN[SB]|BRAIDCAST_[SB]'"
    )
    assert delivery.receivers[host].output == "LC_ALL=POSIX"


@pytest.mark.parametrize(
    ("command", "is_file"),
    [(Copy, True), (CopyThroughNetwork, False)],
    indirect=["command"],
)
def test_pipe_feeds_every_host_in_order_and_stores_nothing(command, is_file):
    hosts, file = [command.host(), command.host()], command.shell.file(3 * MB)
    source = [file] if is_file else ["-", "--stdin-from", f"cat {shlex.quote(str(file))}"]
    pipe = f"cmp - ../{file.name} && ls -A && echo same"
    outcome = command.run(hosts, *source, "--pipe", pipe)
    assert (outcome.status, outcome.transfer["bytes"]) == (0, 3 * MB), outcome.stderr
    assert [receipt["output"] for receipt in outcome.transfer["receivers"].values()] == ["same"] * 2
    assert not any(list((command.folder / host).iterdir()) for host in hosts)


def test_a_pipe_that_fails_early_or_late_or_never_reads_is_named_and_stops_no_other(plain):
    hosts = early, late, stuck, content, _ = [plain.host() for _ in range(5)]
    pipe = (
        f"case $PWD in *{early}) echo no room; exit 4;; *{late}) wc -c; exit 5;; "
        f"*{stuck}) sleep 600;; *{content}) ;; *) cat >got;; esac"
    )
    file = plain.shell.file(2 * MB)
    outcome = plain.run(hosts, file, "--pipe", pipe, "--then", "touch ran", "--timeout", 5)
    assert outcome.failed == {
        early: "--pipe failed with status 4: no room",
        late: "--pipe failed with status 5: 2000000",
        stuck: "it made no progress for 5 s: --pipe does not read its input",
    }
    assert (outcome.status, marked(plain, "ran")) == (1, [])
    assert f"{content}: --pipe ended before it had read all its input" in outcome.stderr
    assert (plain.folder / hosts[-1] / "got").read_bytes() == file.read_bytes()
    wait_for(lambda: not plain.shell.processes())


@pytest.mark.parametrize(
    ("command", "victim"),
    [(Copy, "sender"), (Copy, "producer"), (Copy, "node"), (CopyThroughNetwork, "producer")],
    indirect=["command"],
)
def test_a_stream_that_breaks_off_has_no_clean_end(command, victim):
    home, producer = command.folder / (host := command.host()), command.folder / "producer"
    make = f"echo $$ >{producer}; head -c {MB} /dev/zero; exec cat"
    pipe = f"echo $PPID >node; echo $$ >shell; {OUTSIDER}; touch clean"
    words = "-", "--stdin-from", make, "--pipe", pipe, "--json"
    process = command.start([host], *words, stdin=subprocess.PIPE)
    wait_for(lambda: (home / "got").exists() and (home / "got").stat().st_size > MB / 2)
    node, shell, outsider = (int((home / n).read_text()) for n in ("node", "shell", "outsider"))
    victims = {"sender": process.pid, "producer": int(producer.read_text()), "node": node}
    os.kill(victims[victim], signal.SIGKILL)
    wait_for(lambda: is_gone(shell) and is_gone(node))
    assert process.wait(60) == {"sender": -9, "producer": 2, "node": 1}[victim]
    time.sleep(0.2)
    assert not (home / "clean").exists()
    os.killpg(outsider, signal.SIGKILL)
    wait_for(lambda: not command.shell.processes())


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_producer_that_fails_replaces_nothing(shell):
    (old := shell.folder / (host := shell.host()) / "dump").write_text("old")
    options = {"name": "dump", "overwrite": True, "then": "touch ran"}
    make = f"head -c {MB} /dev/zero; exec >&-; sleep 0.2; exit 7"
    delivery = shell.copy("-", [host], stdin_from=make, **options)
    assert delivery.failed == {
        host: "cannot read standard input: --stdin-from failed with status 7"
    }
    assert (old.read_text(), list(old.parent.iterdir())) == ("old", [old])
    assert not shell.copy("-", [host], stdin_from="echo new", **options).failed
    assert old.read_text() == "new\n" and (old.parent / "ran").exists()


def test_a_dry_run_runs_no_command(shell):
    commands = dict.fromkeys(["stdin_from", "pipe", "then"], f"touch {shell.folder}/ran")
    assert not shell.copy("-", [shell.host()], dry_run=True, **commands).failed
    assert not (shell.folder / "ran").exists()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("copy . --to h: --pipe cat", "--pipe takes one file"),
        ("copy - h: --pipe cat --delete", "--delete does not go with it"),
        ("copy - h: --pipe cat --link-dest old", "--link-dest does not go with it"),
        ("copy - . --to h: --stdin-from ls", "give - as the only path"),
        ("copy - h: --then ''", "--then needs a command"),
        ("copy - h: --link-dest=", "--link-dest needs the name of a folder"),
        ("send operator.toml - --link-dest old", "--link-dest is only for `braidcast copy`"),
        ("send operator.toml - --then ls", "--then is only for `braidcast copy`"),
        ("run net.toml --send . --link-dest=old", "--link-dest"),
    ],
)
def test_what_cannot_work_is_refused(cli, words, complaint):
    assert_refused(cli(*shlex.split(words)), complaint)
