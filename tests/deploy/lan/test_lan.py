"""`deploy --hosts`, with each node in a network namespace that reaches only its neighbours."""

import json

import pytest

from tests.helpers import BUTTERFLY, COMMAND, example, wait_for
from tests.wan import Wan, unavailable

if reason := unavailable():
    pytest.skip(reason, allow_module_level=True)

NETWORK = example(BUTTERFLY).network
LINKS = [(NETWORK.names[link.u], NETWORK.names[link.v]) for link in NETWORK.links()]


@pytest.fixture
def wan():
    with Wan(NETWORK.names) as wan:
        join(wan, LINKS)
        yield wan


def join(wan, links, loss=0):
    for u, v in links:
        wan.link(u, v, loss=loss)


def start(cli, wan, folder, addresses):
    """The nodes take turns at the kinds of address in `addresses`. Returns the operator's file."""
    hosts, out = folder / "hosts", folder / "out"
    lines = [f"{name} {addresses[i % len(addresses)](name)}\n" for i, name in enumerate(wan.names)]
    hosts.write_text("".join(lines))
    assert cli("deploy", BUTTERFLY, "--hosts", hosts, "--out", out).returncode == 0
    for name in wan.names:
        wan.start(name, *COMMAND, "node", out / "nodes" / f"{name}.toml")
    wan.start("A", *COMMAND, "coordinator", out / "coordinator.toml")
    return out / "operator.toml"


def plan_with(wan, operator, **wanted):
    def matches():
        result = wan.run("S", *COMMAND, "status", operator, "--wait", "--json", timeout=200)
        plan = json.loads(result.stdout) if result.returncode == 0 else {}
        return all(plan.get(key) == value for key, value in wanted.items()) and plan

    return wait_for(matches)


def whole_plan(wan, operator):
    return plan_with(wan, operator, down=[], links_down=[], coordinator="up")


def test_a_partition_is_planned_around_and_heals(cli, wan, tmp_path):
    operator = start(cli, wan, tmp_path, [wan.address])
    before = whole_plan(wan, operator)
    assert before["rate"] == pytest.approx(20e6)

    join(wan, [link for link in LINKS if len({"D", "T2"}.intersection(link)) == 1], loss=1)
    apart = plan_with(wan, operator, unreachable=["T2"], down=["D", "T2"])
    assert apart["rate"] == pytest.approx(10e6)

    join(wan, LINKS)
    healed = whole_plan(wan, operator)
    assert healed["rate"] == pytest.approx(20e6)
    assert before["epoch"] < apart["epoch"] < healed["epoch"]


def test_ipv6_and_host_names_under_packet_loss(cli, wan, tmp_path):
    join(wan, LINKS, loss=0.03)
    plan = whole_plan(wan, start(cli, wan, tmp_path, [wan.ipv6, wan.host_name, wan.address]))
    assert sum(wan.lost(u, v) for u, v in LINKS) > 0
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    assert plan["rate"] == pytest.approx(20e6)
    assert cli("verify", BUTTERFLY, tmp_path / "plan.json").returncode == 0
