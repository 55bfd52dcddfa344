"""Tables of one link a row, as programs write them or as a spreadsheet saves them."""

import re
from bisect import bisect
from collections.abc import Callable, Collection, Iterable
from functools import partial
from itertools import chain, takewhile
from operator import itemgetter

from braidcast.network.errors import InputError
from braidcast.network.model import Kind, Network
from braidcast.network.readers.common.capacities import is_rate
from braidcast.network.readers.common.draft import Draft
from braidcast.network.readers.common.kinds import parse_kind
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.repeats import Columns
from braidcast.network.readers.common.vocabulary import plain
from braidcast.network.readers.tables.decimals import normalize_column
from braidcast.network.readers.tables.layout import Layout, find_layout
from braidcast.network.readers.tables.rows import (
    FAILED_FORMULAS,
    NUMERIC,
    SAMPLE_ROWS,
    Row,
    Table,
    is_total,
)
from braidcast.network.spelling import listing, quote
from braidcast.network.textfile import TextFile

_ODD_STARTS = frozenset("#%/-=:")  # of comments and rules
# KONECT's and SNAP's first lines. SNAP also calls a graph directed if it lists each edge once.
_DIRECTED = re.compile(r"% *+asym\b|# *+directed graph(?!.*unordered)", re.IGNORECASE)


def read_table(
    table: Table,
    options: Options,
    nodes: Collection[str] = (),
    *,
    multigraph: bool = False,
    are_arcs: bool = False,
) -> Network:
    file, delimiter = table.file, table.delimiter
    layout = find_layout(table, options)
    draft = Draft(file, options)
    draft.notes += table.notes
    _heed_direction(draft, table)
    lines, links, headers = _link_rows(draft, layout, table)

    def column(place: int | None) -> list[str]:
        return [""] * len(links) if place is None else list(map(itemgetter(place), links))

    def decimals(costs: list[str]) -> list[str]:
        costs, notes = normalize_column(file, costs, lines, delimiter, "cost")
        draft.notes += [f"among the costs, {note}" for note in notes]
        return costs

    capacities, notes = normalize_column(file, column(layout.capacity), lines, delimiter)
    draft.notes += notes
    kinds = _kinds(file, column(layout.kind), lines, Row(0, layout.header).cell(layout.kind))
    ends = column(layout.tail), column(layout.head)
    for names in ends:
        if failed := FAILED_FORMULAS.intersection(names):
            place = min(map(names.index, failed))
            raise file.error(f"a node's name is the error {quote(names[place])}", lines[place])
    for tail, head, capacity, kind, line, unit in zip(
        *ends, capacities, kinds, lines, column(layout.unit), strict=True
    ):
        draft.add_link(tail, head, capacity, kind, line, unit or layout.usual_unit)
    if layout.guessed:
        _confirm_header(draft, layout)
    elif (
        delimiter == " " and layout.capacity is not None and not (layout.header or options.columns)
    ):
        draft.notes.append("the third column was read as the capacity")  # it may be any weight
    _account_for_top(draft, table, layout, ends)

    header = Row(0, layout.header)
    taken = (layout.tail, layout.head, layout.capacity, layout.kind, layout.unit)
    others: list[tuple[str, Callable[[], Iterable[str]]]] = [
        (header.cell(place) or f"column {place + 1}", partial(map, itemgetter(place), links))
        for place in range(layout.width)
        if place not in taken
    ]
    if headers:  # the output of several runs, joined
        others.append(("run", lambda: (str(bisect(headers, line)) for line in lines)))
    elif plain(header.cell(layout.tail)) == "client":  # iperf's word: each row is a test
        others.append(("run", partial(map, str, lines)))
    columns = Columns(header.cell(layout.capacity), others)
    candidates = _candidates(layout, links[:SAMPLE_ROWS])
    return draft.build(
        nodes,
        candidates,
        multigraph=multigraph,
        are_arcs=are_arcs,
        columns=columns,
        decimals=decimals,
    )


def _heed_direction(draft: Draft, table: Table) -> None:
    for row in takewhile(lambda row: row.is_comment, table.sample):
        if _DIRECTED.match(row.cells[0]) and not draft.options.links:
            draft.options = draft.options.assuming("oneway")
            draft.notes.append(f"the links are one-way, as line {row.line} says")


