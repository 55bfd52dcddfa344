"""The parts of a list of links that are not links: a line of counts, nodes and demands."""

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
    r"\n[#%/*@\[= \t-]*+(?:(?P<nodes>nodes|vertices|routers|hosts)|(?P<links>edges|links|arcs)"
    r"|(?P<demands>demands|commodities|traffic))[\]:=(,; \t-]*+\d*+[)\],;: \t]*+(?=\n)",
    re.IGNORECASE,
)
_LIMIT = re.compile("upload|download", re.IGNORECASE)
_DECIMAL = re.compile(r"-?\d++\.\d++")
_NUMBER = re.compile(r"-?\d++(\.\d++)?( ?[kMG](bit/s|bps)?)?")


def links_only(table: Table, options: Options) -> Table:
    """Without the rows under a heading such as "# nodes" or "# demands"."""
    text = table.file.text
    ends = f"\n{text[:OPENING]}\n{text[-OPENING:]}\n"
    if options.rows_are_links or all(found["links"] for found in _HEADING.finditer(ends)):
        return table
    parts = _sections(table)
    nodes, links, demands = (_filled(parts[name]) for name in ("nodes", "links", "demands"))
    listed, linked = {row.cells[0] for row in nodes}, _nodes(links)
    # "# nodes: 12" is only a remark, and under "# hosts" may stand the links of hosts.
    are_links = not linked <= listed and {row.cell(1) for row in nodes} <= linked | listed
    skipped = {"nodes": [] if are_links or not links else nodes, "demands": demands}
    if not (links or nodes or _filled(parts[""])):
        raise table.file.error("the file lists demands, but no links")
    for row in skipped["nodes"][:3]:
        if _LIMIT.search(" ".join(row.cells)):
            problem = "put the nodes' limits in a file of their own, for --limits"
            raise table.file.error(problem, row.line)
    notes = [
        f"rows that list {name}, from line {rows[0].line}, skipped: {len(rows)}"
        for name, rows in skipped.items()
        if rows
    ]
    kept = sorted(row for name, rows in parts.items() if not skipped.get(name) for row in rows)
    return table.with_rows(kept, *notes)


def _sections(table: Table) -> dict[str, list[Cells]]:
    """The rows under each sort of heading; under "", those above the first."""
    headings, line, offset = {}, 0, 0
    for found in _HEADING.finditer(text := f"\n{table.file.text}\n"):
        line, offset = line + text.count("\n", offset, found.start() + 1), found.start() + 1
        headings[line] = found.lastgroup or ""
    parts: dict[str, list[Cells]] = {name: [] for name in ("", *_HEADING.groupindex)}
    upcoming, name = sorted(headings, reverse=True), ""
    for line, cells in table.all_rows():
        while upcoming and upcoming[-1] <= line:
            name = headings[upcoming.pop()]
        if line not in headings:
            parts[name].append((line, cells))
    return parts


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
    may_be_link = options.default_capacity is not None and len(counts) == 2
    are_counts = stands_out and _are_counts(counts, rows, exactly=may_be_link)
    if options.format == "counted" or (are_counts and not options.rows_are_links):
        return table.with_rows(rows, f"line {first.line} was skipped as the counts of what follows")
    are_nodes = stands_out and counts[0] >= len(_nodes(rows))
    wider = [row for row in rows if len(row.filled) > len(counts)]  # not a line of terminals
    fits = any(_are_counts(counts, links, exactly=True) for links in (rows, wider) if links)
    if not options.rows_are_links and (are_nodes or fits):
        raise table.file.error(
            f"{listing([cell for cell in first.cells if cell])} may be a link, or counts of nodes "
            f"and links; give --format {table.format} or --format counted",
            first.line,
        )
    return table


def refuse_nodes(table: Table, options: Options) -> None:
    """Rows such as `Oslo 10.75 59.91` would be links to the node "10.75"."""
    if options.rows_are_links or options.columns:
        return
    if row := _first_point(table.body) or _first_node(table):
        raise table.file.error(
            f"{listing(row.cells)} looks like a node, not a link; put '# nodes' and '# links' "
            "above the two sections, or give --format hosts for limits or "
            f"--format {table.format} for links",
            row.line,
        )


def _first_point(rows: list[Row]) -> Row | None:
    tails = {row.cells[0] for row in rows}
    points = [
        row
        for row in rows
        if _DECIMAL.fullmatch(row.cell(1))
        and not (row.cell(1) in tails or _DECIMAL.fullmatch(row.cells[0]))
    ]
    distinct = all(a.cells[0] != b.cells[0] for a, b in pairwise(points))
    return points[0] if len(points) > 1 and distinct else None


def _first_node(table: Table) -> Row | None:
    """If the table opens with a row for each node, and any links below join only those nodes."""
    top = table.body[:3]
    if len(top) < 2 or not (_is_named_number(top[1]) or _count_up(top)):
        return None
    rows, listed = _filled(table.all_rows()), set()
    rows = [row for row in rows if len(row.filled) > 1]
    for row in rows:
        if row.cells[0] in listed:
            break
        listed.add(row.cells[0])
    nodes, links = rows[: len(listed)], rows[len(listed) :]
    if len(nodes) < 2 or not _nodes(links) <= listed:
        return None
    is_star = {row.cell(1) for row in nodes[1:]} in ({"0"}, {"1"})
    is_long = len(nodes) > 2 or (bool(links) and _is_named_number(nodes[0]))
    if is_long and not is_star and all(map(_is_named_number, nodes[1:])):
        return next(filter(_is_named_number, nodes))  # the first may be a header
    is_set_apart = bool(links) and links[0].line > nodes[-1].line + 1
    leads_out = 2 * sum(row.cells[1] not in listed for row in nodes) > len(nodes)
    return nodes[0] if is_set_apart and leads_out and _count_up(nodes) else None


def _is_named_number(row: Row) -> bool:
    return row.cells[0][:1].isalpha() and bool(_NUMBER.fullmatch(row.cell(1)))


def _count_up(rows: list[Row]) -> bool:
    numbers = whole_numbers([row.cells[0] for row in rows])
    return numbers in (list(range(len(rows))), list(range(1, len(rows) + 1)))


def _filled(rows: list[Cells]) -> list[Row]:
    return [Row(*row) for row in rows if not row[1][0].startswith(COMMENTS)]


def _nodes(rows: list[Row]) -> set[str]:
    return {name for row in rows for name in row.cells[:2]}


def _is_inet(counts: list[int], rows: list[Row]) -> bool:
    if len(counts) != 2 or sum(counts) != len(rows) or not all(counts):
        return False
    return _count_up(rows[: counts[0]]) and len(rows[0].filled) > 2


def _are_counts(counts: list[int], rows: list[Row], *, exactly: bool) -> bool:
    """Unless `exactly`, there may be nodes that no link names."""
    links = counts[1:] if not exactly or counts[0] == counts[1] else counts[1:2]
    if not any(len(rows) in (count, 2 * count) for count in links):
        return False
    nodes = _nodes(rows)
    if not exactly:
        return counts[0] >= len(nodes)
    if len(counts) == len(rows[0].filled) == 3 and counts[2] > max(counts[0], len(rows)):
        return False  # the third is no node and no count, so it is a capacity
    highest = max(whole_numbers(list(nodes)) or [-2])
    return counts[0] in (len(nodes), highest + 1) and len(rows) >= max(2, counts[0] - 1)
