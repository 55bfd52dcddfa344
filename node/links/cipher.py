"""The encryption of a connection's frames: AES-256-GCM, with a key for each direction.

A frame's nonce is its number, so one that is changed, repeated or left out fails to decrypt.
"""

import hmac
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import ciphers
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from braidcast.files import buffers
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.pieces import Buffer

# RFC 8446, section 5.5, allows one AES-GCM key 2^24.5 records of 2^14 bytes.
FRAMES_PER_KEY = 2**24
BYTES_PER_KEY = 2**36
TAG_BYTES = 16
FORGED = "a frame was changed, repeated or left out on its way"


class _Key(NamedTuple):
    secret: bytes
    aead: AESGCM  # for a frame in one piece
    aes: ciphers.algorithms.AES  # for one that is made of parts


class Cipher:
    """One end of a connection. It must see the frames of each direction once, and in order."""

    def __init__(self, sending_key: bytes, receiving_key: bytes) -> None:
        self._sending, self._receiving = _Direction(sending_key), _Direction(receiving_key)

    @property
    def received(self) -> int:
        """The number of frames that have come."""
        return self._receiving.frames

    def encrypt(self, data: bytes) -> bytes:
        """The frame for this data, which must be the next that is sent."""
        return bytes(self.encrypting([data])())

    def decrypt(self, frame: Buffer) -> bytes:
        if (data := self.decrypting(frame)()) is None:
            raise ProtocolError(FORGED)
        return bytes(data)

    def encrypting(self, parts: Sequence[Buffer]) -> Callable[[], Buffer]:
        """Give a message its place in the order. The job that makes its frame may run anywhere."""
        size = sum(map(len, parts))
        return partial(_encrypt, *self._sending.advance(size), parts, size)

    def decrypting(self, frame: Buffer) -> Callable[[], Buffer | None]:
        """As `encrypting`. The job returns None for a frame that is not the one that was sent."""
        return partial(_decrypt, *self._receiving.advance(len(frame) - TAG_BYTES), frame)


def _encrypt(key: _Key, nonce: bytes, parts: Sequence[Buffer], size: int) -> Buffer:
    if size < buffers.SMALLEST_BYTES:
        return key.aead.encrypt(nonce, b"".join(parts), None)
    frame, at = buffers.take(size + TAG_BYTES), 0
    encryptor = ciphers.Cipher(key.aes, ciphers.modes.GCM(nonce)).encryptor()
    for part in parts:
        at += encryptor.update_into(part, frame[at:])
    encryptor.finalize()
    frame[at:] = encryptor.tag
    return frame


def _decrypt(key: _Key, nonce: bytes, frame: Buffer) -> Buffer | None:
    try:
        if len(frame) < buffers.SMALLEST_BYTES:
            return key.aead.decrypt(nonce, frame, None)
        data = buffers.take(len(frame) - TAG_BYTES)
        key.aead.decrypt_into(nonce, frame, None, data)
    except InvalidTag:
        return None
    return data


class _Direction:
    """The current key of one direction. Both ends count alike, so no message announces the next."""

    def __init__(self, key: bytes) -> None:
        self.frames = 0
        self._use(key)

    def advance(self, size: int) -> tuple[_Key, bytes]:
        """The key and the nonce of the next frame."""
        key, nonce = self._key, self.frames.to_bytes(12)
        self.frames += 1
        self._bytes_left -= size
        if self._bytes_left <= 0 or self.frames % FRAMES_PER_KEY == 0:
            self._use(hmac.digest(key.secret, b"key update", "sha256"))
        return key, nonce

    def _use(self, key: bytes) -> None:
        self._key = _Key(key, AESGCM(key), ciphers.algorithms.AES(key))
        self._bytes_left = BYTES_PER_KEY
