"""How a transfer went, for each receiver and as a whole."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from braidcast.files.results import Result, unpack_changes
from braidcast.files.send.sender import Sender
from braidcast.network.units import bits_per_unit
from braidcast.protocol.transfer.members import Standing

if TYPE_CHECKING:
    from braidcast.network.plan import Plan

TransferProgress = Callable[[int | None, list[Standing]], object]  # of so many bytes, if known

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

    @property
    def delivered(self) -> bool:
        """Whether all that was sent is on its disk."""
        return not self.errors


@dataclass(frozen=True)
class Delivery:
    names: tuple[str, ...]  # under which the paths arrive
    files: int  # and links
    size: int  # of them all, in bytes
    sent: int  # the part of that which some receiver lacked
    receivers: Mapping[str, Receipt]
    skipped: tuple[str, ...] = ()  # what was left out, and why
    unreadable: tuple[str, ...] = ()  # what changed, vanished or could not be followed
    seconds: float = 0.0  # of the whole `copy`; else from the first packet until all were done
    planned_rate: float = 0.0  # in the network's unit
    unit: str | None = None
    replanned: bool = False
    link_bytes: Mapping[tuple[str, str], int] = field(default_factory=dict)
    finished: Mapping[str, float] = field(default_factory=dict)  # when each had all on its disk
    warnings: tuple[str, ...] = ()  # on what arrived, but not quite as it was
    plan: "Plan | None" = field(default=None, repr=False)  # of a `copy` through a network
    dry_run: bool = False  # nothing was changed: the receipts say what would have been

    @property
    def failed(self) -> dict[str, str]:
        """The receivers that lack something, each with the first reason."""
        return {name: r.errors[0] for name, r in self.receivers.items() if not r.delivered}

    @property
    def slow(self) -> list[str]:
        """Of the receivers that lacked anything, those that took far longer than most."""
        times = {n: seconds for n, seconds in self.finished.items() if self.receivers[n].written}
        usual = sorted(times.values())[(len(times) - 1) // 2] if times else 0.0
        limit = max(SLOW_TIMES * usual, usual + SLOW_SECONDS)
        return [name for name, seconds in times.items() if seconds > limit]

    @property
    def goodput(self) -> float:
        """In the network's unit."""
        return 8 * self.sent / self.seconds / bits_per_unit(self.unit) if self.seconds else 0.0

    def with_failures(self, reasons: Mapping[str, str]) -> Self:
        """For receivers that never took part, or of whose failure more is known."""
        absent = {name: Receipt(0, 0, self.files, (why,)) for name, why in reasons.items()}
        return replace(self, receivers={**self.receivers, **absent})

    def followed_by(self, later: "Delivery") -> Self:
        """Together with a transfer of the same files to other receivers."""
        finished = {name: self.seconds + seconds for name, seconds in later.finished.items()}
        return replace(
            self,
            link_bytes=dict(Counter(self.link_bytes) + Counter(later.link_bytes)),
            finished={**self.finished, **finished},
            receivers={**self.receivers, **later.receivers},
            sent=max(self.sent, later.sent),
            unreadable=tuple(dict.fromkeys(self.unreadable + later.unreadable)),
            seconds=self.seconds + later.seconds,
            warnings=tuple(dict.fromkeys(self.warnings + later.warnings)),
        )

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
            "links": [{"from": u, "to": v, "bytes": n} for (u, v), n in self.link_bytes.items()],
        }

    def stats(self) -> dict[str, Any]:
        return {"goodput": self.goodput, "transfer": self.to_dict()}

    def added_to(self, plan: "Plan") -> "Plan":
        return replace(plan, stats=plan.stats | self.stats())


def receipt_of(result: Result) -> Receipt:
    return Receipt(
        *result[:3], tuple(result.errors), result.deleted, unpack_changes(result.changes)
    )


def undelivered(sender: Sender, reasons: Mapping[str, str]) -> Delivery:
    """The result of a transfer in which no receiver could take part."""
    names, notes = tuple(sender.names), (tuple(sender.skipped), tuple(sender.unreadable))
    delivery = Delivery(names, sender.files, sender.size, sender.sent(), {}, *notes)
    delivery = replace(delivery, warnings=tuple(sender.warnings), dry_run=sender.choices.dry_run)
    return delivery.with_failures(reasons)
