"""`deploy --hosts`, with each node in a network namespace that reaches only its neighbours."""

import json
import subprocess

import pytest

from tests.deploy import namespaces
from tests.helpers import BUTTERFLY, COMMAND, example, wait_for

if reason := namespaces.unavailable():
    pytest.skip(reason, allow_module_level=True)


@pytest.fixture
def lan(tmp_path):
    with namespaces.Lan(example(BUTTERFLY).network, tmp_path) as lan:
        yield lan


def start(cli, lan, addresses):
    """The nodes take turns at the kinds of address in `addresses`."""
    names, hosts, out = lan.network.names, lan.folder / "hosts", lan.folder / "out"
    lines = [f"{name} {addresses[i % len(addresses)](name)}\n" for i, name in enumerate(names)]
    hosts.write_text("".join(lines))
    assert cli("deploy", BUTTERFLY, "--hosts", hosts, "--out", out).returncode == 0
    for name in names:
        lan.start(name, "node", out / "nodes" / f"{name}.toml")
    lan.start("A", "coordinator", out / "coordinator.toml")


def plan_with(lan, **wanted):
    def matches():
        operator = lan.folder / "out" / "operator.toml"
        command = lan.inside("S", *COMMAND, "status", operator, "--wait", "--json")
        result = subprocess.run(command, capture_output=True, text=True, timeout=200)
        plan = json.loads(result.stdout) if result.returncode == 0 else {}
        return all(plan.get(key) == value for key, value in wanted.items()) and plan

    return wait_for(matches)


def whole_plan(lan):
    return plan_with(lan, down=[], links_down=[], coordinator="up")


def test_only_neighbours_have_a_route_to_each_other(lan):
    for name in lan.network.names:
        neighbours = [v if u == name else u for u, v in lan.links if name in (u, v)]
        routes = json.loads(lan.run(name, "ip", "-json", "route"))
        assert {route["dst"] for route in routes} == set(map(lan.ipv4, neighbours))


def test_a_partition_is_planned_around_and_heals(cli, lan):
    start(cli, lan, [lan.ipv4])
    before = whole_plan(lan)
    assert before["rate"] == pytest.approx(20e6)

    for u, v in lan.links:
        if {u, v} & {"D", "T2"} and {u, v} != {"D", "T2"}:
            lan.drop(u, v)
    apart = plan_with(lan, unreachable=["T2"], down=["D", "T2"])
    assert apart["rate"] == pytest.approx(10e6)

    lan.heal()
    healed = whole_plan(lan)
    assert healed["rate"] == pytest.approx(20e6)
    assert before["epoch"] < apart["epoch"] < healed["epoch"]


def test_ipv6_and_host_names_under_packet_loss(cli, lan):
    for link in lan.links:
        lan.drop(*link, one_in=20)
    start(cli, lan, [lan.ipv6, lan.host_name, lan.ipv4])
    plan = whole_plan(lan)
    assert sum(map(lan.dropped, lan.network.names)) > 0
    (lan.folder / "plan.json").write_text(json.dumps(plan))
    assert plan["rate"] == pytest.approx(20e6)
    assert cli("verify", BUTTERFLY, lan.folder / "plan.json").returncode == 0
