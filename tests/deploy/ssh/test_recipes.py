"""The manual's remote shells for containers and for sudo, taken from its own text."""

import os
import re
import secrets
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

import braidcast
from tests.helpers import ROOT

IMAGE = "python:3.11-slim"


def recipe(word):
    """The value of -e in the manual's command that has this word."""
    [line] = re.findall(
        rf"(?m)^braidcast copy -e .*{word}.*", (ROOT / "docs/launchers.md").read_text()
    )
    return shlex.split(line)[3]


def docker(*words):
    return subprocess.run(["docker", *words], capture_output=True)


def test_docker_exec_reaches_containers(file):
    if not shutil.which("docker") or docker("image", "inspect", IMAGE).returncode:
        pytest.skip(f"needs a Docker engine that has {IMAGE}")
    names = [f"braidcast-test-{secrets.token_hex(4)}" for _ in range(2)]
    try:
        for name in names:
            assert not docker("run", "--detach", "--name", name, IMAGE, "sleep", "300").returncode
        delivery = braidcast.copy(file, f"{','.join(names)}:/srv", rsh=recipe("docker"))
        assert not delivery.failed
        for name in names:
            assert docker("exec", name, "cat", f"/srv/{file.name}").stdout == file.read_bytes()
    finally:
        docker("rm", "--force", *names)


def test_sudo_writes_as_another_user(tmp_path, monkeypatch, file):
    if not shutil.which("sudo") or subprocess.call(["unshare", "--mount", "true"]):
        pytest.skip("needs sudo, and root for a mount namespace")
    # It stands in for `ssh -T HOST`, on a host with a /var/tmp of its own to keep the bundle in.
    (ssh := tmp_path / "ssh").write_text(
        '#!/bin/sh\nshift 2; cd /\nexec unshare --mount sh -c "mount -t tmpfs none /var/tmp; $*"\n'
    )
    ssh.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        shutil.chown(folder, "nobody")
        rsh = recipe("sudo").replace("-u deploy", "-u nobody")
        assert not braidcast.copy(file, f"127.0.0.1:{folder}", rsh=rsh).failed
        arrived = Path(folder, file.name)
        assert (arrived.owner(), arrived.read_bytes()) == ("nobody", file.read_bytes())
