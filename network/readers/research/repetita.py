"""REPETITA's and DEFO's .graph files: a section of nodes, then arcs between their places."""

import re

from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.tables.edgelist import spaced_rows
from braidcast.network.readers.tables.rows import Cells, Table
from braidcast.network.readers.tables.table import read_table
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

_HEADER = ["label", "src", "dest", "weight", "bw", "delay"]
_COORDINATE = re.compile(r"[+-]?\d{1,20}(\.\d*)?([eE][+-]?\d\d?)?")


def read_repetita(file: TextFile, options: Options) -> Network:
    sections: dict[str, list[Cells]] = {}
    rows: list[Cells] = []
    for line, cells in spaced_rows(file):
        if cells[0] in ("NODES", "EDGES", "DEMANDS") and len(cells) < 3:
            if cells[0] in sections:
                raise file.error("the file holds more than one graph", line)
            rows = sections[cells[0]] = []
        if not cells[0].startswith("#"):
            rows.append((line, cells))
    _, nodes = _section(file, sections, "NODES")
    header, arcs = _section(file, sections, "EDGES")
    names = list(map(str, range(len(nodes))))
    table = Table(file, iter([header or (0, _HEADER), *arcs]), " ")
    network = read_table(table, options.assuming("oneway"), names, are_arcs=True)
    if strays := network.names[len(names) :]:
        line = next((line for line, cells in arcs if strays[0] in cells), 0)
        raise file.error(f"node {quote(strays[0])} is not a number below {len(names)}", line)
    for node, (_, (label, *point)) in enumerate(nodes):
        network.aliases.setdefault(label, []).append(node)
        if len(point) == 2 and all(map(_COORDINATE.fullmatch, point)):
            network.positions[node] = (float(point[0]), float(point[1]))
    if network.unit is None:
        network.notes.append("the file states no unit; REPETITA's own are in --unit kbit/s")
    return network


def _section(
    file: TextFile, sections: dict[str, list[Cells]], name: str
) -> tuple[Cells | None, list[Cells]]:
    """Its header, and the rows below that."""
    if name not in sections:
        raise file.error(f"not valid REPETITA: there is no line '{name} COUNT'")
    (line, (_, *count)), *rows = sections[name]
    header = rows.pop(0) if rows and rows[0][1][0] == "label" else None
    if count and count[0].lstrip("0") != str(len(rows)).lstrip("0"):
        problem = f"{quote(count[0])} {name.lower()} are announced, but {len(rows):,} follow"
        raise file.error(problem, line)
    return header, rows
