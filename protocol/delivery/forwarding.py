"""How many coded packets a node sends along each arc of the plan, and when.

The source gives each generation a **level**, at first its number of packets. An arc's **quota** is
the level times its part of the rate, so that every cut carries about as many packets as the level.
Rounding and bad luck can leave a receiver short. It says so, and the source raises the level.

A packet sent before its inputs have come tells the receivers nothing new. So an arc goes as far
through its quota as the inputs of each flow that it carries have gone through theirs. Each flow is
acyclic, but their union need not be, and arcs that wait for each other would never start. An arc
that is not known to be clear of such cycles may therefore run one packet ahead, once it would
otherwise fall idle. Several generations are in flight, so that waiting on one rarely idles a link.
"""

import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

from braidcast.protocol.delivery.messages import Data, Shape
from braidcast.protocol.planning.parts import Part

BATCH_SECONDS = 0.008  # of an arc's flow in one message; a message costs far more than a packet
BATCH_PACKETS = 10  # or, if that is longer, the time of so many packets at the whole rate
MAX_BATCH_BYTES = 512 * 1024
BURST_SECONDS = 0.25  # of unused flow that an arc may make up for, after a busy moment
THINNEST_QUOTA = 0.25  # packets a generation; less is not worth waiting for


class Batch(NamedTuple):
    generation: int
    packets: int
    sent: int  # with these


@dataclass(slots=True)
class Arc:
    part: float  # of the rate
    phase: float
    counts: dict[int, int] = field(default_factory=dict)  # by generation: packets sent or received
    quotas: dict[int, int] = field(default_factory=dict)
    acyclic: bool = False


@dataclass(slots=True)
class OutArc(Arc):
    bytes_per_second: float = 0.0
    spare_per_second: float = 0.0
    chatter: float = 0.0  # bytes of other messages on the link that are not yet paid for
    batch: int = 1
    # For each generation with quota left: how much of it the inputs allow, strictly and with a
    # lead of one packet. None until that is asked, and after anything that could change it.
    open: dict[int, tuple[int, int] | None] = field(default_factory=dict)
    budget: float = 0.0  # bytes; it starts empty, so the arc is never ahead of its flow
    # For each flow that it carries: the packets that make one of the flow's, and the flow's inputs.
    needs: list[tuple[float, list[tuple[str, float]]]] = field(default_factory=list)


