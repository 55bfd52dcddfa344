"""How a transfer went, for each receiver and as a whole."""

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import msgpack

from braidcast.client.bottleneck import Bottleneck
from braidcast.client.source import Source
from braidcast.files.results import Result, unpack_changes
from braidcast.files.send.sender import Sender
from braidcast.files.send.summary import summarize
from braidcast.network.units import bits_per_unit
from braidcast.protocol.transfer.session import Member, Outcome, Session
from braidcast.protocol.transfer.spans import Span

if TYPE_CHECKING:
    from braidcast.network.plan import Plan

INTERRUPTED = "the command was interrupted"
MAX_RESULT_BYTES = 256 * 1024 * 1024  # unpacked
SLOW_TIMES, SLOW_SECONDS = 1.5, 3.0  # longer than most, in both senses


@dataclass(frozen=True)
class Receipt:
    """One receiver's result, in files and links. If it broke off, all of them count as failed."""

    written: int
    identical: int  # it had them already
    failed: int
    errors: tuple[str, ...]  # the first few
    deleted: int = 0  # files, links and folders
    # With `dry_run` or `verbose`: "send", "replace" or "delete", and a path. A folder's ends in /.
    changes: tuple[tuple[str, str], ...] = ()
    # Once it had everything, of `pipe` or `then`, whichever ran last:
    command_error: str = ""  # why that has failed, with its last lines
    output: str | None = None  # the end of what it printed, if it was to run

    @property
    def delivered(self) -> bool:
        """Whether all that was sent is on its disk."""
        return not self.errors


