import json
import re
import shlex
import shutil
import subprocess
import tomllib
from contextlib import ExitStack

import pytest

from braidcast.deploy.compose import testbed
from braidcast.deploy.labels import short_labels, stable_label
from braidcast.deploy.lan.systemd import NODE_UNIT, instance, unit_files
from braidcast.network.cache import cache_folder
from braidcast.protocol.planning.settings import Settings
from tests.helpers import CAMPUS, COMMAND, ROOT, assert_refused, example, wait_for

LAN, HOSTS = ROOT / "examples" / "lan.toml", ROOT / "examples" / "lan.hosts"
AWKWARD = ["a", "A", "../x", "coordinator", "setup", "no", "7", "$HOME", "a b", "東京", "é" * 200]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def star(tmp_path):
    def star(*leaves):
        links = [f'{{from = "S", to = {json.dumps(leaf)}, capacity = 1}}' for leaf in leaves]
        path = tmp_path / "star.toml"
        path.write_text(f'source = "S"\nreceivers = "all"\nlinks = [{", ".join(links)}]')
        return path

    return star


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def config(path):
    return tomllib.loads(path.read_text())


def test_the_printed_commands_start_a_network_on_loopback(cli, tmp_path):
    printed = cli("deploy", LAN, "--out", tmp_path / "my lan").stdout.splitlines()
    *starts, status = [shlex.split(line)[1:] for line in printed if line.startswith("  braidcast")]
    with ExitStack() as stack:
        for arguments in starts:
            process = stack.enter_context(subprocess.Popen([*COMMAND, *arguments[:-1]]))
            stack.callback(process.kill)
        wait_for(lambda: re.search("Rate +90 Mbit/s.*coordinator is up", cli(*status).stdout, re.S))


def test_keys_are_private_and_out_of_gits_sight(cli, out):
    out.mkdir()
    (out / ".gitignore").write_text("mine")
    assert cli("deploy", LAN, "--out", out, "--hosts", HOSTS, "--compose").returncode == 0
    secret = {file for file, data in contents(out).items() if b'\nsecret_key = "' in data}
    assert len(secret) == 5
    assert {(out / file).stat().st_mode & 0o777 for file in secret} == {0o600}
    subprocess.run(["git", "init", "--quiet"], cwd=out, check=True)
    ignored = subprocess.check_output(["git", "check-ignore", "mine", *secret], cwd=out, text=True)
    assert set(ignored.split()) == {"mine", *secret}


@pytest.mark.parametrize("options", [[], ["--hosts", HOSTS], ["--compose"]])
def test_deploying_again_changes_nothing(cli, out, options):
    cli("deploy", LAN, "--out", out, *options)
    before = contents(out)
    assert "No config changed" in cli("deploy", LAN, "--out", out, *options).stdout
    assert contents(out) == before


def test_a_changed_network_keeps_keys_ports_and_timing(cli, out, star):
    cli("deploy", star("A", "B"), "--out", out)
    path = out / "nodes/A.toml"
    path.write_text(path.read_text().replace("timeout = 5.0", "timeout = 9.0"))
    shutil.copy(out / "nodes/B.toml", out / "nodes/backup.toml")
    (out / "nodes/notes.toml").write_text("mine")
    before, source = contents(out), config(out / "nodes/S.toml")

    result = cli("deploy", star("A", "C"), "--out", out, "--no-coordinator")
    after = contents(out)
    for file in ("nodes/A.toml", "nodes/backup.toml", "nodes/notes.toml", "operator.toml"):
        assert after[file] == before[file]
    for file in ("nodes/B.toml", "coordinator.toml"):
        assert file not in after
        assert after[f"retired/{file}"] == before[file]
        assert f"{file} is now retired/{file}" in result.stdout
    assert "restarted: nodes/S.toml\n" in result.stdout
    assert config(out / "nodes/S.toml")["secret_key"] == source["secret_key"]

    cli("deploy", star("A", "B"), "--out", out)
    cli("deploy", star("A"), "--out", out)
    assert (out / "retired/nodes/B.toml").read_bytes() == before["nodes/B.toml"]
    assert (out / "retired/nodes/B.toml.2").read_bytes() != before["nodes/B.toml"]


