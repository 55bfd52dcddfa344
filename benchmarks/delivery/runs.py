"""The ways in which Braidcast is run on a testbed. Each times one whole command."""

import time
from bisect import bisect_left
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from benchmarks.bed import Failed
from benchmarks.common import MBIT
from benchmarks.delivery.scenarios import Scenario
from benchmarks.delivery.testbed import DOWN, LISTENING, Result, Testbed

RECOVERED = 0.85  # of the optimum, over a window
WINDOW_SECONDS = 5


class Watch:
    """Follows a transfer, and calls `act` once every receiver has a part of the file."""

    def __init__(self, bed: Testbed, part: float, act) -> None:
        self._bed, self._part, self._act = bed, part, act
        self.started = time.monotonic()
        self.acted: float | None = None
        self.progress: list[tuple[float, int]] = []  # from then on: when the bytes grew, to what

    def __call__(self) -> None:
        now, delivered = time.monotonic(), self._bed.delivered()
        if self.acted is None and self._part * self._bed.size <= delivered < self._bed.size:
            self.acted = now
            self._act()
        if self.acted and (not self.progress or delivered > self.progress[-1][1]):
            self.progress.append((now, delivered))

    def require_act(self) -> None:
        if len(self.progress) < 2:
            raise Failed("the file is too short for anything to happen meanwhile")

    def seconds_until(self, rate: float) -> float | None:
        """From the act to the start of the first window in which the receivers get this rate."""
        for start, had in self.progress:
            later = bisect_left(self.progress, (start + WINDOW_SECONDS,))
            for end, has in self.progress[later : later + 1]:
                if 8 * (has - had) >= rate * MBIT * (end - start):
                    return start - self.acted
        return None

    def mean_optimum(self, result: Result, before: float, after: float) -> float:
        early = (self.acted - self.started) / result.seconds
        return early * before + (1 - early) * after


def planned(bed: Testbed) -> Result:
    bed.planned()
    return bed.send()


def at_once(bed: Testbed) -> Result:
    """The clock starts before the first node does, so all their interpreters load within it."""
    bed.deploy()
    started, up = time.monotonic(), []

    def watch() -> None:
        if not up and len(bed.logged(LISTENING)) >= len(bed.nodes):
            up.append(time.monotonic() - started)

    bed.start_nodes()
    launching = time.monotonic() - started
    result = bed.send(watch)
    remark = "".join(f"the last node was up after {seconds:.1f} s" for seconds in up)
    return replace(result, seconds=launching + result.seconds, remark=remark)


def idle_link_changes(bed: Testbed) -> Result:
    """The link that carries the least of its capacity loses 1%."""
    load = _loads(bed.planned()["arcs"])
    links = bed.scenario.problem.links
    u, v, capacity, _ = min(links, key=lambda link: load[frozenset(link[:2])] / link[2])
    command, changes = (*bed.command, "link", bed.operator, u, v, 0.99 * capacity), []
    watch = Watch(bed, 1 / 3, lambda: changes.append(bed.start(bed.source, "link", *command)))
    result = bed.send(watch)
    watch.require_act()
    bed.finish(changes[0], "link")
    return replace(result, remark=f"the link was {load[frozenset((u, v))] / capacity:.0%} used")


def relay_dies(bed: Testbed) -> Result:
    """Of the relays that no receiver depends on altogether, the busiest is killed.

    Times count from then, and are those at which the slowest receiver's file grew.
    """
    sent = Counter()
    for arc in bed.planned()["arcs"]:
        sent[arc["from"]] += arc["flow"]
    relays = [node for node, _ in sent.most_common() if node not in (bed.source, *bed.receivers)]
    relay = next(node for node in relays if bed.scenario.without(node).plan.rate)
    watch, noticed = Watch(bed, 1 / 3, bed.nodes[relay].kill), []
    false_alarms = bed.logged(DOWN).count(relay)

    def look() -> None:
        watch()
        if watch.acted and not noticed and bed.logged(DOWN).count(relay) > false_alarms:
            noticed.append(time.monotonic())

    result = bed.send(look, dead=relay)
    watch.require_act()
    times = [when for when, _ in watch.progress]
    stopped, moved = max(pairwise(times), key=lambda pause: pause[1] - pause[0])
    remark = f"longest pause from {stopped - watch.acted:.1f} to {moved - watch.acted:.1f} s; "
    if noticed:
        grew = [f"{when - watch.acted:.1f}" for when in times if when > noticed[0]]
        remark += f"noticed at {noticed[0] - watch.acted:.1f} s; grew at {', '.join(grew[:4])} s"
    else:
        remark += "never declared down"
    rates = bed.scenario.plan.rate, bed.scenario.without(relay).plan.rate
    return replace(result, remark=remark, optimum=watch.mean_optimum(result, *rates))


def weakened(stated: Scenario) -> Scenario:
    """The same network, but that its busiest link has a fifth of its capacity."""
    ((busiest, _),) = _loads(stated.plan.to_dict()["arcs"]).most_common(1)
    return stated.scaled(lambda *ends: 0.2 if frozenset(ends) == busiest else 1)


def overstated(stated: Scenario, bed: Testbed) -> Result:
    bed.planned(stated)
    return bed.send()


def link_recovers(stated: Scenario, bed: Testbed) -> Result:
    bed.planned(stated)
    watch = Watch(bed, 1 / 4, lambda: stated.lay_out(bed.network))
    result = bed.send(watch)
    watch.require_act()
    seconds = watch.seconds_until(RECOVERED * stated.plan.rate)
    when = "never" if seconds is None else f"after {seconds:.1f} s"
    remark = f"{RECOVERED:.0%} of {stated.plan.rate:.1f} for {WINDOW_SECONDS} s on end: {when}"
    optimum = watch.mean_optimum(result, bed.scenario.plan.rate, stated.plan.rate)
    return replace(result, remark=remark, optimum=optimum)


def _loads(arcs: list[dict]) -> Counter:
    """What each link carries, both ways together."""
    loads = Counter()
    for arc in arcs:
        loads[frozenset((arc["from"], arc["to"]))] += arc["flow"]
    return loads
