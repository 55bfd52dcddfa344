import math
import random
from dataclasses import replace

import networkx as nx
import pytest

from braidcast.network.model import Multicast, NetworkBuilder
from braidcast.network.plan import Arc, Cut, Distance, Plan
from braidcast.network.solution import cut_off, make_plan
from braidcast.network.verifier import PlanRejected, check_plan
from braidcast.network.verifier.maxflow import find_starved


def build(*links):
    builder = NetworkBuilder()
    for link in links:
        builder.add_link(*link)
    return builder.build()


# A triangle of capacity 2 carries 3. X hangs on by a huge link, and Z can only send.
NETWORK = build(
    ("S", "A", 2), ("S", "B", 2), ("A", "B", 2), ("S", "X", 1e15), ("Z", "S", 1, "oneway")
)
TO_A = {("S", "A"): 2, ("S", "B"): 1, ("B", "A"): 1}
TO_B = {("S", "B"): 2, ("S", "A"): 1, ("A", "B"): 1}
PLAN = Plan(
    source="S",
    receivers=("A", "B"),
    rate=3,
    upper_bound=3,
    converged=True,
    arcs=(Arc("S", "A", 2, 2), Arc("S", "B", 2, 2), Arc("A", "B", 1, 1), Arc("B", "A", 1, 1)),
    flows={"A": TO_A, "B": TO_B},
    cuts=(Cut(0.5, ("A",)), Cut(0.5, ("B",))),
    distances=tuple(Distance(u, v, "shared", 2, 0.5) for u, v in ("SA", "SB", "BA")),
    stats={"gap": 1e-6},
)
LOOSE = {"cuts": (Cut(1, ("A", "B", "Z")),), "upper_bound": 4, "distances": ()}


def with_arc(*arc):
    return {"arcs": (*(a for a in PLAN.arcs if a[:2] != arc[:2]), Arc(*arc))}


def with_flow(changes):
    return {"flows": {"A": TO_A | changes, "B": TO_B}}


def with_cut(weight, *nodes):
    return {"cuts": (PLAN.cuts[0], Cut(weight, nodes))}


def with_lost(name):
    return {"receivers": ("A", "B", name), "unreachable": (name,)}


SOUND = {
    "as it is": {},
    "no flows": {"flows": None},
    "no distances": {"distances": ()},
    "rounding": {"rate": 3 - 1e-12},
    "idle arc": with_arc("S", "X", 1e15, 0),
    "not converged": LOOSE | {"converged": False},
    "unreachable receiver": with_lost("Z"),
    "dead receiver in a cut": with_lost("gone") | with_cut(0.5, "B", "gone"),
}
TAMPERED = [
    ({"source": "Q"}, "source 'Q' is not in the network"),
    ({"receivers": ("A", "B", "Q")}, "'Q' is not in the network"),
    ({"receivers": ("A", "B", "A")}, "repeated"),
    ({"receivers": ("A", "B", "S")}, "also a receiver"),
    ({"receivers": ()}, "no receivers"),
    ({"receivers": ("A", "B", "X")}, "'X' has no flow"),
    ({"receivers": ("A",)}, "flow to 'B', which is not a served receiver"),
    ({"receivers": ("A", "B", "Z")}, "cannot reach 'Z'"),
    ({"unreachable": ("B",)}, "can reach 'B'"),
    ({"unreachable": ("Z",)}, "not a receiver"),
    ({"unit": "bit/s"}, "has no unit"),
    ({"rate": 3.000001}, "not the rate"),
    ({"rate": 2.999999}, "not the rate"),
    ({"rate": math.nan}, "rate is nan"),
    ({"rate": 3.000001, "flows": None}, "bring at most 3 to"),
    ({"upper_bound": 3.000001}, "cuts give the upper bound 3,"),
    ({"upper_bound": 2.999999}, "cuts give the upper bound 3,"),
    ({"arcs": PLAN.arcs * 2}, "repeated"),
    ({"arcs": PLAN.arcs[1:]}, "which carries 0"),
    (with_arc("A", "X", 0, 0), "no link"),
    (with_arc("S", "Z", 0.5, 0), "outside its capacity of 0"),
    (with_arc("S", "A", 2.000001, 2), "outside its capacity of 2"),
    (with_arc("A", "S", -1, 0), "outside its capacity"),
    (with_arc("A", "B", 1.000001, 1), "more than the link's capacity"),
    (with_arc("A", "B", 0.999999, 1), "outside its share"),
    (with_arc("A", "B", math.nan, 1), "share of nan"),
    (with_arc("A", "B", 1, math.nan), "carries nan"),
    (with_arc("S", "X", 1e15, 0.001), "largest flow on it is 0"),
    (with_arc("A", "B", 1, 0.5) | {"flows": None}, "at most 2.5 to 'B'"),
    (with_flow({("S", "B"): 1.000001}), "not conserved at 'B'"),
    (with_flow({("A", "B"): -1}), "puts -1"),
    (with_flow({("B", "A"): math.nan}), "puts nan"),
    (with_flow({("A", "B"): 0.5}), "cycle"),
    ({"cuts": ()}, "add up to 0"),
    (with_cut(0.4, "B"), "add up to 0.9"),
    (with_cut(-0.5, "B"), "weight -0.5"),
    (with_cut(math.nan, "B"), "weight nan"),
    (with_cut(0.5, "B", "S"), "holds the source"),
    (with_cut(0.5, "B", "Q"), "'Q', which is not in the network"),
    (with_cut(0.5, "Z"), "no served receiver"),
    (with_cut(0.5, "Z") | with_lost("Z"), "no served receiver"),
    ({"distances": PLAN.distances[1:]}, "is 0, but the cuts give 0.5"),
    ({"distances": PLAN.distances * 2}, "repeated"),
    ({"distances": (Distance("S", "A", "shared", 1, 0.5),)}, "capacity of 1, not 2"),
    (LOOSE, "claims to have converged"),
]


