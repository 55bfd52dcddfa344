"""Whole transfers in the simulator. Its seconds are simulated, so rates repeat exactly."""

from random import Random

import pytest

from braidcast.client.observer import Observer
from braidcast.coding.echelon import Echelon
from braidcast.coding.generation import Generation
from braidcast.deploy.simulator.operator import SimulatedOperator
from braidcast.network.errors import RunError
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.terms import LinkChange
from braidcast.protocol.transfer.coded import messages as m
from braidcast.protocol.transfer.coded.shapes import usual_shape
from tests.helpers import multicast_of
from tests.protocol.transfer import fault_runs
from tests.protocol.transfer.noise import Noise
from tests.protocol.transfer.worlds import World, limited, switch

BUTTERFLY = [(u, v, 2, "oneway") for u, v in ["SA", "SB", "AC", "BC", "CD", "AX", "BY", "DX", "DY"]]
TRIANGLE = [(u, v, 2) for u, v in ["SX", "SY", "XY"]]  # its flows cross XY in both directions
RELAYS = [(u, v, 2) for u, v in ["SA", "SB", "AX", "BX"]]
HOSTS = limited(switch("SWXYZ"), zip("SWXYZ", [6, 4, 2, 1, 1], strict=True), {"Z": 4})


def world(links, receivers="XY", **options):
    return World(multicast_of(links, "S", list(receivers)), measures=False, **options).planned()


@pytest.mark.parametrize(
    ("multicast", "optimum", "least"),
    [
        (multicast_of(BUTTERFLY, "S", "XY"), 4, 0.88),
        (multicast_of(TRIANGLE, "S", "XY"), 3, 0.88),
        # Uploads also carry the acknowledgements of all that their hosts receive, and every pair's
        # control messages. That takes a tenth of the two thinnest.
        (HOSTS, 3.5, 0.82),
    ],
    ids=["butterfly", "triangle", "hosts"],
)
def test_the_rate_is_nearly_the_optimum_and_no_line_is_ever_overfilled(multicast, optimum, least):
    net = World(multicast, measures=False).planned()
    lines = [*net.lines.arcs.values(), *net.lines.uploads.values(), *net.lines.downloads.values()]
    net.send(20 * optimum)
    while not net.operator.delivery:
        net.wait(0.5)
        assert max(line.busy_until for line in lines) < net.now + 0.35
    assert net.noise.served() == set(net.operator.delivery.finished)
    ceiling = 1448 / 1500 * optimum  # TCP/IP's headers count, and so do its acknowledgements
    assert least * optimum < net.operator.delivery.goodput < ceiling


def test_a_plan_that_mixes_nothing_needs_no_arithmetic(monkeypatch):
    monkeypatch.delattr(Generation, "_combine")
    monkeypatch.delattr(Echelon, "insert")
    net = world([("S", "A", 4), ("A", "X", 9), ("A", "Y", 4)])
    net.send(12)
    net.finish()
    assert net.noise.served() == {"X", "Y"}


@pytest.mark.parametrize("size", [0, 1, 31, 1000, 65537])
def test_short_streams(size):
    net = world(BUTTERFLY)
    net.send(8e-6 * size)
    assert net.finish().seconds < 1
    assert net.noise.served() == {"X", "Y"}


def test_data_starts_before_the_proof():
    net = World(multicast_of(TRIANGLE, "S", "XY"), delay=0.1, measures=False)
    net.send(30)
    net.run_until(lambda: net.progress[-1][1])
    assert not net.source.planning.outcome


def test_data_leaves_room_until_the_plan_is_proved():
    net = world([("S", "X", 8, "duplex")], "X")
    net.send(400)
    net.wait(3)
    proved, part = net.rate_over(15), net.source.planning.part
    net.source.planning.part, net.source.planning._advance = None, lambda: None
    assert part and net.rate_over(15) == pytest.approx(0.96 * proved, rel=0.02)


@pytest.mark.parametrize("megabits", [100, 400, 1000, 10_000])
def test_two_equal_arcs_share_a_fast_streams_generation_without_rounding(megabits):
    rate = megabits * 1e6 / 8
    assert {usual_shape(int(rate * time), rate, 7).packets % 2 for time in range(1, 99)} == {0}


def test_a_long_line_is_filled():
    net = world([("S", "X", 4, "duplex")], "X", delay=0.5)
    net.send(160)
    net.wait(6)
    assert net.rate_over(25) > 0.9 * 4  # progress is told about once a second, hence so long