class Forwarder:
    """One node's schedule for one transfer under one plan. Times are in seconds."""

    def __init__(self, name: str, part: Part, bytes_per_unit: float, shape: Shape) -> None:
        self.levels: dict[int, int] = {}
        self.inputs: dict[str, Arc] = {}
        self.outputs: dict[str, OutArc] = {}
        self._shape = shape
        self._row_bytes = shape.packets + shape.packet_bytes
        self._now = 0.0
        batch_seconds = max(
            BATCH_SECONDS, BATCH_PACKETS * self._row_bytes / (part.rate * bytes_per_unit)
        )
        for link in part.links:
            if link.load_in:
                self.inputs[link.neighbour] = Arc(
                    *self._place(link.neighbour, name, link.load_in / part.rate)
                )
        for link in filter(lambda link: link.load, part.links):
            arc = self.outputs[link.neighbour] = OutArc(
                *self._place(name, link.neighbour, link.load / part.rate)
            )
            arc.bytes_per_second = link.load * bytes_per_unit
            arc.spare_per_second = (link.terms.outgoing + link.share - link.load) * bytes_per_unit
            batch_bytes = min(arc.bytes_per_second * batch_seconds, MAX_BATCH_BYTES)
            arc.batch = max(1, int(batch_bytes / self._row_bytes))
            needs = set()
            for i, flow in link.flows.items():
                feeds = [(x.neighbour, x.flows_in[i]) for x in part.links if i in x.flows_in]
                if total := sum(amount for _, amount in feeds):
                    needs.add((link.load / flow, tuple((x, amount / total) for x, amount in feeds)))
            arc.needs = [(scale, list(feeds)) for scale, feeds in sorted(needs)]
        self._note_cycles()

    def raise_level(self, generation: int, level: int) -> bool:
        raised = level > self.levels.get(generation, -1)
        if raised:
            self.levels[generation] = level
            for arc in (*self.inputs.values(), *self.outputs.values()):
                usual = self._shape.packets * arc.part
                carried = (arc.phase + generation * usual) % 1 if usual >= THINNEST_QUOTA else 0.0
                arc.quotas[generation] = int(level * arc.part + carried)
            for out in self.outputs.values():
                if out.counts.get(generation, 0) < out.quotas[generation]:
                    out.open[generation] = None
        return raised

    def forget_before(self, base: int) -> None:
        for generation in [g for g in self.levels if g < base]:
            del self.levels[generation]
            for arc in (*self.inputs.values(), *self.outputs.values()):
                arc.counts.pop(generation, None)
                del arc.quotas[generation]
            for out in self.outputs.values():
                out.open.pop(generation, None)

    def received(self, neighbour: str, data: Data) -> None:
        """The count is the sender's, so a message that was lost holds nothing up."""
        self.raise_level(data.generation, data.level)
        if arc := self.inputs.get(neighbour):
            arc.counts[data.generation] = max(arc.counts.get(data.generation, 0), data.sent)
            for out in self.outputs.values():
                if data.generation in out.open:
                    out.open[data.generation] = None
            if data.acyclic and not arc.acyclic:
                arc.acyclic = True
                self._note_cycles()

    def all_arrived(self, generation: int) -> bool:
        inputs = self.inputs.values()
        return all(arc.counts.get(generation, 0) >= arc.quotas[generation] for arc in inputs)

    def start(self, now: float) -> None:
        """The arcs begin to earn their budgets."""
        self._now = now

    def advance(self, now: float) -> None:
        seconds, self._now = now - self._now, now
        for arc in self.outputs.values():
            earned = arc.bytes_per_second * seconds
            owed = max(0.0, arc.chatter - arc.spare_per_second * seconds)
            paid = min(owed, earned / 2)  # never all, or a thin arc would starve
            arc.chatter = owed - paid
            most = arc.bytes_per_second * BURST_SECONDS + 4 * arc.batch * self._row_bytes
            arc.budget = min(arc.budget + earned - paid, most)

    def charge(self, neighbour: str, size: int, *, data: bool) -> None:
        """Data comes out of the arc's flow. Other messages use its spare capacity first."""
        if arc := self.outputs.get(neighbour):
            if data:
                arc.budget -= size
            else:
                arc.chatter += size

    def next_batch(self, neighbour: str) -> Batch | float | None:
        """What to send now, or the seconds to wait, or None to wait for input."""
        arc = self.outputs[neighbour]
        full = arc.batch * self._row_bytes
        if arc.budget < full:
            return (full - arc.budget) / arc.bytes_per_second
        ahead = None
        for generation, limits in sorted(arc.open.items()):
            sent = arc.counts.get(generation, 0)
            ready, leading = arc.open[generation] = limits or self._limits(arc, generation)
            if ready > sent:
                return self._take(arc, generation, min(arc.batch, ready - sent))
            if ahead is None and leading > sent and not arc.acyclic:
                ahead = generation, min(arc.batch, leading - sent)
        if ahead and arc.budget < 2 * full:
            return (2 * full - arc.budget) / arc.bytes_per_second
        return self._take(arc, *ahead) if ahead else None

    def _place(self, tail: str, head: str, part: float) -> tuple[float, float]:
        """Arcs round their quotas out of step, so that a cut's errors tend to cancel.

        One with few packets starts at 0 instead: a packet before its time would hold up the rest.
        """
        phase = zlib.crc32(f"{tail}\0{head}".encode()) / 2**32
        return part, 0.005 + 0.99 * phase * (part * self._shape.packets >= 4)

    def _limits(self, arc: OutArc, generation: int) -> tuple[int, int]:
        """How much of its quota an arc's inputs allow: strictly, and with a lead of one packet."""
        quota, progress = arc.quotas[generation], {}
        for neighbour, source in self.inputs.items():
            due = source.quotas[generation]
            progress[neighbour] = min(1.0, source.counts.get(generation, 0) / due) if due else 1.0
        ready = leading = float(quota)
        for scale, feeds in arc.needs:
            fed = quota * sum([weight * progress[neighbour] for neighbour, weight in feeds])
            ready, leading = min(ready, fed + 1e-6 * scale), min(leading, fed + 1.000001 * scale)
        return int(ready), int(leading) if any(progress.values()) else 0

    def _take(self, arc: OutArc, generation: int, packets: int) -> Batch:
        sent = arc.counts[generation] = arc.counts.get(generation, 0) + packets
        if sent == arc.quotas[generation]:
            del arc.open[generation]
        return Batch(generation, packets, sent)

    def _note_cycles(self) -> None:
        for arc in self.outputs.values():
            feeders = {neighbour for _, feeds in arc.needs for neighbour, _ in feeds}
            arc.acyclic = all(self.inputs[neighbour].acyclic for neighbour in feeders)
