"""Epochs and channels under faults, in the simulator."""

import pytest

from braidcast.protocol import events
from braidcast.protocol.control.questions import Ask
from braidcast.protocol.planning.messages import Labels
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import COORDINATOR
from braidcast.protocol.terms import LinkChange, LinkTerms
from tests.helpers import BUTTERFLY, DEMO, example
from tests.protocol import fault_runs


@pytest.mark.parametrize("first", range(0, 150, 50))
def test_faulty_runs_end_at_the_surviving_optimum(first):
    counts = [fault_runs.run(seed) for seed in range(first, first + 50)]
    assert all(count["plans checked"] for count in counts)
    assert sum(count["epochs voided"] for count in counts) > 50


def test_a_seed_replays(capsys):
    logs = [(fault_runs.run(5, verbose=True), capsys.readouterr().out) for _ in range(2)]
    assert logs[0] == logs[1]
    assert "FAULT" in logs[0][1]


class Recording(fault_runs.Checked):
    def __init__(self, path):
        self.frames, self.events = [], []
        super().__init__(example(path), Settings())

    def transmit(self, sender, addressee, frame):
        self.frames.append((sender, addressee, frame))
        super().transmit(sender, addressee, frame)

    def observe(self, name, event):
        self.events.append((name, event))
        super().observe(name, event)

    def settle(self):
        self.wait(15)
        return self.gather().outcome


def test_a_quiet_start_takes_one_epoch_and_stays_there():
    simulator = Recording(DEMO)
    simulator.wait(100)
    assert {node.counters["epochs"] for node in simulator.nodes.values()} == {1}


def test_messages_of_an_old_epoch_change_nothing():
    simulator = Recording(BUTTERFLY)
    simulator.settle()
    old = [entry for entry in simulator.frames if entry[2].epoch and entry[2].messages]
    simulator.change(LinkChange(tail="C", head="D", capacity=4e6))
    assert simulator.settle().rate < 19e6
    before = simulator.gather().parts
    for sender, addressee, frame in old:  # renumbered, so that the channel lets them through
        if COORDINATOR not in (sender, addressee):
            channel = simulator.nodes[sender].channels[addressee]
            stale = channel.frame(frame.messages, frame.epoch, frame.phase)
            simulator.deliver(sender, addressee, stale)
    assert len(old) > 500
    assert simulator.settle()
    assert simulator.gather().parts == before
    assert simulator.source.counters["epochs"] == 2


def test_the_source_takes_over_from_a_coordinator_that_dies_in_mid_round():
    simulator = Recording(DEMO)
    simulator.run_until(
        lambda: (
            simulator.source.planning.algorithm and simulator.source.planning.algorithm.sweeps > 9
        )
    )
    simulator.crash(COORDINATOR)
    outcome = simulator.settle()
    assert (outcome.scheduled_by, outcome.rate) == ("source", pytest.approx(14.75e6))


def test_replanning_starts_from_the_shares_that_it_has():
    simulator = Recording(DEMO)
    cold = simulator.settle()
    plan = simulator.gather().plan(simulator.multicast.network, flows=False)
    link = max(plan.distances, key=lambda link: link.distance)
    simulator.change(LinkChange(tail=link.tail, head=link.head, capacity=0.99 * link.capacity))
    warm = simulator.settle()
    assert warm.history[0][0] == pytest.approx(cold.rate, rel=0.01)
    assert simulator.source.counters["epochs"] == 2


def test_ends_that_disagree_say_so_and_a_change_settles_it():
    simulator = Recording(BUTTERFLY)
    simulator.crash("C")
    simulator.crashed["C"][0]["D"] = LinkTerms(shared=7.0)
    simulator.restart("C")
    assert simulator.settle().rate < 19e6
    disputes = {(n, e.neighbour) for n, e in simulator.events if isinstance(e, events.LinkDisputed)}
    assert disputes == {("C", "D"), ("D", "C")}
    simulator.change(LinkChange(tail="D", head="C", capacity=10e6))
    assert simulator.settle().rate == pytest.approx(20e6)


def test_an_impossible_message_ends_the_epoch_and_nothing_more():
    simulator = Recording(BUTTERFLY)
    simulator.settle()
    sender, node = simulator.nodes["A"], simulator.nodes["C"]
    node.receive(
        "A", sender.channels["C"].frame([Labels(labels={99: 1})], sender.planning.epoch, 1)
    )
    assert isinstance(node.events.pop(0), events.Violation)
    assert simulator.settle().rate == pytest.approx(20e6)


def test_a_question_comes_back_from_every_node_once_though_one_dies():
    simulator = Recording(DEMO)
    simulator.settle()
    simulator.crash("tower")
    simulator.source.ask(Ask(number=1))
    simulator.wake("studio")
    simulator.settle()
    (answer,) = simulator.source.take_answers()
    assert (answer.last, len(set(answer.reports)), len(answer.reports)) == (True, 9, 9)


@pytest.mark.parametrize(
    ("terms", "kind", "expected"),
    [
        ((0, 0, 9), None, (0, 0, 5)),
        ((9, 9, 0), None, (5, 5, 0)),
        ((9, 3, 0), None, (5, 3, 0)),
        ((9, 0, 9), "shared", (9, 0, 5)),
        ((0, 9, 0), "oneway", (5, 9, 0)),
        ((9, 0, 9), None, "--kind"),
        ((0, 9, 0), None, "one way, from B to A"),
    ],
)
def test_a_change_sets_the_links_own_kind_of_capacity(terms, kind, expected):
    change = LinkChange(tail="A", head="B", capacity=5.0, kind=kind)
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            LinkTerms.of(*terms).changed(change, 2)
    else:
        new = LinkTerms.of(*terms).changed(change, 2)
        assert (new.outgoing, new.incoming, new.shared) == expected
