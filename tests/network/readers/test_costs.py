"""Costs in each format. A fault in them shows only when they are asked for."""

import json

import networkx as nx
import openpyxl
import pytest

from braidcast._given import Given
from braidcast.cli.main import main
from braidcast.network.errors import InputError
from braidcast.network.readers import read_network
from braidcast.network.writer import write_network

HEADER = "from,to,capacity,kind,cost\n"
ARCS = {"ab": 0.09, "ba": 2.0, "cb": 0.0}


def costs(network):
    """Of the arcs that can carry anything."""
    found, names = {}, network.names
    for link, there, back in zip(network.links(), *network.arc_costs(), strict=True):
        if link.forward or link.shared:
            found[names[link.u] + names[link.v]] = there
        if link.backward or link.shared:
            found[names[link.v] + names[link.u]] = back
    return found


def problem(network):
    with pytest.raises(InputError) as caught:
        network.arc_costs()
    return str(caught.value)


def digraph():
    return nx.DiGraph((*ends, {"capacity": 5, "cost": cost}) for ends, cost in ARCS.items())


def write_workbook(graph, path):
    book = openpyxl.Workbook()
    book.active.append(["From", "To", "Capacity", "Kind", "Cost ($/GB)"])
    for u, v, cost in graph.edges(data="cost"):
        book.active.append([u, v, 5, "oneway", cost])
    book.save(path)


def text(start, link, end=""):
    def write(graph, path):
        path.write_text(start + "".join(link % edge for edge in graph.edges(data="cost")) + end)

    return write


WRITERS = {
    "csv": text(HEADER, "%s,%s,5,oneway,%s\n"),
    "txt": text("u v cost kind bw\n", "%s %s $%s oneway 5\n"),
    "toml": text("kind = 'oneway'\n", "[[links]]\nfrom='%s'\nto='%s'\ncapacity=5\ncost=%s\n"),
    "dot": text("digraph { edge [capacity=5]\n", '%s -> %s [cost="%s"]\n', "}"),
    "json": lambda graph, path: path.write_text(
        json.dumps(nx.node_link_data(graph, edges="links"))
    ),
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "xlsx": write_workbook,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format(suffix, tmp_path):
    graph, path = digraph(), tmp_path / f"net.{suffix}"
    WRITERS[suffix](graph, path)
    assert costs(read_network(path)) == ARCS
    graph["b"]["a"]["cost"] = -2.0
    WRITERS[suffix](graph, path)
    message = problem(read_network(path))
    assert path.name in message
    assert "link 'b' to 'a': cost '-2" in message


def test_a_graph():
    graph = digraph()
    assert costs(Given(graph, {}).network) == ARCS
    del graph["c"]["b"]["cost"]
    assert "link 'c' to 'b': no cost" in problem(Given(graph, {}).network)
    parallel = nx.MultiGraph([("a", "b", {"capacity": 1, "cost": cost, 7: 7}) for cost in (1, 2)])
    assert "it costs 2, and an earlier one between them 1" in problem(Given(parallel, {}).network)


def test_without_costs_every_link_costs_1(read):
    assert costs(read("u,v,capacity,km\na,b,5,70\n")) == {"ab": 1, "ba": 1}


@pytest.mark.parametrize(
    "cell", ["$1.5", "1,5 €", "EUR 1,50", "US$1.5/GB", "1.5 usd per GB", "15e-1"]
)
def test_prices_as_people_write_them(read, cell):
    assert costs(read(f"u;v;bw;cost\na;b;5;{cell}\nb;c;5;0\n"))["ba"] == 1.5


@pytest.mark.parametrize("heading", ["COST", "cost_per_gb", "Cost [€]", "cost_usd", "Price"])
def test_headings(read, heading):
    assert costs(read(f"u,v,bw,{heading},cost centre\na,b,5,3,4711\n"))["ab"] == 3


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("-1", "cost '-1' is negative"),
        ("-$1", "is negative"),
        ("", "no cost"),
        ("n/a", "no cost"),
        ("nan", "is not a number"),
        ("dear", "cost 'dear' is not a number"),
        ("5k", "is not a number"),
        ("1_0", "is not a number"),
        ("inf", "is infinite"),
        ("1e31", "outside the limits"),
        ("€2", "differ in their currency"),
        ("$2/TB", "differ in their volume"),
        ('"2,5"', "costs '1.5' and '2,5' disagree"),
    ],
)
def test_a_bad_cost_is_named_only_when_asked_for(read, cell, words):
    network = read(f"{HEADER}a,b,5,,$1.5/GB\nb,c,7,,{cell}\n")
    assert (list(network.shared), network.notes) == ([5, 7], [])
    assert words in problem(network)
    assert "line 3" in problem(network)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("u,v,cost\na,b,5\n", {"capacity_attribute": "cost"}, "'cost' is read as the capacity"),
        ("u,v,bw,cost_usd,cost_eur\na,b,5,1,1\n", {}, "any of 'cost_usd', 'cost_eur'"),
        ("u,v,bw,monthly cost\na,b,5,1\n", {}, "'monthly cost' may hold costs"),
        ("u,v,bw,egress $/GB\na,b,5,1\n", {}, "may hold costs"),
        ("u;v;bw;cost\na;b;5;1.250\n", {}, "cost '1.250' is ambiguous"),
        ("host,upload,cost\na,5,1\nb,5,2\n", {}, "costs belong to links"),
        ("links = [{from='a', to='b', capacity=5, cost=true}]", {}, "is not a number"),
        (f"{HEADER}a,b,5,shared,1\na,b,5,shared,2\n", {}, "line 3: link 'a' to 'b': it costs 2"),
        (f"{HEADER}a,b,5,shared,1\nb,a,5,oneway,2\n", {}, "it costs 2"),
        (f"{HEADER}a,b,5,duplex,1\nb,a,5,duplex,2\n", {}, "it costs 2"),
        (f"{HEADER}a,b,5,shared,1\na,b,6,shared,2\n", {"repeats": "mean"}, "it costs 2"),
        (f"{HEADER}a,b,5,oneway,1\nb,a,5,oneway,2\n", {"all_links": "shared"}, "it costs 2"),
    ],
)
def test_costs_that_could_mean_two_things(read, content, options, words):
    assert words in problem(read(content, **options))


