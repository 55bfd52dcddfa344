"""Of the hosts that share a folder, one writes, and then the others check what they see."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable

FAILED_WRITERS = 2  # then all start: a folder that hangs must not cost a timeout for each host


def marker_for(run: bytes, host: str) -> str:
    """The name by which the other hosts of this run know that this one has their folder too."""
    return hashlib.sha256(run + host.encode(errors="surrogatepass")).hexdigest()[:32]


class WriterElection:
    def __init__(self, markers: dict[str, str]) -> None:
        """`markers` has the host that each stands for."""
        self.waiting: set[str] = set()
        self._markers = markers
        self._sharers: defaultdict[str, set[str]] = defaultdict(set)
        self._writing: set[str] = set()
        self._finished: set[str] = set()
        self._failed: set[str] = set()  # while writing

    def arrive(self, name: str, markers_seen: Iterable[str]) -> list[str]:
        """This, like `leave`, returns the hosts that may start now."""
        for other in filter(None, map(self._markers.get, markers_seen)):
            self._sharers[name].add(other)
            self._sharers[other].add(name)
        self.waiting.add(name)
        return self._start([name])

    def leave(self, name: str, *, finished: bool) -> list[str]:
        self.waiting.discard(name)
        if name in self._writing:
            self._writing.remove(name)
            (self._finished if finished else self._failed).add(name)
        return self._start(sorted(self._sharers[name] & self.waiting))

    def sharers_of(self, name: str) -> set[str]:
        return self._sharers[name]

    def awaited_by(self, name: str) -> str | None:
        return min(self._sharers[name] & self._writing) if name in self.waiting else None

    def _start(self, names: list[str]) -> list[str]:
        started = []
        for name in names:
            sharers = self._sharers[name]
            is_over = sharers & self._finished or len(sharers & self._failed) >= FAILED_WRITERS
            if is_over or not sharers & self._writing:
                self.waiting.remove(name)
                self._writing.add(name)
                started.append(name)
        return started
