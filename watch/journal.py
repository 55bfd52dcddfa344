"""The recent past of a watched network. It forgets, so that a watch can run for ever."""

from collections import deque

from braidcast.network.plan import Plan
from braidcast.network.spelling import count, some
from braidcast.network.units import format_rate
from braidcast.report.timeline import Moment
from braidcast.testbed.handle import RunningNetwork
from braidcast.watch.scene import Health

WINDOW_SECONDS = 60.0  # of the chart
MAX_MOMENTS, MAX_EVENTS = 2000, 100


class Journal:
    def __init__(self, net: RunningNetwork, *, owns_timeline: bool) -> None:
        """If it `owns_timeline`, nobody else reads the handle's rows, and it deletes them."""
        self.moments: deque[Moment] = deque(maxlen=MAX_MOMENTS)
        self.events: deque[tuple[float, str]] = deque(maxlen=MAX_EVENTS)
        self.actions = 0  # how many events the timeline has had
        self._net, self._owns_timeline = net, owns_timeline
        self._rows_read = 0
        self._was_silent = self._was_sending = self._is_others_transfer = False

    def note(self, words: str) -> None:
        self.events.append((round(self._net.seconds, 3), words))

    def read_timeline(self) -> None:
        rows = self._net.timeline
        for row in rows[self._rows_read :]:
            figures = row["rate"], row["lower"], row["upper"], row["goodput"]
            self.moments.append(Moment(row["seconds"], *figures, row["event"]))
            if row["event"]:
                self.actions += 1
                self.events.append((row["seconds"], row["event"]))
        if self._owns_timeline:
            rows.clear()
        self._rows_read = len(rows)
        while self.moments and self.moments[0].seconds < self.moments[-1].seconds - WINDOW_SECONDS:
            self.moments.popleft()

    def note_changes(self, *, is_silent: bool) -> None:
        """The timeline has no event for the source's silence, or for others' transfers."""
        is_sending = bool(self._net.transfer)
        if is_silent != self._was_silent:
            self.note("The source is silent" if is_silent else "The source answers")
        if is_sending and not self._was_sending:
            self._is_others_transfer = not (self.events and self.events[-1][1].startswith("send "))
        if is_sending != self._was_sending and self._is_others_transfer:
            self.note("A transfer began" if is_sending else "The transfer ended")
        self._was_silent, self._was_sending = is_silent, is_sending

    def note_plan(self, epoch: int, plan: Plan) -> None:
        proof = "proved in" if plan.converged else "not proved after"
        rate = format_rate(plan.rate, plan.unit)
        self.note(f"Plan {epoch}: {rate}, {proof} {count(len(plan.history), 'round')}")

    def note_health(self, before: Health | None, now: Health) -> None:
        def parts(health: Health | None) -> set[str]:
            links = (f"{u} – {v}" for u, v in health.down_links) if health else ()
            return {*(health.down_nodes if health else ()), *links}

        old, new = parts(before), parts(now)
        for names, words in ((new - old, "Down"), (old - new, "Back")):
            if names:
                self.note(f"{words}: {some(sorted(names), 5)}")
