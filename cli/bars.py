"""A bar for each receiver. Only a command that sends, and only on a terminal, imports this."""

import time
from collections.abc import Iterable

from rich.console import Console, RenderableType
from rich.constrain import Constrain
from rich.progress import (
    BarColumn,
    DownloadColumn,
    Progress,
    ProgressColumn,
    Task,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Column
from rich.text import Text

from braidcast.network.spelling import count, printable
from braidcast.network.units import format_rate
from braidcast.protocol.transfer.session import Standing

UPDATE_SECONDS = 0.2
RATE_SECONDS = 5.0  # over which a rate is averaged
MAX_BARS = 24  # since drawing them takes processor time from the transfer
SPARE_LINES = 3
SPARE_COLUMNS = 3  # or the terminal's echo of Ctrl-C would wrap, and leave a bar behind


class Bars:
    def __init__(self) -> None:
        name = Column(no_wrap=True, max_width=24, overflow="ellipsis")
        self._progress = _OneScreen(
            TextColumn("{task.description}", markup=False, table_column=name),
            BarColumn(bar_width=None, table_column=Column(ratio=1)),
            DownloadColumn(table_column=Column(no_wrap=True, justify="right")),
            _RateColumn(table_column=Column(no_wrap=True, justify="right", min_width=11)),
            TimeRemainingColumn(compact=True),
            console=Console(stderr=True),
            auto_refresh=False,
            speed_estimate_period=RATE_SECONDS,
            transient=True,
            redirect_stdout=False,
            expand=True,
        )
        self._tasks: dict[str, Task] = {}
        self._due = 0.0

    def __call__(self, total: int | None, receivers: list[Standing]) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + UPDATE_SECONDS
        for receiver in receivers:
            if receiver.name not in self._tasks:
                self._progress.add_task(printable(receiver.name))
                self._tasks[receiver.name] = self._progress.tasks[-1]
            task = self._tasks[receiver.name]
            task.total = total  # it is an estimate, and `update` forgets the rate when it changes
            state = "failed" if receiver.error else "done" if receiver.stored else ""
            self._progress.update(task.id, completed=receiver.received, state=state)
        self._progress.start()
        self._progress.refresh()

    def close(self) -> None:
        if self._tasks:
            self._progress.stop()


class _OneScreen(Progress):
    """If there are more receivers than lines, the slowest that are still at work."""

    def get_renderables(self) -> Iterable[RenderableType]:
        if not (tasks := self.tasks):
            return
        room = max(1, min(MAX_BARS, self.console.height - SPARE_LINES))
        ranked = sorted(tasks, key=lambda task: (bool(task.fields.get("state")), task.completed))
        table = self.make_tasks_table(sorted(ranked[:room], key=lambda task: task.id))
        yield Constrain(table, self.console.width - SPARE_COLUMNS)
        if rest := [task.fields.get("state") for task in ranked[room:]]:
            ended = [f", {rest.count(s):,} {s}" for s in ("done", "failed") if s in rest]
            yield Text(f"and {count(len(rest), 'more receiver')}{''.join(ended)}", style="dim")


class _RateColumn(ProgressColumn):
    """In bit/s, as the plan is."""

    def render(self, task: Task) -> Text:
        if state := task.fields.get("state"):
            return Text(state, style="red" if state == "failed" else "green")
        rate = format_rate(float(f"{8 * task.speed:.3g}"), "bit/s") if task.speed else ""
        return Text(rate, style="progress.data.speed")
