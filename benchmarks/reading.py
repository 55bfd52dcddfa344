"""Seconds to read a network in each format: python -m benchmarks.reading [LINKS ...]"""

import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from random import Random

from benchmarks.common import heading, row
from braidcast.network.readers import read_network

# What precedes the nodes, one node, what precedes the links, one link, and the end.
FORMS = {
    "CSV": ("", "", "from,to,capacity\n", "n{u},n{v},{c}\n", ""),
    "edge list": ("", "", "", "n{u} n{v} {c}\n", ""),
    "DIMACS": ("p max {nodes} {links}\n", "", "n 1 s\nn 2 t\n", "a {u} {v} {c}\n", ""),
    "node-link JSON": (
        '{{"nodes": [{{"id": 0}}',
        ', {{"id": {u}}}',
        '], "links": [{"source": 0, "target": 1, "capacity": 1}',
        ',\n{{"source": {u}, "target": {v}, "capacity": {c}}}',
        "]}",
    ),
    "GML": (
        "graph [\n",
        'node [ id {u} label "n{u}" ]\n',
        "",
        "edge [ source {u} target {v} capacity {c} ]\n",
        "]",
    ),
    "GraphML": (
        '<graphml><key id="c" for="edge" attr.name="capacity"/><graph>\n',
        '<node id="n{u}"/>\n',
        "",
        '<edge source="n{u}" target="n{v}"><data key="c">{c}</data></edge>\n',
        "</graph></graphml>",
    ),
    "DOT": ("graph {{\n", "", "", "n{u} -- n{v} [capacity={c}];\n", "}"),
    "GEXF": (
        '<gexf><graph><attributes class="edge"><attribute id="0" title="capacity"/></attributes>'
        "<nodes>\n",
        '<node id="n{u}"/>\n',
        "</nodes><edges>\n",
        '<edge source="n{u}" target="n{v}"><attvalues><attvalue for="0" value="{c}"/></attvalues>'
        "</edge>\n",
        "</edges></graph></gexf>",
    ),
    "TOML": ("", "", "links = [\n", '{{ from = "n{u}", to = "n{v}", capacity = {c} }},\n', "]"),
}


def pieces(form: str, links: int) -> Iterable[str]:
    """A random network with four links for each node, and capacities from 10 to 1,000."""
    start, node, middle, link, end = FORMS[form]
    random, nodes = Random(1), links // 4
    yield start.format(nodes=nodes, links=links)
    yield from (node.format(u=u) for u in range(1, nodes + 1))
    yield middle
    for number in range(links):
        v, c = divmod(random.randrange(nodes * 991), 991)
        yield link.format(u=number % nodes + 1, v=v + 1, c=c + 10)
    yield end


def seconds(form: str, links: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network")
        path.write_text("".join(pieces(form, links)))
        started = time.perf_counter()
        network = read_network(path)
        elapsed = time.perf_counter() - started
    assert len(network.u) > 0.99 * links
    return f"{elapsed:.2f}"


def main() -> None:
    sizes = list(map(int, sys.argv[1:])) or [100_000, 1_000_000]
    heading("format", *(f"{links:,} links (s)" for links in sizes))
    for form in FORMS:
        row(form, *(seconds(form, links) for links in sizes))


if __name__ == "__main__":
    main()
