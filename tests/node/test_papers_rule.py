"""A long-lived network under the paper's rule, which stops before it has converged."""

import asyncio
import json
import logging
import subprocess
import sys

import braidcast
from braidcast.client import trace
from braidcast.node.log import EventLog
from braidcast.protocol.planning.events import RoundMeasured
from braidcast.protocol.schema import COORDINATOR
from tests.helpers import ROOT
from tests.helpers import braidcast as command

TRIANGLE = ROOT / "examples" / "triangle.csv", "S", ["T1", "T2"]
PAPER = {"rule": "paper", "step_a": 10, "step_c": 1, "max_rounds": 6}


async def test_it_is_healthy_delivers_and_tells_its_rounds(tmp_path, monkeypatch):
    monkeypatch.setattr(trace, "VALUES_PER_QUESTION", 40)  # two rounds at a time
    (file := tmp_path / "file").write_bytes(b"data" * 1000)
    async with braidcast.start(*TRIANGLE, emulate=False, **PAPER) as net:
        plan = await net.plan(trace=True)
        assert not plan.converged
        assert [round(each.rate, 2) for each in plan.trace] == [9, 4.5, 9.5, 12.83, 12.58, 13.42]
        assert (await trace.read_trace(net.engine.operator, first=3))[1] == list(plan.trace[3:])

        operator = net.engine.local.folder / "operator.toml"
        status = await asyncio.to_thread(command, "status", operator, "--wait", "--json", "--trace")
        assert status.returncode == 0, status.stderr
        assert [each["step"] for each in json.loads(status.stdout)["trace"]][:2] == [10, 5]

        assert not (await net.send(file)).failed
        assert (net.inbox("T2") / "file").read_bytes() == file.read_bytes()
        log = net.engine.local.log(COORDINATOR)
    assert "round 2: lower bound 9, upper bound 18; k = 1, θ = 5\n" in log
    assert "stopped in round 6: lower bound 13.417" in log


def test_run_with_send_succeeds_once_it_has_delivered(tmp_path):
    (file := tmp_path / "file").write_bytes(b"data")
    run = "run", TRIANGLE[0], "--source=S", "--receivers=all", "--simulate", "--rule=paper"
    result = command(*run, "--max-rounds=3", "--send", file, "--into", tmp_path / "got")
    assert (result.returncode, "not converged" in result.stdout) == (0, True), result.stderr
    assert (tmp_path / "got" / "T1" / "file").read_bytes() == b"data"


def test_a_verbose_node_logs_its_shares(caplog):
    with caplog.at_level(logging.DEBUG, "braidcast.node"):
        EventLog("S", "bit/s").record(RoundMeasured(2 << 24, 3, {"T1": 9e6, "T2": 7e6}))
    assert caplog.messages == ["epoch 2, round 3: shares to T1 9 Mbit/s, to T2 7 Mbit/s"]


def test_the_script_draws_the_manuals_figure_2(tmp_path):
    script = ROOT / "examples" / "figure2.py"
    subprocess.run([sys.executable, "-P", script, tmp_path / "figure.svg"], check=True)
    assert (tmp_path / "figure.svg").read_text().count("θ = ") == 3
