import json

import pytest

from tests.helpers import CAMPUS, assert_refused


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "net.csv").write_text(text)
        return tmp_path / "net.csv"

    return write


def test_a_complete_file(cli):
    result = cli("info", CAMPUS)
    assert (result.returncode, result.stderr) == (0, "")
    for words in ("TOML", "1 (connected)", "8 of 8 nodes", "bit/s"):
        assert words in result.stdout


def test_json_says_what_was_merged_and_assumed(cli, write):
    path = write("u,v,capacity,kind\nA,B,1,\nA,B,2,\nB,B,1,\nC,D,,oneway\n")
    options = ["--default-capacity", 5, "--unit", "Mbit/s", "--source", "A", "--receiver", "D"]
    facts = json.loads(cli("info", path, "--json", *options).stdout)
    assert (facts["format"], facts["nodes"], facts["links"], facts["pairs"]) == ("CSV", 4, 4, 2)
    assert facts["kinds"] == {"shared": 3, "duplex": 0, "oneway": 1}
    assert (facts["unit"], facts["min_capacity"], facts["max_capacity"]) == ("bit/s", 1e6, 5e6)
    assert (facts["parts"], facts["source"], facts["unreachable"]) == ([2, 2], "A", ["D"])
    assert facts["notes"] == [
        "parallel links added up: 1",
        "self-loops dropped: 1",
        "links given the default capacity of 5 Mbit/s: 1",
    ]


def test_what_stops_other_commands_is_reported_with_its_remedy(cli, write):
    path = write("u,v,weight\nA,B,1\nB,A,1\n")
    result = cli("info", path)
    assert result.returncode == 0
    for words in ("missing on 2 links", "--capacity-attribute weight", "--links oneway"):
        assert words in result.stdout
    assert_refused(cli("solve", path, "--source", "A", "--receivers", "B"), "no capacity on 2")


def test_bad_input_is_still_refused(cli, write):
    assert_refused(cli("info", write("A,B,1\nB,C,-1")), "line 2")
    assert_refused(cli("info", write("Oslo,B,1"), "--source", "Olso"), "did you mean 'Oslo'")
    assert_refused(cli("info", write("A,B,1"), "--unit", "GB"), "--unit must be")


def test_receiver_adds_exact_names_in_solve_and_verify(cli, write, tmp_path):
    path, plan = write('S,"Washington, DC",1\nS,B,2\n'), tmp_path / "plan.json"
    terminals = ["--source", "S", "--receivers", "B", "--receiver", "Washington, DC"]
    assert cli("solve", path, *terminals, "--out", plan).returncode == 0
    assert json.loads(plan.read_text())["receivers"] == ["B", "Washington, DC"]
    assert cli("verify", path, plan, *terminals).returncode == 0
    assert cli("verify", path, plan, "--receiver", "B").returncode == 1


def test_limits(cli, write, tmp_path):
    (limits := tmp_path / "limits.csv").write_text("node,upload,download\nA,5M,\nB,20M,1G\n")
    result = cli("info", write("A,B,1G\nB,C,1G"), "--limits", limits)
    assert "5 Mbit/s to 20 Mbit/s, on 2 of 3 nodes" in result.stdout
    facts = json.loads(cli("info", limits, "--json").stdout)
    assert (facts["switched"], facts["links"], facts["downloads"]) == (True, 1, {"B": 1e9})