def test_data_goes_on_when_a_relay_dies():
    net = world(RELAYS, "X")
    net.send(60)
    net.wait(3)
    net.crash("A")
    net.wait(net.timeout + 3)
    assert net.rate_over(12) > 0.85 * 2  # a generation takes two seconds, so five show too little
    net.finish()
    assert net.noise.served() == {"X"}


@pytest.mark.parametrize("replans", [False, True])
def test_a_thin_arc_that_lags_costs_only_its_own_part(replans):
    def relays(thin):
        links = [("S", "X", 8), ("S", "A", thin), ("A", "X", 1)]
        return multicast_of(links, "S", "X")

    net = World(relays(1), relays(0.3), measures=False).planned()
    net.send(300)
    net.wait(6)
    for capacity in (7, 8, 7, 8) if replans else ():
        net.change(LinkChange(tail="S", head="X", capacity=capacity))
        net.wait(0.9)
    assert net.rate_over(15) > 0.75 * 8.3  # without skipping it would be 0.3 * 9


def test_a_very_thin_link_holds_nothing_up():
    links = [("S", "A", 8), ("A", "X", 8), ("S", "X", 0.002), ("S", "B", 0.05), ("B", "X", 8)]
    net = world(links, "X")
    net.send(80)
    assert net.finish().goodput > 0.88 * 8


def test_the_end_of_a_transfer_reaches_a_receiver_whose_parent_has_died():
    net = world(BUTTERFLY)
    net.send(400)
    net.wait(3)
    net.crash(net.nodes["X"].planning.parent)
    net.operator.interrupt()
    net.wait(1)
    assert net.noise.receivers["X"].is_closed


def test_a_receiver_whose_disk_hangs_is_named_once_and_given_up_and_the_other_is_served():
    net = world(BUTTERFLY)
    net.send(100)
    net.wait(1)
    net.hosts["X"].disk.hung_at = net.now
    net.wait(11)
    note = "X makes no progress: its disk does not answer; it is given up after 60 s"
    assert net.warnings == [note]
    assert net.finish().failed == {"X": "it made no progress for 60 s: its disk does not answer"}
    assert net.noise.served() == {"Y"}


def test_a_receiver_that_is_cut_off_holds_nobody_up_and_gets_what_it_missed():
    net = world(TRIANGLE)
    net.send(60, timeout=300)
    net.wait(3)
    net.partition({"X"})
    net.run_until(lambda: net.noise.served() or net.now > 60)
    assert net.noise.served() == {"Y"}
    net.wait(70)
    net.severed.clear()
    assert net.finish(seconds=60).failed == {}


def test_a_sender_that_is_suspended_for_less_than_its_timeout_goes_on():
    net = world(BUTTERFLY)
    net.send(100, timeout=300)
    net.wait(3)
    net.operator.is_stopped = True
    net.wait(70)
    net.operator.is_stopped = False
    net.operator.wake()
    assert net.finish().failed == {}


def test_the_nodes_drop_the_transfer_of_a_sender_that_is_gone_for_its_timeout():
    net = world(BUTTERFLY)
    net.send(400, timeout=10)
    net.wait(3)
    net.operator.is_stopped = True
    net.wait(17)
    assert not any(host.scheduler.carrying for host in net.hosts.values())


def test_an_arc_on_which_nothing_is_acknowledged_is_planned_around():
    net = world(RELAYS, "X")
    net.send(60)
    net.wait(3)
    net.black_holes.add(("S", "A"))
    net.wait(6)
    assert net.timeline[-1][1] == pytest.approx(2, rel=0.02)
    assert net.finish().failed == {}
    net.wait(3)
    assert net.timeline[-1][1] == pytest.approx(4, rel=0.02)


def test_a_result_of_many_parts_arrives_though_some_are_lost():
    net = world(BUTTERFLY)
    net.send(8)
    net.run_until(lambda: len(net.noise.receivers) == 2)
    net.noise.receivers["X"].warnings += [Random(n).randbytes(20_000).hex() for n in range(20)]
    net.run_until(lambda: net.noise.served())
    net.reconnect("X", net.nodes["X"].planning.parent, 0.5)
    assert net.finish().warnings == tuple(f"X: {w}" for w in net.noise.receivers["X"].warnings)


def test_what_only_a_failed_receiver_wanted_is_not_sent():
    net = world(TRIANGLE)
    net.send(400, timeout=5)
    net.noise.first_needed["Y"] = net.noise.end - 1
    net.wait(2)
    net.hosts["X"].disk.hung_at = net.now
    assert list(net.finish(seconds=30).finished) == ["Y"]


