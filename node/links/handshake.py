"""From the secret that two peers share, to fresh keys for each connection between them.

    caller                                            listener
    greeting: version, lane, label, X25519 key   →    (with an HMAC, in ZeroMQ's own handshake)
                                                 ←    version, X25519 key, an empty sealed frame
    an empty sealed frame                        →

ZeroMQ passes on nothing of a caller whose HMAC is wrong. Each direction has a key of its own, and
its frames are numbered by their nonces. So one that is changed, repeated or left out does not open.
Every version must keep the start of the greeting and of the reply, so that each can name the other.
"""

import hmac
import struct
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from zmq.utils import z85

from braidcast.network.errors import InputError
from braidcast.protocol.errors import VERSION, ProtocolError, check_version

KEY_BYTES = 32

_GREETING = struct.Struct(">BB16s32s")


class Greeting(NamedTuple):
    version: int
    lane: int
    label: bytes
    key: bytes

    @classmethod
    def parse(cls, data: bytes) -> "Greeting | None":
        return cls._make(_GREETING.unpack_from(data)) if len(data) >= _GREETING.size else None


def link_secret(secret_key: str, public_key: str) -> bytes:
    """From two configs' keys, which are X25519 in Z85. Both ends come to the same."""
    own = X25519PrivateKey.from_private_bytes(z85.decode(secret_key.encode()))
    try:
        return _keys(b"braidcast", own, z85.decode(public_key.encode()), b"link")[0]
    except ProtocolError:
        raise InputError(f"{public_key} is not anybody's public key") from None


def label(secret: bytes, caller: str) -> bytes:
    """Tells a listener who calls, and nobody else. A node that reaches itself does not know it."""
    return hmac.digest(secret, b"label " + caller.encode(errors="surrogatepass"), "sha256")[:16]


def proof(secret: bytes, greeting: bytes) -> bytes:
    return hmac.digest(secret, b"proof " + greeting, "sha256")


class Cipher:
    def __init__(self, sending: bytes, receiving: bytes) -> None:
        self._encrypt, self._decrypt = AESGCM(sending).encrypt, AESGCM(receiving).decrypt
        self._sent = self.received = 0

    def encrypt(self, data: bytes) -> bytes:
        """The frame must be the next that is sent."""
        self._sent += 1
        return self._encrypt(self._sent.to_bytes(12), data, None)

    def decrypt(self, frame: bytes | memoryview) -> bytes:
        self.received += 1
        try:
            return self._decrypt(self.received.to_bytes(12), frame, None)
        except InvalidTag:
            raise ProtocolError("a frame was changed, repeated or left out on its way") from None


class Call:
    """The caller's side of one handshake."""

    def __init__(self, secret: bytes, caller: str, lane: int) -> None:
        self._secret, self._own = secret, X25519PrivateKey.generate()
        key = self._own.public_key().public_bytes_raw()
        self.greeting = _GREETING.pack(VERSION, lane, label(secret, caller), key)
        self.proof = proof(secret, self.greeting)

    def conclude(self, reply: bytes) -> Cipher:
        if not reply:
            raise ProtocolError("it has withdrawn this link")
        check_version(reply[0])
        theirs = reply[1 : 1 + KEY_BYTES]
        seal = Cipher(*_keys(self._secret, self._own, theirs, self.greeting + theirs))
        seal.decrypt(reply[1 + KEY_BYTES :])
        return seal


def accept(secret: bytes, greeting: Greeting) -> tuple[Cipher, bytes]:
    """The listener's side, and its reply."""
    own = X25519PrivateKey.generate()
    ours = own.public_key().public_bytes_raw()
    seal = Cipher(*reversed(_keys(secret, own, greeting.key, _GREETING.pack(*greeting) + ours)))
    return seal, bytes([VERSION]) + ours + seal.encrypt(b"")


def _keys(secret: bytes, own: X25519PrivateKey, theirs: bytes, said: bytes) -> tuple[bytes, bytes]:
    """For what the caller sends, and for what the listener does."""
    try:
        shared = own.exchange(X25519PublicKey.from_public_bytes(theirs))
    except ValueError:
        raise ProtocolError("malformed message: not a key") from None
    keys = HKDF(SHA256(), 2 * KEY_BYTES, salt=secret, info=said).derive(shared)
    return keys[:KEY_BYTES], keys[KEY_BYTES:]
