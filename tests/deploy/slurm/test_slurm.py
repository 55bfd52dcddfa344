"""`copy --slurm` in a job of a real Slurm, whose nodes have no sshd."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from random import Random

import psutil
import pytest

from tests.helpers import COMMAND, wait_for
from tests.wan import slurm
from tests.wan.lan import Lan

NODES = ["n1", "n2", "n3"]
INSTALLED = f"PATH={Path(sys.executable).parent}:{slurm.PATH}"  # so that no bundle is needed
DATA = Random(0).randbytes(3_000_000)


class Job:
    """An allocation of all nodes, and commands in it as under salloc on the head node."""

    def __init__(self, lan, cluster):
        self.lan, self.cluster, self.folder = lan, cluster, cluster.folder
        (self.folder / "head/data").write_bytes(DATA)
        granted = self._ask("salloc", "-N3", "--no-shell").stderr
        self._id = re.search(r"Granted job allocation (\d+)", granted)[1]
        self._daemons = self.processes()

    def start(self, *command, env=(INSTALLED,)):
        job = f"SLURM_JOB_ID={self._id}", "SLURM_JOB_NODELIST=n[1-3]"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(self.cluster.on("head", "env", *job, *env, *command), **pipes)

    def copy(self, *arguments, **options):
        return self.finish(self.start(*COMMAND, "copy", "data", "--json", *arguments, **options))

    def finish(self, process):
        """The exit status, the JSON's `stats` and the messages, once no task is left."""
        output, errors = process.communicate(timeout=200)
        assert "Traceback" not in errors and output, errors
        wait_for(lambda: self.processes() <= self._daemons, 30)
        return process.returncode, json.loads(output)["stats"], errors

    def processes(self):
        return {pid for node in NODES for pid in self.lan.processes(node)}

    def steps(self):
        return self._ask("squeue", "--steps", "--noheader", "--format=%j").stdout.split()

    def holders(self, path):
        """The nodes that have the data at this path, in which {} is the node's name."""
        files = {node: self.folder / node / path.format(node) for node in NODES}
        return [node for node, file in files.items() if file.exists() and file.read_bytes() == DATA]

    def _ask(self, *command):
        command = self.cluster.on("head", *command)
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=100)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    if reason := slurm.unavailable():
        pytest.skip(reason)
    with Lan(["head", *NODES]) as lan:
        yield Job(lan, slurm.Slurm(lan, tmp_path_factory.mktemp("slurm")))


def test_nodes_with_nothing_installed_each_expand_the_folder_without_a_shell(job):
    cache = f"XDG_CACHE_HOME={os.environ['XDG_CACHE_HOME']}"
    status, _, errors = job.copy("--slurm", "--into", "$SLURM_TMPDIR/`a` $$b;*", env=[cache])
    assert status == 0, errors
    assert job.holders("{}.tmp/`a` $b;*/data") == NODES


def test_an_unset_or_empty_variable_fails_only_the_nodes_that_need_it(job):
    to = "--to=n1:$NO_SUCH/x", "--to=n2:${EMPTY}/x", "--to=n3:chosen"
    status, stats, _ = job.copy("--slurm", *to, env=[INSTALLED, "EMPTY="])
    assert status == 1 and job.holders("chosen/data") == ["n3"]
    assert stats["transfer"]["failed"] == {
        "n1": "DIR has $NO_SUCH, which is unset or empty there",
        "n2": "DIR has $EMPTY, which is unset or empty there",
    }


def test_python_copies_through_a_network_in_which_a_node_relays(job):
    rows = "source,n1,80M\nn1,n2,80M\nn1,n3,80M\n"
    (job.folder / "head/net.csv").write_text(f"from,to,capacity\n{rows}")
    program = """
import braidcast, json
delivery = braidcast.copy("data", "n[2-3]:planned", slurm=True, network="net.csv", links="duplex")
print(json.dumps({"stats": {"failed": delivery.failed, "rate": delivery.plan.rate}}))
"""
    _, stats, _ = job.finish(job.start(sys.executable, "-P", "-c", program))
    assert stats == {"failed": {}, "rate": pytest.approx(80e6, rel=0.01)}
    assert job.holders("planned/data") == ["n2", "n3"]


def test_one_step_outlives_a_killed_node_and_ends_with_ctrl_c(job):
    def find(node, word):
        found = map(psutil.Process, job.lan.processes(node))
        return [process for process in found if word in process.cmdline()][-1]

    copy = job.start(*COMMAND, "copy", "data", "--json", "--slurm", "--into=cut", "--bwlimit=50")
    wait_for(lambda: len(list(job.folder.glob("n?/cut/.braidcast-partial/[0-9a-f]*"))) >= 3)
    assert job.steps() == ["braidcast"]
    agent = find("n2", "copy-node")
    agent.parent().kill()
    agent.kill()
    assert any("going on without n2" in line for line in copy.stderr)
    find("head", "--into=cut").send_signal(signal.SIGINT)
    status, stats, _ = job.finish(copy)
    failed = stats["transfer"]["failed"]
    assert status == 130 and "its task of the job step is gone" in failed.pop("n2")
    assert failed == dict.fromkeys(["n1", "n3"], "the command was interrupted")


def test_a_node_that_cannot_call_back_and_a_job_that_has_ended_are_named(job):
    rule = f"to {job.lan.address('head')} ipproto tcp dport 7650-7659 prohibit".split()
    job.lan.run("n1", "ip", "rule", "add", *rule, check=True)
    status, stats, _ = job.copy("--slurm", "--into=barred", "--port=7650-7659")
    job.lan.run("n1", "ip", "rule", "delete", *rule, check=True)
    assert status == 1 and job.holders("barred/data") == ["n2", "n3"]
    assert "it cannot connect to port 7650 of this machine" in stats["transfer"]["failed"]["n1"]

    status, _, errors = job.copy("--slurm", "--into=late", env=["SLURM_JOB_ID=999"])
    assert status == 1 and re.search(r"n\[1-3\]: the job step did not run there \(.*999", errors)


def test_srun_serves_as_a_remote_shell_although_it_holds_back_unfinished_lines(job):
    status, _, errors = job.copy("-e", "srun --overlap -N1 -n1 -w", "--to=n1:rsh", "--timeout=8")
    assert status == 0 and job.holders("rsh/data") == ["n1"], errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--into ''", "DIR may not be ''"),
        ("--into '$(pwd)'", "starts neither $NAME nor ${NAME}"),
        ("--into '${A:-b}'", "starts neither $NAME nor ${NAME}"),
        ("--into d -e ssh", "it takes no --rsh"),
        ("--to n4:d", "only the job's nodes, n[1-3], and not n4"),
        ("--to ana@n1:d", "and not ana@n1"),
        ("--to n1:d --to n1:e", "n1 has several"),
        ("--into . --name . --delete", "would delete all else"),
        ("", "no hosts"),
    ],
)
def test_what_a_job_step_cannot_do_is_refused(cli, monkeypatch, tmp_path, words, message):
    (tmp_path / "srun").touch(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("SLURM_JOB_NODELIST", "n[1-3]")
    result = cli("copy", tmp_path, "--slurm", *shlex.split(words))
    assert result.returncode == 2 and message in result.stderr, result.stderr


def test_outside_a_job_it_says_so(cli, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    result = cli("copy", __file__, "--slurm", "--into", "d")
    assert result.returncode == 2 and "only inside a Slurm job" in result.stderr
