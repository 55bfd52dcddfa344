"""`copy --network`: a node on every host of a stated network, relays included."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from itertools import product

import networkx as nx
import psutil
import pytest

import braidcast
from braidcast.client.copy.roles import assign_roles
from braidcast.deploy.ssh.request import make_request
from braidcast.files.send import sender
from braidcast.protocol.planning.settings import Settings
from tests.deploy.ssh.test_sshd import PORT, Site
from tests.helpers import COMMAND, assert_refused, multicast_of
from tests.helpers import braidcast as command
from tests.wan import Wan, ssh, unavailable

MB = 1_000_000


def network(folder, *links, capacity="20M"):
    (path := folder / "net.csv").write_text(
        "from,to,capacity\n" + "".join(f"{u},{v},{capacity}\n" for u, v in links)
    )
    return path


def nodes_of(shell, host):
    return [p for p in shell.processes() if p.info["cwd"] == str(shell.folder / host)]


def test_the_butterfly_is_planned_proved_and_delivered_and_relays_store_nothing(shell):
    a, b, c, d, y, z = (shell.host() for _ in range(6))
    links = [("source", a), ("source", b), (a, c), (b, c), (c, d), (a, y), (b, z), (d, y), (d, z)]
    net, file = network(shell.folder, *links, capacity=""), shell.file(2 * MB)
    untouched = [(shell.folder / relay).stat().st_mtime_ns for relay in (a, b, c, d)]
    reading = "--links", "oneway", "--default-capacity", "10M"
    options = f"--to={y},{z}:", "--rsh", shell.command, "--network", net, "--json"
    result = command("copy", file, *options, *reading)
    assert result.returncode == 0, result.stderr
    shell.assert_delivered(file, [y, z])
    assert untouched == [(shell.folder / relay).stat().st_mtime_ns for relay in (a, b, c, d)]
    plan = json.loads(result.stdout)
    assert plan["rate"] == pytest.approx(20e6) == plan["upper_bound"]
    carried = {(x["from"], x["to"]): x["bytes"] for x in plan["stats"]["transfer"]["links"]}
    # A relay's count is that of its last heartbeat, so only a receiver's can show a least amount.
    assert min(carried[d, y], carried[d, z]) > 0.5 * MB
    assert carried.get((c, d), 0) < 1.7 * MB  # without coding, both halves would cross it
    (saved := shell.folder / "plan.json").write_text(result.stdout)
    assert braidcast.verify(net, saved, links="oneway", default_capacity="10M").converged


def test_a_plan_of_the_papers_rule_delivers_though_it_has_not_converged(shell, file):
    a, b = shell.host(), shell.host()
    net = network(shell.folder, ("source", a), ("source", b), (a, b))
    options = f"--to={a},{b}:", "--rsh", shell.command, "--rule", "paper", "--max-rounds", "3"
    result = command("copy", file, *options, "--network", net, "--json")
    assert result.returncode == 0, result.stderr
    shell.assert_delivered(file, [a, b])
    plan = json.loads(result.stdout)
    assert (plan["stats"]["rule"], plan["stats"]["rounds"]) == ("paper", 3)
    assert not plan["converged"]
    assert_refused(command("copy", file, *options), "--rule applies only to --network")


def test_hosts_that_cannot_log_in_are_named_and_the_others_go_on(shell, file, caplog):
    shut, absent = (shell.host("echo Permission denied >&2; exit 255") for _ in range(2))
    relay, served, behind = shell.host(), shell.host(), shell.host()
    graph = nx.Graph([("source", shut), ("source", relay), (shut, served), (relay, served)])
    graph.add_edges_from([(shut, behind), (relay, absent)])
    delivery = shell.copy(file, [served, behind, absent], network=graph, default_capacity="20M")
    shell.assert_delivered(file, [served])
    assert list(delivery.failed) == [behind, absent]
    assert "Permission denied" in delivery.failed[absent]
    assert "does not reach it without" in delivery.failed[behind]
    assert f"going on without the relay {shut}: " in caplog.text
    plan = braidcast.verify(graph, delivery.plan, default_capacity="20M")
    assert plan.receivers == (served,) and plan.rate == pytest.approx(20e6)


def test_a_relay_and_a_receiver_die_on_the_way_and_the_receiver_resumes(shell, caplog):
    left, right, file = shell.host(), shell.host(), shell.file(4 * MB)
    served = shell.faulty_host("Path('../midway').touch(); wait_for_file('../heard')", MB // 2)
    dying = shell.faulty_host("os.kill(os.getpid(), signal.SIGKILL)", 2 * MB)
    net = network(shell.folder, *product([left, right], ["source", served, dying]), capacity="40M")

    def kill_relay(*_):
        if f"without the relay {left}" in caplog.text:
            (shell.folder / "heard").touch()
        elif (shell.folder / "midway").exists():
            for process in nodes_of(shell, left):
                with suppress(psutil.NoSuchProcess):
                    process.kill()

    delivery = shell.copy(file, [served, dying], network=net, progress=kill_relay)
    assert list(delivery.failed) == [dying] and "signal 9" in delivery.failed[dying]
    assert f"going on without the relay {left}: its node ended" in caplog.text
    shell.assert_delivered(file, [served])
    shell.set_login(dying, "")
    net = network(shell.folder, ("source", dying), capacity="100M")
    assert 0 < shell.copy(file, [dying], network=net).sent < 3 * MB
    shell.assert_delivered(file, [dying])


def test_of_hosts_that_share_a_folder_one_writes_even_a_pipe(shell, monkeypatch):
    monkeypatch.setattr(sender, "WINDOW_PIECES", 8)
    first, second, file = shell.host(), shell.host(), shell.file(2 * MB)
    net = network(shell.folder, ("source", second), (second, first), capacity="100M")
    with subprocess.Popen(["cat", file], stdout=subprocess.PIPE) as cat:
        pipe, to = f"/dev/fd/{cat.stdout.fileno()}", f"{first},{second}:../home"
        delivery = braidcast.copy(pipe, to, rsh=shell.command, name=file.name, network=net)
    assert [(r.written, r.identical) for r in delivery.receivers.values()] == [(1, 0), (0, 1)]
    assert delivery.link_bytes["source", second] < 3 * MB
    shell.assert_delivered(file, ["home"])


def roles_of(links, *to):
    graph = multicast_of([(u, v, 1.0, "oneway") for u, v in links], links[0][0], [links[0][1]])
    return assign_roles(graph.network, make_request(to, "sh", None, None, 30), Settings())


@pytest.mark.parametrize(
    ("to", "logins"),
    [
        (["ana@a,ana@b:x"], ["ana@a", "ana@b", "ana@r", "bo@s"]),
        (["ana@a,b:x"], ["ana@a", "b", "r", "bo@s"]),
        (["s:x"], ["bo@s", "bo@a", "bo@b", "bo@r"]),
    ],
)
def test_a_relay_has_its_own_user_or_the_one_that_the_receivers_share(to, logins):
    links = [("source", "a"), ("a", "b"), ("b", "r"), ("r", "bo@s"), ("far", "away")]
    assert [target.login for target in roles_of(links, *to).request.targets] == logins


@pytest.mark.parametrize(
    ("links", "to", "words"),
    [
        ([("source", "a")], ["b:"], "has no node 'b'"),
        ([("source", "a")], ["a:x", "a:y"], "one user and one folder"),
        ([("source", "a")], ["source:"], "which is this machine"),
        ([("here", "a")], ["a:"], "has no node 'source'"),
        ([("source", "a"), ("b", "a")], ["a,b:"], "cannot reach 'b'"),
        ([("source", "a"), ("a", "-oOption")], ["a:"], "is not HOST or USER@HOST"),
        ([("source", "x@a"), ("source", "y@a")], ["a:"], "could be any of"),
        ([("source", f"n{i}") for i in range(501)], ["n0:"], "501 hosts are too many"),
    ],
)
def test_a_network_that_cannot_serve_is_refused(links, to, words):
    with pytest.raises(braidcast.InputError, match=words):
        roles_of(links, *to)


def test_bad_input_is_one_line_before_any_login(shell, file):
    words = "copy", file, f"--to={shell.host()}:", "--rsh", shell.command
    assert_refused(command(*words, "--network", network(shell.folder, ("source", "other"))))
    assert_refused(command(*words, "--links", "duplex"))
    assert not (shell.folder / "words").exists()


def test_a_host_loads_all_that_it_needs_at_its_start_and_no_more(shell, file):
    host, listed = shell.host(), shell.folder / "modules.json"
    (shell.folder / "node.py").write_text(
        "import json, os, sys, uvloop\n"
        "from braidcast.node import worker\n"
        "from braidcast.node.agent import main\n"
        "from braidcast.deploy.ssh.bootstrap.inventory import load_node\n"
        "load_node(coded=True)\n"
        "early, leave = set(sys.modules), worker.Worker.close\n"
        "def note(self, *jobs):\n"
        f"    with open({str(listed)!r}, 'w') as out:\n"
        "        json.dump([sorted(early), sorted(sys.modules.keys() - early)], out)\n"
        "    leave(self, *jobs)\n"
        "worker.Worker.close = note\n"
        "main.run_agent(coded=True)\n"
    )
    options = {"network": network(shell.folder, ("source", host)), "compress": True}
    assert not shell.copy(file, [host], remote_command="python -P ../node.py", **options).failed
    early, late = json.loads(listed.read_text())
    assert not late
    assert not {"numba", "rich", "tomli_w", "braidcast.network.readers"} & set(early)


def test_the_logins_need_nothing_of_the_running_protocol():
    loading = "import sys, braidcast.client.copy.command; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", loading], text=True).split()
    assert not {"numpy", "braidcast.node.actor", "braidcast.client.operator"} & set(loaded)


def test_through_real_sshds_a_link_that_cannot_connect_is_named_and_a_relay_serves(tmp_path):
    if reason := unavailable() or ssh.unavailable():
        pytest.skip(reason)
    with Wan(["here", "relay", "far"]) as wan:
        wan.switch(wan.names, delay=0.002)
        site = Site(wan, tmp_path)
        site.bar("here", "far")
        site.bar("far", "here")
        net = network(tmp_path, ("source", "relay"), ("relay", "far"), ("source", "far"))
        result = wan.run(
            *("here", *COMMAND, "copy", site.file, f"--to=far:{tmp_path}/out", "--network", net),
            *("--port", PORT, "--rsh", f"ssh -F {site.keys.config}"),
            env=os.environ | {"TMPDIR": str(tmp_path / "tmp")},
        )
        assert result.returncode == 0, result.stderr
        site.assert_nothing_is_left()
    assert (tmp_path / "out/model.bin").read_bytes() == site.file.read_bytes()
    assert "cannot connect far with source" in result.stderr and "--port" in result.stderr
    assert 0 <= result.stdout.find("20 Mbit/s") < result.stdout.find("Delivered")
