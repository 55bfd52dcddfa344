"""From the URLs that a user names to the list of a transfer."""

import os
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from braidcast.files.choices import Choices
from braidcast.files.digests import DIGEST_BYTES, UNKNOWN, digest, digest_at, file_digest
from braidcast.files.hash_cache import HashCache
from braidcast.files.listing import TOP, Entry, Listing, check_name, readable
from braidcast.files.patterns import Filter, is_anchored_elsewhere
from braidcast.files.send.scanner import PathName
from braidcast.files.send.urls import address
from braidcast.files.send.urls.checks import check_urls
from braidcast.files.send.urls.server import Failure, RemoteFile, Server, with_retries
from braidcast.files.send.urls.stream import Stream
from braidcast.network.errors import InputError
from braidcast.network.spelling import quote


class Origin(NamedTuple):
    """Where an entry's contents are fetched from."""

    server: Server
    file: RemoteFile
    url: str  # that the user named, fit to be shown

    @property
    def cache_key(self) -> int | None:
        """The key of this version in the checksum cache, if it can be told from all others."""
        if not self.file.version:
            return None
        return int.from_bytes(digest(os.fsencode(f"{self.file.size} {self.file.version}"))[:16])

    @property
    def shown(self) -> str:
        return f"{self.url.rstrip('/')}/{self.file.path}" if self.file.path else self.url


class UrlScanner:
    """Lists what lies at the URLs, or raises InputError."""

    def __init__(self, paths: Sequence[PathName], choices: Choices) -> None:
        self.listing = Listing()
        self.origins: dict[int, Origin] = {}  # by entry
        self.remembered: dict[int, bytes] = {}  # by entry: its pieces' digests, some maybe UNKNOWN
        self.skipped: list[str] = []
        self.spared: list[bytes] = []
        self.not_followed: list[str] = []  # a server has no links,
        self.named: list[int] = []  # and shares no disk with a receiver
        self._choices, self._filter = choices, Filter(choices.rules)
        self._indexes: dict[bytes, int | None] = {b"": TOP}  # by path; None if it is left out
        self._tops: dict[bytes, str] = {}  # the URL that arrives under each name
        urls = list(dict.fromkeys(map(os.fsdecode, paths)))
        check_urls(urls)
        if choices.name is not None and len(urls) > 1:
            raise InputError("--name is for a single URL")
        # One cache for each server, so that a file is known under any revision or folder.
        scheme, rest = address.split(address.shown(urls[0]))
        place = os.fsencode(f"from {scheme}://{rest.partition('/')[0]}")
        self.cache = HashCache(place, distrust=choices.checksum)
        for url in urls:
            shown = address.shown(url)
            try:
                server = with_retries(partial(_connect, url))
                self._add_all(server, with_retries(server.list), shown)
            except Failure as failure:
                raise InputError(f"cannot read {shown}: {failure}") from None
            except InputError:
                raise
            except ValueError as error:
                raise InputError(f"cannot send {shown}: {error}") from None
        self._check_patterns()

    def shown(self, index: int) -> str:
        return self.origins[index].shown

    def open_stream(self, index: int) -> Stream:
        server, file, _ = self.origins[index]
        return Stream(server.fetch(file, 0, None))

    def _check_patterns(self) -> None:
        """Refuse patterns that were surely meant for the files below the URL's name."""
        for name, url in self._tops.items():
            arrival = f"{url} arrives as {readable(name)}"
            for _, pattern in self._choices.rules:
                if is_anchored_elsewhere(pattern, self._tops):
                    raise InputError(
                        f"the pattern {quote(readable(pattern))} can match nothing, since "
                        f"{arrival}; write {quote(readable(b'/' + name + pattern))}"
                    )
            if not self.listing.entries:
                raise InputError(f"{arrival}, which is excluded; --include that first")

    def _add_all(self, server: Server, files: list[RemoteFile], url: str) -> None:
        top = self._top_name(server, url, is_file=len(files) == 1 and not files[0].path)
        for file in sorted(files, key=lambda file: file.path.split("/")):
            origin = Origin(server, file, url)
            path = b"/".join(filter(None, [top, os.fsencode(file.path)]))
            if problem := _why_no_path(file.path):
                self.skipped.append(f"{origin.shown}: {problem}")
                self.spared.append(path)
            elif path.endswith(b"/"):
                self._folder(path[:-1])
            else:
                self._add_file(path, origin)

    def _top_name(self, server: Server, url: str, *, is_file: bool) -> bytes:
        """The name under which the URL arrives, which is empty for a folder's contents."""
        if self._choices.name == ".":
            if is_file:
                raise InputError("--name . is for the contents of a single folder")
            return b""
        if self._choices.name is None and not server.name:
            raise InputError(f"{url} needs a name to arrive under: give --name NAME")
        name = os.fsencode(server.name if self._choices.name is None else self._choices.name)
        check_name(name)
        if name in self._tops:
            raise InputError(f"{self._tops[name]} and {url} would both arrive as {readable(name)}")
        self._tops[name] = url
        return name

    def _add_file(self, path: bytes, origin: Origin) -> None:
        folder, _, name = path.rpartition(b"/")
        if (parent := self._folder(folder)) is None or self._filter.excludes(path, False):
            return
        file, index = origin.file, len(self.listing.entries)
        self._indexes[path], self.origins[index] = index, origin
        if file.size is None:
            self.listing.add(Entry(parent, name, "pipe"))
            return
        entry = Entry(parent, name, "file", None, file.mtime_ns, file.size)
        digests = self.cache.recall(key) if (key := origin.cache_key) else b""
        pieces = entry.pieces_in(file.size)
        if len(digests) == pieces * DIGEST_BYTES:
            self.remembered[index] = digests
            if all(digest_at(digests, position) != UNKNOWN for position in range(pieces)):
                entry = entry._replace(digest=file_digest(digests))
        self.listing.add(entry._replace(checksum=file.checksum if file.size else b""))

    def _folder(self, path: bytes) -> int | None:
        """The index of this folder, which is listed if it is new. None if it is excluded."""
        if path not in self._indexes:
            above, _, name = path.rpartition(b"/")
            self._indexes[path] = None
            parent = self._folder(above)
            if parent is not None and not self._filter.excludes(path, is_folder=True):
                self._indexes[path] = len(self.listing.entries)
                self.listing.add(Entry(parent, name, "folder"))
        if (index := self._indexes[path]) in self.origins:
            raise ValueError(f"{quote(readable(path))} is both a file and a folder")
        return index


def _why_no_path(path: str) -> str | None:
    """A bucket's keys are any text, which a disk may not be able to hold."""
    for name in os.fsencode(path.removesuffix("/")).split(b"/") if path else ():
        try:
            check_name(name)
        except ValueError as error:
            return str(error)
    return None


def _connect(url: str) -> Server:
    scheme, rest = address.split(url)
    if scheme == "hf":
        from braidcast.files.send.urls.hub import Hub

        return Hub(f"hf://{rest}")
    if scheme in ("s3", "gs"):
        from braidcast.files.send.urls.buckets import S3, Gcs

        return S3(url) if scheme == "s3" else Gcs(url)
    from braidcast.files.send.urls.web import Web

    return Web(f"{scheme}://{rest}")
