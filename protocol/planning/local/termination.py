"""Dijkstra and Scholten's termination detection, which also carries each phase's sums.

Every order and every piece of work is acknowledged. The message that wakes an idle node is
acknowledged last, once all that the node has sent since is. So the source's own messages are all
acknowledged exactly when no node is busy and nothing is in flight.
"""

from operator import add

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning.messages import Ack

SELF = -1  # in place of a link: the source wakes itself


class Termination:
    def __init__(self) -> None:
        self._woken_by: int | None = None
        self._unacknowledged = 0
        self._owed: dict[int, int] = {}
        self._sums: list[int] = []

    @property
    def awake(self) -> bool:
        """Whether the phase is waiting for this node."""
        return self._woken_by is not None

    def received(self, link: int) -> None:
        if self._woken_by is None:
            self._woken_by = link
        else:
            self._owed[link] = self._owed.get(link, 0) + 1

    def sent(self) -> None:
        self._unacknowledged += 1

    def acknowledged(self, ack: Ack) -> None:
        if ack.count > self._unacknowledged or self._woken_by is None:
            raise ProtocolError("an acknowledgement of something that was not sent")
        self._unacknowledged -= ack.count
        self.add(ack.sums)

    def add(self, sums: list[int]) -> None:
        if self._woken_by is None or not any(sums):
            return
        if self._sums and len(sums) != len(self._sums):
            raise ProtocolError("sums of the wrong length")
        self._sums = list(map(add, self._sums, sums)) if self._sums else sums

    def acknowledgements(self, *, busy: bool = False) -> dict[int, Ack]:
        """What is due now, by link. One for SELF means that the phase has ended everywhere."""
        due = {link: Ack(count=count, sums=[]) for link, count in self._owed.items()}
        if self._woken_by is not None and not (self._unacknowledged or busy):
            count = self._owed.get(self._woken_by, 0) + 1
            due[self._woken_by] = Ack(count=count, sums=self._sums)
            self._woken_by, self._sums = None, []
        self._owed.clear()
        return due
