"""Where the page listens, and the token that opens it."""

import errno
import hmac
import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from braidcast.network.errors import InputError, RunError
from braidcast.network.spelling import quote

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8470


class Address(NamedTuple):
    listener: socket.socket
    token: str

    @property
    def url(self) -> str:
        host, port = self.listener.getsockname()[:2]
        return url_of({"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host), port, self.token)


def url_of(host: str, port: int, token: str) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/?token={token}"


def invitation(url: str) -> str:
    return f"Watch the network at {url}"


def token_of(secret: str) -> str:
    """It tells nothing of the secret."""
    return hmac.new(secret.encode(), b"braidcast watch token", "sha256").hexdigest()[:32]


@contextmanager
def listening(
    port: int | None = 0, host: str = LOOPBACK, *, secret: str | None = None
) -> Iterator[Address]:
    """Port 0 is any free one, and None is the usual one if that is free.

    The token is random. With a `secret` it follows from that, so that an open page and Prometheus
    carry on after the server has been restarted.
    """
    if port is not None and not 0 <= port < 2**16:
        raise InputError(f"the port should be from 0 to 65535, not {port}")
    try:
        listener = _listen(host, port)
    except (socket.gaierror, UnicodeError):
        raise InputError(f"cannot listen on {quote(host)}: there is no such address") from None
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise RunError(f"cannot listen on {host}, port {port or USUAL_PORT}: {cause}") from None
    with listener:
        yield Address(listener, token_of(secret or secrets.token_hex()))


def _listen(host: str, port: int | None) -> socket.socket:
    family, *_, place = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0]
    try:
        return socket.create_server((place[0], USUAL_PORT if port is None else port), family=family)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return socket.create_server((place[0], 0), family=family)
        raise
