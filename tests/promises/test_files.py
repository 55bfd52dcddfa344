"""Files that each release wrote or read open whole, and can be used."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import braidcast
from tests.promises import program
from tests.promises.program import call, keys
from tests.promises.releases import RELEASES, SEND


def for_each(names):
    cases = [(release, name) for release in RELEASES for name in names(release)]
    return pytest.mark.parametrize(("release", "name"), cases, ids=str)


def holds(new, old):
    """Whether all that `old` says is in `new`, which may have more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@for_each(lambda release: release.recorded("networks"))
def test_a_network_file_means_the_same(release, name):
    old, new = release.recorded("networks")[name], program.describe(name)
    assert new.pop("rate") == pytest.approx(old.pop("rate"), rel=2e-6)
    del old["notes"]  # their wording is free
    assert {key: new[key] for key in old} == old


@for_each(lambda release: release.plans)
def test_a_plan_opens_whole_and_is_still_proved(release, name):
    path = shutil.copy(release.folder / "plans" / f"{name}.json", ".")
    network = release.plans[name][0]
    assert holds(braidcast.load_plan(path).to_dict(), json.loads(Path(path).read_text()))
    assert call(f"verify {network} {path}")[0] == 0
    network = network.replace("--sources all", "")  # `report` takes those from the plan
    assert call(f"report {network} {path} --out page.html")[0] == 0


@pytest.mark.parametrize("folder", ["net", "lan"])
def test_deploying_again_keeps_keys_ports_and_settings(release, folder):
    def configs():
        return {path: tomllib.loads(path.read_text()) for path in Path(folder).rglob("*.toml")}

    program.unpack_deployed(release)
    before = configs()
    (line,) = (x for x in release.lines if f"--out {folder}" in x)
    assert call(line)[0] == 0
    assert len(before) == (len(release.servers) + 1 if folder == "net" else 5)
    assert holds(configs(), before)


def test_the_old_configs_run_with_the_saved_changes_in_effect(release):
    then = release.recorded("running")
    program.unpack_deployed(release)
    with program.serving(release):
        status = program.whole_status()
        assert status["rate"] == pytest.approx(release.saved_rate, rel=2e-6)
        assert status["links_disputed"] == []
        assert keys(then["status"]) - keys(status) == set()
        assert braidcast.load_plan("status.json").flows is None

        failed, sent = call(SEND)
        assert not failed
        assert keys(then["send"]) - keys(sent) == set()
        for inbox in release.inboxes:
            assert Path(inbox, "odd.csv").read_bytes() == Path("odd.csv").read_bytes()

        saved = Path("state/links.json").read_text()
        for line, rate in release.changes.items():
            assert call(line)[0] == 0
            assert program.whole_status()["rate"] == pytest.approx(rate, rel=2e-6)
        assert Path("state/links.json").read_text() != saved

        if release.measure:
            Path("measured.toml").unlink()
            assert call(release.measure)[0] == 0
            assert 0 < braidcast.solve("measured.toml").rate <= rate * (1 + 2e-6)
    assert Path("T1.alive").exists()
    assert Path("coordinator.alive").exists()