@pytest.mark.parametrize("file", ["nodes/annex.toml", "operator.toml", "compose.yaml", "systemd"])
def test_a_foreign_file_in_the_way_stops_everything(cli, out, file):
    cli("deploy", LAN, "--out", out)
    (out / file).write_text("mine")
    before = contents(out)
    assert_refused(cli("deploy", LAN, "--out", out, "--compose", "--hosts", HOSTS), file)
    assert contents(out) == before


@pytest.mark.parametrize(
    "options",
    [["--base-port", 0], ["--base-port", 65534], ["--hosts", LAN], ["--source", "x"], ["--gap", 2]],
)
def test_bad_input_writes_nothing(cli, out, options):
    assert_refused(cli("deploy", LAN, "--out", out, *options))
    assert not out.exists()


def test_base_port(cli, out):
    cli("deploy", LAN, "--out", out, "--base-port", 9000)
    listening = {config(path)["listen"] for path in out.glob("nodes/*")}
    assert listening == {f"127.0.0.1:{port}" for port in (9000, 9001, 9002)}


def test_any_name_has_a_file_of_its_own_and_keeps_it(cli, out, star):
    assert cli("deploy", star(*AWKWARD), "--out", out, "--compose").returncode == 0
    files = {config(path)["name"]: path for path in out.glob("nodes/*")}
    assert set(files) == {"S", *AWKWARD}
    assert len({path.name.casefold() for path in files.values()}) == len(files)
    assert (out / "compose.yaml").read_text().isascii()
    before = files["A"].read_bytes()
    cli("deploy", star("A"), "--out", out)
    assert files["A"].read_bytes() == before


def test_any_name_has_labels_of_its_own():
    names = [*AWKWARD, stable_label("A"), "localhost"]
    for labels in (short_labels(names).values(), map(stable_label, names)):
        valid = {label for label in labels if re.fullmatch("[a-z][a-z0-9-]{,62}", label)}
        assert len(valid - {"setup", "coordinator", "localhost"}) == len(names)
    assert len({instance(n) for n in names if re.fullmatch(r"[\w-]+", instance(n))}) == len(names)


def test_the_testbeds_configs_have_the_links_of_a_deployment(cli, out, tmp_path):
    described = testbed.Testbed.of(example(CAMPUS), Settings(), coordinator=False)
    volumes = tmp_path / "volumes"
    for name in ("operator", *described.nodes):
        (volumes / name).mkdir(parents=True)
    testbed.set_up(described, volumes)
    first = contents(volumes)
    testbed.set_up(testbed.Testbed.model_validate_json(described.model_dump_json()), volumes)
    assert contents(volumes) == first

    def terms(path):
        return [link | {"address": None, "public_key": None} for link in config(path)["links"]]

    cli("deploy", CAMPUS, "--out", out)
    for name in described.nodes:
        assert terms(volumes / name / "node.toml") == terms(out / "nodes" / f"{name}.toml")


def test_a_node_under_systemd_caches_in_the_folder_that_its_unit_makes(monkeypatch):
    unit = unit_files(coordinator=False)[NODE_UNIT].decode().replace("%C", "/var/cache")
    settings = [line.partition("=")[::2] for line in unit.splitlines()]
    for name, value in (text.split("=") for key, text in settings if key == "Environment"):
        monkeypatch.setenv(name, value)
    assert cache_folder().is_relative_to(f"/var/cache/{dict(settings)['CacheDirectory']}")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_units(cli, out):
    cli("deploy", LAN, "--out", out, "--hosts", HOSTS)
    units = ["./braidcast-node@studio.service", "./braidcast-coordinator.service"]
    result = subprocess.run(
        ["systemd-analyze", "verify", *units], cwd=out / "systemd", capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert "braidcast" not in result.stderr
