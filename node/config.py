"""What each process is told at its start. A node's config holds its own links and no others."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from braidcast.node.links.addresses import split_address
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import Model, Name, Patience
from braidcast.protocol.terms import Capacity, Limits, LinkKind, LinkTerms


def _address(address: str) -> str:
    split_address(address)
    return address


_Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def _key(key: str) -> str:
    if len(key) == 40 and set(key) <= set(_Z85):
        groups = (reversed(key[start : start + 5]) for start in range(0, 40, 5))
        if all(sum(_Z85.index(c) * 85**i for i, c in enumerate(g)) < 2**32 for g in groups):
            return key
    raise ValueError("not an X25519 key (40 characters of Z85)")


Address = Annotated[str, AfterValidator(_address)]
Key = Annotated[str, AfterValidator(_key)]
Seconds = Annotated[float, Field(ge=0.01, le=86400)]


class Timing(Model):
    tick: Seconds = 0.5  # an idle link carries a heartbeat every second tick
    timeout: Seconds = 5.0  # of silence, before a peer is down
    grace: Seconds = 5.0  # after starting, before going on without the peers that are missing

    @model_validator(mode="after")
    def _leaves_room_for_heartbeats(self) -> Self:
        if self.timeout < 4 * self.tick:
            raise ValueError("timeout must be at least four ticks")
        return self

    @property
    def patience(self) -> Patience:
        return Patience(round(self.timeout / self.tick), round(self.grace / self.tick))


class Remote(Model):
    """Another process: where it listens, and how it proves that it is the one meant."""

    name: Name
    address: Address
    public_key: Key


class LinkConfig(Remote):
    kind: LinkKind | Literal["mixed"] = "shared"
    shared: Capacity = 0.0
    outgoing: Capacity = 0.0
    incoming: Capacity = 0.0

    @property
    def terms(self) -> LinkTerms:
        return LinkTerms(
            kind=self.kind, shared=self.shared, outgoing=self.outgoing, incoming=self.incoming
        )


class SourceConfig(Model):
    receivers: Annotated[list[Name], Field(min_length=1)]
    operator_key: Key
    coordinator_key: Key | None = None
    settings: Settings = Settings()


class Config(Model):
    format: Literal[1] = 1
    secret_key: Annotated[Key, Field(repr=False)]
    unit: Literal["bit/s"] | None = None


class NodeConfig(Config):
    role: Literal["node"] = "node"
    name: Name
    listen: Address
    upload: Capacity | None = None
    download: Capacity | None = None
    measure: bool = True  # follow what links and hosts really carry
    emulated: bool = False  # its links' addresses are those of the emulator's relay
    timing: Timing = Timing()
    links: list[LinkConfig] = Field(default_factory=list)
    source: SourceConfig | None = None

    @property
    def limits(self) -> Limits:
        return Limits(upload=self.upload, download=self.download)

    @model_validator(mode="after")
    def _names_each_peer_once(self) -> Self:
        names = [self.name, *(link.name for link in self.links)]
        keys = [link.public_key for link in self.links]
        if self.source:
            keys += filter(None, [self.source.operator_key, self.source.coordinator_key])
            receivers = self.source.receivers
            if self.name in receivers or len(set(receivers)) < len(receivers):
                raise ValueError("receivers must differ from each other and from the source")
        if len(set(names)) < len(names):
            raise ValueError("links must lead to other nodes, and to each only once")
        if len(set(keys)) < len(keys):
            raise ValueError("two peers have the same public key")
        return self


class CoordinatorConfig(Config):
    role: Literal["coordinator"] = "coordinator"
    timing: Timing = Timing()
    source: Remote


class OperatorConfig(Config):
    role: Literal["operator"] = "operator"
    source: Remote
    emulator: Remote | None = None
