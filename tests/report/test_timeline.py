import xml.etree.ElementTree as ET

import pytest

from braidcast.report.timeline import Moment, read_timeline
from tests.helpers import DEMO, assert_refused

TIMELINE = """\
seconds,epoch,rate,lower,upper,goodput,event,unit
0.0,1,0.0,,,0.0,,bit/s
0.5,1,14750000.0,14750000.0,14750001.5,0.0,send big.bin,bit/s
2.25,1,14750000.0,14750000.0,14750001.5,14100000.0,kill <b>,bit/s
2.5,2,9000000.0,9000000.0,9000000.0,8000000.0,,bit/s
3.0,,,,,0.0,,bit/s
4.0,3,9000000.0,9000000.0,9000000.0,0.0,,bit/s
"""


@pytest.fixture
def timeline(tmp_path):
    (path := tmp_path / "run.csv").write_text(TIMELINE)
    return path


def lines(path, name):
    found = ET.parse(path).findall(f".//*[@class='{name}']")
    return [[tuple(map(float, p.split(","))) for p in x.get("points").split()] for x in found]


def test_a_timeline_is_drawn_with_its_steps_gaps_and_events(cli, timeline, tmp_path):
    assert cli("report", timeline, "--out", tmp_path / "t.svg").returncode == 0
    before, after = lines(tmp_path / "t.svg", "rate")  # the source was silent in between
    zero, high, low = dict.fromkeys(y for _, y in before)
    assert (zero - low) / (zero - high) == pytest.approx(9 / 14.75, abs=0.01)
    assert {y for _, y in after} == {low}
    events = ET.parse(tmp_path / "t.svg").findall(".//*[@class='event']")
    assert [event.text for event in events] == ["send big.bin", "kill <b>"]
    assert cli("report", DEMO, timeline, "--out", tmp_path / "t.html").returncode == 0
    page = (tmp_path / "t.html").read_text()
    assert 'kill &lt;b&gt;</td><td data-value="">9 Mbit/s' in page


def test_a_long_timeline_keeps_its_shortest_dip(cli, timeline, tmp_path):
    rows = (f"{i / 4},10,{0 if i == 7777 else 10}\n" for i in range(14_400))
    timeline.write_text("seconds,rate,goodput\n" + "".join(rows))
    cli("report", timeline, "--out", tmp_path / "t.svg")
    (goodput,) = lines(tmp_path / "t.svg", "goodput")
    assert (len({y for _, y in goodput}), len(goodput) < 4000) == (2, True)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: (
            text.replace(",", ";").replace(".0", ",0").replace(".5", ",5").replace("2.2", "2,2")
        ),
        lambda text: "Run of Monday\n\n" + text.replace("seconds", "Seconds").replace("\n", "\r\n"),
        lambda text: "\n".join([text.split("\n")[0], *text.split("\n")[:0:-1]]),
        lambda text: text.replace(",,,,", ",NA,NA,NA,").replace("14100000.0", "1.41E+07"),
    ],
)
def test_a_timeline_from_a_spreadsheet_is_the_same(timeline, save):
    clean = read_timeline(timeline)
    assert clean.moments[2] == Moment(2.25, 14.75e6, 14.75e6, 14750001.5, 14.1e6, "kill <b>")
    timeline.write_text(save(TIMELINE), encoding="utf-8-sig", newline="")
    assert read_timeline(timeline) == clean


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("8000000.0", "fast", "line 5: goodput 'fast'"),
        ("8000000.0", "inf", "line 5: goodput 'inf'"),
        ("2.5,", ",", "line 5: this row has no seconds"),
        ("seconds", "time", "not a timeline"),
        ("big.bin,bit/s", "big.bin,furlong", "line 3: unit"),
        (TIMELINE.partition("\n")[2], "", "no rows"),
    ],
)
def test_a_wrong_timeline_is_refused(cli, timeline, tmp_path, old, new, words):
    timeline.write_text(TIMELINE.replace(old, new))
    assert_refused(cli("report", timeline, "--out", tmp_path / "t.svg"), words)
