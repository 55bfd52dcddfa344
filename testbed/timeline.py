"""A running network over time: the rate in force, the bounds, the goodput, and what was done."""

import csv
import io
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, Self, TypedDict

from braidcast.network.atomic import write_text
from braidcast.network.units import bits_per_unit
from braidcast.protocol.control.requests import Brief, TransferBrief
from braidcast.protocol.planning.epochs import epoch_count
from braidcast.protocol.transfer.session import Standing

LOOK_SECONDS = 0.05  # between looks at the source. One that finds a new epoch or rate makes a row
ROW_SECONDS = 0.25  # between rows otherwise
GOODPUT_SECONDS = 2.0  # receivers decode a generation at a time, so a shorter mean would jump
REPORT_SECONDS = 1.0  # within which a receiver that makes progress says so


class Row(TypedDict):
    """Rates are in the network's unit. The source's four figures are None while it is silent."""

    seconds: float
    epoch: int | None
    rate: float | None  # of the plan in force; 0 before the first
    lower: float | None  # after the epoch's latest round; None before its first
    upper: float | None
    goodput: float  # of the slowest receiver that is being served; 0 without a transfer
    event: str


COLUMNS = tuple(Row.__annotations__)


class Transfer(NamedTuple):
    """A transfer that is under way."""

    total: int | None  # bytes, if that is known
    receivers: Sequence[Standing]

    @classmethod
    def of(cls, brief: TransferBrief) -> Self:
        counts = brief.received.items()
        return cls(brief.size, [Standing(name, n, n == brief.size, "") for name, n in counts])


class Recorder:
    def __init__(self, unit: str | None) -> None:
        self.rows: list[Row] = []  # only ever appended to, so whoever reads it may trim it
        self.heard_at: float | None = None
        self._bytes_per_unit = bits_per_unit(unit) / 8
        self._brief: Brief | None = None
        self._looked_at, self._has_stopped = 0.0, False
        # For each receiver that is still served: when its count of bytes changed, and to what.
        self._received: dict[str, deque[tuple[float, int]]] = {}
        self._row_at, self._in_row = 0.0, self._epoch_and_rate()

    def hear(self, seconds: float, brief: Brief | None) -> None:
        """Take the source's latest answer, or None if it is known to be silent."""
        self._brief, self.heard_at = brief, seconds
        if self._epoch_and_rate() != self._in_row:
            self.add_row(seconds)

    @property
    def told_transfer(self) -> Transfer | None:
        return Transfer.of(self._brief.transfer) if self._brief and self._brief.transfer else None

    def forget_transfer(self) -> None:
        """It has ended since the source's latest answer."""
        self._brief = self._brief and self._brief.model_copy(update={"transfer": None})
        self._received = {}

    def look(self, seconds: float) -> None:
        self._looked_at, transfer = seconds, self.told_transfer
        served = [r for r in transfer.receivers if not r.stored] if transfer else []
        self._received = {r.name: self._received.get(r.name) or deque() for r in served}
        for receiver in served:
            counts = self._received[receiver.name]
            if not counts or counts[-1][1] != receiver.received:
                counts.append((seconds, receiver.received))
            while len(counts) > 1 and counts[1][0] <= seconds - GOODPUT_SECONDS:
                counts.popleft()
        if seconds >= self._row_at:
            self.add_row(seconds)

    def add_row(self, seconds: float, event: str = "") -> None:
        if self._has_stopped:
            return
        epoch, rate = self._in_row = self._epoch_and_rate()
        lower, upper = self._brief.bounds if self._brief and self._brief.bounds else (None, None)
        self._row_at = seconds + ROW_SECONDS - LOOK_SECONDS / 2
        self.rows.append(
            Row(
                seconds=round(seconds, 3),
                epoch=epoch,
                rate=rate,
                lower=lower,
                upper=upper,
                goodput=self._goodput(),
                event=event,
            )
        )

    def stop(self) -> None:
        if not self.rows or self.rows[-1]["seconds"] < round(self._looked_at, 3):
            self.add_row(self._looked_at)
        self._has_stopped = True

    def _epoch_and_rate(self) -> tuple[int | None, float | None]:
        if not self._brief:
            return None, None
        return epoch_count(self._brief.epoch), self._brief.rate_in_force or 0.0

    def _goodput(self) -> float:
        """Taken between two reports, so that it does not saw up and down with their rhythm."""
        rates = []
        for counts in self._received.values():
            (first_at, first), (last_at, last) = counts[0], counts[-1]
            seconds = max(last_at, self._looked_at - REPORT_SECONDS) - first_at
            rates.append(max(0, last - first) / max(seconds, REPORT_SECONDS))
        return min(rates, default=0.0) / self._bytes_per_unit


def write_timeline(rows: Iterable[Row], unit: str | None, path: Path) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, [*COLUMNS, "unit"], lineterminator="\n")
    writer.writeheader()
    writer.writerows({**row, "unit": unit} for row in rows)
    write_text(path, text.getvalue())
