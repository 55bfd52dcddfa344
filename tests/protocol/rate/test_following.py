"""Nodes follow the true capacities, in the simulator."""

from pytest import approx

from braidcast.protocol.transfer.coded import scheduler
from tests.helpers import multicast_of
from tests.protocol.transfer.worlds import World, limited, switch

UPLOADS = {"S": 8, "X": 4, "Y": 2, "Z": 2}


def triangle(sx):
    return multicast_of([("S", "X", sx), ("S", "Y", 4), ("X", "Y", 4)], "S", "XY")


def sending(stated, true=None, **options):
    net = World(stated, true, **options)
    net.lines.mss = 8948
    net.send(700)
    return net


def estimates(net):
    return {name: node.estimates for name, node in net.nodes.items()}


def test_a_network_that_is_as_stated_is_left_alone():
    net = sending(triangle(4))
    net.wait(30)
    assert not net.measured_at


def test_a_weak_link_is_found_then_left_in_peace_and_then_found_to_have_recovered():
    net = sending(triangle(4), triangle(0.8))
    net.wait(12)
    assert net.nodes["S"].usable_links()["X"].shared == approx(0.8, rel=0.1)
    assert net.nodes["S"].terms["X"].shared == 4
    assert net.rate_over(40) > 0.85 * 4.4
    assert max(net.measured_at) < 12
    net.lines.arcs["S", "X"].capacity = 40
    net.wait(14)  # too short for the estimate to expire, so it takes a trial
    assert net.nodes["S"].usable_links()["X"].shared == 4
    net.wait(10)
    assert 0.85 * 6 < net.rate_over(20) < 6.1


def test_a_weak_link_that_is_loaded_both_ways_is_found_at_the_first_reading():
    def links(xy):
        return multicast_of([("S", "X", 4), ("S", "Y", 4), ("X", "Y", xy)], "S", "XY")

    net = sending(links(8), links(1.6))
    net.run_until(lambda: net.measured_at or net.now > 12)
    found = [rate for estimate in estimates(net).values() for rate in estimate.links.values()]
    assert (min(found), max(found)) == approx((1.6, 1.6), rel=0.2)  # either end may be first


def test_a_trial_does_not_take_the_other_directions_share_for_a_recovery():
    def links(xy):
        return multicast_of([("S", "X", 4), ("S", "Y", 4), ("X", "Y", xy)], "S", "XY")

    net = sending(links(8), links(1.6))
    net.wait(45)
    assert max(net.measured_at) < 15
    assert net.nodes["X"].usable_links()["Y"].shared == approx(1.6, rel=0.2)


def test_a_few_slow_seconds_cost_no_replan():
    net = sending(triangle(4))
    net.wait(5)
    line = net.lines.arcs["S", "X"]
    line.capacity *= 0.6
    net.wait(4)
    line.capacity /= 0.6
    net.wait(10)
    assert not net.measured_at


def test_without_measuring_the_plan_stays():
    net = sending(triangle(4), triangle(0.8), measures=False)
    assert net.rate_over(15) < 3
    assert not net.measured_at


def test_arcs_that_fall_together_point_to_their_hosts_upload():
    stated = limited(switch("SXYZ"), UPLOADS)
    net = sending(stated, limited(stated, UPLOADS | {"X": 1.5}))
    net.wait(20)
    assert estimates(net)["X"].limits.upload == approx(1.5, rel=0.15)
    assert not any(estimate.links for estimate in estimates(net).values())


def test_a_thin_download_shows_as_thin_links():
    stated = limited(switch("SXYZ"), UPLOADS)
    net = sending(stated, limited(stated, UPLOADS, {"Z": 2}))
    net.wait(20)
    assert net.rate_over(10) > 0.8 * 2


def test_a_trial_never_passes_what_is_stated():
    net = sending(triangle(4), triangle(0.8))
    net.wait(10)
    line = net.lines.arcs["S", "X"]
    line.capacity = 400
    for _ in range(15):
        start, carried = net.now, line.carried
        net.wait(2)
        assert 8e-6 * (line.carried - carried) / (net.now - start) < 1.1 * 4


def test_estimates_lapse_once_nothing_is_sent(monkeypatch):
    monkeypatch.setattr(scheduler, "LAPSE_SECONDS", 20)
    net = World(triangle(4), triangle(0.8))
    net.send(30)
    net.finish()
    assert estimates(net)["S"].links
    net.wait(22)
    assert not any(estimate.links for estimate in estimates(net).values())
