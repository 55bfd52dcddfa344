"""Edge lists as NetworkX writes them by default: `u v {'capacity': 3}`."""

import ast
import re
import warnings

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.graphs.attributes import network_from
from braidcast.network.readers.graphs.graph import Attributes, Edge, Graph
from braidcast.network.readers.graphs.json_values import DECODER, flatten
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

MAX_LITERAL = 100_000  # characters

_NUMPY_SCALAR = re.compile(r"\bnp\.\w++\(([^()]*+)\)")  # np.float64(2.5), since NumPy 2
_TUPLE_OR_WORD = re.compile(r"\([^()]*+\)|\S++")


def read_edge_dicts(file: TextFile, options: Options) -> Network:
    graph = Graph()
    known: dict[str, Attributes] = {"": {}}  # edges with the same attributes share them
    for line, text in enumerate(file.text.split("\n"), 1):
        text = text.strip()
        if not text or text[0] == "#":
            continue
        ends, brace, rest = text.partition("{")
        try:
            source, target = _ends(ends)
            if (literal := brace + rest) not in known:
                known[literal] = _attributes(literal)
        except InputError as error:
            raise file.error(error, line) from None
        graph.edges.append(Edge(line, source, target, False, known[literal]))
    graph.declare_ends()
    return network_from(graph, file, options)


def _ends(text: str) -> list[str]:
    """The character before the brace is the writer's delimiter."""
    if text.endswith((",", "\t")):
        ends = text[:-1].split(text[-1])
    else:
        ends = _TUPLE_OR_WORD.findall(text) if "(" in text else text.split()
    if len(ends) != 2:
        raise InputError(
            f"expected two nodes, not {quote(text.strip())}; "
            "if names hold spaces, write the list with tabs between them"
        )
    return ends


def _attributes(literal: str) -> Attributes:
    if len(literal) > MAX_LITERAL:
        raise InputError(f"the attributes are longer than {MAX_LITERAL:,} characters")
    literal = _NUMPY_SCALAR.sub(r"\1", literal) if "np." in literal else literal
    try:
        return flatten(DECODER.decode(literal.replace("'", '"')))  # far quicker than `ast`
    except (ValueError, RecursionError):
        pass
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(literal)
        return {key: text for key, text in flatten(value).items() if isinstance(key, str)}
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError, OverflowError):
        raise InputError(f"expected {{'capacity': 3}} or the like, not {quote(literal)}") from None
