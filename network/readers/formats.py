"""Which format a file is in. Content decides, because suffixes such as .txt and .dat say little."""

import re
from collections.abc import Callable
from typing import NamedTuple

from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.graphs.edgelist_dicts import read_edge_dicts
from braidcast.network.readers.graphs.gml import read_gml
from braidcast.network.readers.graphs.graphml import read_graphml
from braidcast.network.readers.graphs.nodelink import read_node_link
from braidcast.network.readers.research.brite import read_brite
from braidcast.network.readers.research.dimacs import read_dimacs
from braidcast.network.readers.tables.edgelist import spaced_table, spaces_fit
from braidcast.network.readers.tables.hosts import lists_hosts, read_hosts
from braidcast.network.readers.tables.rows import Table
from braidcast.network.readers.tables.separated import find_delimiter, separated_table
from braidcast.network.readers.tables.table import read_table
from braidcast.network.readers.toml import read_toml
from braidcast.network.textfile import TextFile


class Format(NamedTuple):
    name: str
    read: Callable[[TextFile, Options], Network]
    has_attributes: bool = True
    has_columns: bool = False


def table_of(file: TextFile) -> Table:
    opening = TextFile(file.path, file.text[:_OPENING])
    _, fit = find_delimiter(opening)
    return spaced_table(file) if not fit or spaces_fit(opening) > fit else separated_table(file)


def _read_any_table(file: TextFile, options: Options) -> Network:
    table = table_of(file)
    is_hosts = not options.columns and lists_hosts(table)
    return (read_hosts if is_hosts else read_table)(table, options)


BRITE = Format("BRITE", read_brite, has_attributes=False)
CSV = Format("CSV", _read_any_table, has_columns=True)
DIMACS = Format("DIMACS", read_dimacs, has_attributes=False)
EDGE_DICTS = Format("NetworkX edge list", read_edge_dicts)
EDGE_LIST = Format("edge list", _read_any_table, has_columns=True)
GML = Format("GML", read_gml)
GRAPHML = Format("GraphML", read_graphml)
JSON = Format("node-link JSON", read_node_link)
TOML = Format("TOML", read_toml, has_attributes=False)
TSV = CSV._replace(name="TSV")

_OPENING = 1 << 16  # characters; room for a licence above the first telling line
_BY_CONTENT = (
    (r"\A\s*+<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)", GRAPHML),
    (r'\A\s*+(\[\s*+)?\{\s*+"', JSON),
    (r"\A\s*+Topology:\s*+\(", BRITE),
    (r"^[ \t]*+((links|nodes)[ \t]*+=[ \t]*+[\[{]|\[\[[ \t]*+(links|nodes)[ \t]*+\]\])", TOML),
    (r"^\[nodes(\.[^\n]++|\]\s*+(#.*+\s*+)*[^\n=]++=[ \t]*+\{)", TOML),
    (r'(^|")[ \t]*+graph\s*+\[', GML),
    (r"^[ \t]*+p[ \t]++(max|min|sp|edge|asn)[ \t]++\d++[ \t]++\d", DIMACS),
    (r"\A(\s*+#.*+)*+\s*+[^{\n]*[ \t,]\{['}]", EDGE_DICTS),
)
_BY_SUFFIX = {  # so that a damaged file gets its own format's message
    ".brite": BRITE,
    ".dimacs": DIMACS,
    ".gml": GML,
    ".graphml": GRAPHML,
    ".json": JSON,
    ".max": DIMACS,
    ".toml": TOML,
    ".xml": GRAPHML,
}
_UNSUPPORTED = (  # each would otherwise pass for a bad edge list
    (r"^[ \t]*+(strict +)?(di)?graph\b[^\n{,;]{0,200}+\s*+\{", "Graphviz DOT"),
    (r"^\*vertices\s", "Pajek"),
    (r"\A\?SNDlib", "SNDlib's native format"),
    (r"\A%%MatrixMarket", "Matrix Market"),
)


def recognise(file: TextFile) -> Format:
    opening = TextFile(file.path, file.text[:_OPENING])
    flags = re.MULTILINE | re.IGNORECASE
    for pattern, form in _BY_CONTENT:
        if re.search(pattern, opening.text, flags):
            return form
    for pattern, name in _UNSUPPORTED:
        if re.search(pattern, opening.text, flags):
            raise file.error(f"this looks like {name}; convert it to GraphML, GML or CSV")
    if (suffix := file.unpacked.suffix.lower()) in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    delimiter, fit = find_delimiter(opening)
    if not fit or spaces_fit(opening) > fit:
        return EDGE_LIST
    return TSV if delimiter == "\t" else CSV
