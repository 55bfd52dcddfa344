"""One node's part in one transfer: packets come in, and new combinations of them go on."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.planning.changeover import InForce
from braidcast.protocol.rate.bucket import FRAMING_BYTES
from braidcast.protocol.rate.controller import FASTEST, Controllers
from braidcast.protocol.rate.ports import Connections
from braidcast.protocol.transfer.coded import messages as m
from braidcast.protocol.transfer.coded.forwarding import MAX_ROOM, Forwarder
from braidcast.protocol.transfer.coded.outlets import Outlets
from braidcast.protocol.transfer.coded.packets import Arithmetic, Packets
from braidcast.protocol.transfer.coded.receiving import Receiving
from braidcast.protocol.transfer.pieces import Buffer
from braidcast.protocol.transfer.ports import Inbox
from braidcast.protocol.transfer.session import TIMEOUT_SECONDS

CATCH_UP = 1.15  # an arc goes no faster than this times its load, whatever its allowance
WHILE_PLANNING = 0.96  # of an allowance. Queues then drain, and planning goes at thrice the pace
FEEDBACK_BYTES = 256 * 1024  # of reports in one message, about
REPEATS = 3  # one in so many goes of the packets that are news only if others were lost
MOST_RAISE = 4  # times a level, at one go
STUCK_SECONDS = 4.0  # without the window moving, before counts are said again


@dataclass(frozen=True)
class Setting:
    """What coded transfers need of their node."""

    machine: NodeMachine
    connections: Connections
    coder: Arithmetic
    bytes_per_unit: float  # of the network's capacities, a second
    timeout: float  # of silence, before a neighbour is down
    measures: bool  # it follows what links and hosts really carry
    random: Random
    open_inbox: Callable[[], Inbox | None]  # for each transfer of which it is a receiver
    reports_status: bool = True  # False where the sender hears that through a control channel


class Transfer:
    def __init__(self, host: Setting, controllers: Controllers, number: int, now: float) -> None:
        self.number = number
        self.heard_at = now
        self.timeout = TIMEOUT_SECONDS  # the sender's, once a window has told it
        self.closed = False
        self.end_reason = ""  # if this node has given it up
        self.rate = 0.0  # the plan's, in bytes a second
        self.shared: set[str] = set()  # the neighbours over shared links
        self.receiving: Receiving | None = None
        self.bytes_sent: Counter[str] = Counter()  # by neighbour
        self._host, self._planning = host, host.machine.planning
        self._held: dict[int, tuple[m.Shape, Packets]] = {}  # by generation
        self._base, self._moved_at = 0, now
        self._plan: InForce | None = None
        self._usable = 1.0  # the part of its allowances
        self._may_gain = True  # as the last window said
        self._forwarder: Forwarder | None = None
        self._controllers = controllers
        self._outlets: Outlets | None = None
        # By generation: the arcs on which packets can no longer be passed on as they came, and how
        # many each has been given without a gap.
        self._mixed: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self._touched: set[int] = set()  # generations to look at again, for a shortfall
        self._asked: dict[int, int] = {}  # generation → the level at which it last fell short
        self._reports: list[m.Report] = []  # on their way up the tree

    def receive(self, neighbour: str, message: m.Message, payload: memoryview, now: float) -> None:
        self.heard_at = now
        if isinstance(message, m.Data):
            self._take_packets(neighbour, message, payload, now)
        elif isinstance(message, m.Feedback):
            self._reports += message.reports
        elif isinstance(message, m.End):
            self._end()
        elif isinstance(message, m.Window) and neighbour == self._planning.parent:
            self._follow(message, now)

    def flush(self, now: float) -> float:
        """Act on all that has been received, and send what may go. Returns when to come back."""
        forwarder = None if self.closed else self._planned(now)
        if self.receiving:
            self.receiving.advance(self._base)
            plan = self._plan.number if self._plan else 0
            self._reports += self.receiving.reports(plan, self._shortfalls())
        self._touched.clear()
        self._pass_up()
        if not (forwarder and self._outlets):
            return math.inf
        if now > self._moved_at + STUCK_SECONDS:
            self._moved_at = now
            self._repeat_counts(forwarder, now)
        return self._outlets.send(lambda g: self._held[g][0], self._message, now)

    def close(self) -> None:
        if self.receiving:
            self.end_reason = self.receiving.close()
        self.closed, self.receiving = True, None
        self._held.clear()
        self._reports.clear()
        self._forwarder = self._outlets = None

    def _planned(self, now: float, number: int = 0) -> Forwarder | None:
        """Return the quotas of the plan in force. They start afresh, but packets outlast a plan."""
        if number and not (self._plan and self._plan.number >= number):
            self._planning.changeover.enact(number)
        plan, old = self._planning.changeover.in_force, self._plan
        usable = WHILE_PLANNING if self._may_gain and not self._planning.part else 1.0
        if plan is old and usable == self._usable:
            return self._forwarder
        self._plan, self._usable = plan, usable
        if not (plan and old and plan.number == old.number):
            name = self._host.machine.name
            self._forwarder = Forwarder(name, plan.part) if plan and plan.part.rate else None
            for generation in self._held:
                self._mix_all(generation)
            self._asked.clear()
            self._outlets = None
        if plan and self._forwarder:
            self._forwarder.keep_only(plan.allowances)
            self._set_rates(plan, now)
            self._outlets = self._outlets or Outlets(self._controllers, self._forwarder)
            self._touched.update(self._held)
        if plan and plan.part.receiver is not None and not self.receiving:
            self._start_receiving(plan.part.receiver)
        return self._forwarder

    def _start_receiving(self, receiver: int) -> None:
        if inbox := self._host.open_inbox():
            life, reports_status = self._host.random.getrandbits(32), self._host.reports_status
            self.receiving = Receiving(receiver, life, inbox, self._held, reports_status)

    def _set_rates(self, plan: InForce, now: float) -> None:
        part, per_unit, arcs = plan.part, self._host.bytes_per_unit, {}
        for link in part.links:
            useful = CATCH_UP * link.load + MAX_ROOM / 1000 * part.rate
            allowed = self._usable * plan.allowances.get(link.neighbour, 0.0)
            if link.load and (rate := min(allowed, useful)):
                arcs[link.neighbour] = rate * per_unit, min(rate, link.load) * per_unit
        upload = self._host.machine.usable_limits().upload or math.inf
        self._controllers.follow(arcs, upload * per_unit, now, is_planning=self._usable < 1)
        self.rate = min(part.rate * per_unit, FASTEST)
        self.shared = {link.neighbour for link in part.links if link.terms.shared}

    def _mix_all(self, generation: int) -> None:
        self._mixed[generation] = dict.fromkeys(self._host.machine.terms, 0)

    def _packets(self, generation: int, shape: m.Shape) -> Packets:
        if generation not in self._held:
            if generation >= self._base + m.MAX_WINDOW or shape.packets > m.MAX_PACKETS:
                raise ProtocolError("malformed message: a generation that does not fit the window")
            decoding = self.receiving is not None or shape.packets == 1
            empty = self._host.coder.empty(shape.size, shape.packet_bytes, decoding=decoding)
            self._held[generation] = shape, empty
        if self._held[generation][0] != shape:
            raise ProtocolError("malformed message: a generation with two shapes")
        return self._held[generation][1]

    def _take_packets(self, neighbour: str, data: m.Data, payload: memoryview, now: float) -> None:
        forwarder, generation = self._planned(now, data.plan), data.generation
        self._slide(data.base, now)
        if generation < self._base:
            return
        packets = self._packets(generation, data.shape)
        try:
            packets.add(data.first, payload)
            if forwarder and self._plan and data.plan == self._plan.number:
                forwarder.received(neighbour, data, now)
                self._touched.add(generation)
            else:
                self._mix_all(generation)
        except ValueError as error:
            raise ProtocolError(f"malformed message: {error}") from None
        if forwarder and packets.rank == data.shape.packets:
            forwarder.note_whole(generation)

    def _follow(self, window: m.Window, now: float) -> None:
        encoded, self.timeout, self._may_gain = m.encode(window), window.timeout, window.may_gain
        for child in self._planning.children:
            self._host.connections.send_control(child, encoded)
        forwarder = self._planned(now, window.plan)
        self._slide(window.base, now)
        if forwarder and self._plan and window.plan == self._plan.number:
            for generation, (shape, level) in enumerate(window.levels, window.base):
                if generation < self._base:
                    continue
                whole = self._packets(generation, shape).rank == shape.packets
                if forwarder.raise_level(generation, shape, level):
                    self._touched.add(generation)
                if whole:
                    forwarder.note_whole(generation)
        if self.receiving:
            self.receiving.follow(window)
            if window.poll:  # ask again, in case a report was lost
                self._asked.clear()
                self._touched.update(self._held)

    def _end(self) -> None:
        encoded = m.encode(m.End(self.number))
        self.close()
        for neighbour in self._host.machine.usable_links():
            self._host.connections.send_control(neighbour, encoded)

    def _slide(self, base: int, now: float) -> None:
        if base > self._base:
            self._base, self._moved_at = base, now
            for table in (self._held, self._asked, self._mixed):
                for generation in [g for g in table if g < base]:
                    del table[generation]
            if self._forwarder:
                self._forwarder.forget_before(base)

    def _shortfalls(self) -> list[tuple[int, int]]:
        """The levels that a receiver needs, where all quotas have come and its rank is short."""
        forwarder, short = self._forwarder, []
        for generation in sorted(self._touched & forwarder.levels.keys()) if forwarder else ():
            assert forwarder
            (shape, packets), level = self._held[generation], forwarder.levels[generation]
            if self._asked.get(generation) != level and forwarder.all_arrived(generation):
                packets.test()
                self._asked[generation] = level
                if lacking := shape.packets - packets.rank:
                    short.append((generation, _enough(level, lacking, shape.packets)))
        return short

    def _pass_up(self) -> None:
        reports, self._reports, parent = self._reports, [], self._planning.parent
        while reports and parent:
            count = size = 0
            while count < len(reports) and size < FEEDBACK_BYTES:
                count, size = count + 1, size + _size_of(reports[count])
            feedback, reports = m.Feedback(self.number, reports[:count]), reports[count:]
            self._host.connections.send_control(parent, m.encode(feedback))

    def _repeat_counts(self, forwarder: Forwarder, now: float) -> None:
        """The end of a quota may have been lost in a reconnect, and someone may wait for it."""
        for neighbour, arc in forwarder.outputs.items():
            for generation in list(arc.counts):
                counts = self._message(neighbour, generation, 0)
                self._controllers.send(neighbour, counts, now, is_header=True)

    def _message(self, neighbour: str, generation: int, count: int) -> list[Buffer]:
        forwarder, (shape, packets) = self._forwarder, self._held[generation]
        assert forwarder and self._plan
        arc, level = forwarder.outputs[neighbour], forwarder.levels[generation]
        if count:
            forwarder.take(neighbour, generation, count)
        sent, mixed = arc.counts[generation], self._mixed[generation]
        first: int | None = None
        # With nothing to give, it sends the count alone, which others may wait for.
        payload: list[Buffer] = []
        if sent > packets.held or forwarder.mixes(neighbour, generation):
            mixed.setdefault(neighbour, sent - count)
        if neighbour not in mixed:
            if count:
                first, payload = packets.unchanged(sent - count, count)
        elif not count:  # something was skipped, or may have been lost
            mixed[neighbour] = 0
        elif (given := mixed[neighbour]) < packets.held:
            news = min(count, packets.held - given)
            payload, mixed[neighbour] = [packets.recode(news, given)], given + news
        elif packets.held and (repeats := sent // REPEATS - (sent - count) // REPEATS):
            payload = [packets.recode(repeats)]
        place = self.number, self._plan.number, self._base, generation, shape, level
        data = m.Data(*place, sent, arc.progress[generation], first, arc.room, arc.acyclic)
        parts = [m.encode(data), *payload]
        self.bytes_sent[neighbour] += sum(map(len, parts)) + FRAMING_BYTES
        return parts


def _enough(level: int, lacking: int, packets: int) -> int:
    """The level to ask for. If much is lacking, arcs have died, and will go on being missed."""
    if level >= packets and lacking > packets / 4:
        return math.ceil(level * packets / max(packets - lacking, packets / MOST_RAISE))
    if level == 0 and lacking < packets:
        return lacking + 1  # rounding costs small levels more
    return level + lacking


def _size_of(report: m.Report) -> int:
    """At most about so many bytes, packed."""
    return 200 + 9 * len(report.request) + (len(report.result.data) if report.result else 0)
