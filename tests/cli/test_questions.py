"""What `solve` and `verify` say of the further questions, where an answer could mislead."""

import json
import threading

import pytest

from braidcast.cli.commands import solve
from braidcast.cli.main import main

ENDS = "--source", "s", "--receivers", "t"


@pytest.fixture
def table(tmp_path):
    def table(*rows, heading="from,to,capacity"):
        (path := tmp_path / "net.csv").write_text("\n".join([heading, *rows]))
        return path

    return table


@pytest.mark.parametrize(("column", "cost", "notes"), [("cost", "0.09", 0), ("colour", "1", 1)])
def test_a_cost_is_in_the_prices_terms_and_missing_ones_are_noted(cli, table, column, cost, notes):
    network = table("s,t,5 Gbit/s,$0.09", heading=f"from,to,capacity,{column}")
    result = cli("solve", network, *ENDS, "--least-cost")
    assert f"Cost         {cost} for each unit sent" in result.stdout
    assert result.stderr.count("every link costs 1") == notes


@pytest.mark.parametrize(
    "question",
    [(*ENDS, "--trees"), (*ENDS, "--least-cost"), ("--sources", "all", "--receivers", "all")],
)
def test_a_rate_that_nothing_limits_is_refused(cli, table, question):
    result = cli("solve", table("s,t,unlimited"), *question)
    assert result.returncode == 2 and "nothing limits the rate" in result.stderr


@pytest.mark.parametrize(
    ("claim", "reason"),
    [
        ({"single_tree_rate": 1e12}, "claims about trees, but has none"),
        ({"trees_proved": True}, "claims about trees, but has none"),
        ({"ordinary_cost": -5}, "an ordinary cost, but no cost"),
    ],
)
def test_a_claim_without_its_answer_is_rejected(cli, table, tmp_path, claim, reason):
    network, plan = table("s,t,5"), tmp_path / "plan.json"
    plan.write_text(json.dumps(json.loads(cli("solve", network, *ENDS, "--json").stdout) | claim))
    result = cli("verify", network, plan)
    assert result.returncode == 1 and reason in result.stderr


def test_an_unreachable_receiver_is_not_said_to_be_reached(cli, table, tmp_path):
    network, plan = table("s,t,5", "x,y,1"), tmp_path / "plan.json"
    cli("solve", network, "--source", "s", "--receivers", "t,x", "--out", plan)
    said = cli("verify", network, plan).stdout
    assert "is valid: its rate is 0." in said and "Unreachable: x." in said


def test_every_node_can_be_asked_for_beside_one_called_all(cli, table):
    network = table("s,all,5", "all,t,1")
    for word, receivers in [("all", ["all"]), ("ALL", ["all", "t"])]:
        result = cli("solve", network, "--source", "s", "--receivers", word, "--json")
        assert json.loads(result.stdout)["receivers"] == receivers


def test_a_slow_least_cost_says_what_it_is_doing(table, monkeypatch):
    explained, answer = threading.Event(), solve.answer

    def slow(*arguments, **options):
        plan = answer(*arguments, **options)
        assert explained.wait(30)
        return plan

    monkeypatch.setattr(solve, "answer", slow)
    monkeypatch.setattr(solve, "QUIET_SECONDS", 0.3)
    monkeypatch.setattr(solve, "warn", lambda line: "cheapest plan" in line and explained.set())
    assert main(["solve", str(table("s,t,5")), *ENDS, "--least-cost"]) == 0
