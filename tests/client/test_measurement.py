"""`measure`: its experiments in the simulator, and the command on an emulated network."""

import pytest
from pytest import approx

from braidcast.client.measurement import SECONDS, Measurement
from braidcast.network.readers import read_network
from braidcast.protocol.control.questions import Ask
from tests.helpers import COMMAND, assert_refused, braidcast, multicast_of
from tests.protocol.transfer.worlds import World, limited, switch
from tests.wan import Wan, unavailable


def surveyed(stated, true):
    net = World(stated, true)
    net.equip(lambda name, reply: None)
    measurement = Measurement("S", net.planned().gather().reports)
    for fillings in measurement.rounds:
        for name, node in net.nodes.items():
            node.report(Ask(number=0, change=measurement.experiment(fillings)))
            net.wake(name)
        net.wait(SECONDS + 1)
        measurement.record(
            fillings, {name: host.scheduler.findings for name, host in net.hosts.items()}
        )
    assert not measurement.unmeasured()
    return measurement.network(None)


def capacities(network):
    names = network.names
    return {
        "".join(sorted(names[x.u] + names[x.v])): x.shared + max(x.forward, x.backward)
        for x in network.links()
    }


def test_links_are_found_up_to_what_is_stated():
    def line(*rates):
        kinds = ["shared", "duplex", "oneway"]
        links = [(*ends, *x) for ends, *x in zip(["SA", "AB", "BX"], rates, kinds, strict=True)]
        return multicast_of(links, "S", "X")

    found = surveyed(line(50, 50, 6), line(4, 9, 30))
    assert capacities(found) == approx({"AS": 4, "AB": 9, "BX": 6}, rel=0.1)
    assert (found.source, found.receivers, found.uploads) == ("S", ("X",), {})


def test_hosts_of_which_nothing_is_stated():
    uploads = {"S": 12, "X": 8, "Y": 4, "Z": 4}
    found = surveyed(switch("SXYZ"), limited(switch("SXYZ"), uploads, {"Z": 6}))
    assert {found.names[n]: x for n, x in found.uploads.items()} == approx(uploads, rel=0.1)
    assert {found.names[n]: x for n, x in found.downloads.items()} == approx({"Z": 6}, rel=0.1)


@pytest.mark.skipif(bool(unavailable()), reason=unavailable() or "")
def test_the_command_writes_a_network_that_others_read(tmp_path):
    stated, hosts, out = tmp_path / "net.csv", tmp_path / "hosts", tmp_path / "found.toml"
    stated.write_text("u,v,capacity\nS,T,100 Mbit/s\n")
    operator = tmp_path / "net" / "operator.toml"
    with Wan("ST") as wan:
        wan.link("S", "T", 5e6, kind="shared", delay=0.005)
        hosts.write_text("".join(f"{name} {wan.address(name)}\n" for name in "ST"))
        options = "--source", "S", "--receivers", "T", "--hosts", hosts, "--no-coordinator"
        assert not braidcast("deploy", stated, *options, "--out", operator.parent).returncode
        for name in "ST":
            wan.start(name, *COMMAND, "node", operator.parent / "nodes" / f"{name}.toml")
        assert not wan.run("S", *COMMAND, "status", operator, "--wait").returncode
        result = wan.run("S", *COMMAND, "measure", operator, "--out", out)
    assert result.returncode == 0, result.stderr
    assert "loads the network for about" in result.stderr.splitlines()[0]
    assert 0 < capacities(read_network(out))["ST"] < 10e6
    assert_refused(braidcast("measure", operator, "--out", tmp_path / "x.csv"), ".toml")
