"""Every traced round of every engine, checked against Section V written out literally."""

import math
from random import Random

import networkx as nx
import pytest

import braidcast

ENGINES = {
    "solver": braidcast.solve,
    "simulator": lambda *terminals, **options: braidcast.run(*terminals, simulate=True, **options),
    "processes": braidcast.run,
}


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-8)


def max_flows(c, source, receivers):
    oriented = nx.DiGraph()
    oriented.add_weighted_edges_from(((*arc, share) for arc, share in c.items()), "capacity")
    return {t: nx.maximum_flow_value(oriented, source, t) for t in receivers}


def balanced(graph):
    return {
        arc: capacity / 2
        for u, v, capacity in graph.edges(data="capacity")
        for arc in ((u, v), (v, u))
    }


def entering(c, cut):
    return [(u, v) for u, v in c if u not in cut and v in cut]


def stepped(graph, c, cut, theta, projection):
    y = entering(c, cut)
    c = {arc: share + theta * (arc in y) for arc, share in c.items()}  # (5.2)
    for u, v, capacity in graph.edges(data="capacity"):
        total = c[u, v] + c[v, u]
        if total > capacity and projection == "5.3":
            c[u, v] = min(max(c[u, v] - (total - capacity) / 2, 0), capacity)
            c[v, u] = capacity - c[u, v]
        elif total > capacity:  # (5.4)
            c[u, v], c[v, u] = c[u, v] / total * capacity, c[v, u] / total * capacity
    return c


def check_section_v(graph, plan, theta, projection="5.3", c=None):
    """Any minimum cut of a receiver with the smallest flow will do."""
    c = c or balanced(graph)
    for k, found in enumerate(plan.trace):
        flows = max_flows(c, plan.source, plan.receivers)
        assert found.shares == close(c)
        assert found.flows == close(flows)
        assert found.rate == close(min(flows.values()))
        (cut,) = found.cuts
        assert plan.source not in cut
        assert set(cut) & set(plan.receivers)
        assert sum(c[arc] for arc in entering(c, cut)) == close(found.rate)
        if k < len(plan.trace) - 1 or found.step is not None:
            assert found.step == close(theta(k))
            c = stepped(graph, c, cut, theta(k), projection)
    own = {(arc.tail, arc.head): arc.share for arc in plan.arcs}
    assert plan.rate == close(min(max_flows(own, plan.source, plan.receivers).values()))
    assert plan.rate == close(max(found.rate for found in plan.trace))
    assert len(plan.trace) == len(plan.history) == plan.stats["rounds"]
    braidcast.verify(graph, plan)


def random_network(seed, most_nodes=12):
    """It has chains and dead ends, and receivers that could take far more than the rate."""
    random = Random(seed)
    nodes = random.randint(4, most_nodes)
    graph = nx.Graph((random.randrange(v), v) for v in range(1, nodes))
    graph.add_edges_from(random.sample(range(nodes), 2) for _ in range(nodes))
    for u, v in graph.edges:
        capacities = [9, random.randint(1, 20), random.uniform(1, 20), 400]
        graph[u][v]["capacity"] = random.choices(capacities, [3, 3, 3, 1])[0]
    return graph, 0, random.sample(range(1, nodes), random.randint(2, 3))


def triangle():
    graph = nx.cycle_graph(3)
    nx.set_edge_attributes(graph, 9, "capacity")
    return graph


@pytest.mark.parametrize("projection", ["5.3", "5.4"])
@pytest.mark.parametrize(("engine", "seeds"), [("solver", 25), ("simulator", 12), ("processes", 1)])
def test_each_round_is_one_iteration_of_table_1(engine, seeds, projection):
    steps = 0
    for seed in range(seeds):
        graph, source, receivers = random_network(seed, 5 if engine == "processes" else 12)
        options = {"step_a": 20, "step_b": 2, "step_c": 3, "projection": projection}
        plan = ENGINES[engine](
            graph, source, receivers, rule="paper", max_rounds=15, trace=True, **options
        )
        check_section_v(graph, plan, lambda k: 20 / (2 * k + 3), projection)
        steps += len(plan.trace) - 1
    assert steps > 5 * seeds


@pytest.mark.parametrize("engine", ENGINES)
def test_a_schedule_of_ones_own_shows_the_rate_fall_and_rise(engine):
    options = {"rule": "paper", "step": lambda k: 10 / (k + 1), "max_rounds": 6, "trace": True}
    plan = ENGINES[engine](triangle(), 0, [1, 2], **options)
    assert [round(found.rate, 2) for found in plan.trace] == [9, 4.5, 9.5, 12.83, 12.58, 13.42]
    assert plan.trace[-1].step is None


