import json

import pytest

from tests.helpers import BUTTERFLY, DEMO, assert_refused

TERMINALS = ["--source", "S", "--receivers", "T,U"]


@pytest.fixture
def network(tmp_path):
    def network(*rows):
        path = tmp_path / "net.csv"
        path.write_text("\n".join(["u,v,capacity", *rows]))
        return path

    return network


def test_the_summary(cli):
    result = cli("demo", "--simulate")
    assert result.returncode == 0
    assert "Rate         14.75 Mbit/s" in result.stdout
    assert "55.3% over the balanced orientation's 9.5 Mbit/s" in result.stdout
    assert "south -- quarry" in result.stdout
    assert result.stderr.startswith("round 1   lower 9.5 Mbit/s")


def test_json_is_the_plan_alone(cli, tmp_path):
    result = cli("run", BUTTERFLY, "--simulate", "--json", "--no-flows", "--out", tmp_path / "p")
    plan = json.loads(result.stdout)
    assert plan == json.loads((tmp_path / "p").read_text())
    assert plan["rate"] == pytest.approx(20e6)
    assert "flows" not in plan
    assert cli("verify", BUTTERFLY, tmp_path / "p").returncode == 0


def test_stopping_early_gives_a_valid_plan_and_status_1(cli, tmp_path):
    result = cli("demo", "--simulate", "--max-rounds", 2, "--out", tmp_path / "p")
    assert result.returncode == 1
    assert "not converged" in result.stdout
    assert cli("verify", DEMO, tmp_path / "p").returncode == 0


TAMPERINGS = {
    "rate": lambda plan: plan.update(rate=plan["rate"] * 1.01, upper_bound=plan["rate"] * 1.01),
    "flow": lambda plan: plan["flows"]["quarry"][0].update(flow=1.0),
    "share": lambda plan: plan["arcs"][0].update(share=1e9),
    "cut": lambda plan: plan["cuts"][0]["nodes"].append("studio"),
    "weight": lambda plan: plan["cuts"][0].update(weight=0.9),
}


@pytest.mark.parametrize("part", TAMPERINGS)
def test_verify_rejects_tampering(cli, tmp_path, part):
    plan = json.loads(cli("demo", "--simulate", "--json").stdout)
    TAMPERINGS[part](plan)
    (tmp_path / "p").write_text(json.dumps(plan))
    result = cli("verify", DEMO, tmp_path / "p")
    assert result.returncode == 1
    assert "is rejected: " in result.stderr


def test_verify_holds_a_plan_to_the_terminals_asked_for(cli, tmp_path):
    cli("run", BUTTERFLY, "--simulate", "--receivers", "T1", "--out", tmp_path / "p")
    assert cli("verify", BUTTERFLY, tmp_path / "p", "--receivers", "T1").returncode == 0
    assert cli("verify", BUTTERFLY, tmp_path / "p", "--receivers", "T1,T2").returncode == 1


def test_zero_capacities_self_loops_and_islands_are_harmless(cli, network, tmp_path):
    path = network("S,T,9", "S,U,9", "T,U,9", "S,S,5", "T,Z,0", "X,Y,4")
    result = cli("run", path, *TERMINALS, "--out", tmp_path / "p")
    assert (result.returncode, "Rate         13.5\n" in result.stdout) == (0, True)
    assert cli("verify", path, tmp_path / "p").returncode == 0


def test_an_unreachable_receiver_gives_0_and_is_named(cli, network, tmp_path):
    path = network("S,T,9", "T,U,0")
    result = cli("run", path, *TERMINALS, "--out", tmp_path / "p")
    assert "Rate         0\nUnreachable  U\n" in result.stdout
    assert cli("verify", path, tmp_path / "p").returncode == 0


@pytest.mark.parametrize(
    ("capacity", "options", "words"),
    [
        ("1", ["--source", "Q", "--receivers", "T"], "'Q'"),
        ("1", ["--source", "S", "--receivers", "T,T"], "'T'"),
        ("1", ["--source", "S", "--receivers", "T,S"], "source"),
        ("-1", TERMINALS, "negative"),
        ("nan", TERMINALS, "NaN"),
        ("inf", TERMINALS, "infinite"),
        ("1", [*TERMINALS, "--gap", "0"], "--gap"),
        ("1", [*TERMINALS, "--gap", "nan"], "--gap"),
        ("1", [*TERMINALS, "--max-rounds", "0"], "--max-rounds"),
        ("1", [*TERMINALS, "--step-b", "2"], "--rule is paper"),
        ("1", [*TERMINALS, "--out", "no/such/folder/plan.json"], "no folder"),
        ("1", [*TERMINALS, "--fast"], "--fast"),
    ],
)
def test_bad_input_gets_one_line(cli, network, capacity, options, words):
    assert_refused(cli("run", network("S,T,1", f"T,U,{capacity}"), *options), words)


def test_an_empty_file(cli, tmp_path):
    (tmp_path / "net.csv").touch()
    assert_refused(cli("run", tmp_path / "net.csv", *TERMINALS), "net.csv", "empty")


def test_the_plan_never_overwrites_the_network(cli, network):
    path = network("S,T,1", "T,U,1")
    assert_refused(cli("run", path, *TERMINALS, "--out", path), "network file")


def test_too_many_nodes_for_processes(cli, network):
    path = network("S,T,1", "S,U,1", *(f"S,n{i},1" for i in range(700)))
    assert_refused(cli("run", path, *TERMINALS), "703 nodes", "--simulate")
