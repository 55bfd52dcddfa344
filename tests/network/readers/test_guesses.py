"""What could be read in two ways is refused, and what is left out gets a note."""

import json

import networkx as nx
import pytest

import braidcast

PATH = "0 1 5\n1 2 6\n2 3 7\n"
LINK = {"source": "a", "target": "b", "capacity": 5}
LLDP = "source,source port,target,target port,speed\na,1,b,2,5\nb,2,a,1,5\na,3,c,1,1\nb,3,d,1,1"


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("run_id", "1", "2"),
        ("src_tier", "premium", "standard"),
        ("direction", "forward", "reverse"),
        ("x", "2026-03-02", "2026-03-03"),
        ("x", "2.3.2026", "3.3.2026"),
        ("x", "20260302", "20260303"),
        ("x", "2 Mar 2026", "3 Mar 2026"),
        ("x", "March", "April"),
        ("x", "09:00", "21:00"),
        ("x", "1772400000", "1772400060"),
    ],
)
def test_measurements_are_not_added_up(read, refusal, heading, first, second):
    text = f"u,v,capacity,{heading}\na,b,4,{first}\na,b,6,{second}"
    assert "line 3: 'a' to 'b' is listed 2 times" in refusal(text)
    rules = ("sum", "mean", "min", "max")
    assert [read(text, repeats=rule).shared[0] for rule in rules] == [10, 5, 4, 6]


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("u,v,throughput\na,b,4\na,b,6", "--repeats"),
        ("client,server,Mbps\na,b,4\na,b,6", "--repeats"),
        ("u,v,bw\na,b,4\nu,v,bw\na,b,6", "--repeats"),
        (json.dumps([LINK | {"day": 1}, LINK | {"day": 2}]), "--repeats"),
        (LLDP, "--links shared"),
        *(
            (f"left,right,{heading}\na,b,4", "--default-capacity")
            for heading in ("km", "Cost", "avgRTT", "hops", "bytes", "Задержка", "遅延")
        ),
        ("u,v,bandwidth (MHz)\na,b,20", "--default-capacity"),
        ("# site1 site2 delay\n# in May\na b 4", "--default-capacity"),
        ("Round-trip times (ms),,\na,b,4", "--columns 1,2,3"),
        ("host,ip,nic_gbps\na,192.0.2.1,10\nb,192.0.2.2,1", "--columns"),
        ("4 3 0\n" + PATH, "--format counted"),
        ("4 3\n0 3\n" + PATH, "--format counted"),
        ("a 10.7 59.9\nb 7.4 46.9\na b 5", "'# nodes'"),
        ("a 10 60\nb 7 47\na b 5", "'# nodes'"),
        ("0 10 60\n1 7 47\n2 12 42\n\n0 1 5\n1 2 5", "'# nodes'"),
        ("1 Oslo\n2 Bern\n3 Rome\n#\n1 2\n2 3", "'# nodes'"),
        ("a,100,900\nb,50,900\nc,20,900", "--format hosts"),
        ("links:\n  - from: a\n    to: b\n", "looks like YAML"),
    ],
    ids=lambda value: value[:25],
)
def test_refused_with_the_way_out(refusal, text, option):
    assert option in refusal(text)


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("u,v,capacity,circuit\na,b,4,C1\na,b,6,C2", 10),
        ("u,v,throughput,date\na,b,4,2026-03-02\nb,c,6,2026-03-03", 10),
        (LLDP.replace("b,2,a,1", "b,4,a,4"), 12),
        ("0 1 5\n1 2 4\n0 2 9", 18),
        ("s 1 5\n1 t 4\ns t 1", 10),
        ("a,0,5\nb,0,4\nc,0,1", 10),
        ("# made last year\n# low latency, high cost\n" + PATH, 18),
        ("# links\na b 5\n# hosts\nh a 1\ng b 2", 8),
        ("left,right,bytes/s\na,b,1\nb,c,2", 24),
        ("| from | to | bw |\n|:--|:--|--:|\n| a | b | 5 |", 5),
    ],
    ids=lambda value: str(value)[:25],
)
def test_plain_lists_need_no_option(read, text, total):
    assert sum(read(text).shared) == total


