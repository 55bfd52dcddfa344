"""Real file systems on scratch folders. A test is skipped where one cannot be had."""

import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from tests.helpers import wait_for

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="it needs root")


class Mounts(ExitStack):
    def tmpfs(self, point, size):
        return self._mount(point, "-t", "tmpfs", "-o", f"size={size}", "tmpfs")

    def image(self, point, file):
        """An ext4 of its own, which may be frozen. It is thawed at the end."""
        _require("mkfs.ext4", "fsfreeze")
        with file.open("wb") as image:
            image.truncate(32 * 2**20)
        subprocess.run(["mkfs.ext4", "-q", file], check=True)
        self._mount(point, "-o", "loop", file)
        self.callback(subprocess.run, ["fsfreeze", "--unfreeze", point], capture_output=True)
        return point

    def bindfs(self, point, folder, *options):
        """As over NFS, a lock on a folder holds only within one such mount."""
        _require("bindfs")
        for path in (point, folder):
            path.mkdir(parents=True, exist_ok=True)
        command = ["bindfs", "-f", *options, folder, point]
        server = self.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        self.callback(server.kill)
        wait_for(lambda: point.is_mount() or server.poll() is not None)
        if not point.is_mount():
            pytest.skip(f"it needs FUSE: {server.stderr.read().strip()}")
        return self._unmounted_later(point)

    def _mount(self, point, *words):
        _require("mount")
        point.mkdir(parents=True, exist_ok=True)
        result = subprocess.run(["mount", *words, point], capture_output=True, text=True)
        if not point.is_mount():
            pytest.skip(f"it needs to mount: {result.stderr.strip()}")
        return self._unmounted_later(point)

    def _unmounted_later(self, point):
        self.callback(subprocess.run, ["umount", "--lazy", point])  # Ctrl-C may have done it
        return point


def _require(*programs):
    if os.geteuid() != 0:
        pytest.skip("it needs root, to mount")
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"it needs {' and '.join(missing)}")
