import csv
import json
import re
import xml.etree.ElementTree as ET

import networkx as nx
import pytest

from tests.helpers import BUTTERFLY, CAMPUS, DEMO, assert_refused

NAMES = ["=cmd|' /C calc'!A0", "</script><img src=x onerror=document.title='x'>", 'a&b "$c"', "-5"]
THIN = "s,t,10G s,a,1G a,t,5M"


def links_file(folder, rows, *columns):
    path = folder / "net.csv"
    path.write_text("\n".join([",".join(["u,v,capacity", *columns]), *rows.split()]))
    return path


@pytest.fixture
def hostile(tmp_path):
    path = tmp_path / "net.toml"
    pairs = nx.utils.pairwise(["S", *NAMES, "\u0001東京"], cyclic=True)
    links = [f"{{from = {json.dumps(u)}, to = {json.dumps(v)}, capacity = 4}}" for u, v in pairs]
    head = f'title = "<b>&$x"\nsource = "S"\nreceivers = {json.dumps(NAMES[:2])}'
    path.write_text(f"{head}\nlinks = [{', '.join(links)}]")
    return path


def arrows(path):
    return [g for g in ET.parse(path).iter() if "data-arc" in g.attrib]


def test_the_figures(cli, tmp_path):
    plan = tmp_path / "plan.json"
    assert (
        cli(
            "run", BUTTERFLY, "--simulate", "--out", plan, "--report", tmp_path / "a.svg"
        ).returncode
        == 0
    )
    assert len(arrows(tmp_path / "a.svg")) == 9
    cli("report", BUTTERFLY, plan, "--flow-to", "T1", "--out", tmp_path / "t.svg")
    assert len(arrows(tmp_path / "t.svg")) == 6
    cli("report", BUTTERFLY, plan, "--bounds", "--out", tmp_path / "b.svg")
    lines = ET.parse(tmp_path / "b.svg").findall(".//{*}polyline")
    rounds = json.loads(plan.read_text())["stats"]["rounds"]
    assert [len(line.get("points").split()) for line in lines] == [rounds] * 3


def test_each_rounds_own_rate_is_drawn_and_tabled(cli, tmp_path):
    net, plan = links_file(tmp_path, "s,a,9 s,b,9 a,b,9"), tmp_path / "plan.json"
    steps = ["--rule", "paper", "--step-a", 10, "--step-c", 1, "--max-rounds", 4, "--trace"]
    cli("solve", net, "--source", "s", "--receivers", "a,b", *steps, "--out", plan)
    for suffix in ("csv", "svg"):
        cli("report", net, "--bounds", plan, "--out", tmp_path / f"rounds.{suffix}")
    rows = list(csv.DictReader((tmp_path / "rounds.csv").read_text().splitlines()))
    assert [float(row["rate"]) for row in rows] == pytest.approx([9, 4.5, 9.5, 12.83], abs=0.01)
    assert [float(row["lower"]) for row in rows] == pytest.approx([9, 9, 9.5, 12.83], abs=0.01)
    assert [float(row["step"]) for row in rows[:2]] == pytest.approx([10, 5])
    assert all(min(float(r["flow to a"]), float(r["flow to b"])) == float(r["rate"]) for r in rows)
    own = ET.parse(tmp_path / "rounds.svg").findall(".//{*}polyline")[2].get("points")
    first, fallen, third, _ = (float(point.split(",")[1]) for point in own.split())
    assert (fallen - first) / (fallen - third) == pytest.approx(4.5 / 5, abs=0.01)


def test_a_png(cli, tmp_path):
    result = cli("solve", DEMO, "--report", tmp_path / "a.png")
    if "needs a font" in result.stderr:
        pytest.skip("no font is installed")
    header = (tmp_path / "a.png").read_bytes()[:20]
    assert (header[1:4], int.from_bytes(header[16:])) == (b"PNG", 2000)


def test_nodes_stand_on_the_files_coordinates(cli, tmp_path):
    cli("solve", BUTTERFLY, "--report", tmp_path / "a.svg")
    nodes = ET.parse(tmp_path / "a.svg").findall(".//*[@data-node]")
    at = {g[1].text: (float(g[0].get("cx", 0)), float(g[0].get("cy", 0))) for g in nodes}
    assert at["A"][0] < at["C"][0] < at["B"][0]
    assert at["A"][1] < at["C"][1] < at["D"][1] < at["T1"][1] == pytest.approx(at["T2"][1], abs=0.1)


