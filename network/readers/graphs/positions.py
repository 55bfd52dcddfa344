"""Where a graph's nodes are. Positions only serve pictures, so a bad one is passed over."""

import re
from collections.abc import Iterable, Iterator, Sequence

from braidcast.network.model import Network
from braidcast.network.readers.common.vocabulary import plain
from braidcast.network.readers.graphs.graph import Graph, attribute_names

_COORDINATES = (  # the attributes for x and y, the sign that makes y grow upwards, geographic
    (("longitude", "latitude"), 1, True),
    (("lon", "lat"), 1, True),
    (("lng", "lat"), 1, True),
    (("long", "lat"), 1, True),
    (("x", "y"), 1, False),
    (("screenx", "screeny"), -1, False),
    (("pos",), 1, False),
    (("position",), 1, False),
    (("coordinates",), 1, False),
)
_BETWEEN_NUMBERS = re.compile(r"[\s,!()\[\]]+")


def add_positions(network: Network, graph: Graph) -> None:
    known = {plain(name): name for name in attribute_names(graph.nodes.values())}
    for words, upwards, geographic in _COORDINATES:
        if not all(word in known for word in words):
            continue
        points = ([data.get(known[word], "") for word in words] for data in graph.nodes.values())
        network.positions = dict(_usable(points, upwards))
        if network.positions:
            # TopoHub puts degrees in `pos`, and for its synthetic networks kilometres in `lon`.
            claimed = geographic or (words == ("pos",) and "demands" in graph.data)
            on_earth = all(abs(x) <= 360 and abs(y) <= 90 for x, y in network.positions.values())
            network.geographic = claimed and on_earth
            return


def _usable(
    points: Iterable[Sequence[str]], upwards: int
) -> Iterator[tuple[int, tuple[float, float]]]:
    for number, point in enumerate(points):
        if len(point) == 1:
            point = _BETWEEN_NUMBERS.sub(" ", point[0]).split()[:2]
        try:
            x, y = map(float, point)
        except ValueError:
            continue
        if abs(x) < 1e300 and abs(y) < 1e300:
            yield number, (x, upwards * y)
