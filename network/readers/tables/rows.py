"""A table as rows of cells, whatever kind of file it came from."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from braidcast.network.textfile import TextFile
from braidcast.network.units import unit_scale

SAMPLE_ROWS = 100
OPENING = 1 << 16  # characters; room for a licence above the first telling line
COMMENTS = ("#", "%", "//")
FAILED_FORMULAS = frozenset({"#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"})
NUMERIC = re.compile(r"[+−-]?[.,]?\d|[+-]?(nan|inf|infinity)$", re.IGNORECASE)
_TOTAL = re.compile(r"(total|sum|grand total):*|\(\d+ rows?\)", re.IGNORECASE)

Cells = tuple[int, list[str]]  # a Row that is quick to make


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def filled(self) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if cell]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(COMMENTS) and self.cells[0] not in FAILED_FORMULAS

    @property
    def is_rule(self) -> bool:
        return not "".join(self.cells).strip("-=:+")


class Table:
    """Its first rows may be looked at freely. `rows` goes through all of them, once."""

    def __init__(self, file: TextFile, rows: Iterator[Cells], delimiter: str) -> None:
        self.file = file
        self.delimiter = delimiter  # " " for any white space
        self.notes: list[str] = []  # on rows that were taken out
        top = []
        for row in rows:  # comments at the top do not count, however many there are
            top.append(Row(*row))
            if not top[-1].is_comment:
                break
        below = [Row(*row) for row in islice(rows, SAMPLE_ROWS - 1)]
        self.sample = top[-SAMPLE_ROWS:] + below
        self.rows: Iterable[Cells] = chain(top, below, rows)

    @property
    def body(self) -> list[Row]:
        """The first rows that are neither titles nor comments."""
        return [row for row in self.sample if len(row.filled) > 1 and not row.is_comment]

    @property
    def format(self) -> str:
        """The name under which --format reads it as a plain list of links."""
        return {" ": "edgelist", "\t": "tsv"}.get(self.delimiter, "csv")

    def all_rows(self) -> list[Cells]:
        """Keeps them, so that they can be gone through again."""
        self.rows = rows = list(self.rows)
        return rows

    def with_rows(self, rows: Iterable[Cells], *notes: str) -> "Table":
        table = Table(self.file, iter(rows), self.delimiter)
        table.notes = [*self.notes, *notes]
        return table

    def check_width(self, row: Row, width: int) -> None:
        if any(row.cells[width:]):
            raise self.file.error(
                f"this row has {len(row.cells)} cells, not {width}; "
                "put quotes around a name or number that holds the separator",
                row.line,
            )


def whole_numbers(cells: list[str]) -> list[int] | None:
    are_whole = all(cell.isdecimal() and len(cell) < 19 for cell in cells)
    return list(map(int, cells)) if are_whole else None


def is_total(word: str) -> bool:
    return _TOTAL.fullmatch(word) is not None


def join_units(cells: list[str], first_rate: int) -> list[str]:
    """Between spaces, `100 Mbit/s` is one cell, and so is `capacity (Mbit/s)`."""
    joined = cells[: first_rate + 1]
    for cell in cells[first_rate + 1 :]:
        if (joined[-1][-1:].isdigit() or cell.startswith(("(", "["))) and is_unit(cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def is_unit(cell: str) -> bool:
    return not cell[:1].isdigit() and unit_scale(cell.strip("([])")) is not None
