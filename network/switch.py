"""Hosts behind a switch: any host can talk to any other, and only their own lines limit them.

Linking every pair would give each of 1,000 hosts 999 neighbours, so a few links are drawn that
carry as much. Plans name these links. The draw must therefore never change: it uses SHA-256 and
integers, and depends on the hosts' names and uploads but not on their order.
"""

import hashlib
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, combinations, product
from math import inf
from statistics import median_low

from braidcast.network.errors import InputError
from braidcast.network.model import UNLIMITED, Network

ALL_PAIRS_UP_TO = 16  # hosts
SUPPLIERS = 4  # of each host
MAX_HOSTS_FOR_SOURCES = 64
MAX_HELPER_LINKS = 250_000

Pair = tuple[int, int]


def behind_switch(
    names: Sequence[str],
    uploads: Mapping[int, float] | None = None,
    downloads: Mapping[int, float] | None = None,
) -> Network:
    """The network of these hosts. Limits are by a host's place in `names`, where they are known."""
    hosts = Network(list(names), array("i"), array("i"), array("d"), array("d"), array("d"))
    hosts.uploads, hosts.downloads = dict(uploads or {}), dict(downloads or {})
    return with_drawn_links(hosts)


def with_drawn_links(hosts: Network) -> Network:
    """The same hosts, with the links that a multicast from any one to all the others needs."""
    return with_links(hosts, _draw(hosts, range(len(hosts.names))))


def for_terminals(network: Network, source: int, receivers: Sequence[int]) -> Network:
    """Add what a multicast to only some of the hosts needs. Other networks stay as they are.

    The terminals get a draw of their own. Any other host is a helper. It gives the most when it
    passes a piece from the source to every receiver, so those that can raise the rate are linked
    to all the terminals (Li, Chou and Zhang's Mutualcast).
    """
    terminals = {source, *receivers}
    if not network.switched or len(network.names) <= max(len(terminals), ALL_PAIRS_UP_TO):
        return network
    helpers = _helpers(network, source, receivers)
    if len(helpers) * len(terminals) > MAX_HELPER_LINKS:
        raise InputError(
            f"{len(helpers):,} hosts that are not receivers would each need a link to "
            f"{len(receivers):,} receivers, which is past the limit of {MAX_HELPER_LINKS:,} links; "
            "make them receivers too, or leave them out"
        )
    drawn = zip(network.u, network.v, strict=True)
    return with_links(network, [*drawn, *_draw(network, terminals), *product(helpers, terminals)])


def for_sources(network: Network) -> Network:
    """The draw is made for one source. Several need every pair of hosts linked."""
    if not network.switched:
        return network
    if (hosts := len(network.names)) > MAX_HOSTS_FOR_SOURCES:
        raise InputError(
            f"several sources take at most {MAX_HOSTS_FOR_SOURCES} hosts behind a switch, not "
            f"{hosts:,}; a switch that copies data can be a node with a link to each host, "
            "and its rate bounds that of one which only forwards"
        )
    return with_links(network, combinations(range(hosts), 2))


def _draw(network: Network, among: Iterable[int]) -> list[Pair]:
    """A ring from the fastest host to the slowest, and suppliers in proportion to their uploads.

    The uploads are laid end to end, and each host gets one supplier from each quarter of that
    line, at evenly spaced points. Independent draws would leave some host with slow suppliers only.
    """
    hosts = _shuffled(network, among, 0)
    if len(hosts) <= ALL_PAIRS_UP_TO:
        return list(combinations(hosts, 2))
    weights = _weights(network, hosts)
    ring = sorted(hosts, key=lambda host: -weights[host])
    pairs = list(zip(ring, ring[1:] + ring[:1], strict=True))
    ends = list(accumulate(weights[host] for host in ring))
    customers = [host for turn in range(SUPPLIERS) for host in _shuffled(network, hosts, turn + 1)]
    for place, customer in enumerate(customers):
        point = (2 * place + 1) * ends[-1] // (2 * len(customers))
        pairs.append((ring[bisect_right(ends, point)], customer))
    return pairs


def _weights(network: Network, hosts: Sequence[int]) -> dict[int, int]:
    """Uploads as positive integers. One that is not known counts as a typical one."""
    known = [network.uploads[host] for host in hosts if host in network.uploads] or [1.0]
    typical, most = median_low(known), max(known) or 1.0
    return {host: 1 + round(network.uploads.get(host, typical) / most * 2**32) for host in hosts}


def _shuffled(network: Network, hosts: Iterable[int], turn: int) -> list[int]:
    def digest(host: int) -> bytes:
        text = f"{turn} {network.names[host]}"
        return hashlib.sha256(text.encode(errors="surrogatepass")).digest()

    return sorted(hosts, key=digest)


def _helpers(network: Network, source: int, receivers: Sequence[int]) -> list[int]:
    """The best helpers, until the uploads together no longer limit the rate."""
    uploads, downloads, count = network.uploads, network.downloads, len(receivers)
    terminals = {source, *receivers}

    def piece(helper: int) -> float:
        return min(uploads.get(helper, inf) / count, downloads.get(helper, inf))

    ceiling = min(uploads.get(source, inf), *(downloads.get(host, inf) for host in receivers))
    supply = 0.0
    for upload in sorted(uploads.get(host, inf) for host in terminals):
        supply += upload  # `sum` rounds differently from Python 3.12 on
    others = _shuffled(network, set(range(len(network.names))) - terminals, 0)
    chosen = []
    for helper in sorted(others, key=piece, reverse=True):
        if supply >= count * ceiling or not piece(helper):
            break
        chosen.append(helper)
        supply += (count - 1) * piece(helper)
    return chosen


def with_links(network: Network, pairs: Iterable[Pair]) -> Network:
    links = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})
    return replace(
        network,
        u=array("i", (u for u, _ in links)),
        v=array("i", (v for _, v in links)),
        forward=array("d", [UNLIMITED]) * len(links),
        backward=array("d", [UNLIMITED]) * len(links),
        shared=array("d", [0.0]) * len(links),
        switched=True,
    )
