"""A repository on Hugging Face, or a part of one, pinned to the commit that it has at the start."""

import re
from typing import Any

from huggingface_hub import HfApi, HfFileSystem
from huggingface_hub.hf_file_system import HfFileSystemResolvedRepositoryPath

from braidcast.files.send.urls.server import Chunks, Failure, RemoteFile


class Hub:
    def __init__(self, url: str) -> None:
        self._fs = HfFileSystem(skip_instance_cache=True)
        try:
            place = self._fs.resolve_path(url.rstrip("/"))
        except (ValueError, NotImplementedError):
            raise Failure("expected hf://[datasets/]OWNER/NAME[@REVISION][/PATH]") from None
        if not isinstance(place, HfFileSystemResolvedRepositoryPath):
            raise Failure("only a repository has revisions, and can be sent")
        repository, kind = place.repo_id, place.repo_type
        commit = HfApi().repo_info(repository, repo_type=kind, revision=place.revision).sha
        if not commit:
            raise Failure("the hub names no commit for it")
        pinned = HfFileSystemResolvedRepositoryPath(kind, repository, commit, place.path_in_repo)
        self._root = pinned.unresolve()
        self.name = (place.path_in_repo or repository).rpartition("/")[2]

    def list(self) -> list[RemoteFile]:
        found: Any = self._fs.find(self._root, detail=True) or {
            self._root: self._fs.info(self._root)
        }
        return [self._describe(info) for info in found.values() if info["type"] == "file"]

    def fetch(self, file: RemoteFile, start: int, end: int | None) -> Chunks:
        assert end is not None
        path = f"{self._root}/{file.path}".rstrip("/")
        with self._fs.open(path, "rb", cache_type="none") as opened:
            opened.seek(start)
            data = opened.read(end - start)
        if len(data) == file.size:  # a mirror may ignore the range
            data = data[start:end]
        yield data

    def confirm(self, file: RemoteFile) -> None:
        """A commit never changes."""

    def _describe(self, info: dict[str, Any]) -> RemoteFile:
        checksum = info["lfs"]["sha256"] if info.get("lfs") else info["blob_id"]
        if not re.fullmatch("[0-9a-f]{40}|[0-9a-f]{64}", checksum or ""):
            checksum = ""  # a gated repository hides it from those who have no access
        path = info["name"].removeprefix(self._root).removeprefix("/")
        return RemoteFile(path, info["size"], checksum, checksum=bytes.fromhex(checksum))
