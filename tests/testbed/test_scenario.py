"""`run --scenario` and `--timeline`."""

import csv
import itertools
from random import Random

import pytest

from braidcast.testbed.scenario import Action, parse_action
from tests.helpers import BUTTERFLY, assert_refused

SCENARIO = """\
# A link halves, and then a relay dies.
0   send data.bin
2   link S A 5 Mbit/s
3.5 kill B   # all must now pass A
5   end
"""


@pytest.fixture
def play(cli, tmp_path):
    (tmp_path / "data.bin").write_bytes(Random(1).randbytes(20_000_000))

    def play(text, *options):
        (tmp_path / "events").write_bytes(text if isinstance(text, bytes) else text.encode())
        files = "--scenario", tmp_path / "events", "--timeline", tmp_path / "timeline.csv"
        return cli("run", BUTTERFLY, *files, *options)

    return play


def timeline(folder):
    with (folder / "timeline.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def rates_at_events(rows):
    return [round(float(row["rate"]) / 1e6) for row in rows if row["event"]][1:]


def test_a_simulated_timeline_is_that_of_its_seed(play, cli, tmp_path):
    def simulated(seed, text=SCENARIO):
        result = play(text, "--simulate", "--seed", seed)
        assert (result.returncode, "Rate         5 Mbit/s" in result.stdout) == (0, True)
        return timeline(tmp_path)

    rows = simulated(1)
    assert rows == simulated(1, SCENARIO.replace("\n", "\r\n").encode("utf-16"))
    assert rows != simulated(2)
    events = [(float(row["seconds"]), row["event"]) for row in rows if row["event"]]
    assert events[1:] == [(2, "link S A '5 Mbit/s'"), (3.5, "kill B"), (5, "end")]
    assert rates_at_events(rows) == [20, 15, 5]
    times = [float(row["seconds"]) for row in rows]
    assert all(0 <= b - a <= 0.5 for a, b in itertools.pairwise([0, *times]))
    assert 10e6 < max(float(row["goodput"]) for row in rows) < 25e6
    assert cli("report", tmp_path / "timeline.csv", "--out", tmp_path / "t.svg").returncode == 0


def test_processes_play_a_scenario_to_the_same_plan(play, tmp_path):
    (tmp_path / "small").write_text("text")
    text = "0 link S A 5M\n0.5 kill B\n0.6 shape A C delay 1ms\n0.6 send small\n"
    result = play(text, "--emulate", "--into", tmp_path / "in")
    assert (result.returncode, "Rate         5 Mbit/s" in result.stdout) == (0, True), result.stderr
    assert (tmp_path / "in/T2/small").read_text() == "text"
    events = [row["event"] for row in timeline(tmp_path) if row["event"]]
    assert events == ["link S A 5M", "kill B", "shape A C delay 1ms", "send small"]


def test_a_dead_source_leaves_a_gap_and_ends_its_transfer(play, tmp_path):
    result = play("0 send data.bin\n0.3 kill S\n1 restart S\n2 end\n", "--simulate")
    assert (result.returncode, "node S was killed" in result.stderr) == (1, True)
    assert {row["rate"] for row in timeline(tmp_path) if 0.4 < float(row["seconds"]) < 1} == {""}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("kill C", "starts with its time"),
        ("nan kill C", "starts with its time"),
        ("0.5 kill C", "earlier than the line before"),
        ("2", "unknown action"),
        ("2 kil C", "did you mean 'kill'"),
        ("2 kill", "expected `kill NODE`"),
        ("2 kill C D", "expected `kill NODE`"),
        ("2 kill X", "unknown node 'X'"),
        ("2 link S A", "expected `link U V RATE"),
        ("2 link S D 5M", "no link between"),
        ("2 link S A fast", "not a rate"),
        ("2 limit A 5M", "expected `limit NODE"),
        ("2 limit B upload 5M", "dead by then"),
        ("2 cut S A", "needs emulated lines"),
        ("2 send nothing.bin", "no such file"),
        ("2 send 'data.bin", "quotation mark"),
    ],
)
def test_a_wrong_line_is_refused_by_its_number(play, tmp_path, line, words):
    assert_refused(play(f"1 kill B\n\n{line}\n"), "line 3", words)
    assert not (tmp_path / "timeline.csv").exists()


def test_nothing_and_what_comes_after_the_end(play):
    assert_refused(play("# nothing\n"), "no events")
    assert_refused(play("1 end\n2 kill C\n"), "line 2", "after `end`")


@pytest.mark.parametrize(
    ("text", "action"),
    [
        ("shape S A capacity=2M", Action("shape", ("S", "A"), {"capacity": "2M"})),
        ("Shape S A delay 10 ms", Action("shape", ("S", "A"), {"delay": "10 ms"})),
        (
            "link a#1 'b #2' 5 oneway",
            Action("link", ("a#1", "b #2"), {"capacity": "5", "kind": "oneway"}),
        ),
        (
            "link S A 5 --kind duplex",
            Action("link", ("S", "A"), {"capacity": "5", "kind": "duplex"}),
        ),
        ("limit upload --upload none", Action("limit", ("upload",), {"upload": "none"})),
        ('send "my file" b/ # it\'s two', Action("send", ("my file", "b/"))),
    ],
)
def test_an_action_as_people_write_it(text, action):
    assert parse_action(text) == action
