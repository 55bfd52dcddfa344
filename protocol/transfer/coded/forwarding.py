"""How many packets of each generation a node may send along each arc of the plan.

The source gives each generation a **level**, at first its number of packets. An arc's **quota** is
the level times its part of the rate, so that every cut carries about as many packets as the level.
Rounding and bad luck can leave a receiver short. It says so, and the source raises the level.

One coded packet serves every receiver whose flow uses the arc, but only with what had come in when
it was made. So an arc keeps back as many packets as any flow still needs for what is yet to come,
and tells its head how far each flow has got. Each flow is acyclic, but their union need not be,
and arcs that wait for each other would never finish. An arc that is not known to be clear of such
cycles may therefore **lead** by one packet, once it has been idle for a while. Several
generations are in flight, so that waiting on one rarely idles a link.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from braidcast.protocol.planning.parts import Part
from braidcast.protocol.transfer.coded.messages import Data, Shape

THINNEST_QUOTA = 0.1  # packets a generation; less is not worth waiting for
LEAD_SECONDS = 0.1  # that an arc waits for its inputs before it runs ahead of them
MAX_ROOM = 20  # thousandths of the rate
STEPS = 16  # in which a flow's progress through one packet is counted
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fill the unit interval most evenly
_CRUMB = 1e-6
FORGIVEN = 0.3  # of a packet: in a cycle, less is not worth keeping a whole packet back for


class Batch(NamedTuple):
    generation: int
    packets: int


class _Outlook(NamedTuple):
    packets: int  # that may go now
    may_lead: bool


@dataclass(slots=True)
class Quota:
    """One arc's, as either of its ends sees it."""

    part: float  # of the rate
    phase: float  # arcs round out of step, so that a cut's errors tend to cancel
    flows: dict[int, float]  # by receiver, in order: its flow as a part of the arc's load
    room: int = 0
    acyclic: bool = False
    # By generation:
    quotas: dict[int, int] = field(default_factory=dict)
    counts: dict[int, int] = field(default_factory=dict)  # packets sent or received
    progress: dict[int, list[int]] = field(default_factory=dict)  # each flow's, in steps
    needs: dict[int, float] = field(default_factory=dict)  # the packets that its load takes
    # At the tail, for each generation with quota left. None until that is asked, and after anything
    # that could change it.
    open: dict[int, _Outlook | None] = field(default_factory=dict)
    idle_since: float | None = None  # since when only a lead would have helped

    def set_level(self, generation: int, shape: Shape, level: int) -> None:
        """Both ends work the quota out alike. An arc with room to spare rounds up."""
        exact = (level + shape.spare) * self.part
        carried = self.room * shape.packets / 1000
        # A thin arc's packet takes long, which matters where nothing follows.
        if shape.packets * self.part >= (2 if shape.spare else THINNEST_QUOTA):
            carried += (self.phase + generation * _GOLDEN) % 1
        most = math.ceil(exact - _CRUMB)
        quota = self.quotas[generation] = min(level, most, int(exact + carried + _CRUMB))
        self.needs[generation] = min(exact, quota)

    def flows_so_far(self, generation: int) -> "zip[tuple[int, float, int]]":
        steps = self.progress.get(generation) or [0] * len(self.flows)
        return zip(self.flows, self.flows.values(), steps, strict=True)


