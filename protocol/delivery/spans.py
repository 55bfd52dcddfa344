"""Sets of piece numbers. Pieces come and go in runs, so a set is kept as the edges of its runs."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator

Span = tuple[int, int]  # the first number, and the one after the last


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
        self._set(start, end, 0)

    def remove(self, start: int, end: int) -> None:
        self._set(start, end, 1)

    def update(self, spans: Iterable[Span]) -> None:
        for start, end in spans:
            self._set(start, end, 0)

    def subtract(self, spans: Iterable[Span]) -> None:
        for start, end in spans if self._edges else ():
            self._set(start, end, 1)

    def within(self, start: int, end: int) -> list[Span]:
        if start >= end:
            return []
        first, last = bisect_right(self._edges, start), bisect_left(self._edges, end)
        edges = [start] * (first % 2) + self._edges[first:last] + [end] * (last % 2)
        return list(zip(edges[::2], edges[1::2], strict=True))

    def among(self, spans: Iterable[Span]) -> list[Span]:
        return [common for span in spans for common in self.within(*span)]

    def lowest(self, start: int = 0) -> int | None:
        """The first number from `start` on."""
        place = bisect_right(self._edges, start)
        return start if place % 2 else self._edges[place] if place < len(self._edges) else None

    def _set(self, start: int, end: int, parity: int) -> None:
        """An even place among the edges lies outside the set, and an odd one inside."""
        if start < end:
            first, last = bisect_left(self._edges, start), bisect_right(self._edges, end)
            self._edges[first:last] = [start] * (first % 2 == parity) + [end] * (last % 2 == parity)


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
