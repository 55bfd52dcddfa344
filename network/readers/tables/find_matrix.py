"""Finds the square matrices in a table.

Bandwidth tools print several, between other text, so each is found by its shape and known by the
title above it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

from braidcast.network.readers.common.capacities import MISSING
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.quantities import names_a_rate, names_something_else
from braidcast.network.readers.tables import captions
from braidcast.network.readers.tables.rows import (
    NUMERIC,
    SAMPLE_ROWS,
    Row,
    Table,
    is_total,
    join_units,
    whole_numbers,
)
from braidcast.network.spelling import quote, suggestion

NO_LINK = MISSING | {"x", "nan", "--", "."}
_MAX_CORNER = 3  # words before the columns' names, as in "Numa node"
_TITLE_ROWS = 5
_ZERO = re.compile(r"[.,]?0[0.,]*+([eE][+-]?\d++)?( ?[A-Za-z/]++)?")
_DEVICE = re.compile(r"\b([A-Za-z]++) (\d++)(?![\w.,])")


@dataclass
class Matrix:
    line: int
    title: str
    names: list[str]  # of the columns
    rows: list[Row]  # each starts with its name
    caption: str  # all the text above it, the title and the corner included
    corner: str = ""

    @property
    def is_turned(self) -> bool:
        """Whether its rows receive, and its columns send."""
        return captions.rows_receive(self.caption, self.corner)


def find_matrices(table: Table, options: Options) -> list[Matrix]:
    """None if the table is surely something else. Refuses one that may be a list of links too."""
    rows = _tidy(table, table.sample)
    is_partial = len(table.sample) >= SAMPLE_ROWS
    if is_partial and (options.format == "matrix" or _may_go_on(rows)):
        rows, is_partial = _tidy(table, [Row(*row) for row in table.all_rows()]), False
    if is_partial:
        return []
    matrices = _named(rows) or _bare(table, rows, options)
    if not matrices:
        _refuse_other_names(table, [row for row in rows if len(row.filled) > 1])
    return matrices


def _refuse_other_names(table: Table, rows: list[Row]) -> None:
    """Refuses a table that has a matrix's shape, but a row that is called as no column is."""
    if len(rows) < 3 or [*filter(None, rows[0].filled)] != list(range(1, len(rows))):
        return
    if not all(_is_value(cell) for row in rows[1:] for cell in row.cells[1:]):
        return
    corner, *columns = rows[0].cells
    similar = {_fold(column): column for column in columns}
    if corner and 2 * sum(_fold(row.cells[0]) in similar for row in rows[1:]) <= len(columns):
        return  # a heading in the corner may be that of any table
    for line, (name, *_) in rows[1:]:
        if name not in columns and not name.isdecimal():  # pandas numbers its links
            column = similar.get(_fold(name), "")
            if column and normalize("NFC", column) == normalize("NFC", name):
                hint = "; one looks the same, but its accents are encoded differently"
            else:
                hint = suggestion(name, columns)
            raise table.file.error(f"no column of the matrix is called {quote(name)}{hint}", line)


def _fold(name: str) -> str:
    return normalize("NFC", name).casefold()


def is_zero(cell: str) -> bool:
    return _ZERO.fullmatch(cell) is not None


def _tidy(table: Table, rows: Sequence[Row]) -> list[Row]:
    """Without rules, and without the empty columns at the left of a sheet."""
    rows = [row for row in rows if not row.is_rule]
    if table.delimiter == " ":
        return _with_whole_names([Row(row.line, join_units(row.cells, 1)) for row in rows])
    margin = min((row.filled[0] for row in rows if len(row.filled) > 1), default=0)
    return [Row(line, cells[margin:] if any(cells[margin:]) else cells) for line, cells in rows]


def _with_whole_names(rows: list[Row]) -> list[Row]:
    """`GPU 0 ->` becomes `GPU0`, under a header of such names. NumPy's brackets go."""
    tidy, devices = [], set()
    for line, cells in rows:
        if len(found := _DEVICE.findall(" ".join(cells))) > 1 and 2 * len(found) + 1 >= len(cells):
            devices = set(found)
            cells = _DEVICE.sub(r"\1\2", " ".join(cells)).split()
        elif tuple(cells[:2]) in devices:
            cells = [cells[0] + cells[1], *(cell for cell in cells[2:] if cell != "->")]
        elif cells[0].startswith("[") and cells[-1].endswith("]"):
            cells = " ".join(cells).strip("[]").split() or cells
        tidy.append(Row(line, cells))
    return tidy


