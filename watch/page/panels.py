"""The parts of the live page that change from moment to moment."""

from collections.abc import Iterator
from dataclasses import replace

from braidcast.network.spelling import count
from braidcast.network.units import format_rate
from braidcast.protocol.planning.epochs import epoch_count
from braidcast.report import svg
from braidcast.report.axes import NARROW
from braidcast.report.chart import bounds_chart
from braidcast.report.page.answers import cards
from braidcast.report.page.sections import chart_figures
from braidcast.report.page.views import rounded
from braidcast.report.svg import tag, text
from braidcast.report.timeline import Timeline
from braidcast.report.timeline_chart import timeline_chart
from braidcast.watch.controls import Controls
from braidcast.watch.journal import WINDOW_SECONDS
from braidcast.watch.monitor import Monitor
from braidcast.watch.scene import Scene

EMPTY_DRAWING = svg.picture("", 1000, 500, "The network")
HALF = 450.0  # the width of a chart that stands beside another
RECEIVERS_SHOWN, TROUBLES_SHOWN = 8, 8


def render(monitor: Monitor, controls: Controls, scene: Scene | None) -> dict[str, object]:
    """`scene` is the one that the page has been given."""
    net = monitor.net
    parts: dict[str, object] = {
        "state": {
            "alert": _alert(monitor),
            "planning": monitor.is_planning,
            "actions": sorted(net.actions),
            "sending": controls.is_sending,
            "busy": bool(net.transfer),
            "unit": net.unit,
        },
        "events": "".join(
            tag("li", tag("time", f"{seconds:,.1f} s") + tag("span", text(words)))
            for seconds, words in sorted(monitor.journal.events, key=lambda event: event[0])[::-1]
        ),
    }
    if scene:
        parts |= {
            "answers": cards(_answers(monitor, scene)),
            "troubles": _some([text(words) for words in scene.troubles], TROUBLES_SHOWN),
            "progress": _progress(monitor, controls),
            "traffic": _traffic(monitor, scene),
            "bounds-chart": _bounds(monitor, scene),
        }
    return parts


def timeline(monitor: Monitor) -> str:
    recent = Timeline(list(monitor.journal.moments), monitor.net.unit)
    if not recent.moments:
        return ""
    return chart_figures(
        lambda narrow: timeline_chart(recent, NARROW if narrow else HALF, span=WINDOW_SECONDS)
    )


def _alert(monitor: Monitor) -> str:
    if not monitor.source_is_silent:
        return ""
    return (
        f"The source, {monitor.net.source}, does not answer. "
        "The page will carry on by itself when it is back."
    )


def _answers(monitor: Monitor, scene: Scene) -> Iterator[tuple[str, str, str]]:
    def rate(value: float) -> str:
        return format_rate(value, monitor.net.unit)

    brief, plan, moments = monitor.brief, scene.plan, monitor.journal.moments
    if monitor.source_is_silent or not brief:
        yield from ((name, "–", "not known") for name in ("Rate", "Proved at most", "Goodput"))
        yield "Nodes up", "–", "the source is silent"
        return
    in_force, rounds = brief.rate_in_force or 0.0, count(len(monitor.history), "round")
    served = count(len(plan.receivers), "receiver")
    if plan.unreachable:
        served = f"{len(plan.receivers) - len(plan.unreachable):,} of {served}"
    yield "Rate", rate(in_force), f"in force, to {served} at once"
    epoch = f"plan {epoch_count(brief.epoch)}"
    if monitor.is_planning:
        yield (
            "Proved at most",
            rate(brief.bounds[1]) if brief.bounds else "–",
            f"working on {epoch}: {rounds} so far",
        )
    else:
        gap = "the best possible" if plan.converged else f"a gap of {plan.gap:.2%}"
        yield "Proved at most", rate(plan.upper_bound), f"{gap}, by {epoch} in {rounds}"
    if monitor.net.transfer and moments and (goodput := moments[-1].goodput):
        part = f"{goodput / in_force:.0%} of the rate, " if in_force else ""
        yield "Goodput", rate(float(f"{goodput:.3g}")), f"{part}at the slowest receiver"
    else:
        yield (
            "Goodput",
            "–",
            "waiting for data" if monitor.net.transfer else "nothing is being sent",
        )
    nodes = len(scene.network.names)
    coordinator = (
        "no coordinator"
        if brief.coordinator == "none"
        else f"the coordinator is {brief.coordinator}"
    )
    yield "Nodes up", f"{nodes - len(scene.faults.down_nodes):,} of {nodes:,}", coordinator


def _progress(monitor: Monitor, controls: Controls) -> str:
    """Of many receivers, those that are furthest behind."""
    transfer = monitor.net.transfer
    if not transfer:
        return tag("li", text(controls.outcome or "No transfer is under way."), class_="note")
    total, receivers = transfer.total, list(transfer.receivers)
    if len(receivers) > RECEIVERS_SHOWN:
        receivers.sort(key=lambda receiver: receiver.received)
    lines = []
    for receiver in receivers:
        words = f"{receiver.received / 1e6:,.1f} MB"
        if receiver.stored or receiver.error:
            words = "failed" if receiver.error else "done"
        done = f"{receiver.received / total:.3f}" if total else None
        bar = tag("progress", value=done, aria_label=receiver.name)
        lines.append(tag("span", text(receiver.name)) + bar + tag("span", words))
    return _some(lines, RECEIVERS_SHOWN)


def _some(lines: list[str], most: int) -> str:
    rest = tag("li", f"and {len(lines) - most:,} more", class_="note") if len(lines) > most else ""
    return "".join(tag("li", line) for line in lines[:most]) + rest


def _traffic(monitor: Monitor, scene: Scene) -> dict[int, float]:
    """By the number of the arc."""
    traffic = monitor.traffic if monitor.net.transfer and not monitor.source_is_silent else {}
    return {
        2 * number + back: rounded(traffic[arc])
        for number, (u, v) in enumerate(scene.stated)
        for back, arc in enumerate([(u, v), (v, u)])
        if arc in traffic
    }


def _bounds(monitor: Monitor, scene: Scene) -> str:
    """While the nodes plan, the rounds so far."""
    plan = scene.plan
    if monitor.is_planning and monitor.history:
        plan = replace(plan, history=tuple(monitor.history), trace=None)
    if not plan.history:
        return ""
    return chart_figures(lambda narrow: bounds_chart(plan, NARROW if narrow else HALF))
