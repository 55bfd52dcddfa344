"""Hosts that share a folder take turns: one writes, and then the others check what they see."""

from collections import defaultdict
from collections.abc import Iterable


class Turns:
    def __init__(self, marks: dict[str, str]) -> None:
        """`marks` has the host that each stands for."""
        self.waiting: set[str] = set()
        self._marks = marks
        self._sharers: defaultdict[str, set[str]] = defaultdict(set)
        self._writing: set[str] = set()
        self._finished: set[str] = set()

    def arrive(self, name: str, marks_seen: Iterable[str]) -> list[str]:
        """These two return the hosts that may start now."""
        for other in filter(None, map(self._marks.get, marks_seen)):
            self._sharers[name].add(other)
            self._sharers[other].add(name)
        self.waiting.add(name)
        return self._start([name])

    def leave(self, name: str, *, finished: bool) -> list[str]:
        self.waiting.discard(name)
        self._writing.discard(name)
        if finished:
            self._finished.add(name)
        return self._start(sorted(self._sharers[name] & self.waiting))

    def _start(self, names: list[str]) -> list[str]:
        started = []
        for name in names:
            if self._sharers[name] & self._finished or not self._sharers[name] & self._writing:
                self.waiting.remove(name)
                self._writing.add(name)
                started.append(name)
        return started