@pytest.mark.parametrize("name", SOUND)
def test_sound_plan_is_accepted(name):
    assert check_plan(NETWORK, replace(PLAN, **SOUND[name])) is None


@pytest.mark.parametrize(("changes", "reason"), TAMPERED, ids=[reason for _, reason in TAMPERED])
def test_tampered_plan_is_rejected(changes, reason):
    with pytest.raises(PlanRejected, match=reason):
        check_plan(NETWORK, replace(PLAN, **changes))


@pytest.mark.parametrize("flows", [True, False])
def test_cut_off_receiver_proves_zero(flows):
    multicast = Multicast(NETWORK, 0, (1, NETWORK.numbers["Z"]))
    plan = make_plan(multicast, cut_off(multicast, flows=flows), 1e-6)
    check_plan(NETWORK, plan)
    assert (plan.rate, plan.upper_bound, plan.unreachable) == (0, 0, ("Z",))


def test_mixed_link_offers_fixed_and_shared_capacity():
    network = build(("S", "T", 1), ("S", "T", 2, "duplex"), ("T", "S", 4, "oneway"))
    arcs = (Arc("S", "T", 3, 3), Arc("T", "S", 6, 0))
    plan = Plan("S", ("T",), 3, 3, True, arcs, None, (Cut(1, ("T",)),))
    check_plan(network, plan)
    with pytest.raises(PlanRejected, match=r"add up to 9\.5"):
        check_plan(network, replace(plan, arcs=(arcs[0], Arc("T", "S", 6.5, 0))))


def test_max_flow_agrees_with_networkx():
    rng = random.Random(5)
    for _ in range(150):
        size = rng.randint(2, 16)
        graph = nx.gnp_random_graph(size, rng.uniform(0.2, 0.7), seed=rng, directed=True)
        capacities = {
            arc: rng.choice([1, rng.random(), 10 ** rng.uniform(-4, 4)]) for arc in graph.edges
        }
        nx.set_edge_attributes(graph, capacities, "capacity")
        receivers = rng.sample(range(1, size), rng.randint(1, size - 1))
        flows = {t: nx.maximum_flow_value(graph, 0, t) for t in receivers}
        best = min(flows.values())
        assert find_starved(size, capacities, 0, receivers, best * (1 - 1e-9)) is None
        too_much = best * (1 + 1e-7) + 1e-12
        starved, most = find_starved(size, capacities, 0, receivers, too_much)
        assert flows[starved] < too_much
        assert most == pytest.approx(best, rel=1e-6)
