"""Square matrices: the cell in row A and column B is the capacity from A to B.

Bandwidth tools print several, between other text, so each is found by its shape and known by the
title above it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from braidcast.network.model import Network
from braidcast.network.readers.common.capacities import MISSING
from braidcast.network.readers.common.draft import Draft
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.quantities import names_a_rate, names_something_else
from braidcast.network.readers.tables.decimals import normalize_column
from braidcast.network.readers.tables.rows import (
    NUMERIC,
    SAMPLE_ROWS,
    Row,
    Table,
    is_total,
    is_unit,
    join_units,
    whole_numbers,
)
from braidcast.network.spelling import quote, suggestion

_NO_LINK = MISSING | {"x", "nan", "--", "."}
_MAX_CORNER = 3  # words before the columns' names, as in "Numa node"
_TITLE_ROWS = 5
_TITLE_WORD = re.compile(r"[A-Za-z]++(?:/[a-z]++)?")
_ZERO = re.compile(r"[.,]?0[0.,]*+([eE][+-]?\d++)?( ?[A-Za-z/]++)?")
_TURNED = re.compile(r"(to|dst|dest|destination|target|receiver) ?[\\/] ?\w", re.IGNORECASE)
_DEVICE = re.compile(r"\b([A-Za-z]++) (\d++)(?![\w.,])")


@dataclass
class Matrix:
    line: int
    title: str
    names: list[str]  # of the columns
    rows: list[Row]  # each starts with its name
    corner: str = ""

    @property
    def is_turned(self) -> bool:
        """Whether rows receive, as under "GPU(row) <- GPU(column)" or beside "to\\from"."""
        return bool(re.search("<-(?!>)", self.title) or _TURNED.match(self.corner))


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
    """It has an empty corner and is square, but a row is not called as any column is."""
    if len(rows) < 3 or rows[0].filled != list(range(1, len(rows))):
        return
    if all(_is_value(cell) for row in rows[1:] for cell in row.cells[1:]):
        for line, (name, *_) in rows[1:]:
            if name not in rows[0].cells and not name.isdecimal():  # pandas numbers its links
                problem = f"no column of the matrix is called {quote(name)}"
                raise table.file.error(problem + suggestion(name, rows[0].cells[1:]), line)


def read_matrices(table: Table, matrices: list[Matrix], options: Options) -> Network:
    matrix = _choose(table, matrices, options)
    arcs = [
        (row.cells[0], head, cell, row.line)
        for row in matrix.rows
        for head, cell in zip(matrix.names, row.cells[1:], strict=False)
        if cell.lower() not in _NO_LINK and head != row.cells[0]
        if not (is_total(head) or is_total(row.cells[0]))
    ]
    cells, lines = [arc[2] for arc in arcs], [arc[3] for arc in arcs]
    cells, notes = normalize_column(table.file, cells, lines, table.delimiter)
    options, note = _with_kind(table, matrix, arcs, options)
    draft = Draft(table.file, options)
    draft.notes += filter(None, [*notes, note])
    if len(matrices) > 1:
        draft.notes.append(f"of {len(matrices)} matrices, the one on line {matrix.line} was read")
    units = (word for word in _TITLE_WORD.findall(matrix.title) if len(word) > 3 and is_unit(word))
    unit = next((word for word in units if "/" in word or word.lower().endswith("ps")), "")
    turned = matrix.is_turned
    for (tail, head, _, line), cell in zip(arcs, cells, strict=True):
        if not _is_zero(cell):
            draft.add_link(*((head, tail) if turned else (tail, head)), cell, None, line, unit)
    return draft.build([name for name in matrix.names if not is_total(name)], are_arcs=True)


def _choose(table: Table, matrices: list[Matrix], options: Options) -> Matrix:
    titles = [matrix.title or f"line {matrix.line}" for matrix in matrices]
    rates = [place for place, title in enumerate(titles) if not _says_something_else(title)]
    if not rates and options.table is None:
        problem = f"the matrix is of {quote(titles[0])}; give --table 1 if those are capacities"
        raise table.file.error(problem, matrices[0].line)
    return matrices[options.choose(table.file, "matrices", titles, rates)]


def _says_something_else(title: str) -> bool:
    return names_something_else(title) and not names_a_rate(title)


def _with_kind(
    table: Table, matrix: Matrix, arcs: list[tuple[str, str, str, int]], options: Options
) -> tuple[Options, str]:
    if options.links:
        return options, ""
    if re.search("(?i)bidirectional|<->", matrix.title):
        both = replace(options.assuming("shared"), repeats=options.repeats or "mean")
        return both, "the matrix is of both directions together, so its links are shared"
    places = {name: place for place, name in enumerate(matrix.names)}
    if len({places[tail] < places[head] for tail, head, *_ in arcs}) == 1:
        return options, "half of the matrix is empty, so its links go both ways"
    if len({places[a] < places[b] for a, b, cell, _ in arcs if not _is_zero(cell)}) == 1:
        raise table.file.error(
            "half of the matrix is zeros; give --links oneway if nothing flows that way, or "
            "--links shared if each pair is stated once",
            matrix.line,
        )
    way = "column to row" if matrix.is_turned else "row to column"
    return options.assuming("oneway"), f"each cell was read as one direction, from {way}"


def _is_zero(cell: str) -> bool:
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
            title = _title([*rows[max(start, place - _TITLE_ROWS) : place], corner])
            if matrices and start == place and not title:  # a second one under the same title
                title = matrices[-1].title
            start = place + 1 + len(names)
            below = rows[place + 1 : start]
            matrices.append(Matrix(rows[place].line, title, names, below, " ".join(corner.cells)))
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
    return bool(NUMERIC.match(cell)) or cell.lower() in _NO_LINK


def _title(rows: Sequence[Row]) -> str:
    """The nearest row that says what the numbers are."""
    for row in reversed(rows):
        text = " ".join(filter(None, row.cells))[:200]
        has_unit = any(len(word) > 3 and is_unit(word) for word in _TITLE_WORD.findall(text))
        is_setting = text.startswith("Using ")  # as in mlc's "Using Read-only traffic type"
        if not is_setting and (has_unit or names_a_rate(text) or names_something_else(text)):
            return text
    return ""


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
    return [Matrix(body[top].line, _title(above[-_TITLE_ROWS:]), names, rows)]


def _looks_like_a_matrix(cells: list[list[str]]) -> bool:
    """A diagonal that stands out, a mirror image, or columns that cannot be numbers of nodes."""
    diagonal = [row[place] for place, row in enumerate(cells)]
    if all(cell.lower() in _NO_LINK or _is_zero(cell) or "inf" in cell for cell in diagonal):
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