@dataclass(frozen=True)
class Delivery:
    """The result of a transfer, whichever command made it."""

    names: tuple[str, ...]  # under which the paths arrive
    files: int  # and links
    size: int  # of them all, in bytes
    sent: int  # the part of that which some receiver lacked
    receivers: Mapping[str, Receipt]
    skipped: tuple[str, ...] = ()  # what was left out, and why
    unreadable: tuple[str, ...] = ()  # what changed, vanished or could not be followed
    seconds: float = 0.0  # from the start of the command until the last receiver was done
    planned_rate: float = 0.0  # in the network's unit
    unit: str | None = "bit/s"
    replanned: bool = False
    link_bytes: Mapping[tuple[str, str], int] = field(default_factory=dict)
    finished: Mapping[str, float] = field(default_factory=dict)  # when each had all on its disk
    warnings: tuple[str, ...] = ()  # on what arrived, but not quite as it was
    plan: "Plan | None" = field(default=None, repr=False)  # of a `copy` through a network
    dry_run: bool = False  # nothing was changed: the receipts say what would have been
    interrupted: bool = False  # by Ctrl-C or SIGTERM
    source_host: str | None = None  # where the files were, unless on this machine
    limited_by: Bottleneck | None = None  # unless that is not clear

    @property
    def failed(self) -> dict[str, str]:
        """The receivers that lack something or whose command failed, each with the first reason."""
        return {
            name: (*r.errors, r.command_error)[0]
            for name, r in self.receivers.items()
            if r.errors or r.command_error
        }

    @property
    def slow(self) -> list[str]:
        """The receivers that lacked something, and took far longer than most such."""
        times = {n: seconds for n, seconds in self.finished.items() if self.receivers[n].written}
        usual = sorted(times.values())[(len(times) - 1) // 2] if times else 0.0
        limit = max(SLOW_TIMES * usual, usual + SLOW_SECONDS)
        return [name for name, seconds in times.items() if seconds > limit]

    @property
    def goodput(self) -> float:
        """The rate of `sent` over `seconds`, in the network's unit."""
        return 8 * self.sent / self.seconds / bits_per_unit(self.unit) if self.seconds else 0.0

    def to_dict(self) -> dict[str, Any]:
        return {
            "bytes": self.size,
            "sent_bytes": self.sent,
            "files": self.files,
            "seconds": self.seconds,
            "dry_run": self.dry_run,
            "skipped": list(self.skipped),
            "receivers": {
                name: {"delivered": r.delivered} | asdict(r) | {"errors": list(r.errors)}
                for name, r in self.receivers.items()
            },
            "failed": self.failed,
            "warnings": list(self.warnings),
            "finished": dict(self.finished),
            "slow": self.slow,
            "limited_by": self.limited_by and self.limited_by._asdict(),
            "links": [{"from": u, "to": v, "bytes": n} for (u, v), n in self.link_bytes.items()],
        }

    def stats(self) -> dict[str, Any]:
        return {"goodput": self.goodput, "transfer": self.to_dict()}

    def added_to(self, plan: "Plan") -> "Plan":
        return replace(plan, stats=plan.stats | self.stats())


def delivery_of(
    source: Source, session: Session, label: Callable[[str], str], started_at: float, now: float
) -> Delivery:
    """The result of a session. `label` gives the user's name for a member."""
    receipts, finished, fetched, warnings = {}, {}, [], list[str]()
    for member in session.receivers:
        name = label(member.name)
        receipts[name], spans, theirs = read_result(member, source.files)
        receipts[name] = _with_outcome(receipts[name], member)
        fetched += spans
        warnings += (f"{name}: {warning}" for warning in theirs)
        if member.finished_at is not None and receipts[name].delivered:
            finished[name] = member.finished_at - started_at
    statuses = (member.status for member in session.receivers if member.status)
    for peer in sorted({peer for status in statuses for peer in status.bad_peers}):
        warnings.append(f"{label(peer)} passed on wrong pieces, which were fetched again elsewhere")
    if finished and any(receipt.output is not None for receipt in receipts.values()):
        now = started_at + max(finished.values())  # the commands' time is not the transfer's
    summary = source.summary(fetched)
    summary = summary._replace(warnings=(*summary.warnings, *warnings))
    return Delivery(
        **summary._asdict(), receivers=receipts, seconds=now - started_at, finished=finished
    )


def read_result(member: Member, files: int) -> tuple[Receipt, list[Span], list[str]]:
    """Read what `Inbox` has packed: a receipt, the pieces that were fetched, and warnings."""
    if not member.result:
        return Receipt(0, 0, files, (member.error or "it has not finished",)), [], []
    try:
        packed = zlib.decompressobj().decompress(member.result, MAX_RESULT_BYTES)
        fields, fetched, warnings = msgpack.unpackb(packed)
        result = Result(*fields)
        written, identical, failed, deleted = map(_count, (*result[:3], result.deleted))
        errors, changes = tuple(map(str, result.errors)), unpack_changes(result.changes)
        spans = [(_count(start), _count(end)) for start, end in fetched]
        receipt = Receipt(written, identical, failed, errors, deleted, changes)
        return receipt, spans, list(map(str, warnings))
    except (ValueError, TypeError, zlib.error, msgpack.UnpackException) as error:
        return Receipt(0, 0, files, (f"its result makes no sense: {error}",)), [], []


def undelivered(sender: Sender, reasons: Mapping[str, str]) -> Delivery:
    """The result of a transfer in which these receivers could take no part."""
    receipts = {name: Receipt(0, 0, sender.files, (why,)) for name, why in reasons.items()}
    return Delivery(**summarize(sender)._asdict(), receivers=receipts)


def never_started(receivers: Iterable[str], seconds: float) -> Delivery:
    """The result of a command that was interrupted before it had listed its files."""
    receipts = dict.fromkeys(receivers, Receipt(0, 0, 0, (INTERRUPTED,)))
    return Delivery((), 0, 0, 0, receipts, seconds=seconds)


def _with_outcome(receipt: Receipt, member: Member) -> Receipt:
    outcome = (
        Outcome("interrupted while its command ran") if member.runs_command else member.outcome
    )
    if outcome is None:
        return receipt
    return replace(
        receipt, command_error=outcome.error and outcome.explained, output=outcome.output
    )


def _count(value: object) -> int:
    if not isinstance(value, int) or value < 0:
        raise ValueError("it has a number that is not a count")
    return value
