"""Delays in each format. A fault in them is a note, until they are needed."""

import networkx as nx
import pytest

from braidcast._given import Given
from braidcast.network.errors import InputError
from braidcast.network.readers import read_network
from braidcast.network.writer import write_network

TOML = 'links = [{from = "a", to = "b", capacity = 1, delay = "10ms"}, {from = "b", to = "c", capacity = 1, delay = "1.5 ms"}]'  # noqa: E501


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("from,to,capacity,delay\na,b,1,10ms\nb,c,1,0.0015 s\n", "net.csv"),
        ("from,to,Delay (ms),capacity\na,b,10,1\nb,c,1.5,1\n", "net.csv"),
        ("from;to;capacity;latency_ms\na;b;1;10\nb;c;1;1,5\n", "net.csv"),
        ("from,to,capacity,delay [µs]\na,b,1,10 MS\nb,c,1,1500\n", "net.csv"),
        ("from,to,capacity,RTT in ms\na,b,1,20\nb,c,1,3\n", "net.csv"),
        ("from,to,capacity,rtt,delay\na,b,1,7,10ms\nb,c,1,7,1500us\n", "net.csv"),
        (
            "from,to,capacity,kind,delay\na,b,1,oneway,5ms\nb,a,1,oneway,15ms\nb,c,1,,1.5ms\n",
            "n.csv",
        ),
        ('graph { a -- b [capacity=1 delay="10ms"]; b -- c [capacity=1 delay="1.5ms"] }', "n.dot"),
        (TOML, "net.toml"),
    ],
)
def test_a_delay_is_read_and_written_back(read, tmp_path, text, name):
    network = read(text, name)
    assert list(network.link_delays()) == pytest.approx([0.01, 0.0015], rel=1e-12)
    write_network(network, tmp_path / "again.toml")
    assert read_network(tmp_path / "again.toml").link_delays() == network.link_delays()


def test_a_graph_and_a_link_without_a_delay():
    graph = nx.Graph([(0, 1, {"capacity": 1, "delay": "2ms"}), (1, 2, {"capacity": 1})])
    assert list(Given(graph, {}).network.link_delays()) == [0.002, 0.0]


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("10", "has no unit"),
        ("slow", "not a time"),
        ("10 Mbit/s", "not a time"),
        ('"1,500 ms"', "not a time"),
        ("-1ms", "negative"),
        ("1e999 s", "too large"),
    ],
)
def test_a_delay_that_is_not_understood_is_a_note_until_it_is_needed(read, cell, words):
    network = read(f"from,to,capacity,delay\na,b,1,0\nb,c,1,{cell}\n")
    assert [note for note in network.notes if "delays were not read" in note and words in note]
    with pytest.raises(InputError, match=f"line 3: link 'b' to 'c': delay .*{words}"):
        network.link_delays()