def _may_go_on(rows: list[Row]) -> bool:
    """Whether the first rows hold a matrix, or are wide enough to be the top of one."""
    return any(len(row.cells) > SAMPLE_ROWS // 2 for row in rows) or bool(_named(rows))


def _named(rows: list[Row]) -> list[Matrix]:
    matrices: list[Matrix] = []
    place = start = 0
    while place < len(rows):
        if names := _column_names(rows, place):
            corner = Row(0, rows[place].cells[: rows[place].cells.index(names[0])])
            above = [*rows[max(start, place - _TITLE_ROWS) : place], corner]
            title, caption = _title(above), _caption(above)
            if matrices and start == place and not title:  # a second one under the same title
                title, caption = matrices[-1].title, matrices[-1].caption
            start = place + 1 + len(names)
            below = rows[place + 1 : start]
            line = rows[place].line
            matrices.append(Matrix(line, title, names, below, caption, " ".join(corner.cells)))
        place += 1 + len(names)
    return matrices


def _column_names(rows: list[Row], place: int) -> list[str]:
    """The names in this row, if the rows below it bear the same names and hold numbers."""
    header = rows[place]
    if place + 1 == len(rows) or rows[place + 1].cells[0] not in header.cells:
        return []
    cells = header.cells[: max(header.filled, default=0) + 1]
    for corner in range(_MAX_CORNER + 1):
        names = cells[corner:]
        below = rows[place + 1 : place + 1 + len(names)]
        if len(names) < 2 or "" in names:
            continue
        if sorted(names) != sorted({row.cells[0] for row in below}):
            continue
        widest = max(len(row.cells) for row in below)
        if corner == 0 and widest <= len(header.cells):
            continue
        # "s,1,2" above "1,t,5" and "2,t,4" is three links, and so is "0,1,2".
        is_link = len(names) == 2 and cells[0].isalnum() and widest == len(header.cells)
        if corner == 1 and (NUMERIC.match(cells[0]) or (is_link and NUMERIC.match(names[1]))):
            continue
        values = [cell for row in below for cell in row.cells[1:]]
        fits = widest >= len(names) and not any(any(row.cells[len(names) + 1 :]) for row in below)
        if fits and 4 * sum(map(_is_value, values)) > 3 * len(values):
            return names
    return []


def _is_value(cell: str) -> bool:
    return bool(NUMERIC.match(cell)) or cell.lower() in NO_LINK


def _title(rows: Sequence[Row]) -> str:
    """The nearest row that says what the numbers are."""
    for row in reversed(rows):
        text = " ".join(filter(None, row.cells))[:200]
        has_unit = captions.has_unit(text)
        is_setting = text.startswith("Using ")  # as in mlc's "Using Read-only traffic type"
        if not is_setting and (has_unit or names_a_rate(text) or names_something_else(text)):
            return text
    return ""


def _caption(rows: Sequence[Row]) -> str:
    """The text of these rows, back to the last numbers or total of an earlier table."""
    lines: list[str] = []
    for row in reversed(rows):
        cells = list(filter(None, row.cells))
        if len(cells) > 1 and (is_total(cells[0]) or all(map(_is_value, cells))):
            break
        lines.insert(0, " ".join(cells)[:200])
    return "\n".join(lines)


def _bare(table: Table, rows: list[Row], options: Options) -> list[Matrix]:
    """Numbers only, perhaps under or beside names. The nodes are otherwise 0, 1, 2, …"""
    body = [row for row in rows if not row.is_comment and len(row.cells) > 1]
    beside = [row.cells[0] for row in body if len(row.cells) == len(body) + 1]
    if is_beside := len(set(beside)) == len(body) > 2 and not any(map(_is_value, beside)):
        body = [Row(row.line, row.cells[1:]) for row in body]
    top = next((i for i, row in enumerate(body) if all(map(_is_value, row.cells))), len(body))
    size = len(body) - top
    if size < 2 or not all(len(row.cells) >= size for row in body[top:]):
        return []
    if any(any(row.cells[size:]) or not all(map(_is_value, row.cells)) for row in body[top:]):
        return []
    above = [row for row in rows if row.line < body[top].line]
    names = [cell for cell in above[-1].cells if cell] if top else beside * is_beside
    if len(set(names)) != size or len(names) != size:
        names = list(map(str, range(size)))
    cells = [row.cells[:size] for row in body[top:]]
    if options.format != "matrix":
        if not _looks_like_a_matrix(cells):
            return []
        if size <= 3 and not is_beside:
            raise table.file.error(
                "these numbers may be a square matrix, or a list of links; give --format matrix "
                f"or --format {table.format}",
                body[top].line,
            )
    named = zip(names, body[top:], cells, strict=True)
    rows = [Row(row.line, [name, *values]) for name, row, values in named]
    above = above[-_TITLE_ROWS:]
    return [Matrix(body[top].line, _title(above), names, rows, _caption(above))]


def _looks_like_a_matrix(cells: list[list[str]]) -> bool:
    """A diagonal that stands out, a mirror image, or columns that cannot be numbers of nodes."""
    diagonal = [row[place] for place, row in enumerate(cells)]
    if all(cell.lower() in NO_LINK or is_zero(cell) or "inf" in cell for cell in diagonal):
        return True
    wholes = list(map(whole_numbers, cells))
    if len(cells) > 2 and all(
        row and sorted(row)[-2] < row[place] for place, row in enumerate(wholes)
    ):
        return True
    is_mirror = cells == [list(column) for column in zip(*cells, strict=True)]
    ends = [cell for row in cells for cell in row[:2]]
    are_rates = all(re.fullmatch(r"\d++[.,]\d++", cell) for cell in ends) and len(set(ends)) > 4
    return are_rates or (is_mirror and (len(cells) > 3 or len(set(diagonal)) == 1))
