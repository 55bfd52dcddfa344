"""A sparse linear program, built a family of variables or constraints at a time.

A family has subscripts, as in the paper. They broadcast as NumPy arrays do, so a column of
receivers and a row of arcs make "∀i, ∀uv", and what comes back is a table of the same shape.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Sense = Literal["<=", "=", ">="]


class Variables(NamedTuple):
    name: str
    subscripts: tuple[Indices, ...]
    numbers: Indices
    cost: Floats | float
    free: bool  # otherwise non-negative


class Constraints(NamedTuple):
    name: str
    subscripts: tuple[Indices, ...]
    numbers: Indices
    sense: Sense
    limit: Floats | float


class Matrix(NamedTuple):
    """Line j, a row or a column, has the entries start[j] to start[j + 1]."""

    start: Indices
    place: Indices
    value: Floats


class Program:
    def __init__(self, *, maximize: bool) -> None:
        self.maximize = maximize
        self.columns: list[Variables] = []
        self.rows: list[Constraints] = []
        self._terms: list[tuple[Indices, Indices, float]] = []

    @property
    def width(self) -> int:
        return sum(family.numbers.size for family in self.columns)

    @property
    def height(self) -> int:
        return sum(family.numbers.size for family in self.rows)

    def variables(
        self, name: str, *subscripts: Indices, cost: Floats | float = 0.0, free: bool = False
    ) -> Indices:
        numbers = _number(self.width, subscripts)
        self.columns.append(Variables(name, subscripts, numbers, cost, free))
        return numbers

    def constraints(
        self, name: str, *subscripts: Indices, sense: Sense, limit: Floats | float = 0.0
    ) -> Indices:
        """Their left sides start empty; `add` and `subtract` fill them."""
        numbers = _number(self.height, subscripts)
        self.rows.append(Constraints(name, subscripts, numbers, sense, limit))
        return numbers

    def add(self, constraints: Indices, variables: Indices, factor: float = 1.0) -> None:
        rows, columns = np.broadcast_arrays(constraints, variables)
        self._terms.append((rows.ravel(), columns.ravel(), factor))

    def subtract(self, constraints: Indices, variables: Indices) -> None:
        self.add(constraints, variables, -1.0)

    def costs(self) -> Floats:
        return np.concatenate([spread(family, family.cost) for family in self.columns])

    def matrix(self, by: Literal["row", "column"]) -> Matrix:
        rows = np.concatenate([rows for rows, _, _ in self._terms])
        columns = np.concatenate([columns for _, columns, _ in self._terms])
        values = np.concatenate([np.full(rows.size, factor) for rows, _, factor in self._terms])
        lines, places = (rows, columns) if by == "row" else (columns, rows)
        lengths = np.bincount(lines, minlength=self.height if by == "row" else self.width)
        start = np.concatenate(([0], np.cumsum(lengths))).astype(np.int32)
        order = np.argsort(lines, kind="stable")
        return Matrix(start, places[order], values[order])


def spread(family: Variables | Constraints, value: Floats | float) -> Floats:
    """One value for each member of a family."""
    return np.broadcast_to(np.asarray(value, np.float64), family.numbers.shape).ravel()


def names(family: Variables | Constraints) -> Iterator[str]:
    """The members' names, such as f_7_2_3."""
    subscripts = (each.ravel().tolist() for each in np.broadcast_arrays(*family.subscripts))
    for parts in zip([family.name] * family.numbers.size, *subscripts, strict=True):
        yield "_".join(map(str, parts))


def _number(first: int, subscripts: tuple[Indices, ...]) -> Indices:
    members = np.broadcast(*subscripts)
    return np.arange(first, first + members.size, dtype=np.int32).reshape(members.shape)
