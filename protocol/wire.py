"""Messages as bytes: the msgpack array [version, message], checked strictly on the way in."""

from functools import cached_property
from typing import Any, Generic, TypeVar

import msgpack
from pydantic import TypeAdapter, ValidationError

from braidcast.protocol.errors import VERSION, ProtocolError, check_version
from braidcast.protocol.schema import Model

MAX_MESSAGE_BYTES = 2 * 1024 * 1024

T = TypeVar("T")


def pack(value: object) -> bytes:
    # The default buffer of 256 KiB would cost more to allocate than a frame does to pack.
    packer = msgpack.Packer(default=vars, buf_size=1024)  # type: ignore[call-arg]
    return packer.pack(value)


def encode(message: Model) -> bytes:
    return pack((VERSION, message))


def check_size(data: bytes | memoryview) -> None:
    if len(data) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"oversize message: {len(data)} bytes, over {MAX_MESSAGE_BYTES}")


class Decoder(Generic[T]):
    """Reads one type of message, which is all that one kind of peer is allowed to send."""

    def __init__(self, expected: Any) -> None:
        self._expected = expected

    @cached_property
    def adapter(self) -> TypeAdapter[T]:
        adapter: TypeAdapter[T] = TypeAdapter(self._expected)
        adapter.rebuild(force=True)
        return adapter

    def decode(self, data: bytes | memoryview) -> T:
        check_size(data)
        try:
            content = msgpack.unpackb(data, strict_map_key=False)
        except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
            raise ProtocolError(
                f"malformed message: not msgpack ({type(error).__name__})"
            ) from None
        if type(content) is not list or len(content) != 2 or type(content[0]) is not int:
            raise ProtocolError("malformed message: expected [version, message]")
        check_version(content[0])
        try:
            message: T = self.adapter.validator.validate_python(content[1])
        except ValidationError as error:
            first = error.errors(include_url=False, include_input=False)[0]
            place = ".".join(map(str, first["loc"]))
            raise ProtocolError(
                f"malformed message: {place[:80]!r}: {first['msg'][:120]!r}"
            ) from None
        return message
