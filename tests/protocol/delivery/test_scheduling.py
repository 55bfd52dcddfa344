"""The source's window and the transfer's messages, without sockets."""

from random import Random

import pytest

from braidcast.protocol.delivery import messages as transfer
from braidcast.protocol.delivery.forwarding import Batch, Forwarder
from braidcast.protocol.delivery.messages import Data, Feedback, Offer, Report, Shape, Window
from braidcast.protocol.delivery.window import Delivery
from braidcast.protocol.planning.parts import LinkPart, Part
from braidcast.protocol.schema import ProtocolError
from braidcast.protocol.terms import LinkTerms

SHAPE = Shape(size=10**9, packets=32, packet_bytes=968)


def report(written, short=(), rank=0):
    return Report("receiving", written, written, rank, list(short), "")


def opened():
    delivery = Delivery(SHAPE, ["quick", "slow"], patience=10, now=0)
    while delivery.base + len(delivery.levels) < delivery.limit:
        delivery.open()
    return delivery


def test_the_slowest_receiver_holds_the_window_until_it_is_given_up():
    delivery = opened()
    window = delivery.limit
    delivery.hear(0, report(window), now=1)
    delivery.hear(1, report(2), now=1)
    assert delivery.limit == window + 2
    delivery.replan(SHAPE.generation_bytes, unreachable=["slow"], now=2)
    delivery.tick(now=11)
    assert delivery.limit == window + 2
    delivery.tick(now=13)
    assert (delivery.limit, delivery.recipients[1].state) == (2 * window, "failed")


def test_a_level_rises_by_the_largest_shortfall_and_not_by_their_sum():
    delivery = opened()
    for receiver, lacking in ((0, 2), (1, 3), (0, 2)):
        delivery.hear(receiver, report(0, [(1, 32, lacking)]), now=1)
    assert delivery.levels[:3] == [32, 35, 32]


def test_after_replanning_only_what_is_lacking_is_sent():
    delivery = opened()
    delivery.replan(1e6, unreachable=[], now=1)
    delivery.hear(0, report(0, [(1, 0, 5)]), now=1)
    assert delivery.levels[:3] == [0, 5, 0]


def test_a_rate_too_low_for_the_control_messages_ends_the_transfer():
    delivery = opened()
    delivery.replan(100, unreachable=[], now=1)
    assert (delivery.finished, "10 kbit/s" in delivery.recipients[0].error) == (True, True)


def test_a_stall_raises_the_level():
    delivery = opened()
    delivery.hear(0, report(0), now=1)
    delivery.tick(now=9)
    assert delivery.levels[0] > 32


def butterfly_middle():
    """Node C of the butterfly, at 1,000 packets a second."""

    def link(name, out, into):
        loads = {"load": float(bool(out)), "load_in": float(bool(into))}
        return LinkPart(
            neighbour=name,
            terms=LinkTerms(),
            share=loads["load"],
            allowance=loads["load"],
            flows=out,
            flows_in=into,
            **loads,
        )

    links = [link("A", {}, {1: 1.0}), link("B", {}, {0: 1.0}), link("D", {0: 1.0, 1: 1.0}, {})]
    forwarder = Forwarder("C", Part(rate=2.0, links=links, cuts=[], receiver=None), 1e6, SHAPE)
    forwarder.advance(1.0)
    return forwarder


@pytest.mark.parametrize(("acyclic", "early"), [(True, None), (False, Batch(0, 1, 1))])
def test_a_relay_waits_for_its_inputs_unless_it_may_be_on_a_cycle(acyclic, early):
    forwarder = butterfly_middle()
    forwarder.received("A", Data(1, 1, SHAPE, 0, 0, level=32, sent=16, acyclic=True))
    forwarder.received("B", Data(1, 1, SHAPE, 0, 1, level=32, sent=0, acyclic=acyclic))
    assert [forwarder.next_batch("D") for _ in range(2)] == [early, None]
    forwarder.received("B", Data(1, 1, SHAPE, 0, 0, level=32, sent=5, acyclic=acyclic))
    assert forwarder.next_batch("D").sent == 5


def test_an_arc_in_debt_waits_until_its_flow_has_paid():
    forwarder = butterfly_middle()
    forwarder.charge("D", 1_000_000, data=True)
    assert 0.7 < forwarder.next_batch("D") < 1.0


def test_other_messages_slow_a_full_arc_but_cannot_starve_it():
    forwarder = butterfly_middle()
    arc = forwarder.outputs["D"]
    forwarder.charge("D", int(arc.budget), data=True)
    forwarder.charge("D", 10**9, data=False)
    forwarder.advance(1.1)
    assert arc.budget == pytest.approx(50_000, abs=1)


def test_damaged_transfer_messages_are_refused_or_still_well_formed():
    messages = [
        Data(1, 2, SHAPE, 3, 4, 32, 5, True),
        Window(1, 2, SHAPE, 3, [32, 33], Offer(b"name", False, bytes(32)), False),
        Feedback(1, 2, {0: report(3, [(4, 32, 1)])}),
    ]
    random, refused = Random(1), 0
    for message in messages * 3000:
        data = bytearray(transfer.encode(message))
        assert transfer.decode(memoryview(bytes(data) + b"rows")) == (message, b"rows")
        start = random.randrange(1, len(data))
        data[start : start + random.randint(1, 3)] = random.randbytes(random.randint(0, 3))
        try:
            decoded, _ = transfer.decode(memoryview(data))
        except ProtocolError:
            refused += 1
        else:
            assert transfer.decode(memoryview(transfer.encode(decoded)))[0] == decoded
    assert 4500 < refused < 9000
