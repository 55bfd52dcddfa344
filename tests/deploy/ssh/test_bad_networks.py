"""`copy` through real sshds, where the network between the hosts is at fault."""

import json
import os
import shutil
from itertools import combinations

import pytest

from tests.deploy.ssh.test_sshd import PORT, Site, needs_namespaces  # noqa: F401
from tests.helpers import COMMAND
from tests.wan import Wan

LOSE_FULL_PACKETS = f"""
table inet faults {{
  chain input {{
    type filter hook input priority 0;
    tcp dport {PORT} meta length > 1000 drop
    tcp sport {PORT} meta length > 1000 drop
  }}
}}
"""


@pytest.mark.skipif(not shutil.which("nft"), reason="needs nftables")
@pytest.mark.parametrize("planned", [False, True], ids=["copy", "network"])
def test_a_host_to_which_full_size_packets_vanish_is_given_up_alone(tmp_path, planned):
    rows = "".join(f"{u},{v},20M\n" for u, v in combinations(["source", "bad", "good"], 2))
    (network := tmp_path / "net.csv").write_text(f"from,to,capacity\n{rows}")
    with Wan(["here", "bad", "good"]) as wan:
        wan.switch(wan.names, delay=0.002)
        site = Site(wan, tmp_path)
        wan.run("bad", "nft", "-f", "-", input=LOSE_FULL_PACKETS, check=True)
        result = wan.run(
            *("here", *COMMAND, "copy", site.file, "--port", PORT, "--timeout", 8, "--json"),
            *(f"--to={host}:{tmp_path}/out/{host}" for host in site.hosts),
            *("--rsh", f"ssh -F {site.keys.config}", *(["--network", network] if planned else [])),
            env=os.environ | {"TMPDIR": str(tmp_path / "tmp")},
            timeout=120,
        )
        site.assert_nothing_is_left()
    failed = json.loads(result.stdout)["stats"]["transfer"]["failed"]
    assert failed == {"bad": "it made no progress for 8 s: no data reaches it"}, result.stderr
    assert (tmp_path / "out/good/model.bin").read_bytes() == site.file.read_bytes()


def test_hosts_that_a_firewall_keeps_apart_are_named_with_the_cure(tmp_path):
    with Wan(["here", "a", "b"]) as wan:
        wan.switch(wan.names, delay=0.002)
        site = Site(wan, tmp_path)
        site.bar("a", "b")
        site.bar("b", "a")
        os.mkfifo(pipe := tmp_path / "pipe")  # which keeps the copy going until it has warned
        site.path = str(pipe)
        with pipe.open("r+b", buffering=0) as inlet:
            copy = site.copy("100 Mbit/s")
            warning = next(line for line in copy.stderr if "cannot connect a with b" in line)
            inlet.write(data := site.file.read_bytes())
        assert "a with b" not in copy.stderr.read() and copy.wait() == 0
        site.assert_nothing_is_left()
    assert warning.startswith("cannot connect a with b") and warning.endswith("give it as --port\n")
    assert [(tmp_path / "out" / host / "pipe").read_bytes() for host in "ab"] == [data, data]
