"""The topology files of ns-3's data-centre simulators: HPCC, ConWeave, ns3-datacenter and SimAI.

A line of counts and the switches' numbers come first, then `FROM TO RATE DELAY ERROR_RATE`.
"""

import re

from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.research.dimacs import MAX_UNLINKED_NODES
from braidcast.network.readers.tables.edgelist import spaced_rows
from braidcast.network.readers.tables.rows import Cells, Table, whole_numbers
from braidcast.network.readers.tables.table import read_table
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

_HEADER = ["from", "to", "rate (bit/s)", "delay", "error rate"]
_DELAY = re.compile(r"[\d.]++(e-?\d++)?[munpf]?s")


def is_ns3(opening: TextFile) -> bool:
    """Counts, then only whole numbers until the first link."""
    rows = (cells for _, cells in spaced_rows(opening) if not cells[0].startswith("#"))
    first = next(rows, [])
    if not whole_numbers(first[:3]) or len(first) < 3 or _has_delay(first):
        return False
    for count, cells in enumerate(rows):
        if not whole_numbers(cells) or count > 1000:
            return _has_delay(cells) and whole_numbers(cells[:2]) is not None
    return False


def read_ns3(file: TextFile, options: Options) -> Network:
    rows = [row for row in spaced_rows(file) if not row[1][0].startswith("#")]
    line, counts = rows[0] if rows else (0, [])
    # Nodes, switches and links; ns3-datacenter puts one more before the links, and SimAI two.
    place = 2 if len(counts) < 4 else 4 if len(counts) == 5 or counts[-1][:1].isalpha() else 3
    numbers = whole_numbers(counts[: place + 1]) or []
    if len(numbers) <= place:
        raise file.error("not valid for ns-3: expected the counts NODES SWITCHES LINKS", line)
    nodes, announced = numbers[0], numbers[place]
    if nodes > MAX_UNLINKED_NODES + 2 * len(rows):
        raise file.error("the header announces far more than the file holds", line)
    start = next((i for i in range(1, len(rows)) if not whole_numbers(rows[i][1])), len(rows))
    links = [_link(file, row, nodes) for row in rows[start : start + announced]]
    if len(links) < announced:
        problem = f"{announced:,} links are announced, but {len(links):,} follow"
        raise file.error(f"{problem}; is the file cut short?", line)
    table = Table(file, iter([(0, _HEADER), *links]), " ")
    names = list(map(str, range(nodes)))
    network = read_table(table, options.assuming("duplex"), names, multigraph=True)
    if extra := sum(_has_delay(cells) for _, cells in rows[start + announced :]):
        network.notes.append(f"links past the {announced:,} announced, skipped as in ns-3: {extra}")
    return network


def _has_delay(cells: list[str]) -> bool:
    return len(cells) in (4, 5) and _DELAY.fullmatch(cells[3]) is not None


def _link(file: TextFile, row: Cells, nodes: int) -> Cells:
    line, cells = row
    if len(cells) < 4 or not (ends := whole_numbers(cells[:2])):
        raise file.error("not valid for ns-3: expected FROM TO RATE DELAY ERROR_RATE", line)
    if max(ends) >= nodes:
        raise file.error(f"node {quote(str(max(ends)))} is not a number below {nodes}", line)
    return line, [*map(str, ends), *cells[2:]]
