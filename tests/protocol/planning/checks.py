"""What must hold of every plan that goes into force, and at every moment of a change-over."""

from math import inf

import networkx as nx
from pytest import approx

ROUNDING = 1 + 1e-9


def check_parts(parts, source, receivers, unreachable):
    """`parts` holds each node's part of one plan, by name."""
    arcs = {(name, x.neighbour): x for name, part in parts.items() for x in part.links}
    (rate,) = {part.rate for part in parts.values()}
    for (u, v), arc in arcs.items():
        back = arcs[v, u]
        assert (arc.terms, arc.flows, arc.load) == (
            back.terms.mirrored(),
            back.flows_in,
            back.load_in,
        )
        assert max(arc.flows.values(), default=0) == arc.load <= arc.allowance * ROUNDING
        check_link(arc.terms, arc.allowance, back.allowance)
    for name, part in parts.items():
        check_limit(part.limits.upload, [x.allowance for x in part.links])
        check_limit(part.limits.download, [arcs[x.neighbour, name].allowance for x in part.links])
    for i, receiver in enumerate(receivers):
        wanted = 0 if receiver in unreachable else rate
        assert receiver in unreachable or parts[receiver].receiver == i
        for name, part in parts.items():
            sent = sum(x.flows.get(i, 0) - x.flows_in.get(i, 0) for x in part.links)
            assert sent == approx(wanted * ((name == source) - (name == receiver)), abs=rate * 1e-9)
        assert nx.is_directed_acyclic_graph(
            nx.DiGraph([e for e, x in arcs.items() if i in x.flows])
        )


def check_link(terms, there, back):
    shared = max(0, there - terms.outgoing) + max(0, back - terms.incoming)
    assert shared <= terms.shared + (ROUNDING - 1) * (there + back), "a link is overfilled"


def check_limit(limit, allowances):
    assert limit is None or sum(allowances) <= limit * ROUNDING, "a limit is overfilled"


class Allowances:
    """Watches what the plans in force at all nodes allow, taken together.

    A node cannot heed what it has not heard. So a link counts while its ends share a session and
    its terms, and a lowered download counts once the neighbours have had the node's last frames.
    """

    def __init__(self, simulator):
        self._simulator = simulator
        self._seen = {}  # node → its plan in force, when last looked at
        self._downloads = {}  # node → the highest that its neighbours may go by

    def check_around(self, name):
        """After a node has acted."""
        node = self._simulator.nodes[name]
        plan, before = node.planning.changeover.in_force, self._seen.get(node)
        self._seen[node] = plan
        self._check_download(node)
        if plan is before:
            return
        assert not before or plan.number >= before.number
        check_limit(node.limits.upload, plan.allowances.values())
        for other in self._neighbours(node):
            terms = node.terms[other.name]
            if terms == other.terms[name].mirrored():
                check_link(terms, _allowance(node, other), _allowance(other, node))
            self._check_download(other)

    def _check_download(self, node):
        download = inf if node.limits.download is None else node.limits.download
        most = max(download, self._downloads.get(node, 0))
        neighbours = self._neighbours(node)
        told = not node.planning._notices and all(
            node.channels[other.name]._sent == other.channels[node.name]._received
            and other.planning.changeover.in_force is self._seen.get(other)
            for other in neighbours
        )
        self._downloads[node] = download if told else most
        check_limit(self._downloads[node], [_allowance(other, node) for other in neighbours])

    def _neighbours(self, node):
        others = [other for name in node.terms if (other := self._simulator.nodes.get(name))]
        return [
            other
            for other in others
            if (ours := node.channels[other.name]).up
            and (theirs := other.channels[node.name]).up
            and (ours._session, ours._peer) == (theirs._peer, theirs._session)
        ]


def _allowance(tail, head):
    plan = tail.planning.changeover.in_force
    return plan.allowances.get(head.name, 0) if plan else 0
