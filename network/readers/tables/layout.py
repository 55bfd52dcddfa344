"""Where a table's links start and what its columns mean, judged from its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from braidcast.network.errors import InputError
from braidcast.network.readers.common import vocabulary
from braidcast.network.readers.common.capacities import MISSING
from braidcast.network.readers.common.kinds import find_kind, is_kind
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.quantities import (
    describes_costs,
    names_a_rate,
    names_something_else,
)
from braidcast.network.readers.common.vocabulary import (
    HEADS,
    TAILS,
    find_end,
    find_heading,
    plain,
    split_unit,
)
from braidcast.network.readers.tables.rows import NUMERIC, Row, Table
from braidcast.network.spelling import listing, quote, suggestion
from braidcast.network.textfile import TextFile
from braidcast.network.units import unit_scale

_COMMENTED_HEADING = re.compile(r"[^\s#%/,;|<>(\[]++(?:\s*+[(\[][^)\]]*+[)\]])?")
_NOT_ENDS = re.compile("id|index|link|edge|date|time|lat(itude)?|lon(gitude)?|ip|(ip)?address|mac")
_SIDES = ("left", "right")


@dataclass
class Layout:
    first_line: int  # of the links
    tail: int
    head: int
    capacity: int | None = None
    kind: int | None = None
    unit: int | None = None
    width: int = 0  # no row has more cells
    usual_unit: str = ""  # of capacities that have none of their own
    header: list[str] = field(default_factory=list)
    guessed: bool = False  # the header's words are unknown, so the columns are taken in order


def find_header(table: Table, options: Options) -> Layout | None:
    for place, row in enumerate(table.sample):
        try:
            layout = _by_header(row, table.sample[place + 1 :], options)
        except InputError as error:
            raise table.file.error(error, row.line) from None
        if layout:
            return layout
    return None


def find_layout(table: Table, options: Options) -> Layout:
    if layout := find_header(table, options):
        return layout
    file, rows = table.file, table.body
    if not rows:
        raise file.error("no links found: expected rows of FROM,TO,CAPACITY")
    if options.columns and not all(map(str.isdecimal, options.columns)):
        header = max(rows, key=lambda row: len(row.filled))
        absent = [name for name in options.columns if name not in header.cells]
        name = (absent or options.columns)[0]
        hint = suggestion(name, header.cells) or f"; the columns are {listing(header.cells)}"
        raise file.error(f"there is no column {quote(name)}{hint}", header.line)
    layout = _by_position(file, rows, options)
    if not options.columns:
        _heed_headings(table, layout, options)
    return layout


def _by_header(row: Row, below: Sequence[Row], options: Options) -> Layout | None:
    header = row.cells
    if options.columns:
        tail, head = (find_heading(header, name) for name in options.columns[:2])
        if all(map(str.isdecimal, options.columns)):
            return None
    else:
        tail, head = find_end(header, TAILS), find_end(header, HEADS)
    if tail is None or head is None or tail == head:
        return None
    wanted = options.columns[2] if len(options.columns) == 3 else options.capacity_attribute
    if not options.columns and any(map(NUMERIC.match, header)) and _starts_with_link(row):
        return None  # nodes may be called "source" and "sink" too
    if not options.columns and _has_second_table(header, max(tail, head), min(tail, head)):
        raise InputError("two tables stand side by side; give one's column numbers with --columns")
    capacity = vocabulary.find_capacity(header, wanted)
    layout = Layout(row.line + 1, tail, head, capacity, _kind_column(header, below))
    layout.header, layout.width = header, len(header)
    if capacity is not None:
        layout.unit = vocabulary.find_unit(header, header[capacity])
        layout.usual_unit = split_unit(header[capacity])[1]
        if below and _holds_units(below[0], layout):
            layout.first_line = below[0].line + 1
            layout.usual_unit = below[0].cell(capacity).strip("([])")
    return layout


def _has_second_table(header: list[str], last: int, first: int) -> bool:
    """Whether other ends of links are named beyond an empty column."""
    sides = (side[side.index("") :] for side in (header[last:], header[first::-1]) if "" in side)
    return any(None not in (find_end(side, TAILS), find_end(side, HEADS)) for side in sides)


def _holds_units(row: Row, layout: Layout) -> bool:
    """Whether this is a second header row, with a unit under the capacity's heading."""
    has_nodes = plain(row.cell(layout.tail) + row.cell(layout.head))
    return not has_nodes and unit_scale(row.cell(layout.capacity).strip("([])")) is not None


