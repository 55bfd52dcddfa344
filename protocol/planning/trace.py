"""What nodes remember of an epoch's rounds, for an operator who asks.

Each node keeps its own arcs' shares and the cuts that hold it, and the source also keeps the flows'
values and the step sizes. Only the operator puts them together. Rates here are in the network's
own unit.
"""

from array import array
from collections.abc import Iterable
from typing import NamedTuple

from braidcast.protocol.schema import Amount, Count, Model, Name

MAX_VALUES = 4_000_000  # of 8 bytes, in one table. Later rounds are not kept
_ROW_VALUES = 20  # what a row itself takes, in those


class Span(Model):
    """The rounds that are asked for, counted from 0."""

    first: Count
    count: Count


class Row(Model):
    values: list[Amount]
    cuts: list[Count]
    step: Amount | None = None


class Rows(Model):
    """Some rounds of a table."""

    columns: list[Name]
    rows: list[Row]


class NodeTrace(Model):
    shares: Rows  # by the arc's head, with the cuts that hold this node
    flows: Rows | None = None  # from the source: by receiver, with the round's cuts and step size
    nodes: Count = 0  # from the source: how many take part


class _Kept(NamedTuple):
    values: "array[float]"
    cuts: tuple[int, ...]
    step: float | None


class Table:
    """One row for each round."""

    def __init__(self, columns: list[str]) -> None:
        self.columns = columns
        self.rounds = 0  # with those that were not kept
        self._rows: list[_Kept] = []

    def add(self, values: Iterable[float], cuts: Iterable[int]) -> None:
        self.rounds += 1
        if self.rounds * (len(self.columns) + _ROW_VALUES) <= MAX_VALUES:
            self._rows.append(_Kept(array("d", values), tuple(cuts), None))

    def note_step(self, step: float) -> None:
        """The step size that follows the latest round."""
        if self.rounds == len(self._rows):
            self._rows[-1] = self._rows[-1]._replace(step=step)

    def rows(self, span: Span) -> Rows:
        kept = self._rows[span.first : span.first + span.count]
        rows = [Row(values=list(x.values), cuts=list(x.cuts), step=x.step) for x in kept]
        return Rows(columns=self.columns, rows=rows)
