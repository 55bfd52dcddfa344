"""Objects in S3 and in Google Cloud Storage. A write replaces a whole object, and its version."""

from contextlib import suppress
from datetime import datetime
from typing import Any

from braidcast.files.filesystems import SECOND_NS
from braidcast.files.send.urls.address import split
from braidcast.files.send.urls.server import CHANGED, Chunks, Failure, RemoteFile, chunks_of


class _Bucket:
    VERSION: str  # the keys in the details that fsspec lists
    TIME: str

    def __init__(self, url: str, fs: Any, service: str) -> None:
        self._fs, self._service, self._root = fs, service, split(url)[1].rstrip("/")
        self._is_prefix = url.endswith("/") or "/" not in self._root
        self.name = self._root.rpartition("/")[2]

    def list(self) -> list[RemoteFile]:
        """An object comes first: reading one needs no right to list its bucket."""
        if not self._is_prefix:
            with suppress(FileNotFoundError):
                if (info := self._fs.info(self._root))["type"] == "file":
                    return [self._describe("", info)]
        prefix = self._root + "/"
        if not (found := self._fs.find(self._root, detail=True)):
            raise FileNotFoundError
        return [
            self._describe(name.removeprefix(prefix), info)
            for name, info in found.items()
            if name.startswith(prefix) and name != prefix
        ]

    def confirm(self, file: RemoteFile) -> None:
        """Every response has been of the listed version."""

    def _describe(self, path: str, info: dict[str, Any]) -> RemoteFile:
        time, mark = info.get(self.TIME), str(info.get(self.VERSION) or "")
        mtime_ns = int(time.timestamp()) * SECOND_NS if isinstance(time, datetime) else None
        version = f"{self._service} {self._root}/{path} {mtime_ns} {mark}" if mark else ""
        return RemoteFile(path, info["size"], version, mtime_ns, has_ranges=bool(mark))

    def _path(self, file: RemoteFile) -> str:
        return f"{self._root}/{file.path}" if file.path else self._root


class S3(_Bucket):
    VERSION, TIME = "ETag", "LastModified"

    def __init__(self, url: str) -> None:
        from fsspec.asyn import sync
        from s3fs import S3FileSystem

        fs = S3FileSystem(skip_instance_cache=True)
        client = fs.connect()
        is_settled = fs.anon or fs.key or fs.client_kwargs.get("aws_access_key_id")
        if not (is_settled or sync(fs.loop, fs.session.get_credentials)):
            fs = S3FileSystem(anon=True, skip_instance_cache=True)  # the bucket may be public
        super().__init__(url, fs, client.meta.endpoint_url)

    def fetch(self, file: RemoteFile, start: int, end: int | None) -> Chunks:
        assert end is not None
        bucket, _, key = self._path(file).partition("/")
        request = {"Bucket": bucket, "Key": key, "Range": f"bytes={start}-{end - 1}"}
        if tag := _mark(file):
            request["IfMatch"] = tag
        response = self._fs.call_s3("get_object", **request, **self._fs.req_kw)
        body = response["Body"]
        try:
            if response.get("ETag", "").strip('"') != tag.strip('"'):  # not all heed If-Match
                raise Failure(CHANGED)
            if response["ContentLength"] != end - start:
                raise Failure("the server sends another range than it was asked for")
            yield from chunks_of(self._fs.loop, body.read)
        finally:
            self._fs.loop.call_soon_threadsafe(body.close)


class Gcs(_Bucket):
    VERSION, TIME = "generation", "mtime"

    def __init__(self, url: str) -> None:
        from gcsfs.core import GCSFileSystem

        fs = GCSFileSystem(skip_instance_cache=True)
        super().__init__(url, fs, fs.base)

    def fetch(self, file: RemoteFile, start: int, end: int | None) -> Chunks:
        assert end is not None
        try:
            data = self._fs.cat_file(self._path(file), start, end, generation=_mark(file) or None)
        except FileNotFoundError:
            raise Failure(CHANGED) from None
        if len(data) != end - start:
            raise Failure("the server sends other bytes than it stores, as it does to unpack gzip")
        yield data


def _mark(file: RemoteFile) -> str:
    """The ETag or the generation, with which a version ends."""
    return file.version.rpartition(" ")[2]
