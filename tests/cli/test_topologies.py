"""Public files as their authors saved them."""

import json
from collections import Counter

import pytest

from braidcast.network.readers import Inventory, read_network
from tests import shared_data

ZOO = shared_data.SHARED / "topologies" / "zoo"


@shared_data.each(shared_data.cases(folder="topologies"))
def test_known_optimum(cli, case, tmp_path):
    plan = tmp_path / "plan.json"
    solved = cli("solve", *case.arguments, "--out", plan)
    assert solved.returncode == 0, solved.stderr
    assert json.loads(plan.read_text())["rate"] == pytest.approx(case.optimum, rel=1.1e-6)
    verified = cli("verify", *case.arguments, plan)
    assert verified.returncode == 0, verified.stderr


def contents(path):
    """All that is read of a file, in a form that does not depend on its order."""
    inventory = Inventory()
    network = read_network(path, default_capacity="1M", inventory=inventory)
    assert not inventory.problems
    names = network.names
    return {
        "title": network.title,
        "names": sorted(names),
        "kinds": inventory.kinds,
        "links": {frozenset((names[u], names[v])): rest for u, v, *rest in network.links()},
        "positions": {names[node]: point for node, point in network.positions.items()},
        "unit": network.unit,
        "notes": Counter(network.notes),
    }


@pytest.mark.skipif(not ZOO.is_dir(), reason=shared_data.ABSENT)
def test_the_whole_zoo_loads_and_twins_agree():
    twins = sorted(ZOO.glob("*.gml"))
    assert len(twins) == 276
    differences = {}
    for path in twins:
        gml, graphml = contents(path), contents(path.with_suffix(".graphml"))
        if different := [aspect for aspect in gml if gml[aspect] != graphml[aspect]]:
            differences[path.stem] = different
    assert differences == {}