def _kind_column(header: list[str], below: Sequence[Row]) -> int | None:
    column = find_kind(header, lambda column: (row.cell(column) for row in below))
    words = [plain(heading) for heading in header]
    if column is None and "kind" in words:
        column = words.index("kind")  # kinds may yet come, further down than the sample
        return None if any(row.cell(column) for row in below) else column
    return column


def _starts_with_link(row: Row) -> bool:
    return len(row.filled) > 2 and bool(NUMERIC.match(row.cells[row.filled[2]]))


def _by_position(file: TextFile, rows: Sequence[Row], options: Options) -> Layout:
    used = sorted({column for row in rows for column in row.filled})
    if options.columns:
        columns = [int(number[:9]) - 1 for number in options.columns]
        if absent := [column + 1 for column in columns if column not in used]:
            raise file.error(f"column {absent[0]} is empty or absent; columns count from 1")
    else:
        columns = used[:3]
    capacity = columns[2] if len(columns) > 2 else None
    kind = next(
        (c for c in used if c not in columns and any(is_kind(row.cell(c)) for row in rows)), None
    )
    first = rows[0]
    if not options.columns and len(used) > 3 + (kind is not None):
        raise _unclear(file, first)
    layout = Layout(first.line, columns[0], columns[1], capacity, kind, width=used[-1] + 1)
    cell = first.cell(capacity)
    if cell.lower() not in MISSING and not NUMERIC.match(cell) and len(rows) > 1:
        layout.first_line += 1
        layout.header = first.cells
        layout.usual_unit = split_unit(cell)[1]
        layout.guessed = True
    return layout


def _heed_headings(table: Table, layout: Layout, options: Options) -> None:
    """Unknown headings, or a comment that stands for them, may still rule the usual order out."""
    header = Row(layout.first_line - 1, layout.header)
    if not layout.header and layout.capacity == 2:
        header = _described(table, layout) or header
    tail, head, third = map(header.cell, (layout.tail, layout.head, layout.capacity))
    if wanted := options.capacity_attribute:
        if find_heading([third], wanted) is None:
            raise _unclear(table.file, table.body[0])
    elif names_something_else(third):
        layout.capacity, layout.header = None, header.cells
    is_shifted = plain(third) in HEADS or any(_NOT_ENDS.fullmatch(plain(x)) for x in (tail, head))
    if layout.guessed and (is_shifted or names_a_rate(tail) or names_a_rate(head)):
        raise _unclear(table.file, header)


def _described(table: Table, layout: Layout) -> Row | None:
    """The headings in a comment such as "# site1 site2 delay". Refuses under a title of delays."""
    above = [(row.line, " ".join(row.cells)[:200].strip()) for row in table.sample]
    above = [(line, text) for line, text in above if line < layout.first_line]
    for line, text in reversed(above):
        words = _COMMENTED_HEADING.findall(text.rpartition(":")[2])
        if len(words) == len(table.body[0].filled) == 3 and _are_ends(*map(plain, words[:2])):
            return Row(line, words)
    has_rates = any(names_a_rate(text) for _, text in above)
    if not has_rates and not table.body[0].cell(layout.capacity)[-1:].isalpha():
        for line, text in above:
            if describes_costs(text):
                problem = f"{quote(text)} suggests that the third column is not a capacity"
                advice = "give --columns 1,2,3 if it is, or --columns 1,2 with --default-capacity"
                raise table.file.error(f"{problem}; {advice}", line)
    return None


def _are_ends(tail: str, head: str) -> bool:
    return tail[:-1] == head[:-1] or (tail in TAILS and head in HEADS) or (tail, head) == _SIDES


def _unclear(file: TextFile, row: Row) -> InputError:
    return file.error(
        f"cannot tell what the columns {listing(row.cells)} mean; "
        "give their names or numbers with --columns FROM,TO,CAPACITY",
        row.line,
    )