def test_a_cost_that_changes_over_time(read):
    values = "".join(f'<attvalue for="cost" value="{n}" start="{n}"/>' for n in (1, 2))
    edge = f'<edge source="a" target="b"><attvalues>{values}</attvalues></edge>'
    gexf = f'<gexf><graph><node id="a"/><node id="b"/>{edge}</graph></gexf>'
    assert "'cost' changes over time" in problem(read(gexf, "net.gexf", default_capacity=1))


def test_joined_links_keep_their_cost(read):
    rows = f"{HEADER}c,c,1,,\nb,a,5,,3\nb,c,0,,9\nb,a,6,,3\nb,c,5,,4\n"
    for options in ({}, {"repeats": "sum"}, {"repeats": "max"}):
        assert costs(read(rows, **options)) == {"ab": 3, "ba": 3, "bc": 4, "cb": 4}
    mirrored = f"{HEADER}c,b,5,duplex,4\nb,a,5,duplex,3\na,b,5,duplex,3\nb,c,5,duplex,4\n"
    assert costs(read(mirrored)) == {"ab": 3, "ba": 3, "bc": 4, "cb": 4}
    directions = f"{HEADER}a,b,5,duplex,1\nb,a,5,duplex,2\n"
    assert costs(read(directions, all_links="oneway")) == {"ab": 1, "ba": 2}


def test_the_writer_keeps_costs(read, tmp_path):
    rows = "a,b,5,oneway,1\nb,a,5,oneway,2\nb,c,5,shared,0.1\nc,b,2,oneway,0.1\nc,d,1,duplex,0\n"
    network = read(HEADER + rows)
    write_network(network, tmp_path / "again.toml")
    assert costs(read_network(tmp_path / "again.toml")) == costs(network)


@pytest.mark.parametrize(("cell", "shown"), [("7", "0.5 to 7"), ("-7", "is negative")])
def test_info_shows_costs(tmp_path, capsys, cell, shown):
    (path := tmp_path / "net.csv").write_text(f"{HEADER}a,b,5,oneway,0.5\na,c,5,,{cell}\n")
    assert main(["info", str(path)]) == 0
    assert shown in capsys.readouterr().out
