"""The simulator with things going wrong: loss, duplicates, crashes, freezes and partitions."""

from collections import defaultdict
from typing import Any

from braidcast.deploy.simulator.simulation import Message, Simulator
from braidcast.protocol.terms import LinkChange


class FaultySimulator(Simulator):
    """Every fault is a method, for a test to call or to schedule with `after`."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.duplication = 0.0  # the chance that a frame comes again, up to seconds later
        self.frozen: dict[str, list[tuple[str, Message]]] = {}  # with the frames that wait for each
        self.black_holes: set[tuple[str, str]] = set()  # arcs on which large messages vanish
        self.tcp_notices = True  # that they do, and waits in vain for an acknowledgement
        self._losing_until: defaultdict[tuple[str, str], float] = defaultdict(float)
        super().__init__(*arguments, **options)

    def crash(self, name: str) -> None:
        self.frozen.pop(name, None)
        super().crash(name)

    def freeze(self, name: str) -> None:
        if name not in self.crashed:
            self.frozen.setdefault(name, [])

    def thaw(self, name: str) -> None:
        for sender, frame in self.frozen.pop(name, ()):
            super().deliver(sender, name, frame)
        self.wake(name)

    def reconnect(self, sender: str, addressee: str, seconds: float) -> None:
        """Lose what one direction of a link delivers in the next moments."""
        self._losing_until[sender, addressee] = self.now + seconds

    def partition(self, side: set[str]) -> None:
        names = self.multicast.network.names
        for link in self.multicast.network.links():
            u, v = names[link.u], names[link.v]
            if (u in side) != (v in side):
                self.severed.add(frozenset((u, v)))

    def change(self, change: LinkChange) -> None:
        """As `braidcast link` does, at the tail. It has no effect while that is not running."""
        if self.is_running(change.tail):
            self.nodes[change.tail].change_link(change.head, change)
            terms = self.nodes[change.tail].terms[change.head]
            self.lines.set_link(
                change.tail, change.head, terms.outgoing, terms.incoming, terms.shared
            )
            self.wake(change.tail)

    def is_running(self, name: str) -> bool:
        return name not in self.crashed and name not in self.frozen

    def transmit(self, sender: str, addressee: str, frame: Message) -> None:
        super().transmit(sender, addressee, frame)
        if self.duplication and self.random.random() < self.duplication:
            self.after(10 ** self.random.uniform(-3, 0.5), self.deliver, sender, addressee, frame)

    def transmit_data(self, sender: str, addressee: str, data: bytes, left_at: float) -> None:
        if (sender, addressee) not in self.black_holes or len(data) < 300:
            super().transmit_data(sender, addressee, data, left_at)
        elif self.tcp_notices and "carried" not in vars(
            lane := self.hosts[sender]._lanes[addressee]
        ):
            stuck, since = lane.carried(self.now)._replace(waiting=len(data)), self.now
            lane.carried = lambda now: stuck._replace(busy_seconds=stuck.busy_seconds + now - since)

    def deliver(self, sender: str, addressee: str, frame: Message) -> None:
        if self.now < self._losing_until[sender, addressee]:
            return
        if addressee in self.frozen and {sender, addressee} not in self.severed:
            self.frozen[addressee].append((sender, frame))
        else:
            super().deliver(sender, addressee, frame)
