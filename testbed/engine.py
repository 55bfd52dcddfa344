"""What the handle needs of a running network."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from braidcast.client.observer import Observer
from braidcast.client.status import Informant, Status
from braidcast.network.errors import InputError
from braidcast.protocol.control.lines import Line
from braidcast.protocol.terms import Limits

if TYPE_CHECKING:
    from braidcast.client.receipts import Delivery
    from braidcast.files.send.sender import Sender

T = TypeVar("T")

OPERATOR_ACTIONS = frozenset({"link", "limit", "send"})
LINE_ACTIONS = frozenset({"shape", "cut", "heal"})
PROCESS_ACTIONS = frozenset({"kill", "restart"})


class Engine(ABC):
    """The methods with a body are those of a network whose nodes run elsewhere."""

    source: str
    unit: str | None
    actions: frozenset[str]
    operator: Informant
    started: Collection[str] = ()  # the nodes that were started here, and `COORDINATOR` if it was

    @property
    @abstractmethod
    def seconds(self) -> float:
        """Since the nodes started, or since the operator connected."""

    @abstractmethod
    async def sleep(self, seconds: float) -> None: ...

    @abstractmethod
    async def pause(self) -> None:
        """Let the nodes work for a moment, before they are asked again."""

    @abstractmethod
    def stats(self, status: Status) -> dict[str, Any]:
        """What a plan says of how it was made."""

    @abstractmethod
    async def adjust(
        self, lines: Sequence[Line] = (), limits: Mapping[str, Limits] = {}
    ) -> list[Line]:
        """Replace these lines and limits. Returns all lines: none, if they are not emulated."""

    @abstractmethod
    async def send(self, sender: "Sender", observer: Observer, **options: Any) -> "Delivery": ...

    @property
    def dead(self) -> Collection[str]:
        """The nodes that are known not to run."""
        return ()

    async def guard(self, work: Awaitable[T]) -> T:
        """Await `work`, but raise RunError as soon as it is known that it cannot succeed."""
        return await work

    def on_death(self, tell: Callable[[str], None]) -> None:  # noqa: B027
        """Have `tell` called with a sentence when a process ends that nobody killed from here."""

    def keep_pace(self) -> None:  # noqa: B027
        """Run no faster than real time, for somebody who watches."""

    async def kill(self, name: str) -> None:
        raise NotImplementedError

    async def restart(self, name: str) -> None:
        raise NotImplementedError

    def inbox(self, name: str) -> Path:
        raise InputError("inbox: a deployed node's inbox is on its own host")
