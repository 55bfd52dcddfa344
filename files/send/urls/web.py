"""One file over HTTP.

fsspec's own reads neither check a range nor see a file change, so the requests are made here, with
its session and its settings.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from urllib.parse import unquote, urlsplit

import aiohttp
import fsspec
from fsspec.asyn import sync
from yarl import URL

from braidcast.files.filesystems import SECOND_NS
from braidcast.files.send.urls.server import (
    CHANGED,
    CHUNK_BYTES,
    SILENCE_SECONDS,
    Chunks,
    Failure,
    RemoteFile,
    chunks_of,
    refusal,
)

SETTLED_SECONDS = 2  # after which another write would change Last-Modified
_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+)")


class Web:
    def __init__(self, url: str) -> None:
        self.name = unquote(urlsplit(url).path.rpartition("/")[2], errors="surrogateescape")
        # A signed URL must be sent exactly as it was given.
        self._url = URL(url, encoded=bool(re.fullmatch("[!-~]*", url)))
        settings = fsspec.config.conf.get("http", {}).get("client_kwargs", {})
        timeout = aiohttp.ClientTimeout(sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
        ours = {"auto_decompress": False, "requote_redirect_url": False, "timeout": timeout}
        self._fs = fsspec.filesystem(
            "http",
            client_kwargs={"trust_env": True, "read_bufsize": CHUNK_BYTES, **settings, **ours},
        )
        self._marks: tuple[str | None, ...] = ()  # of the listed version

    def list(self) -> list[RemoteFile]:
        """It asks for the first byte, since a signed URL allows no HEAD, and that shows ranges."""
        with self._get(0, 1) as response:
            headers, size = response.headers, _size_of(response)
            self._marks = _marks_of(response)
            if size is None and "chunked" not in headers.get("Transfer-Encoding", "").lower():
                raise Failure("the server gives no length, so a file cut short would seem whole")
            if response.content_type == "text/html" and response.url.path.endswith("/"):
                raise Failure("it is a page or a folder's index; give the URL of each file")
            if response.content_type == "text/html" and response.history and self._is_no_page():
                raise Failure("the server redirects to a web page, as it may to ask for a login")
        tag = "" if headers.get("ETag", "").startswith("W/") else headers.get("ETag", "")
        modified, now = _seconds(headers, "Last-Modified"), _seconds(headers, "Date")
        is_dated = modified is not None and now is not None and modified + SETTLED_SECONDS <= now
        # Ranges of two versions must never be joined, so they need a mark that would change.
        has_ranges = response.status == HTTPStatus.PARTIAL_CONTENT and (bool(tag) or is_dated)
        version = f"{_unsigned(self._url)} {tag} {modified}" if tag else ""
        mtime_ns = None if modified is None else modified * SECOND_NS
        return [RemoteFile("", size, version, mtime_ns, has_ranges=has_ranges)]

    def fetch(self, file: RemoteFile, start: int, end: int | None) -> Chunks:
        with self._get(start, end if file.has_ranges else None) as response:
            self._check_version(file, response)
            first = 0  # a server may ignore a range at any time
            if response.status == HTTPStatus.PARTIAL_CONTENT:
                first = _range_of(response)[0]
            if first > start:
                raise Failure("the server sends another range than it was asked for")
            for chunk in chunks_of(self._fs.loop, response.content.read):
                yield chunk[max(0, start - first) :]
                first += len(chunk)

    def confirm(self, file: RemoteFile) -> None:
        """A server reads its file while it responds, so a response may hold two versions."""
        if any(self._marks):
            with self._get(0, 1) as response:
                self._check_version(file, response)

    def _is_no_page(self) -> bool:
        return not self.name.lower().endswith((".html", ".htm"))

    def _check_version(self, file: RemoteFile, response: aiohttp.ClientResponse) -> None:
        if file.size is not None and _size_of(response) not in (file.size, None):
            raise Failure(CHANGED)
        if file.size is not None and _marks_of(response) != self._marks:
            raise Failure(CHANGED)

    @contextmanager
    def _get(self, start: int, end: int | None) -> Iterator[aiohttp.ClientResponse]:
        headers = {**self._fs.kwargs.get("headers", {}), "Accept-Encoding": "identity"}
        if end is not None:
            headers["Range"] = f"bytes={start}-{end - 1}"

        async def get() -> aiohttp.ClientResponse:
            session: aiohttp.ClientSession = await self._fs.set_session()
            return await session.get(self._url, **{**self._fs.kwargs, "headers": headers})

        response = sync(self._fs.loop, get)
        try:
            if response.status not in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT):
                if not (response.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE and end):
                    raise refusal(response.status, response.headers.get("Retry-After", ""))
                if end > 1:
                    raise Failure(CHANGED)
            yield response
        finally:
            self._fs.loop.call_soon_threadsafe(response.release)


def _unsigned(url: URL) -> URL:
    """What names the file. A password and S3's or GCS's signature may differ from day to day."""
    query = [pair for pair in url.query.items() if not pair[0].startswith(("X-Amz-", "X-Goog-"))]
    return url.with_password(None).with_query(query)


def _size_of(response: aiohttp.ClientResponse) -> int | None:
    """The size of the whole file."""
    if response.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # it has no first byte
        return 0
    if response.status == HTTPStatus.PARTIAL_CONTENT:
        return _range_of(response)[1]
    return response.content_length


def _range_of(response: aiohttp.ClientResponse) -> tuple[int, int]:
    """Where the response starts in the file, and the file's size."""
    if not (match := _RANGE.fullmatch(response.headers.get("Content-Range", ""))):
        raise Failure("the server sends a range, and does not say which")
    return int(match[1]), int(match[2])


def _marks_of(response: aiohttp.ClientResponse) -> tuple[str | None, ...]:
    """A strong ETag counts alone, since a server's replicas may differ in their times."""
    tag = response.headers.get("ETag")
    if tag and not tag.startswith("W/"):
        return (tag,)
    return tag, response.headers.get("Last-Modified")


def _seconds(headers: Mapping[str, str], name: str) -> int | None:
    parsed = parsedate_tz(headers.get(name, ""))
    return mktime_tz(parsed) if parsed else None
