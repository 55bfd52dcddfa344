"""The LP method gives the optimum, with a proof that the verifier accepts."""

import signal
import threading

import highspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from braidcast.network.errors import InputError, RunError
from braidcast.network.solution import make_plan
from braidcast.network.verifier import check_plan
from braidcast.solver.lp import distance_ratio, export_lp, highs, primal_model, solve_lp
from braidcast.solver.lp.arcs import ArcTable
from braidcast.solver.lp.cuts import level_cuts
from braidcast.solver.lp.flows import common_flows
from tests.helpers import BUTTERFLY, example, lp_optimum, multicast_of, multicasts
from tests.shared_data import cases, each


def proved(multicast, flows=True):
    plan = make_plan(multicast, solve_lp(multicast, flows=flows), 1e-6)
    check_plan(multicast.network, plan)
    assert plan.converged
    assert plan.stats["method"] == "lp"
    assert (plan.flows is not None) == flows
    assert len({cut.nodes for cut in plan.cuts}) == len(plan.cuts)
    return plan


def ring(nodes, receivers):
    links = [
        (f"n{i}", f"n{(i + step) % nodes}", 1.0 + i * step % 17)
        for i in range(nodes)
        for step in (1, 19)
    ]
    return multicast_of(links, "n0", [f"n{i}" for i in range(1, receivers + 1)])


@each(cases("small"))
def test_reference_cases(case):
    assert proved(case.multicast()).rate == pytest.approx(case.optimum, rel=1e-7)


@given(multicasts(), st.booleans())
def test_agrees_with_an_independent_lp(multicast, flows):
    assert proved(multicast, flows).rate == pytest.approx(lp_optimum(multicast), rel=1e-7)


@pytest.mark.parametrize("decades", [(-30, -28), (9, 12), (0, 10), (-29, 29)], ids=str)
@given(data=st.data())
def test_any_scale_and_spread_of_capacities(decades, data):
    capacities = st.floats(*decades).map(lambda exponent: max(1e-30, 10**exponent))
    proved(data.draw(multicasts(capacities=capacities)))


def test_unreachable_receiver():
    plan = proved(multicast_of([("S", "A", 1), ("B", "S", 1, "oneway")], "S", "AB"))
    assert (plan.rate, plan.unreachable) == (0, ("B",))


def test_flows_lose_their_cycles_and_leaks():
    amounts = {"SA": 1.0, "AB": 3.0, "BC": 2.0, "CA": 2.0, "BT": 1.25, "SD": 0.5, "ET": 0.5}
    multicast = multicast_of([(u, v, 9, "oneway") for u, v in amounts], "S", "T")
    arcs = ArcTable.of(multicast.network)
    rate, flows = common_flows(multicast, arcs, np.array([list(amounts.values())]))
    assert rate == 1
    assert flows.tolist() == [[1, 1, 0, 0, 1, 0, 0]]


def test_round_off_puts_no_price_on_a_huge_link():
    multicast = multicast_of([("S", "A", 1e30), ("A", "T", 1)], "S", "T")
    arcs = ArcTable.of(multicast.network)
    potentials = np.array([[0, 1, 1e-10]])  # S, T, A
    assert [nodes for _, nodes in level_cuts(multicast, arcs, potentials, arcs.shared > 4)] == [
        (1,)
    ]


def test_the_baseline_is_the_papers_primal(capfd):
    n, m, k = 3, 3, 2
    model = primal_model(multicast_of([("S", "A", 2), ("S", "B", 2), ("A", "B", 2)], "S", "AB"))
    assert model.getNumCol() == 1 + 2 * m + k * (2 * m + 1)  # χ, c, f
    assert model.getNumRow() == k + k * 2 * m + k * n + m  # (1), (2), (3), (4)
    model.run()
    assert model.getObjectiveValue() == pytest.approx(3)
    assert capfd.readouterr() == ("", "")


def test_too_large_is_refused(tmp_path):
    multicast = ring(2000, 1999)
    for attempt in (
        solve_lp,
        primal_model,
        lambda m: export_lp(m, tmp_path / "big.lp", dual=True),
        lambda m: distance_ratio(m, {(link.u, link.v): 1 for link in m.network.links()}),
    ):
        with pytest.raises(InputError, match=r"1,999 receivers × 8,000 arcs.*default method"):
            attempt(multicast)
    assert not any(tmp_path.iterdir())


def test_a_failure_of_highs_names_its_status(monkeypatch):
    limit = highspy.HighsModelStatus.kTimeLimit
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: limit)
    with pytest.raises(RunError, match="Time limit"):
        solve_lp(example(BUTTERFLY))


def test_ctrl_c_stops_highs(monkeypatch):
    load, models, interrupted = highs.load, [], []

    def interrupt(_):
        if not interrupted:
            interrupted.append(True)
            signal.raise_signal(signal.SIGINT)

    def load_and_interrupt(program):
        models.append(load(program))
        models[0].cbIpmInterrupt += interrupt
        return models[0]

    monkeypatch.setattr(highs, "load", load_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        solve_lp(ring(200, 40))
    for thread in threading.enumerate():
        if thread.name == "HiGHS":
            thread.join()
    assert models[0].getModelStatus() == highspy.HighsModelStatus.kInterrupt
