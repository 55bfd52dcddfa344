from dataclasses import replace

import pytest

from braidcast.network.errors import InputError
from braidcast.network.plan import Arc, Cut, Distance, Plan
from braidcast.network.planfile import load_plan, plan_from_dict

PLAN = Plan(
    source="S",
    receivers=("T", "Ü"),
    unreachable=("Ü",),
    rate=0.1,
    upper_bound=0.1,
    converged=True,
    arcs=(Arc("S", "T", 0.1, 0.1),),
    flows={"T": {("S", "T"): 0.1}},
    cuts=(Cut(1.0, ("T",)),),
    distances=(Distance("S", "T", "shared", 0.1, 1.0),),
    unit="bit/s",
    balanced_rate=0.05,
    history=((0.05, 0.1), (0.1, 0.1)),
    stats={"rounds": 2, "rule": "paper"},
)
HOP = {"from": "S", "to": "T", "flow": 1}


def test_round_trip(tmp_path):
    PLAN.save(tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json") == PLAN


def test_optional_and_unknown_keys():
    absent = {"flows": None, "distances": (), "unit": None, "history": (), "balanced_rate": None}
    content = {key: value for key, value in PLAN.to_dict().items() if key not in absent}
    assert plan_from_dict(content | {"later": 1}) == replace(PLAN, **absent)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"format": 3}, "format 3 is newer"),
        ({"format": 2}, "has no 'sources'"),
        ({"format": True}, "format must be a whole number"),
        ({"rate": "1"}, "rate must be a number, not '1'"),
        ({"rate": True}, "rate must be a number"),
        ({"rate": float("nan")}, "rate must be a finite number"),
        ({"rate": 10**400}, "rate must be a finite number"),
        ({"converged": 1}, "converged must be true or false"),
        ({"receivers": "T"}, "receivers must be a list"),
        ({"arcs": [HOP]}, "arcs[0] has no 'share'"),
        ({"cuts": [{"weight": 1, "nodes": ["T", 2]}]}, "cuts[0].nodes[1] must be text"),
        ({"flows": {"T": [HOP, HOP]}}, "flows.T repeats the arc 'S' → 'T'"),
        ({"history": [[1]]}, "history[0] must hold two bounds"),
        ({"stats": {"gap": "small"}}, "stats.gap must be a number"),
    ],
)
def test_malformed_content(changes, reason):
    with pytest.raises(InputError) as caught:
        plan_from_dict(PLAN.to_dict() | changes)
    assert reason in str(caught.value)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('{\n"format": }', "line 2: not valid JSON"),
        ("[]", "the plan must be an object"),
        ("{}", "the plan has no 'format'"),
        ('{"rate": 1, "rate": 2}', "'rate' is repeated"),
        pytest.param("[" * 200_000, "nested too deeply", id="deep"),
    ],
)
def test_malformed_file(tmp_path, text, reason):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(InputError, match=f"plan.json.*{reason}"):
        load_plan(tmp_path / "plan.json")