@pytest.mark.parametrize(
    ("text", "total", "note"),
    [
        ("4 3\n" + PATH, 18, "line 1 was skipped as the counts"),
        ("[nodes]\na 1 2\nb 3 4\n[links]\na b 5", 5, "rows that list nodes, from line 2"),
        (PATH + "# demands\n0 3 2", 18, "rows that list demands, from line 5"),
        ("u,v,bw,status\na,b,1,up\nb,c,2,Down", 3, "'status' was not read"),
        ("u,v,bw,links\na,b,1,4", 1, "'links' was not read"),
        ("u,v,bw,reverse bw\na,b,1,4", 1, "'reverse bw' was not read"),
        ("id,u,v,bw\n#N/A,a,b,1\n#2,b,c,2", 1, "links skipped as comments, from line 3"),
        ("a,TBD,1\nb,TBD,2", 3, "'TBD' was read as the name of one node"),
        ("Oslo,Bern,1\nbern,Rome,2", 3, "'Bern' and 'bern' were read as two nodes"),
        (json.dumps({"links": [LINK], "spare": {"links": [LINK] * 2}}), 5, "'spare.links'"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_noted(read, text, total, note):
    network = read(text)
    assert sum(network.shared) == total
    assert note in " ".join(network.notes)


def test_the_named_option_settles_it(read, links):
    assert links(LLDP, links="shared")["a", "b"] == (0, 0, 5)
    assert links(LLDP, links="shared", repeats="sum")["a", "b"] == (0, 0, 10)
    assert sum(read("4 3 1\n" + PATH, format="counted").shared) == 18
    assert sum(read("4 3 1\n" + PATH, format="edgelist").shared) == 19
    assert read("a,100,900\nb,50,900", format="hosts").uploads == {0: 100, 1: 50}
    assert sum(read("left,right,km\na,b,4", capacity_attribute="km").shared) == 4


@pytest.mark.parametrize(
    "text",
    [
        "% asym positive\na b 5",
        "u,v,capacity,direction\na,b,5,->",
        json.dumps({"options": {"directed": True}, "edges": [LINK]}),
        json.dumps({"graphs": [{"directed": True, "edges": [LINK]}]}),
        "digraph { a -> b [capacity=5] }",
    ],
)
def test_direction_counts_unless_overridden(links, text):
    assert links(text) == {("a", "b"): (5, 0, 0)}
    assert links(text, all_links="duplex") == {("a", "b"): (5, 5, 0)}


def test_all_links_does_not_double_a_pair_of_arcs(links, refusal):
    text = "u,v,capacity,kind\na,b,5,oneway\nb,a,5,oneway\nb,c,1,oneway\nc,d,1,oneway"
    assert links(text, all_links="shared")["a", "b"] == (0, 0, 5)
    unequal = text.replace("b,a,5", "b,a,3")
    assert "--repeats" in refusal(unequal, all_links="shared")
    assert links(unequal, all_links="shared", repeats="min")["a", "b"] == (0, 0, 3)


def test_the_options_in_python(tmp_path):
    graph = nx.MultiDiGraph([("b", "a", {"capacity": 4}), ("b", "a", {"capacity": 6})])
    assert braidcast.solve(graph, "a", "b", all_links="shared", repeats="mean").rate == 5
    (path := tmp_path / "net").write_text("0,5\n3,0")
    assert braidcast.solve(path, 0, 1, format="matrix").rate == 5
    for name in ("format", "repeats", "all_links"):
        with pytest.raises(braidcast.InputError, match=name.replace("_", "-")):
            braidcast.solve(path, 0, 1, **{name: "median"})
