"""The network as it now is: what its nodes report, with measured capacities where they differ."""

from array import array
from collections.abc import Collection
from dataclasses import replace

from braidcast.client.gather import Gathered
from braidcast.network.model import Network, NetworkBuilder
from braidcast.protocol.control.lines import Line
from braidcast.protocol.terms import Limits, LinkTerms

Ends = frozenset[str]
Links = dict[Ends, tuple[str, str, LinkTerms]]  # each with its terms as its first end sees them


def current_network(
    gathered: Gathered,
    unit: str | None,
    initial: Network | None,
    dead: Collection[str],
    lines: Collection[Line],
) -> Network:
    """A node that is down, or that the source no longer reaches, has no links.

    `dead` and `lines` may be newer than the reports. `initial` supplies what no node knows: the
    title, positions, costs, and the parts of the network that no link ever joined to the source.
    """
    reports, cut = gathered.reports, {line.ends for line in lines if line.is_cut}
    stated = _links_of(initial) if initial else {}
    links = _never_started(initial, gathered.source) if initial else {}
    links |= _reported_links(gathered)
    links = {ends: x for ends, x in links.items() if ends.isdisjoint(dead) and ends not in cut}
    receivers = reports[gathered.source].receivers
    if not links:  # a network file needs one
        links = {
            frozenset((gathered.source, t)): (gathered.source, t, LinkTerms()) for t in receivers
        }

    builder = NetworkBuilder()
    for name in initial.names if initial else sorted({*reports, *receivers}):
        builder.add_node(name)
    for ends in {**stated, **links}:  # in their first order, and from their first end
        if ends in links:
            u, v, terms = links[ends]
            if ends in stated and stated[ends][0] != u:
                u, v, terms = v, u, terms.mirrored()
            arcs = (u, v, terms.outgoing), (v, u, terms.incoming)
            builder.add_links([(u, v, terms.shared, "shared"), *((*x, "oneway") for x in arcs)])
    network = builder.build()
    network.unit = "bit/s" if unit else None
    network.source, network.receivers = gathered.source, tuple(receivers)
    if initial:
        network.uploads, network.downloads = dict(initial.uploads), dict(initial.downloads)
    for name, report in reports.items():
        _set_limits(network, name, report.measured_limits or report.limits)
    delays = {line.ends: line.delay for line in lines}
    if any(delays.values()):
        network.delays = array("d", (delays.get(ends, 0.0) for ends in _links_of(network)))
    return _with_details(network, initial) if initial else network


def _links_of(network: Network) -> Links:
    links = {}
    for link in network.links():
        u, v = network.names[link.u], network.names[link.v]
        links[frozenset((u, v))] = u, v, LinkTerms.of(link.forward, link.backward, link.shared)
    return links


def _never_started(initial: Network, source: str) -> Links:
    joined = initial.reachable(initial.numbers[source], by_any_link=True)
    return {
        ends: x for ends, x in _links_of(initial).items() if initial.numbers[x[0]] not in joined
    }


def _reported_links(gathered: Gathered) -> Links:
    """Those that are up at both ends. Where one end has not heard of a change yet, it holds."""
    views = {
        (name, link.neighbour): link
        for name, report in sorted(gathered.reports.items())
        for link in report.links
        if link.state == "up"
    }
    return {
        frozenset((u, v)): (u, v, ours.measured or ours.terms)
        for (u, v), ours in views.items()
        if (theirs := views.get((v, u))) and (ours.terms.revision, v) > (theirs.terms.revision, u)
    }


def _set_limits(network: Network, name: str, limits: Limits) -> None:
    node = network.numbers[name]
    for column, rate in ((network.uploads, limits.upload), (network.downloads, limits.download)):
        if rate is None:
            column.pop(node, None)
        else:
            column[node] = rate


def _with_details(network: Network, initial: Network) -> Network:
    def facts(x: Network) -> object:
        return list(x.links()), x.uploads, x.downloads

    if facts(network) == facts(initial):
        return replace(
            initial,
            source=network.source,
            receivers=network.receivers,
            delays=network.delays,
            delay_problem="",
        )
    network.title, network.addresses = initial.title, initial.addresses
    network.positions, network.geographic = initial.positions, initial.geographic
    places = {ends: place for place, ends in enumerate(_links_of(initial))}
    if initial.costs and places.keys() >= _links_of(network).keys():
        kept = [places[ends] for ends in _links_of(network)]
        there, back = (array("d", (column[place] for place in kept)) for column in initial.costs)
        network.costs = there, back
    return network
