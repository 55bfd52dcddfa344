"""A carried node through a real sshd, in roots that have no Python and nothing else of ours."""

import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path
from random import Random

import pytest

from tests.helpers import COMMAND, wait_for
from tests.wan import Wan, ssh, unavailable

TOOLS = "sh cat chmod find gzip head id ls mkdir mv rm sha256sum tail tar touch uname".split()  # noqa: SIM905
ENTER = """
touch "$0/dev/null" && mount --bind /dev/null "$0/dev/null" &&
mount -t tmpfs -o size=1m none "$0/small" &&
mount -t tmpfs -o noexec none "$0/home/.cache" &&
exec env -i HOME=/home PATH=/bin SSH_CONNECTION="$SSH_CONNECTION" "$1" "$0" /bin/sh -c "$2"
"""


def with_debians_tools(root):
    for tool in map(shutil.which, TOOLS):
        shutil.copy(tool, root / "bin")
        libraries = subprocess.run(["ldd", tool], capture_output=True, text=True).stdout
        for library in map(Path, re.findall(r"(/\S+) \(0x", libraries)):
            (copy := root / library.relative_to("/")).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(library, copy)


def with_busybox(root):
    """It has no C library at all."""
    busybox = shutil.which("busybox")
    if not busybox or not subprocess.run(["ldd", busybox], capture_output=True).returncode:
        pytest.skip("needs a static busybox")
    shutil.copy(busybox, root / "bin")
    for tool in TOOLS:
        (root / "bin" / tool).symlink_to("busybox")


class Jail:
    """The host `far`. Its cache folder is mounted noexec, and /small holds 1 MiB."""

    def __init__(self, wan, folder, furnish):
        self.wan, self.root, self.keys = wan, folder / "root", ssh.Ssh(folder / "ssh")
        for name in ("bin", "dev", "small", "home/.cache", "var/tmp"):
            (self.root / name).mkdir(parents=True)
        furnish(self.root)
        enter = shlex.join(
            ["unshare", "-m", "sh", "-c", ENTER, str(self.root), shutil.which("chroot")]
        )
        (folder / "enter").write_text(f'exec {enter} "$SSH_ORIGINAL_COMMAND"')
        self.keys.serve(wan, "far", f"ForceCommand sh {shlex.quote(str(folder / 'enter'))}")
        with self.keys.config.open("a") as config:
            config.write(f"Host far\n  HostName {wan.address('far')}\n")
        self.file = folder / "model.bin"
        self.file.write_bytes(Random(1).randbytes(3_000_000))

    def start(self, folder, *options):
        rsh = shlex.join(["ssh", "-F", str(self.keys.config)])
        command = *COMMAND, "copy", self.file, f"--to=far:{folder}", "--rsh", rsh, "--json"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return self.wan.start("here", *command, *options, **pipes)

    def copy(self, folder, *options):
        output, errors = self.start(folder, *options).communicate()
        assert output, errors
        return json.loads(output)


@pytest.fixture
def wan():
    if reason := unavailable() or ssh.unavailable():
        pytest.skip(reason)
    with Wan(["here", "far"]) as wan:
        wan.link("here", "far")
        yield wan


def test_a_root_without_python_gets_a_file_resumes_it_and_tells_of_a_full_disk(wan, tmp_path):
    jail = Jail(wan, tmp_path, with_debians_tools)
    (limits := tmp_path / "limits.csv").write_text("node,upload\nsource,4 Mbit/s\n")
    copy = jail.start("~/in", "--limits", limits)
    partials = jail.root / "home" / "in" / ".braidcast-partial"
    wait_for(lambda: any(p.stat().st_blocks > 500 for p in partials.glob("[0-9a-f]*")))
    copy.terminate()
    copy.communicate()
    wait_for(lambda: not list(partials.glob("host-*")))
    transfer = jail.copy("~/in")["stats"]["transfer"]
    assert not transfer["failed"] and 0 < transfer["sent_bytes"] < transfer["bytes"]
    assert (jail.root / "home" / "in" / "model.bin").read_bytes() == jail.file.read_bytes()
    assert "the disk is full" in jail.copy("/small")["stats"]["transfer"]["failed"]["far"]
    assert len(list(jail.root.glob(f"var/tmp/braidcast-{os.getuid()}/node-*"))) == 1


def test_a_root_without_a_c_library_plans_decodes_and_tells_of_a_full_disk(wan, tmp_path):
    jail = Jail(wan, tmp_path, with_busybox)
    (network := tmp_path / "net.csv").write_text("from,to,capacity\nsource,far,100 Mbit/s\n")
    plan = jail.copy("/home/in", "--network", network)
    assert plan["stats"]["transfer"]["failed"] == {} and plan["rate"] == pytest.approx(1e8)
    assert (jail.root / "home" / "in" / "model.bin").read_bytes() == jail.file.read_bytes()
    failed = jail.copy("/small", "--network", network)["stats"]["transfer"]["failed"]
    assert "the disk is full" in failed["far"]
    assert list(jail.root.glob("var/tmp/*/node-*/modules/*.libs/libisal*"))
