import pytest

from braidcast.network.errors import InputError
from braidcast.network.model import NetworkBuilder
from braidcast.network.terminals import choose_terminals, find_node


def network_of(names):
    builder = NetworkBuilder()
    for name in names:
        builder.add_node(name)
    return builder.build()


NETWORK = network_of(["Berlin", "Zürich", "Washington, DC", "Oslo"])


@pytest.mark.parametrize(
    ("receivers", "numbers"),
    [
        ("all", (1, 2, 3)),
        ("Oslo, Zürich", (3, 1)),
        ("Zu\u0308rich", (1,)),
        ("Washington, DC", (2,)),
        (["Washington, DC", "Oslo"], (2, 3)),
        ("Oslo, Washington, DC,Zürich", (3, 2, 1)),
    ],
)
def test_receivers(receivers, numbers):
    multicast = choose_terminals(NETWORK, "Berlin", receivers)
    assert (multicast.source, multicast.receivers) == (0, numbers)


def test_a_list_that_splits_in_two_ways_is_refused():
    with pytest.raises(InputError, match=r"one receiver or several.*--receiver NAME"):
        choose_terminals(network_of(["S", "A", "B", "A,B", "C"]), "S", "A,B,C")


def test_arguments_override_the_file():
    network = network_of("ABC")
    network.source, network.receivers = "A", "all"
    assert choose_terminals(network, None, None).receivers == (1, 2)
    assert choose_terminals(network, "B", None).receivers == (0, 2)
    assert choose_terminals(network, None, "C").receivers == (2,)


@pytest.mark.parametrize(
    ("source", "receivers", "reason"),
    [
        (None, "Oslo", "no source"),
        ("Berlin", None, "no receivers"),
        ("Berlin", "", "no receivers"),
        ("Berlin", [], "no receivers"),
        ("Berlin", ["all"], "unknown receiver 'all'"),
        ("Berln", "Oslo", "unknown source 'Berln'; did you mean 'Berlin'"),
        ("Berlin", "OSLO", "did you mean 'Oslo'"),
        ("Berlin", "Oslo,Washington,DC", "'Washington, DC'.*--receiver NAME"),
        ("Berlin", "Oslo,Oslo", "'Oslo' is repeated"),
        ("Berlin", "Oslo,Berlin", "cannot also be a receiver"),
    ],
)
def test_bad_terminals(source, receivers, reason):
    with pytest.raises(InputError, match=reason):
        choose_terminals(NETWORK, source, receivers)


def test_suggestion_among_many_names():
    network = network_of(f"router{number}" for number in range(30_000))
    with pytest.raises(InputError, match="did you mean 'router12345'"):
        find_node(network, "ruoter12345")
