"""From the names that a user gives to the source and receivers of a multicast."""

import unicodedata
from collections.abc import Sequence

from braidcast.network.errors import InputError
from braidcast.network.model import Multicast, Network
from braidcast.network.spelling import listing, quote, suggestion
from braidcast.network.switch import for_sources, for_terminals

_COMMA_ADVICE = {
    "receiver": "give a name that holds a comma with --receiver NAME",
    "source": "a name may hold a comma if that is not ambiguous; Python's sources= takes a list",
}


def choose_terminals(
    network: Network,
    source: str | None,
    receivers: str | Sequence[str] | None,
    also: Sequence[str] = (),
) -> Multicast:
    """None stands for what the network's file names.

    As one string, `receivers` is a node's name, `all`, or names between commas, in that order of
    preference. A sequence holds exact names, and so does `also`, which adds to them.
    """
    source = network.source if source is None else source
    if source is None:
        raise InputError(f"no source: name one with --source; {_some_nodes(network)}")
    sender = find_node(network, source, role="source")
    chosen = choose_receivers(network, sender, receivers, also)
    if chosen is None:
        raise InputError(f"no receivers: give --receivers A,B or all; {_some_nodes(network)}")
    if not chosen:
        raise InputError("no receivers: name at least one node besides the source")
    return Multicast(for_terminals(network, sender, chosen), sender, chosen)


def choose_sources(
    network: Network,
    sources: str | Sequence[str],
    receivers: str | Sequence[str] | None,
    also: Sequence[str] = (),
) -> Multicast:
    """As `choose_terminals`, for several sources. They may be receivers, and `all` holds them."""
    names = _split(network, sources, "source") if isinstance(sources, str) else sources
    everyone = tuple(range(len(network.names)))
    senders = everyone if names == "all" else _find_all(network, names, None, "source")
    if not senders:
        raise InputError(f"no sources: give --sources A,B or all; {_some_nodes(network)}")
    chosen = choose_receivers(network, None, receivers, also)
    if chosen is None:
        raise InputError(f"no receivers: give --receivers A,B or all; {_some_nodes(network)}")
    if not (chosen := tuple(node for node in chosen if (node,) != senders)):
        raise InputError("no receivers: name at least one node besides the source")
    return Multicast(for_sources(network), senders[0], chosen, senders)


def network_for(
    network: Network, source: object, receivers: Sequence[object], sources: Sequence[object] = ()
) -> Network:
    """The network on which a plan for these names was made: behind a switch, they shape it."""
    if sources:
        return for_sources(network)
    if not network.switched or source not in network.numbers:
        return network
    known = [network.numbers[str(name)] for name in receivers if name in network.numbers]
    return for_terminals(network, network.numbers[str(source)], known) if known else network


def choose_receivers(
    network: Network, source: int | None, receivers: str | Sequence[str] | None, also: Sequence[str]
) -> tuple[int, ...] | None:
    """None if neither the user nor the file names any."""
    names = _split(network, receivers) if isinstance(receivers, str) else receivers
    if names is None:
        names = () if also else network.receivers
    if names is None:
        return None
    if names == "all":
        _find_all(network, also, source)  # they add nothing, but a slip should still show
        return tuple(node for node in range(len(network.names)) if node != source)
    return _find_all(network, [*names, *also], source)


def find_node(network: Network, name: str, *, role: str = "node") -> int:
    """The number of the node called `name`. `role` is the word for it in an error."""
    found = _matches(network, name)
    if len(found) == 1:
        return found[0]
    if found:
        choices = listing([network.names[node] for node in found])
        raise InputError(f"{role} {quote(name)} is ambiguous: choose from {choices}")
    hint = suggestion(name, network.names) or f"; {_some_nodes(network)}"
    raise InputError(f"unknown {role} {quote(name)}{hint}")


def _matches(network: Network, name: str) -> Sequence[int]:
    # "é" has two spellings in Unicode, and the keyboard's need not be the file's.
    bare = name.strip()
    for form in (name, unicodedata.normalize("NFC", bare), unicodedata.normalize("NFD", bare)):
        if form in network.numbers:
            return [network.numbers[form]]
        if form in network.aliases:
            return network.aliases[form]
    return []


def _split(network: Network, receivers: str, role: str = "receiver") -> Sequence[str]:
    """The names, or the string "all". Pieces that together make a name stay together."""
    if _matches(network, receivers):
        return [receivers]
    if receivers.strip().lower() == "all":
        return "all"
    pieces, advice = receivers.split(","), _COMMA_ADVICE[role]
    most_pieces = 1 + max((name.count(",") for name in network.names), default=0)
    names, start = [], 0
    while start < len(pieces):
        ends = range(min(start + most_pieces, len(pieces)), start, -1)
        end = next((e for e in ends if _matches(network, ",".join(pieces[start:e]))), start + 1)
        name = ",".join(pieces[start:end]).strip()
        if end > start + 1 and all(_matches(network, piece) for piece in pieces[start:end]):
            raise InputError(f"{quote(name)} could be one {role} or several; {advice}")
        if name and most_pieces > 1 and not _matches(network, name):
            hint = suggestion(name, network.names)
            raise InputError(f"unknown {role} {quote(name)}{hint} ({advice})")
        names.append(name)
        start = end
    return list(filter(None, names))


def _find_all(
    network: Network, names: Sequence[str], source: int | None, role: str = "receiver"
) -> tuple[int, ...]:
    chosen: dict[int, None] = {}
    for name in names:
        node = find_node(network, name, role=role)
        if node == source:
            raise InputError(f"the source {quote(name)} cannot also be a receiver")
        if node in chosen:
            raise InputError(f"{role} {quote(name)} is repeated")
        chosen[node] = None
    return tuple(chosen)


def _some_nodes(network: Network) -> str:
    return f"the nodes are {listing(network.names)}"
