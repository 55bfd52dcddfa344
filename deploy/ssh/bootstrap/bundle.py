"""A bundle is a node as one archive, whose `run` starts it. The sender caches what it packs."""

import gzip
import hashlib
import io
import json
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from braidcast.network.atomic import replacing
from braidcast.network.cache import cache_folder, clear_unused
from braidcast.network.errors import InputError

KEPT_SECONDS = 7 * 24 * 3600  # a bundle unused for so long is removed, as in host.sh
_PART_BYTES = 4 * 1024 * 1024  # each part is compressed by one thread
_TIME = 10**9  # every file gets this mtime, so that equal contents give an equal hash


class Contents(NamedTuple):
    """What goes into a bundle."""

    files: dict[str, bytes]
    origins: list[str]  # the bundle is out of date once one of these files changes


@dataclass(frozen=True)
class Bundle:
    sha256: str
    archive: memoryview  # tar and gzip

    @property
    def name(self) -> str:
        return f"node-{self.sha256[:32]}"


def load_or_pack(key: object, collect: Callable[[], Contents]) -> Bundle:
    """The bundle cached under this key, or a new one. Failing to cache it costs only time."""
    file = cache_folder() / f"packed-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}"
    with suppress(OSError, ValueError, TypeError):
        data = file.read_bytes()
        versions, sha256 = json.loads(data[: (end := data.index(b"\n"))])
        bundle = _bundle(memoryview(data)[end + 1 :])
        if versions == _versions(versions) and bundle.sha256 == sha256:
            os.utime(file)
            return bundle
    contents = collect()
    bundle = _bundle(memoryview(_archive(contents.files)))
    with suppress(OSError, InputError):
        file.parent.mkdir(0o700, parents=True, exist_ok=True)
        with replacing(file, 0o600) as draft:
            head = json.dumps([_versions(contents.origins), bundle.sha256]).encode()
            draft.write_bytes(b"\n".join([head, bundle.archive]))
        clear_unused(file.parent, "packed-*", KEPT_SECONDS)
    return bundle


def _bundle(archive: memoryview) -> Bundle:
    return Bundle(hashlib.sha256(archive).hexdigest(), archive)


def _versions(files: Iterable[str]) -> dict[str, list[int]]:
    statuses = ((file, os.stat(file)) for file in files)  # noqa: PTH116 (twice as quick)
    return {file: [s.st_size, s.st_mtime_ns, s.st_ctime_ns] for file, s in statuses}


def _archive(files: dict[str, bytes]) -> bytes:
    import tarfile

    plain = io.BytesIO()
    with tarfile.open(fileobj=plain, mode="w", format=tarfile.GNU_FORMAT) as archive:
        for name, data in sorted(files.items()):
            member = tarfile.TarInfo(name)
            member.size, member.mtime, member.mode = len(data), _TIME, 0o700
            archive.addfile(member, io.BytesIO(data))
    whole = plain.getbuffer()
    parts = (whole[start : start + _PART_BYTES] for start in range(0, len(whole), _PART_BYTES))
    with ThreadPoolExecutor() as threads:
        return b"".join(threads.map(lambda part: gzip.compress(part, 6, mtime=0), parts))
