"""What is in force, and when, after a change. Times are simulated, so they repeat exactly."""

from itertools import pairwise

import pytest

from braidcast.network.verifier import check_plan
from braidcast.protocol.terms import LimitChange, LinkChange
from tests.helpers import DEMO, example, multicast_of, simulated
from tests.protocol.planning.scenarios import DOWNLOAD, UPLOADS, Watched, mesh
from tests.shared_data import named

# S feeds T through A and B. X, Y and Z carry nothing.
SPUR = [("S", "A", 5), ("S", "B", 4), ("A", "T", 9), ("B", "T", 9), ("S", "X", 3), ("X", "Y", 3)]
SPUR += [("Y", "T", 0), ("X", "Z", 2), ("Y", "Z", 2)]


class Guarded(Watched):
    """Once `floors` is set, no arc's allowance may fall below its own."""

    floors = None

    def _flush(self, name):
        super()._flush(name)
        for (tail, head), load in (self.floors or {}).items():
            if tail == name:
                allowances = self.nodes[name].planning.changeover.in_force.allowances
                assert allowances.get(head, 0) >= load * (1 - 1e-12)


def backbone():
    return named("nobel-eu-3-random")[0].multicast()


def test_the_timeline_rises_to_the_proved_rate():
    plan = simulated(example(DEMO))
    timeline = plan.stats["timeline"]
    assert len(timeline) > 1
    assert all(a[0] < b[0] and a[1] < b[1] for a, b in pairwise(timeline))
    assert timeline[-1][1] == plan.rate


def test_data_need_not_wait_for_the_proof():
    run = Watched(backbone())
    (seconds, rate), *_ = run.plans
    assert seconds < 3
    assert rate >= 0.499 * run.outcome.rate
    assert run.seconds_to(0.8) < 12


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_change_to_an_idle_link_starts_no_epoch(factor):
    run = Guarded(multicast_of(SPUR, "S", "T"))
    run.floors = run.loads
    run.scale_link("Y", "Z", factor)
    run.settle()
    assert (run.plans, run.source.counters["epochs"]) == ([], 1)
    gathered = run.gather()
    check_plan(gathered.network(), gathered.plan(gathered.network(), flows=True))


@pytest.mark.parametrize("others", ["", "A"])
@pytest.mark.parametrize("closed", ["link", "upload", "download"])
def test_a_receiver_is_served_once_the_way_to_it_opens(closed, others):
    links = [("S", "A", 5), ("S", "B", 5), ("B", "T", 5 * (closed != "link"))]
    multicast = multicast_of(links, "S", ["T", *others])
    network, node = multicast.network, "B" if closed == "upload" else "T"
    if closed != "link":
        getattr(network, f"{closed}s")[network.numbers[node]] = 0.0
    run = Watched(multicast)
    assert run.outcome.unreachable == ["T"]
    if closed == "link":
        run.change(LinkChange(tail="B", head="T", capacity=3.0, kind="shared"))
    else:
        run.nodes[node].change_limits(LimitChange(node=node, sides={closed: 3.0}))
        run.wake(node)
    run.settle()
    assert (run.source.planning.outcome.unreachable, run.plans[-1][1]) == ([], pytest.approx(3))


@pytest.mark.parametrize("multicast", [lambda: multicast_of(SPUR, "S", "T"), backbone])
def test_the_flows_stay_as_they_are_when_an_idle_link_of_the_tree_dies(multicast):
    run = Guarded(multicast())
    rate, run.floors = run.outcome.rate, run.loads
    run.sever(*run.idle_link(in_tree=True))
    run.settle()
    assert [rate for _, rate in run.plans] == [rate]
    assert run.loads.items() <= run.floors.items()


def test_no_plan_that_is_worse_follows_a_link_that_grew():
    run = Watched(backbone())
    rate = run.outcome.rate
    run.scale_link(*run.busiest_link(), 3)
    run.settle()
    assert min([rate, *(new for _, new in run.plans)]) == rate


def test_a_useful_plan_follows_a_relays_death_within_three_seconds():
    run = Watched(backbone())
    run.kill(run.busiest_relay())
    run.settle()
    seconds, rate = run.plans[0]
    assert seconds < 3
    assert rate > 0.4 * run.outcome.rate


def test_a_plan_without_bounds_gives_way_as_soon_as_limits_are_known():
    run = Watched(mesh(limited=False), delay=0.005)
    assert run.outcome.rate > 1e30
    run.set_limits(UPLOADS, DOWNLOAD)
    run.settle()
    assert run.outcome.rate == pytest.approx(sum(UPLOADS) / 9)
    assert run.seconds_to(0.8) == run.plans[0][0] < 0.5
