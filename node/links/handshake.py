"""The handshake that turns the secret of two peers into fresh keys for one connection.

    caller                                       listener
    greeting: version, lane, label, X25519 key,
              and an HMAC of those            →
                                              ←  reply: version, an HMAC of that and the greeting,
                                                        X25519 key, an empty encrypted frame
    confirmation: an empty encrypted frame    →

The greeting travels in ZeroMQ's own handshake, which passes on nothing of a caller whose HMAC is
wrong. But a greeting can be recorded and replayed, so only the confirmation proves the caller.

Every release must keep the greeting's start and both HMACs, so that each end can name the other's
version. A listener of another version replies with only its version and that HMAC.
"""

import hmac
import struct
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from zmq.utils import z85

from braidcast.network.errors import InputError
from braidcast.node.links.cipher import Cipher
from braidcast.protocol.errors import VERSION, ProtocolError, check_version

KEY_BYTES = 32

_GREETING = struct.Struct(">BB16s32s")
_VERSION_BYTES = 1 + 32  # with its HMAC


class Greeting(NamedTuple):
    """A caller's first message."""

    version: int
    lane: int
    label: bytes
    key: bytes
    raw: bytes  # all of it, since a later version's may be longer

    @classmethod
    def parse(cls, data: bytes) -> "Greeting | None":
        if len(data) < _GREETING.size:
            return None
        return cls._make((*_GREETING.unpack_from(data), data))


def link_secret(secret_key: str, public_key: str) -> bytes:
    """The secret of two peers, from their configs' X25519 keys in Z85. Both derive the same."""
    own = X25519PrivateKey.from_private_bytes(z85.decode(secret_key.encode()))
    try:
        return _derive_keys(b"braidcast", own, z85.decode(public_key.encode()), b"link")[0]
    except ProtocolError:
        raise InputError(f"{public_key} is not anybody's public key") from None


def label(secret: bytes, caller: str) -> bytes:
    """An id that tells the listener who calls, and does not show the name to anybody else.

    The two directions of a link have different labels, so a node that dials itself is refused.
    """
    return hmac.digest(secret, b"label " + caller.encode(errors="surrogatepass"), "sha256")[:16]


def greeting_mac(secret: bytes, greeting: bytes) -> bytes:
    return hmac.digest(secret, b"proof " + greeting, "sha256")


def signed_version(secret: bytes, greeting: bytes, version: int) -> bytes:
    """The start of a reply. Its HMAC covers the greeting, so it holds for no other handshake."""
    byte = bytes([version])
    return byte + hmac.digest(secret, b"version " + byte + greeting, "sha256")


class Caller:
    """The caller's side of one handshake."""

    def __init__(self, secret: bytes, name: str, lane: int) -> None:
        self._secret, self._own = secret, X25519PrivateKey.generate()
        key = self._own.public_key().public_bytes_raw()
        self.greeting = _GREETING.pack(VERSION, lane, label(secret, name), key)
        self.mac = greeting_mac(secret, self.greeting)

    def finish(self, reply: bytes) -> Cipher:
        """Check the reply. WrongVersion is raised only if the peer has proved its version."""
        if not reply:
            raise ProtocolError("it has withdrawn this link")
        version, rest = reply[0], reply[_VERSION_BYTES:]
        expected = signed_version(self._secret, self.greeting, version)
        if not hmac.compare_digest(reply[:_VERSION_BYTES], expected):
            problem = "its reply does not prove the link's key"
            if version != VERSION:
                problem += (
                    f"; it claims wire version {version}, and this is {VERSION}, "
                    "so see that both run the same release of Braidcast"
                )
            raise ProtocolError(problem)
        check_version(version)
        theirs = rest[:KEY_BYTES]
        cipher = Cipher(*_derive_keys(self._secret, self._own, theirs, self.greeting + theirs))
        cipher.decrypt(rest[KEY_BYTES:])
        return cipher


def accept(secret: bytes, greeting: Greeting) -> tuple[Cipher, bytes]:
    """The listener's side of a handshake: its cipher, and the reply to send."""
    own = X25519PrivateKey.generate()
    ours = own.public_key().public_bytes_raw()
    receiving, sending = _derive_keys(secret, own, greeting.key, greeting.raw + ours)
    cipher = Cipher(sending, receiving)
    return cipher, signed_version(secret, greeting.raw, VERSION) + ours + cipher.encrypt(b"")


def _derive_keys(
    secret: bytes, own: X25519PrivateKey, theirs: bytes, transcript: bytes
) -> tuple[bytes, bytes]:
    """The key for what the caller sends, and the key for what the listener sends."""
    try:
        shared = own.exchange(X25519PublicKey.from_public_bytes(theirs))
    except ValueError:
        raise ProtocolError("malformed message: not a key") from None
    keys = HKDF(SHA256(), 2 * KEY_BYTES, salt=secret, info=transcript).derive(shared)
    return keys[:KEY_BYTES], keys[KEY_BYTES:]
