"""Nodes talk to neighbours only, and the coordinator learns nothing of any link."""

import ast
from random import Random

import pytest

from braidcast.deploy.simulator.simulation import Simulator
from braidcast.protocol import wire
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import COORDINATOR
from tests.helpers import DEMO, ROOT, example, multicast_of


class Eavesdropper(Simulator):
    def __init__(self, *arguments):
        self.heard = []
        super().__init__(*arguments)
        self.run_until(lambda: self.source.planning.outcome)

    def transmit(self, sender, addressee, frame):
        self.heard.append((sender, addressee, frame))
        super().transmit(sender, addressee, frame)

    def told_to_coordinator(self):
        return [m for _, to, frame in self.heard if to == COORDINATOR for m in frame.messages]


def test_messages_pass_between_neighbours_only():
    multicast = example(DEMO)
    names = multicast.network.names
    allowed = {frozenset((names[link.u], names[link.v])) for link in multicast.network.links()}
    used = {frozenset((sender, to)) for sender, to, _ in Eavesdropper(multicast, Settings()).heard}
    assert used == allowed | {frozenset(("studio", COORDINATOR))}


@pytest.mark.parametrize("rule", ["accelerated", "paper"])
def test_the_coordinator_hears_only_each_rounds_bounds(rule):
    multicast = example(DEMO)
    run = Eavesdropper(multicast, Settings(rule=rule, max_rounds=20))
    told, rounds = run.told_to_coordinator(), len(run.source.planning.history)
    answers = [m.kind for by, _, frame in run.heard if by == COORDINATOR for m in frame.messages]
    assert [message.kind for message in told] == ["begin"] + ["bounds"] * len(answers)
    assert answers == ["step size"] * (len(answers) - 1) + ["stop"]
    assert len(answers) in (rounds, rounds + 1)
    data = b"".join(map(wire.encode, told))
    assert not [name for name in multicast.network.names if name.encode() in data]


def test_the_coordinator_cannot_tell_networks_with_different_links_apart():
    """If anything it received described a link, the two transcripts would differ."""
    links = [("S", "T", 9), ("S", "U", 7), ("T", "U", 8)]
    random = Random(1)
    hidden = [("S", f"x{i}", random.uniform(1, 9), "oneway") for i in range(5)]
    hidden = [(v, u, capacity, kind) for u, v, capacity, kind in hidden] + [("x0", "x1", 3.0)]
    plain, extended = (
        Eavesdropper(multicast_of(some, "S", "TU"), Settings()).told_to_coordinator()
        for some in (links, links + hidden)
    )
    assert len(plain) > 2
    assert plain == extended


def test_the_protocol_does_no_io():
    allowed = {"braidcast.protocol", "collections", "dataclasses", "functools", "hashlib", "math"}
    allowed |= {"braidcast.network.errors"}
    allowed |= {"array", "bisect", "contextlib", "heapq", "itertools", "statistics"}
    allowed |= {"msgpack", "operator", "pydantic", "random.Random", "struct", "typing", "zlib"}
    for path in (ROOT / "protocol").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    name = f"{getattr(node, 'module', '')}.{alias.name}.".lstrip(".")
                    assert any(name.startswith(f"{a}.") for a in allowed), (path.name, name)
