"""What has limited a transfer. A wrong answer is worse than none, so each rule needs clear signs.

Only the source and the receivers that finished last can be the cause. In this order:

1. A stated upload or download was used up.
2. A node's disk, or one of its threads, was at work nearly all the time.
3. No node was busy, so it was a line. Only hosts that pull show which: the download of one that
   was far slower than all others, or the source's upload if nobody waited long for a neighbour.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from braidcast.network.units import bits_per_unit
from braidcast.protocol.transfer.session import Member, Session
from braidcast.protocol.transfer.usage import Usage

SHORTEST_SECONDS = 1.0
# The rest are parts of the time in which data moved.
LAST = 0.15  # a receiver that finished within so much of the end is among the last
FULL = 0.8  # of a stated rate, or of a disk's time
SATURATED = 0.9  # of a thread's time
IDLE = 0.5  # under which something is certainly not the limit
UNSEEN = 0.2
SLOWER = 0.7  # of each other receiver's rate

Rates = tuple[float, float]  # an upload and a download, in bytes a second
LinkBytes = Mapping[tuple[str, str], int]


class Bottleneck(NamedTuple):
    """The node that has limited a transfer, and with what."""

    node: str
    what: Literal["upload", "download", "disk", "processor"]


@dataclass
class _Period:
    """A node's usage from just before data reached it until it had finished."""

    first: Usage
    last: Usage
    has_ended: bool = False

    @property
    def seconds(self) -> float:
        return (self.last.clock - self.first.clock) / 1000

    def part(self, field: str) -> float:
        spent: int = getattr(self.last, field) - getattr(self.first, field)
        return spent / 1000 / self.seconds if self.seconds > 0 else 0.0

    @property
    def is_idle(self) -> bool:
        return max(self.part("disk"), self.part("busiest_thread")) < IDLE and self.is_seen

    @property
    def is_seen(self) -> bool:
        return self.part("unseen") < UNSEEN


class BottleneckFinder:
    def __init__(self, session: Session, *, is_pulled: bool) -> None:
        self.reads_disk = self.writes_disk = True  # and not a pipe, a server or a command
        self._session, self._is_pulled = session, is_pulled
        self._periods: dict[str, _Period] = {}
        self._source: _Period | None = None
        self._has_begun = False

    def observe(self, at_source: Usage | None) -> None:
        """Call this a few times a second, and at the end."""
        is_under_way = False
        for member in self._session.receivers:
            if member.status and member.status.usage:
                usage = Usage(*member.status.usage)
                period = self._periods.setdefault(member.name, _Period(usage, usage))
                if not period.has_ended:
                    period.last, period.has_ended, is_under_way = usage, not member.is_active, True
                    if member.status.received:
                        self._has_begun = True
                    else:
                        period.first = usage
        if at_source and not (self._source and self._has_begun):
            self._source = _Period(at_source, at_source)
        elif at_source and self._source and is_under_way:
            self._source.last = at_source

    def find(self, source: str, links: LinkBytes, stated: Mapping[str, Rates]) -> Bottleneck | None:
        receivers = self._session.receivers
        if not self._source or any(m.finished_at is None for m in receivers):
            return None
        if (moving := self._source.seconds) < SHORTEST_SECONDS:
            return None
        end = max(m.finished_at or 0.0 for m in receivers)
        last = [m for m in receivers if (m.finished_at or 0.0) >= end - LAST * moving]
        periods = {m.name: self._periods[m.name] for m in last if m.name in self._periods}
        periods = {name: p for name, p in periods.items() if p.seconds >= moving / 2}
        if not periods:
            return None
        periods[source] = self._source
        if used := _used_up(source, periods, links, stated):
            return used
        if not all(period.is_idle for period in periods.values()):
            return self._busiest(source, periods)
        if self._is_pulled and self.reads_disk and len(receivers) > 1:
            return self._line(source, last, links)
        return None

    def _busiest(self, source: str, periods: Mapping[str, _Period]) -> Bottleneck | None:
        busy: dict[Bottleneck, float] = {}
        for name, period in periods.items():
            if period.part("busiest_thread") >= SATURATED:
                busy[Bottleneck(name, "processor")] = period.part("busiest_thread")
            elif period.part("disk") >= FULL:
                is_disk = self.reads_disk if name == source else self.writes_disk
                if not (is_disk and period.is_seen and period.part("all_threads") < IDLE):
                    return None
                busy[Bottleneck(name, "disk")] = period.part("disk")
        if len({found.what for found in busy}) != 1:
            return None
        return max(busy, key=busy.__getitem__)

    def _line(self, source: str, last: list[Member], links: LinkBytes) -> Bottleneck | None:
        periods = self._periods
        names = [member.name for member in self._session.receivers]
        if not all(name in periods and periods[name].seconds > 0 for name in names):
            return None
        got = {name: _sum(links, head=name) for name in names}
        # A host that only the source supplies may be behind a thin link, or a tunnel.
        if any(links.get((source, m.name), 0) >= FULL * got[m.name] for m in last):
            return None
        if len(last) == 1:
            rates = {name: got[name] / periods[name].seconds for name in names}
            if rates.pop(last[0].name) < SLOWER * min(rates.values()):
                return Bottleneck(last[0].name, "download")
        elif len(last) == len(names) and all(
            periods[name].part("awaiting_peers") < IDLE for name in names
        ):
            return Bottleneck(source, "upload")
        return None


def rates_of(upload: float | None, download: float | None, unit: str | None) -> Rates:
    """From a network's limits, of which None is no limit."""
    up, down = (math.inf if x is None else x * bits_per_unit(unit) / 8 for x in (upload, download))
    return up, down


def _used_up(
    source: str, periods: Mapping[str, _Period], links: LinkBytes, stated: Mapping[str, Rates]
) -> Bottleneck | None:
    used: dict[Bottleneck, float] = {}
    for name, period in periods.items():
        upload, download = stated.get(name, (math.inf, math.inf))
        if name == source and upload:
            used[Bottleneck(name, "upload")] = _sum(links, tail=name) / period.seconds / upload
        elif name != source and download:
            used[Bottleneck(name, "download")] = _sum(links, head=name) / period.seconds / download
    return max((k for k in used if used[k] >= FULL), key=used.__getitem__, default=None)


def _sum(links: LinkBytes, *, tail: str | None = None, head: str | None = None) -> int:
    return sum(size for (u, v), size in links.items() if u == tail or v == head)
