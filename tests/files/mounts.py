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

    def bind(self, point, source):
        if source.is_file():
            point.touch()
        return self._mount(point, "--bind", source)

    def image(self, point, file, *options):
        """An ext4 of its own, which may be frozen. It is thawed at the end."""
        _require("mkfs.ext4", "fsfreeze")
        _make_image(file, "mkfs.ext4", "-q", *options)
        self._mount(point, "-o", "loop", file)
        self.callback(subprocess.run, ["fsfreeze", "--unfreeze", point], capture_output=True)
        return point

    def squashfs(self, point, folder, file):
        """An image of the folder, built with fixed times."""
        _require("mksquashfs")
        options = "-noappend", "-all-time", "0", "-mkfs-time", "0", "-processors", "1"
        subprocess.run(["mksquashfs", folder, file, *options], check=True, capture_output=True)
        return self._mount(point, "-o", "loop,ro", file)

    def overlay(self, point, lower, writable):
        for folder in (lower, writable / "upper", writable / "work"):
            folder.mkdir(parents=True, exist_ok=True)
        options = f"lowerdir={lower},upperdir={writable}/upper,workdir={writable}/work"
        return self._mount(point, "-t", "overlay", "-o", options, "overlay")

    def exfat(self, point, file):
        """A disk that ignores case, and gives each spelling an inode number of its own."""
        _require("mkfs.exfat", "mount.exfat-fuse", "losetup")
        _make_image(file, "mkfs.exfat")
        found = subprocess.run(["losetup", "-f", "--show", file], capture_output=True, text=True)
        if found.returncode:
            pytest.skip(f"it needs a loop device: {found.stderr.strip()}")
        self.callback(subprocess.run, ["losetup", "--detach", device := found.stdout.strip()])
        return self._mount(point, "-t", "exfat-fuse", device)

    def bindfs(self, point, folder, *options):
        """As over NFS, a lock on a folder holds only within one such mount."""
        folder.mkdir(parents=True, exist_ok=True)
        return self._serve(point, "bindfs", "-f", *options, folder)

    def mergerfs(self, point, *disks):
        options = "minfreespace=4K,category.create=epmfs"
        return self._serve(point, "mergerfs", "-f", "-o", options, ":".join(map(str, disks)))

    def _serve(self, point, *command):
        _require(command[0])
        point.mkdir(parents=True, exist_ok=True)
        server = subprocess.Popen([*command, point], stderr=subprocess.PIPE, text=True)
        self.enter_context(server)
        self.callback(server.kill)
        wait_for(lambda: point.is_mount() or server.poll() is not None)
        if not point.is_mount():
            pytest.skip(f"it needs FUSE: {server.stderr.read().strip()}")
        return self._unmounted_later(point)

    def _mount(self, point, *words):
        _require("mount")
        if not point.exists():
            point.mkdir(parents=True)
        result = subprocess.run(["mount", *words, point], capture_output=True, text=True)
        if result.returncode:
            pytest.skip(f"it needs to mount: {result.stderr.strip()}")
        return self._unmounted_later(point)

    def _unmounted_later(self, point):
        self.callback(subprocess.run, ["umount", "--lazy", point])  # Ctrl-C may have done it
        return point


def _make_image(file, *command):
    with file.open("wb") as image:
        image.truncate(32 * 2**20)
    subprocess.run([*command, file], check=True, capture_output=True)


def _require(*programs):
    if os.geteuid() != 0:
        pytest.skip("it needs root, to mount")
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"it needs {' and '.join(missing)}")
