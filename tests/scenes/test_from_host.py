"""The scenes in which it matters that the source is another host."""

from contextlib import ExitStack

import pytest

from tests.scenes import test_scenes as scenes
from tests.scenes.conftest import Copy

SOURCE_HOST = "127.0.0.99"


class FromHost(Copy):
    """Links each file that a scene sends into a further host's home, and names it there."""

    def __init__(self, shell, stack):
        super().__init__(shell, stack)
        (self.folder / SOURCE_HOST).mkdir()
        shell.set_login(SOURCE_HOST, "")

    def start(self, hosts, file, *arguments, **options):
        if not (link := self.folder / SOURCE_HOST / file.name).exists():
            link.symlink_to(file)
        return super().start(hosts, f"{SOURCE_HOST}:{file.name}", *arguments, **options)


@pytest.fixture
def command(shell):
    with ExitStack() as stack:
        yield FromHost(shell, stack)


@pytest.mark.parametrize(
    "scene",
    [
        scenes.test_a_killed_and_a_full_receiver_stop_no_other_and_both_resume,
        scenes.test_what_a_host_spoils_on_the_way_is_fetched_again,
        scenes.test_a_suspended_command_goes_on_and_after_ctrl_c_says_who_had_finished,
    ],
)
def test_the_scene_ends_as_it_does_from_this_machine(command, scene):
    scene(command)


def test_a_hosts_file_is_piped_and_then_a_command_runs(command):
    host, file = command.host(), command.shell.file(scenes.MB)
    outcome = command.run([host], file, "--pipe", "cat >part", "--then", f"mv part {file.name}")
    assert outcome.status == 0, outcome.stderr
    command.assert_delivered(file, [host])
    assert not (command.folder / SOURCE_HOST / "part").exists()
