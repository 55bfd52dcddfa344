"""The networks, in Mbit/s with headers, and the rates that they allow."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf

from benchmarks.common import MBIT
from tests.wan import Wan
from tests.wan.lan import Lan


@dataclass
class Network:
    uploads: dict[str, float]  # the source comes first
    downloads: dict[str, float]
    far: list[str] = field(default_factory=list)  # the hosts beyond the trunk
    trunk: float = inf
    delay: float = 0.0  # one way, between any two hosts

    def __post_init__(self) -> None:
        self.names = list(self.uploads)
        self.source, *self.receivers = self.names

    @property
    def limit(self) -> float:
        """Kumar and Ross's optimum for hosts on a switch, unless the trunk is narrower."""
        shared = sum(self.uploads.values()) / len(self.receivers)
        return min(self._narrowest, self.uploads[self.source], shared, self.trunk)

    @property
    def chain(self) -> list[str]:
        """The best order of the receivers: the trunk is crossed once, and the weakest is last."""
        return sorted(self.receivers, key=lambda host: (host in self.far, -self.uploads[host]))

    @property
    def chain_rate(self) -> float:
        return min(self.limit, *(self.uploads[host] for host in [self.source, *self.chain[:-1]]))

    @property
    def star_rate(self) -> float:
        """When the source sends every copy itself."""
        each = self.uploads[self.source] / len(self.receivers)
        return min(self._narrowest, each, self.trunk / max(1, len(self.far)))

    @property
    def _narrowest(self) -> float:
        return min(self.downloads[host] for host in self.receivers)

    @contextmanager
    def emulated(self) -> Iterator[Wan | Lan]:
        near = [host for host in self.names if host not in self.far]
        sites = {"near": near, "far": self.far} if self.far else near
        with Wan(self.names, mtu=1500) if self.delay else Lan(sites) as emulator:
            if self.delay:
                emulator.switch(self.names, delay=self.delay)
            if self.far:
                emulator.trunk("far", _bits(self.trunk))
            for host in self.names:
                emulator.limit(host, up=_bits(self.uploads[host]), down=_bits(self.downloads[host]))
            yield emulator


def hosts(uploads: list[float], downloads: list[float], **more) -> Network:
    names = [f"h{number}" for number in range(len(uploads))]
    ups, downs = (dict(zip(names, rates, strict=True)) for rates in (uploads, downloads))
    return Network(ups, downs, **more)


def equal(receivers: int, rate: float = inf, **more) -> Network:
    return hosts([rate] * (receivers + 1), [rate] * (receivers + 1), **more)


def unequal() -> Network:
    return hosts([60, 40, 40, 20, 20, 20, 10, 10, 10, 10], [100] * 10, delay=0.005)


def _bits(rate: float) -> float:
    """To the emulators, 0 is no limit."""
    return 0 if rate == inf else rate * MBIT