def test_a_new_generation_may_leave_the_source_without_waiting_for_a_window():
    net = world([("S", "X", 50, "duplex")], "X")
    net.send(250)
    net.run_until(lambda: net.lines.arcs["S", "X"].carried > 1e5)
    for _ in range(80):
        net.wait(0.05)
        transfer = net.hosts["S"].scheduler.transfer
        assert transfer._forwarder.levels.keys() == transfer._held.keys()


def test_a_change_to_an_idle_link_costs_nothing():
    changed, spared = nets = [world([*RELAYS, ("S", "Q", 5)], "X") for _ in range(2)]
    for net in nets:
        net.send(60)
        net.wait(3)
    changed.change(LinkChange(tail="S", head="Q", capacity=4))
    goodput = changed.finish().goodput
    assert goodput > 0.9 * 4 and goodput == pytest.approx(spared.finish().goodput, rel=0.001)


@pytest.mark.parametrize("capacity", [1e-30, 1e-6, 1e-3])
def test_a_busy_link_that_is_said_to_carry_next_to_nothing_for_a_while(capacity):
    net = world([(u, v, 10, kind) for u, v, _, kind in BUTTERFLY])
    net.send(450)
    net.wait(3)
    for stated, optimum in [(capacity, 10), (10, 20)]:
        net.nodes["S"].change_link("A", LinkChange(tail="S", head="A", capacity=stated))
        net.wake("S")
        net.wait(4)
        assert net.rate_over(6) > 0.75 * optimum


def test_too_low_a_rate_is_refused_without_waiting_for_its_proof():
    net = World(multicast_of([(u, v, 1e-3) for u, v, _ in TRIANGLE], "S", "XY"), measures=False)
    net.send(1)
    assert ["below the 10 kbit/s" in why for why in net.finish().failed.values()] == [True, True]
    assert not net.source.planning.outcome


@pytest.mark.parametrize("comes_back", [False, True])
def test_a_receiver_that_has_long_been_out_of_reach(comes_back):
    net = world([("S", "A", 2), ("A", "X", 2)], "X")
    net.send(1)
    net.finish()
    net.crash("A")
    net.wait(net.timeout + 65)
    if comes_back:
        epoch = net.source.planning.epoch
        net.restart("A")
        net.run_until(lambda: net.source.planning.epoch > epoch)
    net.send(1)
    lost = {"X": "it made no progress for 60 s: the source cannot reach it"}
    assert net.finish(seconds=net.timeout).failed == ({} if comes_back else lost)


def test_a_second_sender_is_refused_unless_the_first_was_killed():
    net = world(RELAYS, "X")
    net.send(400)
    net.run_until(lambda: net.noise.receivers)
    noise = Noise(1000)
    rival = SimulatedOperator(net, noise, noise.receiver_for, Observer())
    with pytest.raises(RunError, match="sending something else"):
        net.wait(1)
    rival.is_stopped = net.operator.is_stopped = True
    net.send(0.01)
    assert list(net.finish(seconds=5).finished) == ["X"]


@pytest.mark.parametrize("first", [0, 10, 20, 115])  # in the last, a tiny limit is put right
def test_seeded_faults(first):
    counts = [fault_runs.run(seed) for seed in range(first, first + 10)]
    assert sum(count["receivers served"] for count in counts)
    assert first or sum(count["estimates"] for count in counts)


def test_a_damaged_message_is_read_or_refused():
    shape, random, refused = m.Shape(100, 10, 0, 1), Random(1), 0
    messages = [
        m.Data(1, 1, 0, 0, shape, 10, 1, [3], None, 0, True),
        m.Window(1, 1, 0, [(shape, 10)], 60.0, {0: 1}, True),
        m.Feedback(1, [m.Report(0, 1, 1, 1, [(0, 11)], [3, 4], None, m.ResultPart(0, b"x"))]),
    ]
    for message in messages:
        assert m.decode(memoryview(m.encode(message, b"payload"))) == (message, b"payload")
    for _ in range(3000):
        data = bytearray(m.encode(random.choice(messages)))
        data[random.randrange(1, len(data))] = random.randrange(256)
        try:
            m.decode(memoryview(data)[: random.randint(1, 3 * len(data))])
        except ProtocolError:
            refused += 1
    assert 1000 < refused < 3000