def test_the_tables_hold_the_plan(cli, tmp_path):
    plan = json.loads(cli("solve", CAMPUS, "--json", "--report", tmp_path / "p.csv").stdout)
    cli("solve", CAMPUS, "--report", tmp_path / "p.graphml")
    arcs = {(a["from"], a["to"]): (a["share"], a["flow"]) for a in plan["arcs"]}
    with (tmp_path / "p.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert {(r["from"], r["to"]): (float(r["share"]), float(r["flow"])) for r in rows} == arcs
    assert sum(float(r["flow to dorms"]) for r in rows if r["to"] == "dorms") == pytest.approx(
        plan["rate"]
    )
    graph = nx.read_graphml(tmp_path / "p.graphml")
    assert {(u, v): (d["share"], d["flow"]) for u, v, d in graph.edges(data=True)} == arcs
    assert (graph.graph["rate"], graph.nodes["studio"]["role"]) == (plan["rate"], "source")


def test_names_stay_text(cli, hostile, tmp_path):
    for suffix in ("csv", "graphml", "svg"):
        assert cli("solve", hostile, "--report", tmp_path / f"p.{suffix}").returncode == 0
    with (tmp_path / "p.csv").open(newline="", encoding="utf-8") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert {f"'{NAMES[0]}", "'-5"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert set(NAMES) <= set(nx.read_graphml(tmp_path / "p.graphml"))
    assert set(NAMES) <= {element.text for element in ET.parse(tmp_path / "p.svg").iter()}


@pytest.mark.parametrize(
    "rows", ["S,T,1", "S,T,0", "S,A,1 T,B,1", "S,T,1e-20 S,A,1e20 A,B,1 X,Y,1"]
)
@pytest.mark.parametrize("options", [[], ["--no-flows"], ["--method", "lp"]])
def test_degenerate_plans_still_draw(cli, tmp_path, rows, options):
    (tmp_path / "net.csv").write_text("\n".join(["u,v,capacity", *rows.split()]))
    terminals = ["--source", "S", "--receivers", "T"]
    result = cli(
        "solve", tmp_path / "net.csv", *terminals, *options, "--report", tmp_path / "p.html"
    )
    page = (tmp_path / "p.html").read_text(encoding="utf-8")
    links = page.partition('<section id="links">')[2]
    assert (result.returncode, links.count("<tr data-link")) == (0, len(rows.split()))
    assert not re.search(r"\b(nan|inf)\b", page)


def test_refusals(cli, tmp_path):
    plan, page = tmp_path / "plan.json", tmp_path / "p.html"
    cli("solve", DEMO, "--out", plan)
    assert_refused(cli("solve", DEMO, "--report", tmp_path / "p.pdf"), ".html")
    assert_refused(cli("solve", DEMO, "--report", page, "--out", page), "another output")
    assert_refused(cli("report", DEMO, plan, "--out", page, "--bounds"), ".svg")
    assert_refused(
        cli("report", DEMO, plan, "--out", tmp_path / "a.svg", "--flow-to", "ridge"), "no flow"
    )
    assert cli("report", BUTTERFLY, plan, "--out", page).returncode == 1
    assert not page.exists()


def test_graphml_gives_the_roles_that_the_drawing_shows(cli, tmp_path):
    (tmp_path / "net.csv").write_text("from,to,capacity\nS,A,1\nA,T,1\nX,U,1\n")
    terminals = ["--source", "S", "--receivers", "T,U"]
    cli("solve", tmp_path / "net.csv", *terminals, "--report", tmp_path / "plan.graphml")
    roles = dict(nx.read_graphml(tmp_path / "plan.graphml").nodes(data="role"))
    assert roles == {"S": "source", "A": "relay", "T": "receiver", "X": "relay", "U": "unreachable"}


def test_hosts_are_named_marked_and_tabled(cli, tmp_path):
    (tmp_path / "hosts.csv").write_text("node,upload,download\nS,6,\nA,1,5\nB,1,\n")
    hosts, plan = tmp_path / "hosts.csv", tmp_path / "plan.json"
    summary = cli("solve", hosts, "--source", "S", "--receivers", "all", "--out", plan).stdout
    assert re.search(r"Limited by +3 hosts;.*\n +S's upload +6 +price 0.5\n", summary)
    for suffix in ("svg", "html", "csv", "graphml"):
        assert cli("report", hosts, plan, "--out", tmp_path / f"out.{suffix}").returncode == 0
        assert "e+30" not in re.sub(
            'data-value="[^"]*"', "", (tmp_path / f"out.{suffix}").read_text()
        )
    assert len(ET.parse(tmp_path / "out.svg").find(".//*[@class='halos']")) == 3
    first = next(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [first[key] for key in ("to", "capacity", "upload", "download")] == [
        "A",
        "",
        "6.0",
        "5.0",
    ]
    source = nx.read_graphml(tmp_path / "out.graphml").nodes["S"]
    assert (source["upload"], source["upload_price"]) == (6, pytest.approx(0.5, rel=1e-4))


def test_a_stored_plan_for_some_of_many_hosts_is_verified_and_drawn(cli, tmp_path):
    hosts, plan = tmp_path / "hosts.csv", tmp_path / "plan.json"
    hosts.write_text("node,upload\nS,100\n" + "".join(f"h{i},3\n" for i in range(20)))
    cli("solve", hosts, "--source", "S", "--receivers", "h0,h1,h2", "--out", plan)
    assert cli("verify", hosts, plan).returncode == 0
    assert cli("report", hosts, plan, "--out", tmp_path / "page.html").returncode == 0


def test_one_receivers_figure_has_amounts_on_a_large_network(cli, tmp_path):
    net = links_file(tmp_path, " ".join(f"n{i},n{i + 1},7" for i in range(40)))
    cli("solve", net, "--source", "n0", "--receivers", "n9,n40", "--out", tmp_path / "plan.json")
    cli("report", net, tmp_path / "plan.json", "--flow-to", "n9", "--out", tmp_path / "a.svg")
    assert [arrow[1].text for arrow in arrows(tmp_path / "a.svg")] == ["7"] * 9


def test_the_tables_hold_the_trees(cli, tmp_path):
    result = cli("solve", BUTTERFLY, "--trees", "--json", "--report", tmp_path / "p.graphml")
    graph, trees = nx.read_graphml(tmp_path / "p.graphml"), json.loads(result.stdout)["trees"]
    assert (graph.graph["tree_rate"], graph.graph["trees_proved"]) == (pytest.approx(18.75e6), True)
    for number, tree in enumerate(trees, 1):
        carried = {(u, v): x for u, v, x in graph.edges(data=f"tree {number}") if x}
        assert carried == dict.fromkeys(map(tuple, tree["arcs"]), tree["rate"])
    assert graph.size("tree_flow") == pytest.approx(sum(t["rate"] * len(t["arcs"]) for t in trees))


def test_the_tables_hold_the_costs(cli, tmp_path):
    net = links_file(tmp_path, "s,t,4,9 s,a,4,1 a,t,4,2", "cost")
    question = ["--source", "s", "--receivers", "t", "--least-cost", "--rate", 5]
    for suffix in ("csv", "graphml"):
        cli("solve", net, *question, "--report", tmp_path / f"p.{suffix}")
    rows = csv.DictReader((tmp_path / "p.csv").read_text().splitlines())
    assert sum(float(row["cost"]) * float(row["flow"]) for row in rows) == pytest.approx(21)
    graph = nx.read_graphml(tmp_path / "p.graphml")
    assert (graph.graph["cost"], graph.edges["s", "t"]["cost"]) == (pytest.approx(21), 9)


def test_every_source_has_its_role(cli, tmp_path):
    cli("solve", BUTTERFLY, "--sources", "S,A,T1", "--report", tmp_path / "p.graphml")
    roles = nx.read_graphml(tmp_path / "p.graphml").nodes(data="role")
    assert [roles[n] for n in ("S", "A", "T1", "T2")] == [
        "source",
        "source",
        "source and receiver",
        "receiver",
    ]
