"""Which format a file is in. Content decides, because suffixes such as .txt and .dat say little."""

import re
from collections.abc import Callable
from typing import NamedTuple

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.graphs.dot import read_dot
from braidcast.network.readers.graphs.edgelist_dicts import read_edge_dicts
from braidcast.network.readers.graphs.gexf import read_gexf
from braidcast.network.readers.graphs.gml import read_gml
from braidcast.network.readers.graphs.graphml import read_graphml
from braidcast.network.readers.graphs.nodelink import read_node_link
from braidcast.network.readers.graphs.xmlparser import root_of
from braidcast.network.readers.research.brite import read_brite
from braidcast.network.readers.research.dimacs import read_dimacs
from braidcast.network.readers.research.ns3 import is_ns3, read_ns3
from braidcast.network.readers.research.repetita import read_repetita
from braidcast.network.readers.research.sndlib import read_sndlib
from braidcast.network.readers.tables.contents import read_text_table
from braidcast.network.readers.tables.rows import OPENING
from braidcast.network.readers.toml import read_toml
from braidcast.network.spelling import quote, suggestion
from braidcast.network.textfile import TextFile


class Format(NamedTuple):
    name: str
    read: Callable[[TextFile, Options], Network]
    has_attributes: bool = True
    has_columns: bool = False
    has_tables: bool = False


TABLE = Format("a table", read_text_table, has_columns=True, has_tables=True)
EDGE_DICTS = Format("NetworkX edge list", read_edge_dicts)
FORMATS = {  # by the names that --format takes
    "toml": Format("TOML", read_toml, has_attributes=False),
    **dict.fromkeys(("csv", "tsv", "edgelist", "counted", "matrix", "hosts", "xlsx"), TABLE),
    "graphml": Format("GraphML", read_graphml),
    "gml": Format("GML", read_gml),
    "gexf": Format("GEXF", read_gexf),
    "dot": Format("DOT", read_dot),
    "json": Format("node-link JSON", read_node_link, has_tables=True),
    "brite": Format("BRITE", read_brite, has_attributes=False),
    "dimacs": Format("DIMACS", read_dimacs, has_attributes=False),
    "inet": TABLE,
    "ns3": Format("ns-3", read_ns3, has_columns=True),
    "repetita": Format("REPETITA", read_repetita, has_columns=True),
    "sndlib": Format("SNDlib", read_sndlib),
}

_FLAGS = re.MULTILINE | re.IGNORECASE
_XML = r"\A\s*+<(\?xml|!--|!DOCTYPE|(\w+:)?(graphml|gexf|network\b))"
_REMARKS = r"(?>(?:\s*+(?:#|//).*+|\s*+/\*(?s:.*?)\*/)*)\s*+"
_DOT_NAME = r'(?>"(?:[^"\\]|\\.|"\s*+\+\s*+")*"|[^\s{",;\[]++)?'
_BY_CONTENT = (
    (r'\A\s*+(\[\s*+)?\{\s*+"', "json"),
    (r"\A\s*+Topology:\s*+\(", "brite"),
    (rf"\A{_REMARKS}(strict\s++)?(di)?graph\b\s*+{_DOT_NAME}{_REMARKS}\{{(?!')", "dot"),
    (r"^[ \t]*+(links[ \t]*+=|nodes[ \t]*+=[ \t]*+[\[{])[ \t]*+(?!\d)", "toml"),
    (r"^[ \t]*+\[\[[ \t]*+(links|nodes)[ \t]*+\]\]", "toml"),
    (rf"^\[nodes(\.|\]{_REMARKS}[^\n=]++=[ \t]*+\{{)", "toml"),
    (r'(^|")[ \t]*+graph\s*+\[', "gml"),
    (r"^[ \t]*+p[ \t]++(max|min|sp|edge|asn)[ \t]++\d++[ \t]++\d", "dimacs"),
    (rf"\A\s*+\?SNDlib|\A{_REMARKS}(NODES|META)[ \t]*+\([ \t]*+$", "sndlib"),
    (rf"\A{_REMARKS}(?-i:NODES)[ \t]*+\d*+{_REMARKS}label[ \t]++x[ \t]++y", "repetita"),
)
_HAS_DICTS = r"\A(?>(?:\s*+#.*+)*)\s*+[^{\n]*[ \t,]\{['}]"
_BY_SUFFIX = {  # so that a damaged file gets its own format's message
    **{f".{name}": name for name in ("brite", "dimacs", "dot", "gexf", "gml", "graphml", "json")},
    ".gv": "dot",
    ".max": "dimacs",
    ".toml": "toml",
    ".xml": "graphml",
}
_UNSUPPORTED = (  # each would otherwise pass for a bad edge list
    (r"^\*vertices\s", "Pajek"),
    (r"\A%%MatrixMarket", "Matrix Market"),
    (r"\Anodedef>", "GDF"),
    (r"^[ \t]*+\w++:[ \t]*+\n[ \t]*+- [\w{\[]", "YAML"),
    (r"\A\s*+(graph|flowchart) (LR|RL|TB|TD|BT)\b", "Mermaid"),
    (r'^[ \t"]*+-?\d++[ \t]++@[^\n(]*+\(\d++\)\s++(&\d++\s++)?->', "a Rocketfuel map"),
)


def check_format(name: str | None) -> None:
    if name is not None and name not in FORMATS:
        hint = suggestion(str(name), FORMATS) or f"; the formats are {', '.join(FORMATS)}"
        raise InputError(f"--format: unknown format {quote(name)}{hint}")


def recognise(file: TextFile, stated: str | None) -> Format:
    opening = TextFile(file.path, file.text[:OPENING])
    if stated == "xlsx":
        raise file.error("this is not an Excel workbook")
    name = stated or _by_content(opening)
    if name in (None, "edgelist") and re.search(_HAS_DICTS, opening.text):
        return EDGE_DICTS
    for pattern, other in _UNSUPPORTED if name is None else ():
        if re.search(pattern, opening.text, _FLAGS):
            raise file.error(f"this looks like {other}; convert it to GraphML, GML or CSV")
    return FORMATS.get(name or _BY_SUFFIX.get(file.unpacked.suffix.lower(), ""), TABLE)


def _by_content(opening: TextFile) -> str | None:
    if re.match(_XML, opening.text, _FLAGS):
        return {"gexf": "gexf", "network": "sndlib"}.get(root_of(opening.text), "graphml")
    for pattern, name in _BY_CONTENT:
        if re.search(pattern, opening.text, _FLAGS):
            return name
    return "ns3" if is_ns3(opening) else None
