"""What every kind of server offers, and how its failures are told and retried.

No text of a library's or a server's is ever shown, since it may quote a token or a signed URL.
"""

import logging
import os
import socket
import ssl
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from http import HTTPStatus
from typing import Any, NamedTuple, Protocol, TypeVar

T = TypeVar("T")
Chunks = Generator[bytes, None, None]

ATTEMPTS = 6  # in a row that bring nothing
FIRST_PAUSE_SECONDS = 0.25  # which doubles with each
LONGEST_PAUSE_SECONDS = 300.0  # that a server may ask for
IDLE_SECONDS = 30.0  # the same, outside a download, where no warning would explain it
SILENCE_SECONDS = 20.0  # after which a connection is given up
CHUNK_BYTES = 1024 * 1024
CHANGED = "it changed on the server while it was being sent"

_THROTTLING = HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE
_TALKATIVE = (
    "aiohttp.client",
    "gcsfs",
    "gcsfs.credentials",
    "aiobotocore.credentials",
    "huggingface_hub.utils._http",
)
_is_our_call = ContextVar("is_our_call", default=False)


class RemoteFile(NamedTuple):
    """One version of a file on a server."""

    path: str  # below the URL. It is empty if the URL names this file
    size: int | None  # None if the server does not say
    version: str = ""  # which every other version of this file lacks, if the server has such a mark
    mtime_ns: int | None = None
    checksum: bytes = b""  # as in an `Entry`
    has_ranges: bool = True  # parts of this version can be fetched separately


class Server(Protocol):
    """What lies at one URL. Several threads may call it at once, each within `translated`."""

    name: str  # under which it arrives, unless the user gives another

    def list(self) -> list[RemoteFile]:
        """The file at the URL, or all files below it. An empty folder's path ends in a slash."""

    def fetch(self, file: RemoteFile, start: int, end: int | None) -> Chunks:
        """These bytes of that version. Without ranges, `start` is 0."""

    def confirm(self, file: RemoteFile) -> None:
        """Raise Failure if the file may have been written to while it was being fetched."""


class Failure(Exception):
    """Why a request failed, in words that may be shown."""

    def __init__(
        self, why: str, *, may_pass: bool = False, is_throttling: bool = False, pause: float = 0.0
    ) -> None:
        super().__init__(why)
        self.may_pass, self.is_throttling, self._pause = may_pass, is_throttling, pause

    def pause_after(self, attempts: int, longest: float = LONGEST_PAUSE_SECONDS) -> float:
        """The seconds to wait before trying again. It raises itself if that is of no use."""
        if not self.may_pass or attempts >= ATTEMPTS or self._pause > longest:
            raise self
        return max(self._pause, FIRST_PAUSE_SECONDS * 2.0 ** (attempts - 1))


def refusal(status: int, retry_after: str = "") -> Failure:
    """The failure that an HTTP status stands for."""
    if status == HTTPStatus.PRECONDITION_FAILED:
        return Failure(CHANGED)
    why = f"the server answers {status}"
    with suppress(ValueError):
        why += f" {HTTPStatus(status).phrase}"
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        why += "; check the name, and this machine's credentials"
    is_throttling = status in _THROTTLING
    may_pass = is_throttling or status >= 500 or status == HTTPStatus.REQUEST_TIMEOUT
    pause = float(retry_after) if retry_after.isdecimal() else 0.0
    return Failure(why, may_pass=may_pass, is_throttling=is_throttling, pause=pause)


def broken_off() -> Failure:
    return Failure("the server dropped the connection", may_pass=True)


@contextmanager
def translated() -> Iterator[None]:
    """Turn whatever a library raises into a Failure, and keep it from logging meanwhile."""
    for name in _TALKATIVE:
        logging.getLogger(name).addFilter(_is_not_ours)
    token = _is_our_call.set(True)
    try:
        yield
    except Failure:
        raise
    except Exception as error:
        raise _failure_of(error) from None
    finally:
        _is_our_call.reset(token)


def with_retries(request: Callable[[], T], sleep: Callable[[float], object] = time.sleep) -> T:
    attempts = 0
    while True:
        try:
            with translated():
                return request()
        except Failure as failure:
            attempts += 1
            sleep(failure.pause_after(attempts, IDLE_SECONDS))


def chunks_of(loop: Any, read: Callable[[int], Any]) -> Chunks:
    """The body of a response that arrives in fsspec's event loop."""
    from fsspec.asyn import sync

    while chunk := sync(loop, read, CHUNK_BYTES):
        yield chunk


def _is_not_ours(record: logging.LogRecord) -> bool:
    return not _is_our_call.get()


def _failure_of(error: BaseException) -> Failure:
    """Libraries wrap each other's errors, so the whole chain is searched for a known one."""
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    for each in chain:
        if (status := _status_of(each)) >= 400:
            return refusal(status)
    for each in reversed(chain):
        if isinstance(each, ssl.SSLCertVerificationError):
            return Failure(f"the server's certificate is refused: {each.verify_message}")
        if isinstance(each, socket.gaierror):
            return Failure("the server's name is unknown", may_pass=each.errno == socket.EAI_AGAIN)
        if isinstance(each, TimeoutError):
            return Failure("the server does not answer", may_pass=True)
        if isinstance(each, FileNotFoundError):
            return Failure("there is no such file or folder")
        if isinstance(each, OSError) and each.errno and not isinstance(each, ssl.SSLError):
            return Failure(f"cannot reach the server: {os.strerror(each.errno)}", may_pass=True)
    name = type(error).__name__
    if any(word in name for word in ("Payload", "Disconnect", "Incomplete", "RemoteProtocol")):
        return broken_off()
    is_network = any(word in name for word in ("Connect", "Timeout", "Read", "Stream"))
    return Failure(f"the request fails with {name}", may_pass=is_network)


def _status_of(error: BaseException) -> int:
    """The HTTP status in an error of botocore, httpx or gcsfs, or 0."""
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    elif type(error).__module__.startswith("gcsfs."):
        status = getattr(error, "code", None)
    else:
        status = getattr(response, "status_code", None)
    return status if isinstance(status, int) else 0
