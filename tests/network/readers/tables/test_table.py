import pytest

CLEAN = "u,v,capacity\nZürich,Bern,1.5\nBern,Basel,2000\n"
LINKS = {("Zürich", "Bern"): (0, 0, 1.5), ("Bern", "Basel"): (0, 0, 2000)}

SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": "From;To;Bandwidth\nZürich;Bern;1,5\nBern;Basel;2.000\n",
    "excel hint": "sep=;\nu;v;capacity\nZürich;Bern;1.5\nBern;Basel;2 000\n",
    "thousands": 'u,v,capacity\nZürich,Bern,1.5\nBern,Basel,"2,000"\n',
    "title": "Links, as of May,\n,,\n" + CLEAN + "\n,,\nTotal,,2001.5\n",
    "comments": "# from, to, capacity\nZürich,Bern,1.5\n#Bern,Chur,9\nBern,Basel,2000\n",
    "rule": CLEAN.replace("\n", "\n---,---,---\n", 1),
    "no header": "Zürich, Bern, 1.5\nBern, Basel, 2e3",
    "unknown header": "Von,Nach,Kapazität\nZürich,Bern,1.5\nBern,Basel,2000\n",
    "more columns": ",SPEED,Target,Source,Type\n0,1.5,Bern,Zürich,fibre\n1,2000,Basel,Bern,radio",
}


@pytest.mark.parametrize("form", SAVED)
def test_as_people_save_it(links, form):
    assert links(SAVED[form]) == LINKS


@pytest.mark.parametrize(
    "text",
    [
        "from,to,capacity\nA,B,2.5 Mbit/s",
        "from;to;capacity\nA;B;2,5 Mbit/s",
        "from,to,Capacity (Mbit/s)\nA,B,2.5",
        "from,to,capacity in kbit/s\nA,B,2500",
        "from,to,bw_mbps\nA,B,2.5",
        "from,to,capacityMbps\nA,B,2.5",
        "from,to,Mbps\nA,B,2.5",
        "from,to,capacity [Gbps]\nA,B,2.5M",
        "from,to,capacity,unit\nA,B,2.5,Mbps",
        "from,to,capacity\n-,-,[Mbit/s]\nA,B,2.5",
    ],
)
def test_units(read, text):
    network = read(text)
    assert (network.unit, list(network.shared), network.title) == ("bit/s", [2.5e6], "net")


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("", "empty"),
        ("u,v,capacity\n", "no links"),
        ("hello\n", "no links"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not plain text"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("u,v,capacity\nМосква,Тверь,1".encode("cp1251"), "line 2: this is not UTF-8"),
        ("Zürich,A,1\n".encode() + "Zürich,B,1".encode("cp1252"), "line 2: this is not UTF-8"),
        ("A,B,1\nB,C,-1", "line 2: link 'B' to 'C': capacity '-1' is negative"),
        ("A,B,nan\nC,D,1", "line 1: link 'A' to 'B': capacity 'nan' is not a number"),
        ("A,B,ten\nB,C,1", "line 1: link 'A' to 'B': capacity 'ten'"),
        ("A,B,1e40", "outside the limits"),
        ("A,B,1G\nB,C,5", "'1G' has a unit and '5' has none"),
        ("A;B;1.000\nB;C;5", "'1.000' is ambiguous"),
        ("A\tB\t1,000", "'1,000' is ambiguous"),
        ("A;B;1.5\nB;C;2,5", "disagree"),
        ("u,v,capacity\nA,B,1,5", "line 2: this row has 4 cells, not 3"),
        ("u,v,capacity\nA,,1", "line 2: a link needs two nodes"),
        ('u,v,capacity\nA,"B,1\nB,C,1', "line 2: a name spans lines"),
        ("u,v,capacity,kind\nA,B,1,duplx", "did you mean 'duplex'"),
        ("u,v,weight\nA,B,1", "give --capacity-attribute weight"),
        ("Source,Target,Id,Label,Weight\nA,B,0,x,1", "give --capacity-attribute Weight"),
        ("u,v,speed,rate\nA,B,1,2", "could be any of 'speed', 'rate'"),
        ("1,A,B,7,9", "--columns"),
        ("A,#1,1\n#1,B,1", "line 2: '#' starts a comment"),
    ],
)
def test_refused(refusal, content, reason):
    assert reason in refusal(content)


def test_links_option_fills_in_unstated_kinds(links):
    text = "u,v,capacity,kind\nA,B,1,Shared\nB,C,2,\nC,D,3,one-way"
    assert links(text, links="duplex") == {
        ("A", "B"): (0, 0, 1),
        ("B", "C"): (2, 2, 0),
        ("C", "D"): (3, 0, 0),
    }


@pytest.mark.parametrize(
    ("heading", "cell", "capacities"),
    [
        ("directed", "TRUE", (1, 0, 0)),
        ("bidirectional", "no", (1, 0, 0)),
        ("duplex", "full", (1, 1, 0)),
        ("direction", "unidirectional", (1, 0, 0)),
        ("kind", "fibre", (0, 0, 1)),
    ],
)
def test_other_ways_to_state_a_kind(links, heading, cell, capacities):
    assert links(f"u,v,capacity,{heading}\nA,B,1,{cell}") == {("A", "B"): capacities}


def test_placeholders_are_missing_capacities(refusal):
    assert "no capacity on 2 of 3" in refusal("A,B,N/A\nB,C,-\nC,D,1")


def test_nodes_may_be_named_like_headings(links):
    assert links("source,sink,3\nu,v,4") == {("source", "sink"): (0, 0, 3), ("u", "v"): (0, 0, 4)}


def test_columns_by_name_or_number(links, refusal):
    text = "id,there,here,km,load\n7,B,A,120,3"
    assert links(text, columns="here,there,load") == {("A", "B"): (0, 0, 3)}
    assert links(text, columns=["3", "2", "5"]) == {("A", "B"): (0, 0, 3)}
    assert "did you mean 'load'" in refusal(text, columns="here,there,lod")
    assert "no column 'her'" in refusal(text, columns="her,there,load")


def test_default_capacity(read, refusal):
    network = read("A,B,1G\nB,C,", default_capacity="10M")
    assert list(network.shared) == [1e9, 1e7]
    assert network.notes == ["links given the default capacity of 10 Mbit/s: 1"]
    assert read("A,B", default_capacity="1G").unit == "bit/s"
    assert read("A,B", default_capacity=2.0).unit is None
    assert "has a unit" in refusal("A,B,1\nB,C,", default_capacity="1G")


def test_pairs_listed_in_both_directions_do_not_double(links, refusal):
    equal, unequal = "A,B,5\nB,A,5\nB,C,2\nC,B,2", "A,B,5\nB,A,3"
    assert "--links oneway" in refusal(equal)
    assert links(equal, links="shared") == {("A", "B"): (0, 0, 5), ("B", "C"): (0, 0, 2)}
    assert links(equal, links="duplex") == links(equal, links="oneway")
    assert "--links oneway" in refusal(unequal, links="shared")
    assert links(unequal, links="oneway") == {("A", "B"): (5, 3, 0)}


def test_parallel_links_add_up_with_a_note(read):
    network = read("A,B,5\nB,A,5\nB,C,0\nC,C,9")
    assert list(network.shared) == [10, 0]
    assert network.notes[:2] == ["parallel links added up: 1", "self-loops dropped: 1"]
