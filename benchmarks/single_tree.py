"""The baseline for delivery: plain, uncoded forwarding along the best single tree.

One process a node copies bytes from its parent's TCP connection to its children's, each paced to
the whole capacity of its link. Nothing is coded, encrypted or stored, which favours the baseline.
"""

import heapq
import multiprocessing
import os
import socket
import time
from contextlib import ExitStack

from braidcast.network.model import Multicast
from braidcast.node.config import bits_per_unit

CHUNK_BYTES = 16 * 1024
Tree = dict[int, dict[int, float]]  # node → child → bytes a second


def widest_tree(multicast: Multicast) -> Tree:
    """Prim's algorithm from the source maximises the narrowest arc on the way to every node."""
    network, parents = multicast.network, {}
    frontier = [(-float("inf"), multicast.source, -1)]
    while frontier:
        width, node, parent = heapq.heappop(frontier)
        if node not in parents:
            parents[node] = parent, -width * bits_per_unit(network.unit) / 8
            for link in map(network.link, network.incident[node]):
                other, fixed = (link.v, link.forward) if link.u == node else (link.u, link.backward)
                heapq.heappush(frontier, (-fixed - link.shared, other, node))
    tree: Tree = {multicast.source: {}}
    for node in multicast.receivers:
        while node != multicast.source:
            parent, speed = parents[node]
            tree.setdefault(node, {})
            tree.setdefault(parent, {})[node] = speed
            node = parent
    return tree


def forward_along_tree(multicast: Multicast, seconds: float, lan=None) -> float:
    """Returns the goodput in bit/s, on loopback or in the namespaces of `lan`."""
    tree, names = widest_tree(multicast), multicast.network.names
    size = int(seconds * min(speed for children in tree.values() for speed in children.values()))
    context = multiprocessing.get_context("fork")
    with context.Manager() as manager:
        ports, times, ready = manager.dict(), manager.dict(), manager.Barrier(len(tree))

        def node(number: int) -> None:
            if lan:
                _enter(lan.namespace(names[number]))
            host = (lambda n: lan.ipv4(names[n])) if lan else (lambda n: "127.0.0.1")
            with ExitStack() as stack:
                server = stack.enter_context(socket.create_server((host(number), 0)))
                ports[number] = server.getsockname()[1]
                ready.wait()
                children = [
                    stack.enter_context(socket.create_connection((host(child), ports[child])))
                    for child in tree[number]
                ]
                is_source = number == multicast.source
                parent = None if is_source else stack.enter_context(server.accept()[0])
                ready.wait()
                started = time.monotonic()
                _copy(parent, children, size, min(tree[number].values(), default=float("inf")))
                times[number] = started if is_source else time.monotonic()

        processes = [context.Process(target=node, args=(number,), daemon=True) for number in tree]
        for process in processes:
            process.start()
        for process in processes:
            process.join(10 * seconds)
        return 8 * size / (max(times[t] for t in multicast.receivers) - times[multicast.source])


def _copy(parent, children, size: int, speed: float) -> None:
    started, done = time.monotonic(), 0
    while done < size:
        data = parent.recv(CHUNK_BYTES) if parent else bytes(min(CHUNK_BYTES, size - done))
        if not data:
            raise ConnectionError("the parent closed early")
        done += len(data)
        time.sleep(max(0.0, started + done / speed - time.monotonic()))
        for child in children:
            child.sendall(data)


def _enter(namespace: str) -> None:
    import ctypes  # os.setns needs Python 3.12

    if ctypes.CDLL(None).setns(os.open(f"/run/netns/{namespace}", os.O_RDONLY), 0):
        raise OSError(f"cannot enter the namespace {namespace}")
