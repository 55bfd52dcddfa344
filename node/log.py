"""A node's events as log lines that an operator can read."""

import logging
import time

from braidcast.network.units import format_rate
from braidcast.protocol import events as e
from braidcast.protocol.planning.epochs import epoch_count
from braidcast.protocol.planning.events import EpochStarted, Planned
from braidcast.protocol.schema import COORDINATOR
from braidcast.protocol.terms import LinkTerms

log = logging.getLogger("braidcast")

REPEAT_SECONDS = 10.0
MAX_COMPLAINTS = 50  # different ones, in that time


def describe_terms(terms: LinkTerms, unit: str | None) -> str:
    parts = {"shared": terms.shared, "out": terms.outgoing, "in": terms.incoming}
    if terms.kind == "duplex":
        parts = {"duplex": terms.outgoing}
    return ", ".join(f"{format_rate(rate, unit)} {k}" for k, rate in parts.items() if rate) or "0"


class EventLog:
    def __init__(self, name: str, unit: str | None) -> None:
        self._name, self._unit = name, unit
        self._complaints: set[str] = set()
        self._forget_at = 0.0

    def complain(self, text: str) -> None:
        """Warn of something that a peer can repeat at will, without letting it fill the disk."""
        if time.monotonic() > self._forget_at:
            self._complaints.clear()
            self._forget_at = time.monotonic() + REPEAT_SECONDS
        if text not in self._complaints and len(self._complaints) < MAX_COMPLAINTS:
            self._complaints.add(text)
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
            case e.Violation(peer, reason):
                culprit = "a peer" if peer is None else who(peer)
                self.complain(f"{culprit} broke the protocol, which ends the epoch: {reason}")
            case EpochStarted(epoch):
                log.debug("epoch %d: planning", epoch_count(epoch))
            case Planned(epoch, outcome):
                log.info(
                    "epoch %d: rate %s, proved at most %s (nodes: %d, rounds: %d, paced by the %s)",
                    epoch_count(epoch),
                    format_rate(outcome.rate, unit),
                    format_rate(outcome.upper, unit),
                    outcome.nodes,
                    len(outcome.history),
                    outcome.paced_by,
                )
                if outcome.unreachable:
                    log.warning("unreachable: %s", ", ".join(outcome.unreachable))


def who(peer: str) -> str:
    return "the coordinator" if peer == COORDINATOR else f"neighbour {peer}"
