"""Sets of piece numbers. Pieces come and go in runs, so a set is kept as the edges of its runs."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator

Span = tuple[int, int]  # the first number, and the one after the last

LONG_EDGES = 2048


class Spans:
    __slots__ = ("_edges",)

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self._edges: list[int] = []
        self.update(spans)

    def __bool__(self) -> bool:
        return bool(self._edges)

    def __contains__(self, number: int) -> bool:
        return bisect_right(self._edges, number) % 2 == 1

    def __iter__(self) -> Iterator[Span]:
        edges = iter(self._edges)
        return zip(edges, edges, strict=True)

    def add(self, start: int, end: int) -> None:
        self._set(((start, end),), 0)

    def remove(self, start: int, end: int) -> None:
        self._set(((start, end),), 1)

    def update(self, spans: Iterable[Span]) -> None:
        self._set_many(spans, 0)

    def subtract(self, spans: Iterable[Span]) -> None:
        if self._edges:
            self._set_many(spans, 1)

    def within(self, start: int, end: int) -> list[Span]:
        return self.among(((start, end),))

    def among(self, spans: Iterable[Span]) -> list[Span]:
        """The parts of these that are in the set."""
        edges, count = self._edges, len(self._edges)
        common: list[Span] = []
        for start, end in spans:
            place = bisect_right(edges, start) & ~1
            while place < count and (first := edges[place]) < end > start:
                last = edges[place + 1]
                common.append((first if first > start else start, last if last < end else end))
                place += 2
        return common

    @property
    def end(self) -> int:
        """The number after the highest, or 0."""
        return self._edges[-1] if self._edges else 0

    def overlaps(self, start: int, end: int) -> bool:
        return (first := self.lowest(start)) is not None and first < end

    def lowest(self, start: int = 0) -> int | None:
        """The first number from `start` on."""
        place = bisect_right(self._edges, start)
        return start if place % 2 else self._edges[place] if place < len(self._edges) else None

    def first_absent(self, start: int) -> int:
        """The first number from `start` on that is not in the set."""
        place = bisect_right(self._edges, start)
        return self._edges[place] if place % 2 else start

    def _set_many(self, spans: Iterable[Span], parity: int) -> None:
        """Each change moves all later edges, so in a long list only the part concerned is used."""
        if len(self._edges) < LONG_EDGES:
            self._set(spans, parity)
        elif spans := list(spans):
            first = bisect_left(self._edges, min(spans)[0]) & ~1
            last = bisect_right(self._edges, max(end for _, end in spans), first) + 1 & ~1
            part = Spans()
            part._edges = self._edges[first:last]
            part._set(spans, parity)
            self._edges[first:last] = part._edges

    def _set(self, spans: Iterable[Span], parity: int) -> None:
        """An even place among the edges lies outside the set, and an odd one inside."""
        edges = self._edges
        for start, end in spans:
            if start < end:
                first = bisect_left(edges, start)
                last = bisect_right(edges, end, first)
                if first & 1 == parity:
                    edges[first:last] = (start, end) if last & 1 == parity else (start,)
                elif last & 1 == parity:
                    edges[first:last] = (end,)
                elif first < last:
                    del edges[first:last]


def count_of(spans: Iterable[Span]) -> int:
    return sum(end - start for start, end in spans)


def first_of(spans: Iterable[Span], count: int) -> list[Span]:
    """As many of the spans as hold `count` numbers."""
    taken = []
    for start, end in spans:
        if count <= 0:
            break
        taken.append((start, min(end, start + count)))
        count -= end - start
    return taken


def spans_of(numbers: Iterable[int]) -> list[Span]:
    spans: list[Span] = []
    for number in numbers:
        if spans and spans[-1][1] == number:
            spans[-1] = spans[-1][0], number + 1
        else:
            spans.append((number, number + 1))
    return spans


def joined(spans: Iterable[Span]) -> list[Span]:
    """Those that follow each other as one, and none that is empty."""
    runs: list[Span] = []
    for start, end in spans:
        if runs and runs[-1][1] == start:
            runs[-1] = runs[-1][0], end
        elif start < end:
            runs.append((start, end))
    return runs
