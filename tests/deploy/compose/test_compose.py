"""The testbeds on a real Docker engine, wherever one answers."""

import json
import os
import re
import secrets
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.helpers import DEMO, ROOT, install_wheel, wait_for
from tests.watch.client import Client

pytestmark = pytest.mark.timeout(900)  # the first build downloads the dependencies

CUT_AND_HEAL = """
import asyncio, braidcast

async def main():
    async with braidcast.connect("operator.toml") as net:
        whole = (await net.plan()).rate
        await net.cut("studio", "south")
        assert (await net.plan()).rate < 0.6 * whole
        await net.heal("studio", "south")
        assert (await net.plan()).rate > 0.999 * whole

asyncio.run(main())
"""


@pytest.fixture(scope="module", autouse=True)
def engine():
    for command in (["docker", "compose", "version"], ["docker", "info"]):
        try:
            subprocess.run(command, capture_output=True, check=True, timeout=30)
        except (OSError, subprocess.SubprocessError):
            pytest.skip(f"no Docker engine with Compose answers: `{' '.join(command)}` failed")


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


class Project:
    def __init__(self, folder):
        self._folder = folder
        self._compose = ["docker", "compose", "-p", f"braidcast-test-{secrets.token_hex(4)}"]

    def __call__(self, *arguments):
        return run(*self._compose, *arguments, cwd=self._folder)

    def braidcast(self, command, *arguments):
        return self("exec", "-T", "operator", "braidcast", command, "operator.toml", *arguments)

    def plan_with(self, down):
        def matches():
            plan = json.loads(self.braidcast("status", "--wait", "--json"))
            return plan["down"] == down and not plan["links_down"] and plan

        return wait_for(matches)

    def containers(self):
        found = json.loads(run("docker", "inspect", *self("ps", "--all", "--quiet").split()))
        return {c["Config"]["Labels"]["com.docker.compose.service"]: c for c in found}


@contextmanager
def running(folder):
    compose = Project(folder)
    try:
        compose("up", "--detach", "--wait")
        yield compose
    finally:
        print(compose("logs", "--tail", "20"))  # shown if the test fails
        compose("down", "--volumes", "--remove-orphans")
        for image in set(compose("config", "--images").split()):
            # Its layers stay, as the next build's cache.
            subprocess.run(["docker", "rmi", "--no-prune", image], capture_output=True)


def test_the_demo_testbed(cli, tmp_path):
    with running(ROOT) as compose:
        assert "of the planned 14.75 Mbit/s" in compose("logs", "operator")
        sent = compose("exec", "-T", "operator", "sha256sum", "/tmp/sample.bin").split()[0]
        assert sent in compose("exec", "-T", "quarry", "sha256sum", "inbox/sample.bin")
        (tmp_path / "plan.json").write_text(json.dumps(compose.plan_with(down=[])))
        assert cli("verify", DEMO, tmp_path / "plan.json").returncode == 0

        containers = compose.containers()
        assert len({c["Image"] for c in containers.values()}) == 1
        assert {c["Config"]["User"] for c in containers.values()} == {"10001:10001"}
        del containers["setup"]
        assert {c["State"]["Health"]["Status"] for c in containers.values()} == {"healthy"}
        readable = compose("exec", "-T", "ridge", "find", "/data", "/volumes", "-name", "*.toml")
        assert readable == "/data/node.toml\n"

        (url,) = set(re.findall(r"http://127\.0\.0\.1:\S+", compose("logs")))
        page, (published,) = (
            Client(url),
            containers["live_page"]["HostConfig"]["PortBindings"].values(),
        )
        assert [binding["HostIp"] for binding in published] == ["127.0.0.1"]
        assert "Send a sample" in page.get("/").text
        assert page.get("/", token="").status == 403
        assert page.parts()["state"]["actions"] == ["cut", "heal", "limit", "link", "send", "shape"]
        assert page.command("link", link=["studio", "north", None], capacity="2M").status == 200
        changed = compose.plan_with(down=[])["rate"]
        assert changed < 14.6e6
        wait_for(lambda: page.metrics().get(("rate",)) == pytest.approx(changed, rel=1e-5))

        compose("exec", "-T", "operator", "python", "-c", CUT_AND_HEAL)

        for fault, cure in (("kill", "start"), ("pause", "unpause")):
            compose(fault, "ridge")
            assert 0 < compose.plan_with(down=["ridge"])["rate"] < changed
            compose(cure, "ridge")
            assert compose.plan_with(down=[])["rate"] == pytest.approx(changed, rel=1e-5)

        compose("stop")
        statuses = {name: c["State"]["ExitCode"] for name, c in compose.containers().items()}
        assert set(statuses.values()) == {0}, statuses

        compose("down")
        compose("up", "--detach", "--wait")
        assert "0 new keys" in compose("logs", "setup")
        assert compose.plan_with(down=[])["rate"] == pytest.approx(changed, rel=1e-5)
        assert "2000000.0" in compose("exec", "-T", "line_emulator", "cat", "lines.json")


def test_a_wheel_deploys_any_network_and_changes_it(tmp_path):
    site = {"PYTHONPATH": str(install_wheel(tmp_path))}

    def deploy(names):
        links = [f'{{from = "S", to = {json.dumps(name)}, capacity = 5}}' for name in names]
        network = f'source = "S"\nreceivers = "all"\nlinks = [{", ".join(links)}]'
        (tmp_path / "net.toml").write_text(network)
        command = "-m braidcast deploy net.toml --compose --emulate --no-coordinator --out out"
        run(sys.executable, *command.split(), cwd=tmp_path, env=os.environ | site)

    names = ["s", "operator", "no", "7", "${HOME} 'é\": #"]
    deploy(names[:2])
    with running(tmp_path / "out") as compose:
        deploy(names)
        compose("up", "--detach", "--wait", "--remove-orphans")
        plan = compose.plan_with(down=[])
        assert (plan["rate"], sorted(plan["receivers"])) == (5, sorted(names))
