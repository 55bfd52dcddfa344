"""The parts of a list of links that are not links: a line of counts, and a section of nodes."""

import re
from itertools import pairwise

from braidcast.network.readers.common.options import Options
from braidcast.network.readers.tables.rows import (
    COMMENTS,
    OPENING,
    Cells,
    Row,
    Table,
    whole_numbers,
)
from braidcast.network.spelling import listing

# Such as "# nodes", "[links]" or "EDGES 12", alone on a line.
_HEADING = re.compile(
    r"\n[#%/*@\[= \t-]*+(?:(nodes|vertices|routers|hosts)|edges|links|arcs)"
    r"[\]:=(,; \t-]*+\d*+[)\],;: \t]*+(?=\n)",
    re.IGNORECASE,
)
_LIMIT = re.compile("upload|download", re.IGNORECASE)
_DECIMAL = re.compile(r"-?\d++\.\d++")


def without_nodes(table: Table) -> Table:
    """The rows under a heading such as "# nodes" are dropped, if another heads the links."""
    text = table.file.text
    if not any(
        found[1] for found in _HEADING.finditer("\n" + text[:OPENING] + "\n" + text[-OPENING:])
    ):
        return table
    headings, line, offset = {}, 0, 0  # line → whether it heads nodes
    for found in _HEADING.finditer(text := f"\n{text}\n"):
        line, offset = line + text.count("\n", offset, found.start() + 1), found.start() + 1
        headings[line] = bool(found[1])
    parts: dict[bool | None, list[Cells]] = {None: [], True: [], False: []}
    upcoming, of_nodes = sorted(headings, reverse=True), None
    for line, cells in table.all_rows():
        while upcoming and upcoming[-1] <= line:
            of_nodes = headings[upcoming.pop()]
        if line not in headings:
            parts[of_nodes].append((line, cells))
    nodes, links = (_filled(parts[of_nodes]) for of_nodes in (True, False))
    if not (nodes and links):  # then they are only remarks, such as "# nodes: 12"
        return table.with_rows(row for row in table.all_rows() if row[0] not in headings)
    for line, cells in parts[True][:3]:
        if _LIMIT.search(" ".join(cells)):
            raise table.file.error(
                "put the nodes' limits in a file of their own, for --limits", line
            )
    note = f"rows that list nodes, from line {nodes[0].line}, skipped: {len(nodes)}"
    return table.with_rows(parts[None] + parts[False], note)


def without_counts(table: Table, options: Options) -> Table:
    """Without a first line such as "NODES LINKS", or the nodes that Inet lists under it."""
    first, *others = table.body or [Row(0, [""])]
    counts = whole_numbers([cell for cell in first.cells if cell])
    if options.format in ("counted", "inet") and not (counts and others):
        raise table.file.error("expected the counts of nodes and links, then links", first.line)
    if not counts or not others:
        return table
    if options.format not in ("counted", "inet") and counts[0] < len(
        {row.cells[0] for row in others}
    ):
        return table  # as nearly always: too few to be the number of nodes
    rows = [row for row in _filled(table.all_rows()) if row.line > first.line]
    if _is_inet(counts, rows):
        header = (0, ["from", "to", "weight"])
        note = f"rows that list nodes, as in Inet's files, skipped: {counts[0]}"
        return table.with_rows([header, *rows[counts[0] :]], note)
    if options.format == "inet":
        raise table.file.error("not valid Inet: the counts do not match the rows", first.line)

    stands_out = all(len(row.filled) != len(counts) for row in others)
    if options.format == "counted" or (stands_out and _are_counts(counts, rows, exactly=False)):
        return table.with_rows(rows, f"line {first.line} was skipped as the counts of what follows")
    are_nodes = stands_out and counts[0] >= len(_nodes(rows))
    if not options.rows_are_links and (are_nodes or _are_counts(counts, rows, exactly=True)):
        raise table.file.error(
            f"{listing([cell for cell in first.cells if cell])} may be a link, or counts of nodes "
            f"and links; give --format {table.format} or --format counted",
            first.line,
        )
    return table


def refuse_coordinates(table: Table, options: Options) -> None:
    """Rows such as `Oslo 10.75 59.91` would be links to the node "10.75"."""
    tails = {row.cells[0] for row in table.body}
    points = [
        row
        for row in table.body
        if _DECIMAL.fullmatch(row.cell(1))
        and not (row.cell(1) in tails or _DECIMAL.fullmatch(row.cells[0]))
    ]
    distinct = all(a.cells[0] != b.cells[0] for a, b in pairwise(points))
    if len(points) > 1 and distinct and not (options.rows_are_links or options.columns):
        raise table.file.error(
            f"{listing(points[0].cells)} looks like a node and its position; put '# nodes' and "
            f"'# links' above the two sections, or give --format {table.format} if it is a link",
            points[0].line,
        )


def _filled(rows: list[Cells]) -> list[Row]:
    return [Row(*row) for row in rows if not row[1][0].startswith(COMMENTS)]


def _nodes(rows: list[Row]) -> set[str]:
    return {name for row in rows for name in row.cells[:2]}


def _is_inet(counts: list[int], rows: list[Row]) -> bool:
    if len(counts) != 2 or sum(counts) != len(rows) or not all(counts):
        return False
    numbers = whole_numbers([row.cells[0] for row in rows[: counts[0]]])
    in_order = numbers in (list(range(counts[0])), list(range(1, counts[0] + 1)))
    return in_order and len(rows[0].filled) > 2


def _are_counts(counts: list[int], rows: list[Row], *, exactly: bool) -> bool:
    """Unless `exactly`, there may be nodes that no link names."""
    links = counts[1:] if not exactly or counts[0] == counts[1] else counts[1:2]
    if not any(len(rows) in (count, 2 * count) for count in links):
        return False
    nodes = _nodes(rows)
    highest = max(whole_numbers(list(nodes)) or [-2])
    return counts[0] in (len(nodes), highest + 1) if exactly else counts[0] >= len(nodes)
