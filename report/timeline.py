"""Reading the file of `run --timeline`, also after it has been through a spreadsheet."""

import math
from pathlib import Path
from typing import NamedTuple

from braidcast.network.readers.tables.decimals import normalize_column
from braidcast.network.readers.tables.rows import Row, Table, is_total
from braidcast.network.readers.tables.separated import find_delimiter, separated_table
from braidcast.network.spelling import quote
from braidcast.network.textfile import read_text
from braidcast.network.units import unit_scale

_RATES = ("rate", "lower", "upper", "goodput")
_NEEDED = ("seconds", "rate", "goodput")
_ABSENT = (
    "",
    "-",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
)  # as R and pandas write an empty cell
_MAX_NUMBER = 1e30


class Moment(NamedTuple):
    """A rate is None where it is not known, as while the source is silent."""

    seconds: float
    rate: float | None  # in force
    lower: float | None
    upper: float | None
    goodput: float | None
    event: str


class Timeline(NamedTuple):
    moments: list[Moment]  # in the order of time
    unit: str | None


def read_timeline(path: Path) -> Timeline:
    file = read_text(path)
    table = separated_table(file, find_delimiter(file)[0])
    columns, rows = _columns_and_rows(table)
    if not rows:
        raise file.error("this timeline has no rows")
    seconds = _numbers(table, rows, "seconds", columns["seconds"])
    scales = _scales(table, rows, columns.get("unit"))
    rates = [_numbers(table, rows, name, columns.get(name)) for name in _RATES]
    moments = []
    for row, time, scale, *values in zip(
        rows, seconds, scales or [1] * len(rows), *rates, strict=True
    ):
        if time is None:
            raise file.error("this row has no seconds", row.line)
        rate, lower, upper, goodput = (value and value * scale for value in values)
        moments.append(Moment(time, rate, lower, upper, goodput, row.cell(columns.get("event"))))
    moments.sort(key=lambda moment: moment.seconds)
    return Timeline(moments, "bit/s" if scales else None)


def _columns_and_rows(table: Table) -> tuple[dict[str, int], list[Row]]:
    """What stands above the headings is left out, and so are comments and a line of totals."""
    rows = [Row(*cells) for cells in table.rows]
    place = next((i for i, row in enumerate(rows) if {*_NEEDED} <= {*_headings(row)}), None)
    if place is None:
        raise table.file.error(
            "this is not a timeline, which has the columns seconds, rate and goodput; "
            "to draw a plan, give the network and then the plan"
        )
    row, headings = rows[place], _headings(rows[place])
    for name in ("seconds", *_RATES):
        if headings.count(name) > 1:
            raise table.file.error(f"two columns are called {name}", row.line)
    body = [
        below
        for below in rows[place + 1 :]
        if not (below.is_comment or below.is_rule or is_total(below.cells[0]))
        and below.cells != row.cells
    ]
    for below in body:
        table.check_width(below, len(headings))
    return {name: column for column, name in enumerate(headings)}, body


def _headings(row: Row) -> list[str]:
    return [cell.casefold() for cell in row.cells]


def _numbers(table: Table, rows: list[Row], name: str, column: int | None) -> list[float | None]:
    cells, lines = [row.cell(column) for row in rows], [row.line for row in rows]
    cells, _ = normalize_column(table.file, cells, lines, table.delimiter, name)
    numbers: list[float | None] = []
    for cell, line in zip(cells, lines, strict=True):
        if cell.casefold() in _ABSENT:
            numbers.append(None)
            continue
        try:
            number = float(cell)
        except ValueError:
            number = math.nan
        if not 0 <= number <= _MAX_NUMBER:
            raise table.file.error(f"{name} {quote(cell)} is not a number from 0 to 1e30", line)
        numbers.append(number)
    return numbers


def _scales(table: Table, rows: list[Row], column: int | None) -> list[int]:
    """For each row, the bit/s in its unit, or else in the last one above. Empty without units."""
    scales: list[int] = []
    units = [row.cell(column) for row in rows]
    stated = [unit for unit in units if unit.casefold() not in _ABSENT]
    for row, unit in zip(rows, units, strict=True) if stated else ():
        if unit.casefold() in _ABSENT:
            scales.append(scales[-1] if scales else unit_scale(stated[0]) or 1)
        elif scale := unit_scale(unit):
            scales.append(scale)
        else:
            raise table.file.error(f"unit {quote(unit)} is not one such as bit/s", row.line)
    return scales
