"""A watched network in Prometheus's format. Rates are in the network's unit."""

from collections.abc import Iterable, Iterator, Sequence

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from braidcast.protocol.planning.epochs import epoch_count
from braidcast.watch.monitor import Monitor

ARC = ("from", "to")
Samples = Iterable[tuple[Sequence[object], float]]  # the labels' values, and a number


def metrics_of(monitor: Monitor) -> bytes:
    return generate_latest(_Figures(monitor))


class _Figures(Collector):
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def collect(self) -> Iterator[Metric]:
        """While the source is silent, nothing else is known."""
        is_up = not self._monitor.source_is_silent and self._monitor.brief is not None
        yield _gauge("source_up", "Whether the source answers", is_up)
        if is_up:
            yield from self._of_source()
            yield from self._of_nodes()

    def _of_source(self) -> Iterator[Metric]:
        monitor, brief, transfer = self._monitor, self._monitor.brief, self._monitor.net.transfer
        assert brief
        yield _gauge("epoch", "The number of the latest planning", epoch_count(brief.epoch))
        yield _gauge("planning", "Whether that is still under way", not brief.planned)
        yield _gauge("rounds", "Its rounds so far", len(monitor.history))
        yield _gauge("rate", "The rate in force", brief.rate_in_force or 0.0)
        for side, bound in zip(("lower", "upper"), brief.bounds, strict=False):
            yield _gauge(f"{side}_bound", f"The {side} bound on the optimum", bound)
        moments = monitor.journal.moments
        goodput = moments[-1].goodput if moments else None
        yield _gauge("goodput", "Of the slowest receiver", goodput or 0.0)
        if transfer:
            received = (([r.name], r.received) for r in transfer.receivers)
            yield _gauges("received_bytes", "Of the transfer under way", ["node"], received)
            if transfer.total is not None:
                yield _gauge("transfer_bytes", "The size of that transfer", transfer.total)

    def _of_nodes(self) -> Iterator[Metric]:
        scene, status = self._monitor.scene, self._monitor.status
        if not (scene and status):
            return
        names, faults, arcs = scene.network.names, scene.faults, scene.plan.arcs
        down = {frozenset(names[end] for end in ends) for ends in faults.down_links}
        nodes = (([name], number not in faults.down_nodes) for number, name in enumerate(names))
        links = ((pair, frozenset(pair) not in down) for pair in scene.stated)
        yield _gauges("node_up", "Whether a node answers", ["node"], nodes)
        yield _gauges("link_up", "Whether a link works", ARC, links)
        yield _gauges("link_share", "A direction's capacity", ARC, ((x[:2], x.share) for x in arcs))
        yield _gauges("link_flow", "Its planned load", ARC, ((x[:2], x.flow) for x in arcs))
        sent = CounterMetricFamily(
            "braidcast_link_sent_bytes", "In the latest transfer", labels=ARC
        )
        for arc, size in self._monitor.sent_bytes.items():
            sent.add_metric(arc, size)
        yield sent
        for name in ("messages", "dropped"):
            words = f"Of the nodes that answer: {name}, as in `braidcast status`"
            yield CounterMetricFamily(f"braidcast_{name}", words, status.counters()[name])


def _gauge(name: str, words: str, value: float) -> Metric:
    return _gauges(name, words, [], [([], value)])


def _gauges(name: str, words: str, labels: Sequence[str], samples: Samples) -> Metric:
    family = GaugeMetricFamily(f"braidcast_{name}", words, labels=labels)
    for values, number in samples:
        family.add_metric(list(map(str, values)), number)
    return family
