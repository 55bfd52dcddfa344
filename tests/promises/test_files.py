"""Files that the first release wrote or read open whole, and can be used."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import braidcast
from tests.promises import program
from tests.promises.program import RELEASE, call, keys, recorded


@pytest.fixture
def deployed():
    shutil.copytree(RELEASE / "deployed", ".", dirs_exist_ok=True)
    for path in Path().glob("*/gitignore"):
        path.rename(path.with_name(".gitignore"))


def holds(new, old):
    """Whether all that `old` says is in `new`, which may have more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("name", recorded("networks"))
def test_a_network_file_means_the_same(name):
    old, new = recorded("networks")[name], program.describe(name)
    assert new.pop("rate") == pytest.approx(old.pop("rate"), rel=2e-6)
    del old["notes"]  # their wording is free
    assert {key: new[key] for key in old} == old


@pytest.mark.parametrize("name", program.PLANS)
def test_a_plan_opens_whole_and_is_still_proved(name):
    path, network = shutil.copy(RELEASE / "plans" / f"{name}.json", "."), program.PLANS[name][0]
    assert holds(braidcast.load_plan(path).to_dict(), json.loads(Path(path).read_text()))
    assert call(f"verify {network} {path}")[0] == 0
    assert call(f"report {network} {path} --out page.html")[0] == 0


@pytest.mark.parametrize("folder", ["net", "lan"])
def test_deploying_again_keeps_keys_ports_and_settings(deployed, folder):
    def configs():
        return {path: tomllib.loads(path.read_text()) for path in Path(folder).rglob("*.toml")}

    before = configs()
    (line,) = (x for x in [program.DEPLOY, *program.COMMANDS] if f"--out {folder}" in x)
    assert call(line)[0] == 0
    assert len(before) == 5
    assert holds(configs(), before)


def test_the_old_configs_run_with_the_saved_change_in_effect(deployed):
    """three.toml gives 13.5 Mbit/s, and 10.5 with the 3 Mbit/s that both links.json hold."""
    then = recorded("running")
    with program.serving():
        status = program.whole_status()
        assert status["rate"] == pytest.approx(10.5e6, rel=2e-6)
        assert status["links_disputed"] == []
        assert keys(then["status"]) - keys(status) == set()
        assert braidcast.load_plan("status.json").flows is None

        failed, sent = call(program.SEND)
        assert not failed
        assert keys(then["send"]) - keys(sent) == set()
        for inbox in ("net/nodes/T1.inbox", "inbox"):
            assert Path(inbox, "odd.csv").read_bytes() == Path("odd.csv").read_bytes()

        assert call(program.LINK.format("5M"))[0] == 0
        assert program.whole_status()["rate"] == pytest.approx(11.5e6, rel=2e-6)
        assert "5000000" in Path("state/links.json").read_text()
    assert Path("T1.alive").exists()
    assert Path("coordinator.alive").exists()
