"""The encryption of a connection's frames: AES-256-GCM, with a key for each direction.

A frame's nonce is its number, so one that is changed, repeated or left out fails to decrypt.
"""

import hmac

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from braidcast.protocol.errors import ProtocolError

# RFC 8446, section 5.5, allows one AES-GCM key 2^24.5 records of 2^14 bytes.
FRAMES_PER_KEY = 2**24
BYTES_PER_KEY = 2**36


class Cipher:
    """One end of a connection. It must see the frames of each direction once, and in order."""

    def __init__(self, sending_key: bytes, receiving_key: bytes) -> None:
        self._sending, self._receiving = _Direction(sending_key), _Direction(receiving_key)

    @property
    def received(self) -> int:
        """The number of frames that were decrypted."""
        return self._receiving.frames

    def encrypt(self, data: bytes) -> bytes:
        """The frame for this data, which must be the next that is sent."""
        sending = self._sending
        frame = sending.aead.encrypt(sending.frames.to_bytes(12), data, None)
        sending.count(len(data))
        return frame

    def decrypt(self, frame: bytes | memoryview) -> bytes:
        receiving = self._receiving
        try:
            data = receiving.aead.decrypt(receiving.frames.to_bytes(12), frame, None)
        except InvalidTag:
            raise ProtocolError("a frame was changed, repeated or left out on its way") from None
        receiving.count(len(data))
        return data


class _Direction:
    """The current key of one direction. Both ends count alike, so no message announces the next."""

    def __init__(self, key: bytes) -> None:
        self.frames = 0
        self._use(key)

    def count(self, size: int) -> None:
        self.frames += 1
        self._bytes_left -= size
        if self._bytes_left <= 0 or self.frames % FRAMES_PER_KEY == 0:
            self._use(hmac.digest(self._key, b"key update", "sha256"))

    def _use(self, key: bytes) -> None:
        self._key, self.aead, self._bytes_left = key, AESGCM(key), BYTES_PER_KEY
