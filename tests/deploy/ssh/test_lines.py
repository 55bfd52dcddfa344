"""`copy` on emulated switches: a second network, and which line is named as the limit."""

import json
import subprocess

import pytest

from tests.helpers import COMMAND, wait_for
from tests.wan import lan

pytestmark = pytest.mark.skipif(bool(lan.unavailable()), reason=str(lan.unavailable()))
MB = 1_000_000


@pytest.fixture
def network(shell):
    with lan.Lan(["source", "a", "b"]) as network:
        for name in "ab":
            (shell.folder / network.address(name)).mkdir()
            enter = " ".join(network.inside(name))
            shell.set_login(network.address(name), f'set -- {enter} "$@"')
        yield network


def copy(shell, network, size, *options, meanwhile=lambda: None):
    file, hosts = shell.file(size), [network.address(name) for name in "ab"]
    words = file, f"--to={','.join(hosts)}:", "--rsh", shell.command, "--json", *options
    process = network.start("source", *COMMAND, "copy", *words, stdout=subprocess.PIPE)
    meanwhile()
    transfer = json.loads(process.communicate(timeout=200)[0])["stats"]["transfer"]
    shell.assert_delivered(file, hosts)
    return transfer


def test_a_quicker_network_is_found_and_may_fail_midway(shell, network):
    def cut():
        wait_for(lambda: network.sent("source", "eth1") > 5 * MB)
        assert network.sent("source") < 4 * MB
        network.cut_second_network()
        network.limit("source", up=1e9)

    network.limit("source", up=4e6)
    network.second_network(40e6)
    copy(shell, network, 16 * MB, meanwhile=cut)


def test_a_stated_address_keeps_the_data_on_its_network(shell, network):
    network.limit("source", up=40e6)
    network.second_network(1e9)
    rows = "".join(f"{network.address(name)},,,{network.address(name)}\n" for name in "ab")
    (limits := shell.folder / "limits.csv").write_text(f"node,upload,download,address\n{rows}")
    copy(shell, network, 4 * MB, "--limits", limits)
    assert sum(network.sent(name, "eth1") for name in network.names) < 10_000


# A host that starts late on a busy machine leaves the cause unclear, so these two only require that
# nothing else is blamed. tests/client/test_bottleneck.py requires the answers.
def test_nothing_else_is_blamed_for_a_thin_upload(shell, network):
    network.limit("source", up=4e6)
    found = copy(shell, network, 2 * MB)["limited_by"]
    assert found in ({"node": "source", "what": "upload"}, None)


def test_nothing_else_is_blamed_for_one_thin_download(shell, network):
    network.limit("b", down=4e6)
    found = copy(shell, network, 3 * MB)["limited_by"]
    assert found in ({"node": network.address("b"), "what": "download"}, None)


def test_equally_thin_downloads_are_not_taken_for_the_sources_upload(shell, network):
    for name in "ab":
        network.limit(name, down=4e6)
    assert copy(shell, network, 2 * MB)["limited_by"] is None
