"""From the names that a user gives to the source and receivers of a multicast."""

import unicodedata
from collections.abc import Sequence

from braidcast.network.errors import InputError
from braidcast.network.model import Multicast, Network
from braidcast.network.spelling import listing, quote, suggestion


def choose_terminals(
    network: Network, source: str | None, receivers: str | Sequence[str] | None
) -> Multicast:
    """None stands for what the network's file names.

    As one string, `receivers` is a node's name, `all`, or names between commas, in that order of
    preference. A sequence holds exact names.
    """
    source = network.source if source is None else source
    if source is None:
        raise InputError(f"no source: name one with --source; {_some_nodes(network)}")
    sender = find_node(network, source, role="source")

    names = network.receivers if receivers is None else _split(network, receivers)
    if names is None:
        raise InputError(f"no receivers: give --receivers A,B or all; {_some_nodes(network)}")
    if names == "all":
        chosen = tuple(node for node in range(len(network.names)) if node != sender)
    else:
        chosen = _find_receivers(network, names, sender)
    if not chosen:
        raise InputError("no receivers: name at least one node besides the source")
    return Multicast(network, sender, chosen)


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


def _split(network: Network, receivers: str | Sequence[str]) -> Sequence[str]:
    """The names, or the string "all"."""
    if not isinstance(receivers, str):
        return receivers
    if _matches(network, receivers):
        return [receivers]
    if receivers.strip().lower() == "all":
        return "all"
    return [name.strip() for name in receivers.split(",") if name.strip()]


def _find_receivers(network: Network, names: Sequence[str], source: int) -> tuple[int, ...]:
    chosen: dict[int, None] = {}
    for name in names:
        node = find_node(network, name, role="receiver")
        if node == source:
            raise InputError(f"the source {quote(name)} cannot also be a receiver")
        if node in chosen:
            raise InputError(f"receiver {quote(name)} is repeated")
        chosen[node] = None
    return tuple(chosen)


def _some_nodes(network: Network) -> str:
    return f"the nodes are {listing(network.names)}"
