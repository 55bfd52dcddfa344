"""Naming many hosts: ranges, and files of names."""

from itertools import product
from random import Random

import pytest

from braidcast import InputError
from braidcast.deploy.ssh.hostfile import read_hosts
from braidcast.deploy.ssh.ranges import fold
from braidcast.deploy.ssh.request import parse_targets


def logins(hosts):
    return [target.login for target in parse_targets([f"{hosts}:x"])]


@pytest.mark.parametrize(
    ("hosts", "expected"),
    [
        ("gpu[08-10,12],head", "gpu08 gpu09 gpu10 gpu12 head"),
        ("n[9-10],n[099-100],m[1,01]", "n9 n10 n099 n100 m1 m01"),
        ("r[1-2]n[1-5/3].lab", "r1n1.lab r1n4.lab r2n1.lab r2n4.lab"),
        ("me@10.0.0.[1, 2],me@[::1],[fe80::1%e]", "me@10.0.0.1 me@10.0.0.2 me@::1 fe80::1%e"),
        ("[1-2]a[3]", "1a3 2a3"),
        ("[10.0.0.1],[1-2]", "10.0.0.1 1-2"),
        ("a[1-2],a[2-3]", "a1 a2 a3"),
    ],
)
def test_ranges(hosts, expected):
    assert logins(hosts) == expected.split()


@pytest.mark.parametrize(
    ("hosts", "words"),
    [
        ("a[1-501]", "is 501 hosts; the limit is 500"),
        ("a[1-999999999999]b[1-999999999999]", "the limit is 500"),
        ("a[1-300],b[1-300]", "600 hosts are too many"),
        ("a[3-1]", "backwards"),
        ("a[1-3/0]", "step of 0"),
        ("a[1-03]", "pads only its end"),
        ("a[]", "is not a number"),
        ("a[01:08]", "such as 01-08"),
        ("a[1-4]!a2", "operation on sets"),
        ("-a[1-2]", "for an option"),
        ("a:y,b[1-2]", "a --to each"),
    ],
)
def test_bad_ranges(hosts, words):
    with pytest.raises(InputError, match=words):
        logins(hosts)


def test_names_fold_into_ranges():
    names = ["gpu10", "gpu08", "head", "gpu09", "gpu12", "n1.lab", "n2.lab", "a1:x", "a2:x", "m7"]
    assert fold(names) == "gpu[08-10,12],head,n[1-2].lab,a1:x,a2:x,m7"


def test_names_fold_with_their_user_and_can_be_given_again():
    names = ["svc@gpu05", "svc@gpu06", "gpu07", "u1@a", "u2@a", "me@1", "me@2", "me@[::1]", "[::2]"]
    assert fold(names).startswith("svc@gpu[05-06],gpu07,")
    assert [target.name for target in parse_targets([f"{fold(names)}:x"])] == names


def test_folded_names_expand_to_themselves():
    numbers = ["0", "1", "8", "9", "00", "08", "09", "10", "11", "99", "009", "010", "099", "100"]
    every = list(map("".join, product(["", "a"], numbers, ["", ".c"])))
    for seed in range(200):
        names = Random(seed).sample(every, 1 + seed % len(every))
        assert sorted(logins(fold(names))) == sorted(names)


@pytest.mark.parametrize(
    "content",
    [
        b"# rack 1\n\ngpu1   # new\n  gpu2\nme@gpu3",
        "gpu1\r\ngpu2\r\nme@gpu3\r\n".encode("utf-8-sig"),
        "gpu1\r\ngpu2\r\nme@gpu3\r\n".encode("utf-16"),
        b'"gpu1", gpu2;\tme@gpu3,,\n',
        b"gpu1 slots=4 max_slots=8\ngpu2 slots = 4\nme@gpu3 4\n",
        b"gpu1:4\ngpu2:4 ifhn=gpu2-ib\nme@gpu3:2\n",
        b"gpu1\ngpu1\ngpu2\ngpu2\nme@gpu3\n" * 200,
        b"gpu[1,2] me@gpu[3]\n",
        b"gpu1:128 gpu2:128\ngpu1:22, me@gpu3\n",
    ],
    ids=range(9),
)
def test_files_of_hosts(tmp_path, content):
    (file := tmp_path / "hosts").write_bytes(content)
    found = [(target.login, target.folder) for target in read_hosts(file, "a,b:c")]
    assert found == [("gpu1", "a,b:c"), ("gpu2", "a,b:c"), ("me@gpu3", "a,b:c")]


def test_a_file_may_have_addresses_with_or_without_brackets(tmp_path):
    (file := tmp_path / "hosts").write_text("fd00::1:4\nme@[fd00::2]\n[fd00::3]:4\n10.0.0.1:4\n")
    found = [target.login for target in read_hosts(file, "")]
    assert found == ["fd00::1:4", "me@fd00::2", "fd00::3", "10.0.0.1"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "it names no host"),
        ("Hostname", "line 2: 'Hostname' looks like a heading"),
        ("gpu1,Ana's desk", "line 2: .* a remark"),
        ("[web]", "line 2: .* heading"),
        ("a:2222", "line 2: .* port"),
        ("a 2222", "line 2: .* port"),
        ("me@a:222", "line 2: .* port"),
        ("web1:222 deploy", "line 2: .* port"),
        ("web1:22 deploy", "line 2: .* pssh"),
        ("[fd00::1]:830\tdeploy", "line 2: .* pssh"),
        ("web1 deploy\nweb2 deploy", "line 3: 'deploy' .* may be a user"),
        ("node,upload,download", "line 2: .* heading"),
        ("a:/data", "line 2: .* --into"),
        ("a username=me", "line 2: .* USER@HOST"),
        ("10.0.0.1 a", "line 2: .* may be one host"),
        ("a 4 all.q@a UNDEFINED", "line 2: '4' is not HOST"),
        ("slots=4", "line 2: .* no host"),
        ("n1 np=4 gpu bigmem", "line 2: .*bigmem.* may be a property"),
        ("-oProxyCommand", "line 2: .* for an option"),
        ("a[1-2", "line 2: .* is not HOST"),
        ("a[1-400]\nb[1-400]", "line 3: .* the limit is 500"),
    ],
)
def test_a_bad_file_of_hosts_is_refused_by_its_line(tmp_path, line, words):
    (file := tmp_path / "hosts").write_text(f"# mine\n{line}\n")
    with pytest.raises(InputError, match=words):
        read_hosts(file, "")
