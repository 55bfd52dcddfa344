"""SNDlib, REPETITA and the topologies of ns-3's data-centre simulators."""

import pytest

from braidcast import InputError
from braidcast.network.readers import read_network
from tests.network.readers.samples import INPUTS, NS3, REPETITA, SNDLIB, SNDLIB_XML


@pytest.mark.parametrize("text", [SNDLIB, SNDLIB_XML], ids=["native", "xml"])
def test_sndlib(read, links, refusal, text):
    assert links(text) == {("a", "b"): (0, 0, 155e6), ("b", "c"): (0, 0, 0)}
    network = read(text)
    assert (network.positions[1], network.geographic) == ((7.4, 46.9), True)
    assert network.notes == ["links with no pre-installed capacity, read as 0: 1"]
    assert links(text, default_capacity="1M")["b", "c"] == (0, 0, 1e6)
    empty = text.replace("155.00", "0.00")
    assert "--capacity-attribute module" in refusal(empty)
    assert list(read(empty, capacity_attribute="module").shared) == [622e6, 40e6]


def test_repetita(read, links):
    assert links(REPETITA) == {("0", "1"): (5000, 4000, 0), ("1", "2"): (3000, 0, 0)}
    network = read(REPETITA, unit="kbit/s")
    assert (network.forward[0], network.aliases["2_Rome"]) == (5e6, [2])
    assert links(REPETITA.replace("EDGES 3", "EDGES")) == links(REPETITA)  # as DEFO writes it


@pytest.mark.parametrize(
    "text",
    [
        NS3,
        NS3 + "0 3 25Gbps 1us 0\n\nFirst line: counts\n...\n",  # as HPCC's own ends
        NS3.replace("3 1 2", "3 1 1 2").replace("25Gbps", "25000000000.0"),  # ns3-datacenter
        NS3.replace("3 1 2", "3 1 1 2 25000000000 100000000000"),
        NS3.replace("3 1 2", "3 2 0 1 2 H100"),  # SimAI
        NS3.replace("3 1 2\n2", "3 0 2\n"),
    ],
)
def test_ns3(links, text):
    assert links(text) == {("0", "2"): (100e9, 100e9, 0), ("1", "2"): (25e9, 25e9, 0)}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (SNDLIB.replace("( b c )", "( b )"), "line 12: not valid SNDlib: expected a link"),
        (SNDLIB.replace("( b c )", "( b d )"), "line 12: this edge names the node 'd'"),
        (SNDLIB[: SNDLIB.index("  L2")], "line 10: not valid SNDlib: the section 'LINKS' is not"),
        (SNDLIB_XML.replace("<target>b</target>", ""), "needs a <source> and a <target>"),
        (REPETITA.replace("EDGES 3", "EDGES 4"), "line 7: '4' edges are announced, but 3 follow"),
        (REPETITA.replace("2 1 2", "2 1 3"), "line 11: node '3' is not a number below 3"),
        (NS3.replace("3 1 2", "3 1 5"), "line 1: 5 links are announced, but 2 follow"),
        (NS3.replace("3 1 2", f"{10**12} 1 2"), "line 1: the header announces far more"),
        (NS3.replace("1 2 25", "1 7 25"), "line 4: node '7' is not a number below 3"),
    ],
    ids=lambda value: value[-25:],
)
def test_refused(refusal, text, reason):
    assert reason in refusal(text)


@pytest.mark.parametrize("opening", ["", "# AS 1\n", "-9 =outside.example r1\n"])
@pytest.mark.parametrize("name", ["routers.cch", "links.txt", "links.csv"])
def test_a_rocketfuel_map_is_refused_by_name(tmp_path, name, opening):
    (path := tmp_path / name).write_text(opening + (INPUTS / "routers.cch").read_text())
    with pytest.raises(InputError, match="looks like a Rocketfuel map"):
        read_network(path, default_capacity=1)
