"""The base class and the bounded field types of everything that crosses the wire."""

from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

MAX_NAME_LENGTH = 1000
COORDINATOR = ""  # its name as a peer, which no node can have

Count = Annotated[int, Field(ge=0, lt=2**63)]
Integer = Annotated[int, Field(gt=-(2**63), lt=2**63)]
Amount = Annotated[float, Field(ge=0)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]


class Model(BaseModel):
    """Nothing is coerced, nothing unknown is ignored, and every number is finite."""

    model_config = ConfigDict(
        strict=True, extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True
    )


class Patience(NamedTuple):
    """In ticks."""

    timeout: int = 10  # of silence, before a peer is down
    grace: int = 10  # after starting, before going on without the peers that have not appeared
