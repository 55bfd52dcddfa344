"""What `run --send` and `send` take and show. Most of it needs only the simulator."""

import io
import json
import re
import sys
from random import Random

import pytest

from braidcast.cli import progress
from braidcast.cli.sending import conclude
from braidcast.client.receipts import Delivery, Receipt
from braidcast.network.model import UNLIMITED
from braidcast.protocol.transfer.session import Standing
from tests.files.trees import grow, picture
from tests.helpers import BUTTERFLY, assert_refused, braidcast

SIMULATE = ["run", BUTTERFLY, "--simulate"]


def test_several_paths_arrive_and_are_not_sent_again(cli, tmp_path):
    tree, note = grow(tmp_path / "tree", Random(0), largest=50_000), tmp_path / "note"
    note.write_text("note")
    command = [*SIMULATE, "--send", f"{tree}/", "--send", note, "--into", tmp_path / "out"]
    first = cli(*command, "--send", "/dev/null")
    assert (first.returncode, "skipped /dev/null: it is a device" in first.stderr) == (0, True)
    assert "Delivered    tree, note (" in first.stdout and "Goodput" in first.stdout
    for name in ("T1", "T2"):
        assert picture(tmp_path / "out" / name / "tree") == picture(tree)
    assert "Sent         nothing; all was there already" in cli(*command).stdout

    (tmp_path / "out/T1/note").unlink()
    (tmp_path / "out/T2/note").write_text("mine")
    result = cli(*command, "--json")
    transfer = json.loads(result.stdout)["stats"]["transfer"]
    rest, error = transfer["files"] - 1, f"{tmp_path}/out/T2/note exists; --overwrite replaces it"
    both = {"identical": rest, "deleted": 0, "changes": [], "command_error": "", "output": None}
    assert transfer["receivers"] == {
        "T1": {"delivered": True, "written": 1, "failed": 0, "errors": [], **both},
        "T2": {"delivered": False, "written": 0, "failed": 1, "errors": [error], **both},
    }
    assert (result.returncode, transfer["sent_bytes"], transfer["failed"]) == (1, 4, {"T2": error})
    assert f"  T2: 1 of the files failed: {error}" in result.stderr


def test_standard_input_arrives_under_its_name(tmp_path):
    text = Random(0).randbytes(600_000).hex()
    result = braidcast(*SIMULATE, "--send", "-", "--name", "x", "--into", tmp_path, input=text)
    assert "x (1,200,000 bytes) to 2 receivers" in result.stdout
    assert [(tmp_path / name / "x").read_text() for name in ("T1", "T2")] == [text, text]


def test_the_delay_is_that_of_every_link(cli):
    def first_plan(delay):
        plan = json.loads(cli(*SIMULATE, "--delay", delay, "--json").stdout)
        return plan["stats"]["timeline"][0][0]

    assert first_plan("10ms") == first_plan("0.01") < first_plan("0.1s") / 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--send", BUTTERFLY], "--into"),
        (["--send", "no such", "--into", "."], "No such file"),
        (["--send", "/dev/null", "--into", "."], "regular file"),
        (["--send", "-", "--into", "."], "--name"),
        (["--name", "x"], "--send"),
        (["--send", BUTTERFLY, "--into", BUTTERFLY], "not a folder"),
        (["--delay", "10ms"], "--simulate"),
        (["--simulate", "--delay", "10"], "write 10ms"),
        (["--simulate", "--delay=-1ms"], "is negative"),
        (["--simulate", "--delay", "nan"], "not a time"),
    ],
)
def test_bad_usage_is_refused_before_anything_starts(cli, arguments, words):
    assert_refused(cli("run", BUTTERFLY, *arguments), words)


@pytest.mark.parametrize(
    ("planned", "words"), [(16e6, ", 50.0% of the planned 16 Mbit/s"), (UNLIMITED / 3, "")]
)
def test_goodput_is_compared_only_with_a_plan_that_has_a_limit(capsys, planned, words):
    receivers, how = {"T": Receipt(1, 0, 0, ())}, {"seconds": 2, "unit": "bit/s"}
    delivery = Delivery(("f",), 1, 2 * 10**6, 2 * 10**6, receivers, planned_rate=planned, **how)
    assert conclude(delivery, quiet=False) == 0
    assert capsys.readouterr().out.endswith(f" 8 Mbit/s achieved{words}\n")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def standings(number):
    return [
        Standing(
            name=f"[b]host{i}\x1b", received=1000 - i, stored=False, error="gone" if i == 1 else ""
        )
        for i in range(number)
    ]


def test_a_terminal_shows_the_slowest_receivers_on_one_screen(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    for name, value in {"TERM": "xterm", "LINES": "10", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    with progress.showing_progress() as (show, *_):
        show(2000, standings(200))
        drawn = terminal.getvalue()
    assert [i for i in range(200) if f"[b]host{i}\\x1b " in drawn] == list(range(193, 200))
    assert "and 193 more receivers, 1 failed" in drawn


def test_a_bar_keeps_its_rate_while_the_total_is_revised(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    for name, value in {"TERM": "xterm", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    now = 0
    monkeypatch.setattr("rich.console.monotonic", lambda: now)
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    with progress.showing_progress() as (show, *_):
        for now in (1, 2, 3):
            show(10**7 - now, [Standing(name="T", received=now * 10**6, stored=False, error="")])
        last = re.sub(r"\x1b\[[\d;?]*\w", "", terminal.getvalue()).split("\r")[-1]
    assert last.endswith(" 3.0/10.0 MB    8 Mbit/s 00:07")
    assert len(last + "^C") < 80


def test_a_log_gets_plain_lines(monkeypatch, capsys):
    with progress.showing_progress() as (show, *_):
        for now, total in ((1, 2000), (1.5, 2000), (2, 2000), (3, None)):
            monkeypatch.setattr(progress.time, "monotonic", lambda now=now: now)
            show(total, standings(2))
    assert capsys.readouterr().err.splitlines() == [
        "received  [b]host0\\x1b 50%  [b]host1\\x1b failed",
        "received  [b]host0\\x1b 0.0 MB  [b]host1\\x1b failed",
    ]
