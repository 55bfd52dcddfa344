"""The receiving end: it reads the stream that `frames` describes, and checks all of it."""

import hashlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from braidcast.files import frames
from braidcast.files.arrivals import Arrivals, explain
from braidcast.files.frames import DIGEST_BYTES, FIELDS, HEADER_BYTES, MAX_MESSAGE_BYTES, Frame
from braidcast.files.listing import Block, Entry, Listing
from braidcast.protocol.delivery.stream import Refusal, Reply

T = TypeVar("T")
Reading = Generator[int, memoryview, T]  # asks for some bytes, and is sent at most that many


class Receiver:
    """A Consumer that puts what arrives in `folder`."""

    def __init__(self, folder: Path, reply: Reply) -> None:
        self._folder, self._reply = folder, reply
        self._listing = Listing()
        self._arrivals: Arrivals | None = None
        self._compared = False
        self._sha256, self._expected = hashlib.sha256(), b""  # of the frame being read
        self._reading = self._read_frames()
        self._asked = next(self._reading)

    def write(self, data: memoryview) -> None:
        with self._refusing():
            while data:
                part, data = data[: self._asked], data[self._asked :]
                self._asked = self._reading.send(part)

    def finish(self) -> None:
        with self._refusing():
            if not (self._arrivals and self._compared):
                raise ValueError("it ended before the files began")
            self._reply(frames.encode_reply(self._arrivals.finish()))

    def close(self) -> None:
        if self._arrivals:
            self._arrivals.close()
            self._arrivals = None

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Refusal(explain(error, self._folder)) from None
        except ValueError as error:
            raise Refusal(f"cannot accept what was sent: {error}") from None

    def _read_frames(self) -> Reading[None]:
        while True:
            header = yield from _take(HEADER_BYTES)
            code, number, count, length = FIELDS.unpack_from(header)
            self._sha256 = hashlib.sha256(header[: FIELDS.size])
            self._expected = header[FIELDS.size :]
            if length > MAX_MESSAGE_BYTES:
                raise ValueError("a frame is too long")
            if code == Frame.BLOCKS and self._arrivals and self._compared:
                yield from self._read_blocks(self._arrivals, self._blocks(number, count), length)
            else:
                body = yield from _take(length)
                self._sha256.update(body)
                self._check_frame()
                self._act(Frame(code), number, count, body)

    def _read_blocks(self, arrivals: Arrivals, blocks: list[Block], length: int) -> Reading[None]:
        """Bytes go to their partial files as they come, and count once the frame is checked."""
        if sum(block.size for block in blocks) != length:
            raise ValueError("blocks have the wrong length")
        for block in blocks:
            offset, end = block.offset, block.offset + block.size
            while offset < end:
                part = yield end - offset
                self._sha256.update(part)
                if arrivals.lacks(block):
                    arrivals.write(block.entry, offset, part)
                offset += len(part)
        self._check_frame()
        for block in blocks:
            if arrivals.lacks(block):
                arrivals.settle(block)

    def _act(self, frame: Frame, number: int, count: int, body: bytes) -> None:
        arrivals, entries = self._arrivals, self._listing.entries
        kind = entries[number].kind if number < len(entries) else None
        match frame:
            case Frame.ENTRIES if not arrivals:
                for entry in frames.unpack(body, list[Entry]):
                    self._listing.add(entry)
            case Frame.LISTED if not arrivals:
                self._arrivals = Arrivals(self._folder, self._listing, overwrite=bool(number))
                self._reply(frames.encode_reply(self._arrivals.survey()))
                self._arrivals.prepare()  # while the reply travels
            case Frame.DIGESTS if arrivals and not self._compared:
                for i, block in enumerate(self._blocks(number, count)):
                    arrivals.compare(block, body[i * DIGEST_BYTES : (i + 1) * DIGEST_BYTES])
            case Frame.COMPARED if arrivals and not self._compared:
                self._compared = True
                if needs := arrivals.conclude_comparing():
                    self._reply(frames.encode_reply(needs))
            case Frame.PIECE if arrivals and kind == "pipe":
                arrivals.extend_pipe(number, body)
            case Frame.KEPT if arrivals and kind == "pipe":
                arrivals.keep_piece(number, body)
            case Frame.ENDED if arrivals and kind == "pipe":
                arrivals.end_pipe(number)
            case Frame.WITHDRAWN if arrivals and kind:
                arrivals.fail(number, body.decode(errors="replace"))
            case _:
                raise ValueError(f"{frame.name} is out of place")

    def _blocks(self, start: int, count: int) -> list[Block]:
        if count > frames.BLOCKS_A_FRAME or start + count > self._listing.block_count:
            raise ValueError("it names blocks that do not exist")
        return list(self._listing.blocks(start, start + count))

    def _check_frame(self) -> None:
        if self._sha256.digest() != self._expected:
            raise Refusal("what it decoded has the wrong SHA-256")


def _take(size: int) -> Reading[bytes]:
    parts = []
    while size:
        parts.append((yield size))
        size -= len(parts[-1])
    return b"".join(parts)
