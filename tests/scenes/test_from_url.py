"""The scenes in which it matters that the source is a URL."""

import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.files.urls.website import Website
from tests.scenes import test_scenes as scenes
from tests.scenes.conftest import Copy, CopyThroughNetwork, Send


class FromUrl:
    """Puts each file that a scene sends on a web server, and gives the command its URL."""

    def __init__(self, shell, stack):
        super().__init__(shell, stack)
        self.site, self.starts = stack.enter_context(Website()), 0

    def start(self, hosts, file: Path, *arguments, **options):
        if file.name not in self.site.files:
            self.site.add(file.name, file.read_bytes())
        self.starts += 1
        url = f"{self.site.url}/{file.name}?token=secret"
        return super().start(hosts, url, *arguments, **options)


@pytest.fixture
def command(request, shell):
    kind = getattr(request, "param", Copy)
    with ExitStack() as stack:
        yield type(kind.__name__, (FromUrl, kind), {})(shell, stack)


def test_receivers_that_failed_resume_and_fetch_only_what_they_lack(command):
    scenes.test_a_killed_and_a_full_receiver_stop_no_other_and_both_resume(command)
    assert command.site.sent < (5 + 4) * scenes.MB


def test_what_a_host_spoils_on_the_way_is_fetched_again(command):
    scenes.test_what_a_host_spoils_on_the_way_is_fetched_again(command)
    assert command.site.sent == 4 * scenes.MB * command.starts


@pytest.mark.parametrize("command", [Send, CopyThroughNetwork], indirect=True)
def test_a_planned_network_takes_a_url(command):
    hosts, file = [command.host()], command.shell.file(scenes.MB)
    assert command.run(hosts, file).status == 0
    command.assert_delivered(file, hosts)


def test_python_takes_a_url(command):
    hosts, file = [command.host()], command.shell.file(scenes.MB)
    url = command.site.add(file.name, file.read_bytes())
    program = "import braidcast, sys; braidcast.copy(sys.argv[1], sys.argv[2], rsh=sys.argv[3])"
    words = sys.executable, "-c", program, url, f"{hosts[0]}:", command.shell.command
    assert subprocess.run(words, capture_output=True, check=True).stderr == b""
    command.assert_delivered(file, hosts)


def test_hosts_receive_during_the_download_and_a_server_that_falls_silent_is_named(command):
    def fall_silent(request):
        if not request.headers["Range"].startswith("bytes=0-"):
            return over.wait()
        return False

    over, command.site.before = threading.Event(), fall_silent
    hosts, file = [command.host()], command.shell.file(scenes.MB)
    try:
        outcome = command.run(hosts, file, "--timeout", scenes.TIMEOUT)
    finally:
        over.set()
    stalled = f"it made no progress for {scenes.TIMEOUT} s"
    assert outcome.failed == {hosts[0]: f"{stalled}: the server does not answer"}
    assert command.partial_data(hosts[0]) and not (command.folder / hosts[0] / file.name).exists()
    assert "secret" not in outcome.stderr + str(outcome.transfer)
