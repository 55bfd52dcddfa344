"""Too low a `ulimit -n` is refused with the number that is needed, and that number is enough."""

import re
import resource
from functools import partial

import pytest

from tests.helpers import BUTTERFLY, assert_refused, braidcast


def under(limit, *arguments):
    lower = partial(resource.setrlimit, resource.RLIMIT_NOFILE, (limit, limit))
    return braidcast(*arguments, preexec_fn=lower, timeout=60)


def needed(words, limit):
    found = re.search(rf"open files is {limit}, .* needs at least (\d+); .*ulimit -n", words)
    assert found, words
    return int(found[1])


def refused(limit, *arguments):
    assert_refused(result := under(limit, *arguments))
    return needed(result.stderr, limit)


def test_copy(shell):
    hosts, file = [shell.host() for _ in range(4)], shell.file(2_000_000)
    command = "copy", file, f"--to={','.join(hosts)}:", "--rsh", shell.command
    enough = refused(64, *command)
    assert enough < 80 and not (shell.folder / "words").exists()
    result = under(enough, *command)
    assert result.returncode == 0, result.stderr
    shell.assert_delivered(file, hosts)


def test_a_host_of_copy(shell):
    host, file = shell.host("ulimit -n 16"), shell.file(2_000_000)
    enough = needed(shell.copy(file, [host]).failed[host], 16)
    shell.set_login(host, f"ulimit -n {enough}")
    assert enough < 64 and not shell.copy(file, [host]).failed


def test_a_host_of_copy_with_too_many_neighbours(shell):
    hosts, file = [shell.host("ulimit -n 41") for _ in range(2)], shell.file(8_000_000)
    failed = shell.copy(file, hosts, limits={"source": (40, None)}).failed
    assert failed and all(needed(words, 41) > 41 for words in failed.values())


@pytest.mark.parametrize("sends", [False, True])
def test_run(shell, sends):
    (star := shell.folder / "star.csv").write_text("".join(f"a,{n},100M\n" for n in "bcdef"))
    command = ["run", star, "--source=a", "--receivers=b,c,d,e,f"]
    command += ["--send", shell.file(2_000_000), "--into", shell.folder / "into"] * sends
    enough = refused(64, *command)
    result = under(enough, *command)
    assert enough < 80 and result.returncode == 0, result.stderr


def test_run_of_more_nodes_than_ports_may_be_open(tmp_path):
    (chain := tmp_path / "chain.csv").write_text("".join(f"n{n},n{n + 1},1M\n" for n in range(60)))
    assert 64 < refused(64, "run", chain, "--source=n0", "--receivers=n60") < 80


def test_node_and_send(cli, tmp_path):
    assert cli("deploy", BUTTERFLY, "--out", tmp_path).returncode == 0
    assert refused(48, "node", tmp_path / "nodes/C.toml") <= 64
    assert refused(16, "send", tmp_path / "operator.toml", BUTTERFLY) <= 32