def _account_for_top(
    draft: Draft, table: Table, layout: Layout, ends: tuple[list[str], ...]
) -> None:
    """What stands above the header is a title, unless it looks like more links."""
    rows = [
        row for row in table.body if row.line < layout.first_line and row.cells != layout.header
    ]
    rows = [row for row in rows if any(map(NUMERIC.match, row.cells))]
    names = set(chain(*ends)) if rows else set()
    for row in rows:
        if row.cell(layout.tail) in names and row.cell(layout.head) in names:
            raise draft.error("this looks like a link, but it stands above the header", row.line)
    if rows := [row for row in rows if len(row.filled) > 2]:
        draft.notes.append(f"rows above the header, from line {rows[0].line}, skipped: {len(rows)}")


def _link_rows(
    draft: Draft, layout: Layout, table: Table
) -> tuple[list[int], list[list[str]], list[int]]:
    """The links' lines, their cells padded to the table's width, and further headers' lines."""
    lines, links, headers, numbered, beside = [], [], [], [], []
    comments: dict[str, int] = {}
    tail, head, width = layout.tail, layout.head, layout.width
    first_line, header = layout.first_line, layout.header
    for line, cells in table.rows:
        if line < first_line:
            continue
        if cells == header:
            headers.append(line)
            continue
        ends = cells[tail] + cells[head] if len(cells) == width and cells[head] else ""
        # Nearly every row is ordinary, and is spared the closer look.
        if not (ends and cells[tail]) or "\n" in ends or (cells[0] or ends)[0] in _ODD_STARTS:
            row = Row(line, cells)
            if row.is_comment:
                comments.setdefault(cells[0], line)
                if ends and 0 not in (tail, head):  # "#12" may be its number
                    numbered.append(line)
            if row.is_comment or not _is_link(draft, layout, row):
                continue
            if table.file.sheet and any(cells[width:]):  # no separator can have gone astray
                beside.append(line)
            else:
                table.check_width(row, width)
            cells = cells + [""] * (width - len(cells))
        lines.append(line)
        links.append(cells)
    for cells in links if comments else ():
        if (name := cells[head]) in comments:
            problem = f"{name[0]!r} starts a comment, but {quote(name)} is also a node; rename it"
            raise draft.file.error(problem, comments[name])
    if beside:
        draft.notes.append(f"cells beside the table, from row {beside[0]}, were not read")
    if numbered:
        draft.notes.append(f"links skipped as comments, from line {numbered[0]}: {len(numbered)}")
    return lines, links, headers


def _is_link(draft: Draft, layout: Layout, row: Row) -> bool:
    """Skip what is surely not a link, and refuse what may be a damaged one."""
    tail, head = row.cell(layout.tail), row.cell(layout.head)
    if row.is_rule:
        return False
    if draft.file.sheet and len(row.filled) == 1 and "".join(row.cells).count(" ") > 1:
        draft.notes.append(f"row {row.line} was skipped as a remark")
        return False
    if not (tail and head):
        if not is_total(tail or head):
            found = listing([cell for cell in row.cells if cell])
            raise draft.error(f"a link needs two nodes; this row has {found}", row.line)
        draft.notes.append(f"line {row.line} was skipped as a total")
        return False
    if "\n" in tail or "\n" in head:
        raise draft.error("a name spans lines; is a quote left open?", row.line)
    return True


def _kinds(file: TextFile, words: list[str], lines: list[int], heading: str) -> list[Kind | None]:
    meanings = {}
    for word in dict.fromkeys(words):
        try:
            meanings[word] = parse_kind(word, heading)
        except InputError as error:
            raise file.error(error, lines[words.index(word)]) from None
    return list(map(meanings.__getitem__, words))


def _confirm_header(draft: Draft, layout: Layout) -> None:
    """A first link with a mistyped capacity looks like a header, but its nodes come up again."""
    header = Row(layout.first_line - 1, layout.header)
    tail, head, capacity = map(header.cell, (layout.tail, layout.head, layout.capacity))
    if layout.capacity is None:
        return
    if any(entry[0] in (tail, head) or entry[1] in (tail, head) for entry in draft.entries):
        draft.add_link(tail, head, capacity, None, header.line)  # raises: it is not a number
    if not draft.options.columns:
        draft.notes.append(f"columns {listing([tail, head, capacity])} read as from, to, capacity")


def _candidates(layout: Layout, links: list[list[str]]) -> list[str] | None:
    """The headings of other columns that might hold capacities."""
    taken = (layout.tail, layout.head, layout.capacity, layout.kind)
    found = [
        heading
        for place, heading in enumerate(layout.header)
        if heading
        and place not in taken
        and any(is_rate(cells[place].replace(",", "")) for cells in links)
    ]
    return found if layout.header else None
