"""Reading the pieces of files on servers, so that every receiver gets one version of each."""

import threading
import time
from collections.abc import Iterator, Sequence

from braidcast.files.choices import Choices
from braidcast.files.digests import UNKNOWN, Contents, DigestTable, Fingerprint, digest_at
from braidcast.files.listing import Extent
from braidcast.files.send.reader import Unreadable
from braidcast.files.send.scanner import PathName
from braidcast.files.send.urls.downloader import Downloader
from braidcast.files.send.urls.scanner import Origin, UrlScanner
from braidcast.files.send.urls.server import CHANGED, Failure, with_retries

SAVE_SECONDS = 30.0  # so that a command that is killed costs little more than that


def open_urls(paths: Sequence[PathName], choices: Choices) -> "tuple[UrlScanner, UrlReader]":
    scanner = UrlScanner(paths, choices)
    return scanner, UrlReader(scanner, dry_run=choices.dry_run)


class UrlReader:
    """What a `Reader` is for files on this machine. A piece's digest never changes once known."""

    def __init__(self, scanner: UrlScanner, *, dry_run: bool) -> None:
        self.downloader = Downloader(scanner, self._accept)
        self.grown: set[int] = set()  # always empty: a file that grows has another version
        self._scanner, self._listing, self._dry_run = scanner, scanner.listing, dry_run
        self._lock = threading.Lock()  # for what follows, which the downloader's threads use
        self._digests = DigestTable()
        self._unknown: dict[int, int] = {}  # by entry, how many digests
        self._unsaved: set[int] = set()  # the entries that have new ones
        self._saved_at = time.monotonic()

    @property
    def steps(self) -> int:
        return self.downloader.received

    def read(self, number: int, place: Extent) -> list[Contents]:
        """This piece alone. It raises Unreadable."""
        try:
            return [self.downloader.read(number, place.entry)]
        except Failure as failure:
            raise self.unreadable(place.entry, failure) from None

    def fingerprint(self, number: int, place: Extent) -> Fingerprint:
        """Nothing is fetched for a digest alone, or a changed file would be fetched twice.

        A receiver requests a piece whose digest is unknown. Only in a dry run it must not.
        """
        if (known := self._known(number, place.entry)) == UNKNOWN and self._dry_run:
            self.downloader.foresee([(number, self._listing.span(place.entry)[1])])
            known = self.read(number, place)[0][1]
        return Fingerprint(known)

    def unreadable(self, index: int, error: Exception) -> Unreadable:
        return Unreadable(f"cannot read {self._scanner.shown(index)}: {error}")

    def close(self) -> None:
        self.downloader.cancel()
        with self._lock:
            self._save()

    def _known(self, number: int, index: int) -> bytes:
        known = self._digests.get(number)
        if known == UNKNOWN and (remembered := self._scanner.remembered.get(index)):
            return digest_at(remembered, number - self._listing.span(index)[0])
        return known

    def _accept(self, number: int, index: int, digest: bytes) -> None:
        """Note the digest of a piece that has come, or raise Failure."""
        server, file, _ = origin = self._scanner.origins[index]
        with self._lock:
            if (known := self._known(number, index)) == digest:
                return
            if known == UNKNOWN:
                if (unknown := self._count_unknown(index)) == 1:
                    with_retries(lambda: server.confirm(file), self.downloader.sleep)
                self._unknown[index] = unknown - 1
            elif not file.checksum:  # with one, the receivers find out which of the two is right
                self._forget(index, origin)
                raise Failure(CHANGED)
            self._digests.put(number, digest)
            self._unsaved.add(index)
            if time.monotonic() > self._saved_at + SAVE_SECONDS:
                self._save()

    def _count_unknown(self, index: int) -> int:
        if index not in self._unknown:
            self._unknown[index] = list(self._digests_of(index)).count(UNKNOWN)
        return self._unknown[index]

    def _digests_of(self, index: int) -> Iterator[bytes]:
        return (self._known(number, index) for number in range(*self._listing.span(index)))

    def _forget(self, index: int, origin: Origin) -> None:
        """The server has given two contents one version, so that vouches for nothing."""
        if key := origin.cache_key:
            self._scanner.cache.forget(key)
            self._scanner.origins[index] = origin._replace(file=origin.file._replace(version=""))

    def _save(self) -> None:
        """Files that were fetched in part count too, so that a transfer resumes within them."""
        for index in self._unsaved:
            if key := self._scanner.origins[index].cache_key:
                self._scanner.cache.remember(key, b"".join(self._digests_of(index)))
        self._scanner.cache.save()
        self._unsaved, self._saved_at = set(), time.monotonic()
