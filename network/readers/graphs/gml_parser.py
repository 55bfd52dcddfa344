"""GML's syntax: `key value` pairs, where a value may be a list of pairs in brackets.

NetworkX's parser refuses most of the Topology Zoo, for repeated labels and unannounced parallel
edges.
"""

import html
import re
from collections.abc import Iterator

from braidcast.network.readers.graphs.graph import MAX_DEPTH
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

Pairs = list[tuple[str, "str | Pairs"]]

_KEY = r"[^\W\d][\w.-]*+"
_SCALAR = r'(?:\s*+"[^"]*+"|\s++[^\s"\[\]#]++)'
# A list of nothing but scalars, as most nodes and edges are, is taken in one step. Its group is
# atomic and not possessive: before Python 3.11.5, `(…)*+` keeps what a failed repetition took.
_TOKEN = re.compile(
    rf"\s*+(?:(?P<key>{_KEY})"
    rf"(?:\s*+\[(?P<flat>(?>(?:\s*+{_KEY}{_SCALAR})*))\s*+\]|(?P<open>\s*+\[)|(?P<scalar>{_SCALAR}))"
    r"|(?P<close>\])|#.*+|\Z|(?P<stray>\S++))"
)
_PAIR = re.compile(rf'({_KEY})\s*+"?+((?<=")[^"]*+(?=")|[^\s"]++)')
# Only whole entities: the zoo has bare ampersands in names and addresses.
_ENTITY = re.compile(r"&#?\w{1,32};")


def graph_items(file: TextFile) -> Iterator[tuple[str, str | Pairs, int]]:
    """The key, value and offset of each item in `graph [ … ]`, and of the scalars around it."""
    opened: list[tuple[str, Pairs, int]] = []
    graphs = 0
    for token in _TOKEN.finditer(file.text):
        what, key, offset = token.lastgroup, token["key"], token.start("key")
        value: str | Pairs
        if what == "flat":
            value = _scalars(token[what])
        elif what == "scalar":
            value = _unescape(token[what].strip().strip('"'))
        elif what == "close" and opened:
            key, value, offset = opened.pop()
        elif what == "open":
            graphs += not opened and key.lower() == "graph"
            if graphs > 1:
                raise file.error("the file holds more than one graph", file.line_at(offset))
            if len(opened) == MAX_DEPTH:
                raise file.error(f"lists are nested over {MAX_DEPTH} deep", file.line_at(offset))
            opened.append((key, [], offset))
            continue
        elif what is None:
            continue
        else:
            problem = f"not valid GML: expected a key and its value, not {quote(token[what])}"
            raise file.error(problem, file.line_at(token.start(what)))

        in_graph = len(opened) == 1 and opened[0][0].lower() == "graph"
        if not in_graph and key.lower() == "edge" and not isinstance(value, str):
            raise file.error("this edge is not directly inside 'graph [ … ]'", file.line_at(offset))
        if len(opened) > 1:
            opened[-1][1].append((key, value))
        elif in_graph or (not opened and what == "scalar"):
            yield key.lower(), value, offset
    if opened:
        key, _, offset = opened[-1]
        problem = f"not valid GML: the list {quote(key)} is not closed; is the file cut short?"
        raise file.error(problem, file.line_at(offset))


def _scalars(text: str) -> Pairs:
    pairs = _PAIR.findall(text)
    return [(key, _unescape(value)) for key, value in pairs] if "&" in text else pairs


def _unescape(text: str) -> str:
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
