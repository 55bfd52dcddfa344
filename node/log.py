"""A node's events as log lines that an operator can read."""

import logging
import time

from braidcast.network.model import UNLIMITED
from braidcast.network.units import format_rate
from braidcast.protocol import events as e
from braidcast.protocol.planning.epochs import epoch_count
from braidcast.protocol.planning.events import EpochStarted, Planned, RoundMeasured
from braidcast.protocol.schema import COORDINATOR
from braidcast.protocol.terms import LinkTerms

log = logging.getLogger("braidcast.node")
log.addHandler(logging.NullHandler())  # a node within `copy` is silent, unless logging is set up

FIRST_REPEAT_SECONDS = 10.0  # it doubles while a complaint keeps coming
LAST_REPEAT_SECONDS = 3600.0
MAX_COMPLAINTS = 50  # different ones that are held back at a time


def describe_rate(rate: float | None, unit: str | None) -> str:
    return format_rate(UNLIMITED if rate is None else rate, unit)


def describe_terms(terms: LinkTerms, unit: str | None) -> str:
    parts = {"shared": terms.shared, "out": terms.outgoing, "in": terms.incoming}
    if terms.kind == "duplex":
        parts = {"duplex": terms.outgoing}
    return ", ".join(f"{format_rate(rate, unit)} {k}" for k, rate in parts.items() if rate) or "0"


class EventLog:
    def __init__(self, name: str, unit: str | None) -> None:
        self._name, self._unit = name, unit
        self._complaints: dict[str, tuple[float, float]] = {}  # text → when it was logged, pause

    def complain(self, text: str) -> None:
        """Warn of something that a peer can repeat at will, without letting it fill the disk."""
        now, complaints = time.monotonic(), self._complaints
        logged_at, pause = complaints.get(text, (now, 0.0))
        if now < logged_at + pause:
            return
        if text not in complaints and len(complaints) >= MAX_COMPLAINTS:
            over = next((t for t, (at, wait) in complaints.items() if now >= at + wait), None)
            if over is None:
                return
            del complaints[over]
        keeps_coming = now < logged_at + 2 * pause
        pause = min(2 * pause, LAST_REPEAT_SECONDS) if keeps_coming else FIRST_REPEAT_SECONDS
        complaints[text] = now, pause
        log.warning("%s", text)

    def record(self, event: e.Event) -> None:
        unit = self._unit
        match event:
            case e.PeerUp(peer):
                log.info("%s is up", who(peer))
            case e.PeerDown(peer, reason):
                log.warning("%s is down: %s", who(peer), reason)
            case e.LinkDisputed(neighbour, ours, theirs):
                self.complain(
                    f"{self._name} and {neighbour} disagree about their link, so it is not used: "
                    f"{self._name} has {describe_terms(ours, unit)}, "
                    f"{neighbour} has {describe_terms(theirs.mirrored(), unit)}"
                )
            case e.LinkChanged(neighbour, terms):
                log.info("the link to %s is now %s", neighbour, describe_terms(terms, unit))
            case e.LimitsChanged(limits):
                up, down = (describe_rate(r, unit) for r in (limits.upload, limits.download))
                log.info("the limits are now: upload %s, download %s", up, down)
            case e.Measured(estimates):
                rates = estimates.limits.model_dump(exclude_none=True)
                rates |= {f"to {neighbour}": rate for neighbour, rate in estimates.links.items()}
                found = ", ".join(f"{what} {format_rate(r, unit)}" for what, r in rates.items())
                log.info("measured: %s", found or "nothing is below what is stated")
            case e.Violation(peer, reason):
                culprit = "a peer" if peer is None else who(peer)
                self.complain(f"{culprit} broke the protocol, which ends the epoch: {reason}")
            case EpochStarted(epoch):
                log.debug("epoch %d: planning", epoch_count(epoch))
            case RoundMeasured(epoch, number, shares) if log.isEnabledFor(logging.DEBUG):
                arcs = ", ".join(f"to {head} {format_rate(x, unit)}" for head, x in shares.items())
                log.debug(
                    "epoch %d, round %d: shares %s", epoch_count(epoch), number, arcs or "none"
                )
            case Planned(epoch, outcome):
                log.info(
                    "epoch %d: rate %s, proved at most %s "
                    "(nodes: %d, rounds: %d, step sizes from the %s)",
                    epoch_count(epoch),
                    format_rate(outcome.rate, unit),
                    format_rate(outcome.upper, unit),
                    outcome.nodes,
                    len(outcome.history),
                    outcome.scheduled_by,
                )
                if outcome.unreachable:
                    log.warning("unreachable: %s", ", ".join(outcome.unreachable))


def who(peer: str) -> str:
    return "the coordinator" if peer == COORDINATOR else f"neighbour {peer}"