@pytest.mark.parametrize("engine", ["solver", "simulator"])
def test_the_rounds_end_with_a_sequence_of_steps(engine):
    steps = [0, 3, 0.0, 2]
    plan = ENGINES[engine](triangle(), 0, [1, 2], rule="paper", step=steps, trace=True)
    check_section_v(triangle(), plan, steps.__getitem__)
    assert [found.step for found in plan.trace] == [*steps, None]


@pytest.mark.parametrize("seed", range(12))
def test_the_first_orientation_may_be_ones_own(seed):
    (graph, source, receivers), random = random_network(seed), Random(seed)
    c, initial = balanced(graph), {}
    for u, v, capacity in list(graph.edges(data="capacity"))[1:]:
        u, v = random.sample([u, v], 2)
        c[u, v] = initial[u, v] = random.choice([0, 1, random.random()]) * capacity
        c[v, u] = capacity - c[u, v]

    def theta(k):
        return 4 / math.sqrt(k + 1)

    options = {"initial": initial, "trace": True}
    plan = braidcast.solve(
        graph, source, receivers, rule="paper", step=theta, max_rounds=10, **options
    )
    check_section_v(graph, plan, theta, c=c)
    quick = braidcast.verify(graph, braidcast.solve(graph, source, receivers, **options))
    assert quick.converged
    assert quick.trace[0].shares == close(c)
    assert quick.balanced_rate == close(min(max_flows(balanced(graph), source, receivers).values()))


@pytest.mark.parametrize("limits", [None, {0: (14, None), 2: (9, 12)}])
@pytest.mark.parametrize("rule", ["accelerated", "paper"])
@pytest.mark.parametrize("engine", ["solver", "simulator"])
def test_a_trace_changes_nothing_and_holds_what_each_round_found(engine, rule, limits, tmp_path):
    for seed in range(4):
        graph, source, receivers = random_network(seed, 8)
        options = {"rule": rule, "limits": limits, "max_rounds": 12}
        plain = ENGINES[engine](graph, source, receivers, **options)
        plan = ENGINES[engine](graph, source, receivers, trace=True, **options)
        assert plain.trace is None
        assert (plan.arcs, plan.history) == (plain.arcs, plain.history)
        assert plan.stats["bytes"] == plain.stats["bytes"]
        best = 0
        for found, (lower, _) in zip(plan.trace, plan.history, strict=True):
            flows, reached = max_flows(found.shares, source, receivers), max(found.flows.values())
            assert found.flows == close({t: min(flow, reached) for t, flow in flows.items()})
            assert lower == close(best := max(best, found.rate))
            for cut in found.cuts[:1]:
                assert sum(map(found.shares.get, entering(found.shares, cut))) == close(found.rate)
        own = {(arc.tail, arc.head): arc.share for arc in plan.arcs}
        assert plan.rate == pytest.approx(min(max_flows(own, source, receivers).values()), rel=2e-6)
    plan.save(tmp_path / "plan.json")
    assert braidcast.load_plan(tmp_path / "plan.json").trace == plan.relabel(str).trace


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"step_c": 0}, "step_c should be greater than 0, from 1e-40 to 1e40, not 0$"),
        ({"step_b": math.nan}, "step_b should be a number from 0 to 1e40, not nan$"),
        ({"projection": 5.5}, "projection should be 5.3 or 5.4, not 5.5$"),
        ({"step": 0.5}, "a function of k or a sequence"),
        ({"step": []}, "no step size"),
        ({"step": [1, -1]}, "at k = 1 it is -1$"),
        ({"step": [10**400]}, "at k = 0 it is 1000"),
        ({"step": lambda k: None}, "at k = 0 it is None$"),
        ({"step": lambda k: 1 / k}, r"step\(0\) raised ZeroDivisionError.*counts from 0"),
        ({"step": [1], "step_a": 1}, "cannot be combined"),
        ({"step": [1], "rule": "accelerated"}, "step applies only if rule is paper"),
        ({"step": float, "max_rounds": 10**6}, "at most 100,000"),
        ({"initial": {(0, 1): 10}}, "'0' → '1' should have a share from 0 to 9, not 10"),
        ({"initial": {(0, 1): 4, (1, 0): 4}}, "should share all of their link's capacity"),
        ({"initial": {(0, 0): 1}}, "is not in the network"),
        ({"initial": {0: 1}}, "keyed by arcs"),
        ({"initial": {(0, 1): 4}, "limits": {0: (5, None)}}, "a limit counts"),
        ({"trace": True, "method": "lp"}, "the method lp has none"),
    ],
)
def test_bad_values_get_plain_messages(options, words):
    with pytest.raises(braidcast.InputError, match=words):
        braidcast.solve(triangle(), 0, [1, 2], **{"rule": "paper", **options})


def test_a_projection_may_be_written_as_a_number():
    plans = [
        braidcast.solve(triangle(), 0, [1, 2], rule="paper", max_rounds=5, projection=projection)
        for projection in (5.4, "5.4", 5.3)
    ]
    assert plans[0].history == plans[1].history != plans[2].history
