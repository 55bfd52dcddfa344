"""The receivers' own flows, which together can be far larger than their network.

On a chain of n receivers they have n²/2 entries, an entry being one receiver's flow on one arc.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar

from braidcast.network.errors import InputError
from braidcast.network.model import Multicast

Key = TypeVar("Key", bound=Hashable)
Flow = TypeVar("Flow")

MAX_DICT_ENTRIES = 1_000_000  # with more, a plan builds a receiver's flow when it is looked up
MAX_ENTRIES = 10_000_000  # with more, it also finds the flow only then, and no file holds them

_TOO_MANY = (
    f"the receivers' own flows have over {MAX_ENTRIES:,} entries, too many to write; "
    "with --no-flows (flows=False) the plan is small, and still verifies"
)


class LazyFlows(Mapping[Key, Flow]):
    """Flows by receiver, none of which is kept. `entries` is infinite past `MAX_ENTRIES`."""

    def __init__(
        self, keys: Mapping[Key, Any], find: Callable[[Any], Flow], entries: float
    ) -> None:
        """A receiver's flow is `find(keys[receiver])`."""
        self._keys, self._find, self.entries = keys, find, entries

    def __getitem__(self, receiver: Key) -> Flow:
        return self._find(self._keys[receiver])

    def __contains__(self, receiver: object) -> bool:
        return receiver in self._keys

    def __iter__(self) -> Iterator[Key]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return f"<flows to {len(self):,} receivers>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A function cannot be pickled, as a pool of processes does with a plan."""
        refuse_too_many(self)
        return dict, (), None, None, iter(self.items())


def map_flows(
    flows: Mapping[Any, Any],
    change: Callable[[Any], Flow],
    rename: Callable[[Any], Any] = lambda key: key,
) -> Mapping[Any, Flow]:
    """The flows with `change` applied to each: a dict, unless that would be too large."""
    if isinstance(flows, LazyFlows) and flows.entries > MAX_DICT_ENTRIES:
        keys = {rename(receiver): receiver for receiver in flows}
        return LazyFlows(keys, lambda receiver: change(flows[receiver]), flows.entries)
    return {rename(receiver): change(flow) for receiver, flow in flows.items()}


def are_too_many(flows: Mapping[Any, Any] | None) -> bool:
    return isinstance(flows, LazyFlows) and flows.entries == math.inf


def refuse_too_many(flows: Mapping[Any, Any] | None) -> None:
    if are_too_many(flows):
        raise InputError(_TOO_MANY)


def refuse_too_many_ahead(multicast: Multicast) -> None:
    """Before any work: a receiver's flow has at least as many entries as its shortest path."""
    network = multicast.network
    if len(multicast.receivers) * len(network.names) <= MAX_ENTRIES:
        return
    hops, queue = {multicast.source: 0}, [multicast.source]
    for node in queue:
        for link in network.incident[node]:
            if (other := network.u[link] + network.v[link] - node) not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    if sum(hops.get(receiver, 0) for receiver in multicast.receivers) > MAX_ENTRIES:
        raise InputError(_TOO_MANY)
