"""DIMACS max-flow problems: one-way arcs between the nodes 1 to n, a source and a sink."""

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.draft import Draft
from braidcast.network.readers.common.options import Options
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

MAX_UNLINKED_NODES = 1_000_000  # a header costs its author nothing, and each node costs memory

_FORMS = {"p": "p max NODES ARCS", "n": "n NODE s, or n NODE t", "a": "a FROM TO CAPACITY"}


def read_dimacs(file: TextFile, options: Options) -> Network:
    lines = file.text.split("\n")
    draft = Draft(file, options)
    problem = _Problem(len(lines))
    for line, text in enumerate(lines, 1):
        fields = text.split()
        try:
            if len(fields) != 4 or fields[0] not in ("a", "A"):
                problem.describe(fields, line)
                continue
            tail, head = problem.node(fields[1]), problem.node(fields[2])
        except InputError as error:
            raise file.error(error, line) from None
        draft.add_link(tail, head, fields[3], "oneway", line)

    counts = f"{problem.arcs:,} arcs are announced, but {len(draft.entries):,} follow"
    if len(draft.entries) < problem.arcs:
        raise file.error(f"{counts}; is the file cut short?", problem.line)
    if len(draft.entries) > problem.arcs:
        draft.notes.append(counts)
    network = draft.build(problem.names, multigraph=True)
    network.source, network.receivers = problem.source, tuple(problem.sinks) or None
    return network


class _Problem:
    """What the `p` and `n` lines say."""

    def __init__(self, lines: int) -> None:
        self._max_nodes = 2 * lines + MAX_UNLINKED_NODES
        self.line = 0
        self.arcs = 0
        self.names: list[str] = []
        self.source: str | None = None
        self.sinks: list[str] = []

    def node(self, field: str) -> str:
        if field.isdecimal() and len(field) < 19 and 0 < (number := int(field)) <= len(self.names):
            return self.names[number - 1]
        if not self.line:
            raise InputError(f"the line '{_FORMS['p']}' must come first")
        raise InputError(f"node {quote(field)} is not a number from 1 to {len(self.names)}")

    def describe(self, fields: list[str], line: int) -> None:
        match [field.lower() for field in fields]:
            case []:
                pass
            case [first, *_] if first[0] in "c#":
                pass
            case ["p", *_] if self.line:
                raise InputError("the file holds more than one problem")
            case ["p", "max", nodes, arcs] if nodes.isdecimal() and arcs.isdecimal():
                if max(len(nodes), len(arcs)) > 18 or int(nodes) > self._max_nodes:
                    raise InputError("the header announces far more than the file holds")
                self.line, self.arcs = line, int(arcs)
                self.names = list(map(str, range(1, int(nodes) + 1)))
            case ["p", other, *_] if other != "max":
                raise InputError(f"this DIMACS problem is {quote(other)}; only 'max' is read")
            case ["n", node, "s"]:
                if self.source is not None:
                    raise InputError("a second source; a multicast has one")
                self.source = self.node(node)
            case ["n", node, "t"]:
                self.sinks.append(self.node(node))
            case [first, *_]:
                expected = _FORMS.get(first, "a line that starts with c, p, n or a")
                raise InputError(f"not valid DIMACS: expected {expected}")
