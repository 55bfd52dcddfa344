"""rsync's habits, from the command line and from Python down to the hosts' disks."""

import json
import math
import time

import braidcast
from braidcast.client.copy.caps import Caps
from braidcast.deploy.ssh.request import parse_targets


def release(folder, **files):
    folder.mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_dry_run_and_then_a_quiet_mirror(cli, shell):
    source = release(shell.folder / "v1:2", new="1", changed="2", log="3")
    old = {"changed": "0", "extra": "0"}
    there = [release(shell.folder / shell.host() / "app", **old) for _ in range(2)]
    command = ["copy", "-aze", shell.command, source, "--exclude=log", "--delete", "--name", "."]
    result = cli(*command, "127.0.0.[1-2]:app", "-n")
    listed = "127.0.0.[1-2]:\n  replace  changed\n  delete   extra\n  send     new\nDry run"
    assert (result.returncode, result.stdout[: len(listed)]) == (0, listed)
    assert list(map(contents, there)) == [old, old]

    (hosts := shell.folder / "hosts").write_text("127.0.0.1 slots=4\n127.0.0.2:4\n")
    result = cli(*command, "-q", "--hosts", hosts, "--into", "app")
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert list(map(contents, there)) == [{"new": "1", "changed": "2"}] * 2


def test_keywords_include_before_they_exclude(shell, monkeypatch):
    told = []
    monkeypatch.setattr(Caps, "lower_to", lambda _, rate, targets: told.append(rate))
    source = release(shell.folder / "r", a1="", a2="", b="")
    (hosts := shell.folder / "hosts").write_text(host := shell.host())
    choices = {"exclude": ["a*"], "include": "a2", "verbose": True, "bwlimit": "1M"}
    delivery = braidcast.copy(source, hosts=hosts, into="d", rsh=shell.command, **choices)
    assert (contents(shell.folder / host / "d/r"), told) == ({"a2": "", "b": ""}, [2**20])
    shown = json.loads(json.dumps(delivery.to_dict()))["receivers"][host]
    assert ["send", "r/a2"] in shown["changes"]


def test_through_a_network_bwlimit_is_a_ceiling(shell):
    host, file, times = shell.host(), shell.file(1_000_000), []
    (net := shell.folder / "net.csv").write_text(f"from,to,capacity\nsource,{host},1G\n")
    options = {"bwlimit": "4Mbit/s", "progress": lambda *_: times.append(time.monotonic())}
    assert not shell.copy(file, [host], network=net, **options).failed
    assert times[-1] - times[0] > 1.5  # 2 s, less the last response, for which nothing waits


def test_bwlimit_lowers_the_caps_of_each_host():
    caps = Caps({"a": 0.0}, {"a": 800.0, "b": 80_000.0})
    caps.lower_to(1000, parse_targets(["a,b,c:x", "c:y"]))
    limits = [caps.limits_of(name) for name in ("a", "b", "c:x", "source")]
    assert limits == [(0, 100), (1000, 1000), (500, 500), (math.inf, math.inf)]