class Forwarder:
    """One node's quotas for one transfer under one plan."""

    def __init__(self, name: str, part: Part) -> None:
        self.levels: dict[int, int] = {}
        self.inputs: dict[str, Quota] = {}
        self.outputs: dict[str, Quota] = {}
        self._shapes: dict[int, Shape] = {}
        self._whole: set[int] = set()
        self._fed_at: dict[int, float] = {}
        self._inflows: dict[int, float] = {}  # by receiver, as parts of the rate
        self._awaited: dict[int, dict[int, float]] = {}  # what `_awaiting` has worked out
        for link in part.links:
            if link.load_in:
                phase, flows = _phase(link.neighbour, name), _parts(link.flows_in)
                self.inputs[link.neighbour] = Quota(link.load_in / part.rate, phase, flows)
            if link.load:
                phase, flows = _phase(name, link.neighbour), _parts(link.flows)
                room = int(min(MAX_ROOM, max(0.0, 1000 * (link.allowance - link.load) / part.rate)))
                self.outputs[link.neighbour] = Quota(link.load / part.rate, phase, flows, room)
        self._note_inputs()

    @property
    def idle(self) -> bool:
        return not any(arc.open for arc in self.outputs.values())

    def keep_only(self, neighbours: Collection[str]) -> None:
        """The other links have died. Nothing waits for them, and higher levels make up for them."""
        self.inputs = {n: arc for n, arc in self.inputs.items() if n in neighbours}
        self.outputs = {n: arc for n, arc in self.outputs.items() if n in neighbours}
        self._note_inputs()
        for generation in self.levels:
            self._reconsider(generation)

    def raise_level(self, generation: int, shape: Shape, level: int) -> bool:
        if level <= self.levels.get(generation, -1):
            return False
        self.levels[generation], self._shapes[generation] = level, shape
        self._awaited.pop(generation, None)
        for arc in (*self.inputs.values(), *self.outputs.values()):
            arc.set_level(generation, shape, level)
        for arc in self.outputs.values():
            if arc.counts.get(generation, 0) < arc.quotas[generation]:
                arc.open[generation] = None
        return True

    def forget_before(self, base: int) -> None:
        for generation in [g for g in self.levels if g < base]:
            del self.levels[generation], self._shapes[generation]
            self._whole.discard(generation)
            self._fed_at.pop(generation, None)
            self._awaited.pop(generation, None)
            for arc in (*self.inputs.values(), *self.outputs.values()):
                for table in (arc.quotas, arc.counts, arc.progress, arc.open, arc.needs):
                    table.pop(generation, None)

    def received(self, neighbour: str, data: Data, now: float) -> None:
        """The count is the sender's, so a message that was lost holds nothing up."""
        self.raise_level(data.generation, data.shape, data.level)
        arc = self.inputs.get(neighbour)
        if arc is None or data.sent < arc.counts.get(data.generation, 0):
            return
        if len(data.progress) != len(arc.flows):
            raise ValueError("progress for other flows than the plan's")
        arc.counts[data.generation], arc.progress[data.generation] = data.sent, data.progress
        self._fed_at[data.generation] = now
        self._reconsider(data.generation)
        if data.room != arc.room:
            arc.room = data.room
            for generation, level in self.levels.items():
                arc.set_level(generation, self._shapes[generation], level)
                self._reconsider(generation)
        if data.acyclic and not arc.acyclic:
            arc.acyclic = True
            self._note_inputs()

    def note_whole(self, generation: int) -> None:
        """The node holds all of a generation, and so is as good as the source."""
        if generation in self.levels and generation not in self._whole:
            self._whole.add(generation)
            self._reconsider(generation)

    def all_arrived(self, generation: int) -> bool:
        inputs = self.inputs.values()
        return all(arc.counts.get(generation, 0) >= arc.quotas[generation] for arc in inputs)

    def mixes(self, neighbour: str, generation: int) -> bool:
        """Whether an arc carries less than its tail gets, or what comes from several sides."""
        quota = self.outputs[neighbour].quotas[generation]
        if len(self.inputs) == 1:
            return quota < next(iter(self.inputs.values())).quotas[generation]
        return bool(self.inputs) or quota < self._shapes[generation].packets

    def ready(self, neighbour: str, now: float) -> Batch | float:
        """What an arc may send, of the oldest generation that has any; or when to ask again."""
        arc, leading = self.outputs[neighbour], None
        for generation, outlook in sorted(arc.open.items()):
            outlook = arc.open[generation] = outlook or self._outlook(arc, generation)
            if outlook.packets:
                return Batch(generation, outlook.packets)
            if outlook.may_lead and leading is None:
                leading = Batch(generation, 1)
                # The oldest generation must not wait for the arc to run out of other work.
                stalled = now > self._fed_at.get(generation, now) + 1.5 * LEAD_SECONDS
                if stalled and generation == min(self.levels):
                    return leading
        if leading is None:
            arc.idle_since = None
            return math.inf
        arc.idle_since = now if arc.idle_since is None else arc.idle_since
        return leading if now >= arc.idle_since + LEAD_SECONDS else arc.idle_since + LEAD_SECONDS

    def take(self, neighbour: str, generation: int, packets: int) -> None:
        """Count packets as sent. A flow that a lead has passed over is counted as moved on too."""
        arc, awaited = self.outputs[neighbour], self._awaiting(generation)
        sent = arc.counts[generation] = arc.counts.get(generation, 0) + packets
        need, left, progress = arc.needs[generation], arc.quotas[generation] - sent, []
        for i, part, steps in arc.flows_so_far(generation):
            carried = min(need * part * (1 - awaited.get(i, 0.0)), steps / STEPS + packets)
            progress.append(
                max(steps, math.ceil(STEPS * max(carried, need * part - left) - _CRUMB))
            )
        arc.progress[generation], arc.idle_since = progress, None
        if left:
            arc.open[generation] = None
        else:
            del arc.open[generation]

    def _reconsider(self, generation: int) -> None:
        self._awaited.pop(generation, None)
        for arc in self.outputs.values():
            if generation in arc.open:
                arc.open[generation] = None

    def _outlook(self, arc: Quota, generation: int) -> _Outlook:
        left = arc.quotas[generation] - arc.counts.get(generation, 0)
        need, awaited = arc.needs[generation], self._awaiting(generation)
        forgiven = _CRUMB if arc.acyclic else FORGIVEN
        kept = news = 0.0
        for i, part, steps in arc.flows_so_far(generation):
            to_come = need * part * awaited.get(i, 0.0)
            waiting = need * part - to_come - steps / STEPS
            kept = max(kept, to_come)
            news = max(news, waiting + forgiven if to_come else math.ceil(waiting - _CRUMB))
        if not kept:
            return _Outlook(left, may_lead=False)
        free = int(left - kept + forgiven + 1) - 1
        packets = max(0, min(free, int(news)))
        return _Outlook(
            packets, may_lead=free >= 0 and news > forgiven + _CRUMB and not arc.acyclic
        )

    def _awaiting(self, generation: int) -> dict[int, float]:
        """By receiver: the part of its flow through this node that is yet to come in."""
        if generation not in self._awaited:
            awaited = self._awaited[generation] = defaultdict(float)
            for arc in () if generation in self._whole else self.inputs.values():
                if arc.counts.get(generation, 0) < arc.quotas[generation]:
                    for i, part, steps in arc.flows_so_far(generation):
                        left = max(0.0, part - steps / STEPS / arc.needs[generation])
                        awaited[i] += left * arc.part / self._inflows[i]
        return self._awaited[generation]

    def _note_inputs(self) -> None:
        self._inflows = defaultdict(float)
        for arc in self.inputs.values():
            for i, part in arc.flows.items():
                self._inflows[i] += part * arc.part
        doubtful = {i for arc in self.inputs.values() if not arc.acyclic for i in arc.flows}
        for arc in self.outputs.values():
            arc.acyclic = doubtful.isdisjoint(arc.flows)


def _parts(flows: dict[int, float]) -> dict[int, float]:
    load = max(flows.values())
    return {i: flow / load for i, flow in sorted(flows.items())}


def _phase(tail: str, head: str) -> float:
    return zlib.crc32(f"{tail}\0{head}".encode()) / 2**32
