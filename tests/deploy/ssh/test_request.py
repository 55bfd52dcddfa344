"""What `copy` is told: hosts, folders, options and limits."""

import pytest

from braidcast import InputError
from braidcast.client.copy.caps import match_limits
from braidcast.deploy.ssh.request import MAX_HOSTS, parse_targets
from braidcast.network.readers import read_limits
from tests.helpers import assert_refused


@pytest.mark.parametrize(
    ("to", "expected"),
    [
        (["a, me@b:x"], [("a", "a", "x"), ("me@b", "me@b", "x")]),
        (["a:"], [("a", "a", "")]),
        (
            ["me@[::1],[fe80::1%e]:/x"],
            [("me@[::1]", "me@::1", "/x"), ("[fe80::1%e]", "fe80::1%e", "/x")],
        ),
        (["me@corp@a:-x y:'z'@[1]"], [("me@corp@a", "me@corp@a", "-x y:'z'@[1]")]),
        (["it's here:x"], [("it's here", "it's here", "x")]),
        (["a,a:x", "a:x"], [("a", "a", "x")]),
        (["a:x", "a,b:y"], [("a:x", "a", "x"), ("a:y", "a", "y"), ("b", "b", "y")]),
        (["me@a,you@a:x"], [("me@a", "me@a", "x"), ("you@a", "you@a", "x")]),
        (["source:x"], [("source:x", "source", "x")]),
        (["a:\udcfe", "a:\udcff"], [("a:�", "a", "\udcfe"), ("a:� (2)", "a", "\udcff")]),
    ],
)
def test_targets(to, expected):
    assert [(t.name, t.login, t.folder) for t in parse_targets(to)] == expected


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--to=a,b", "expected [USER@]HOST"),
        ("--to=a,,b:x", "'' is not HOST"),
        ("--to=me@:x", "is not HOST"),
        ("--to=a\nb:x", "is not HOST"),
        ("--to=-oProxyCommand=true:x", "for an option"),
        ("--to=a,me@-b:x", "for an option"),
        ("--to=2001:db8::1:/x", "in brackets"),
        ("--to=a,me@fe80::1:x", "in brackets"),
        ("--to=::1:x", "in brackets"),
        ("--to=[::1:x", "expected"),
        ("--to=a:2222:/x", "ssh -p PORT"),
        ("--to=a:/x,b:/y", "a --to each"),
        ("--to=ssh://a/x", "not a URL"),
        ("--to=" + ",".join(f"h{n}" for n in range(MAX_HOSTS)) + ":", "the limit is 500"),
        ("--rsh=ssh 'x", "no closing quotation"),
        ("--rsh=", "not a command"),
        ("--rsh=no-such-shell", "cannot find 'no-such-shell'"),
        ("--remote-command=-x", "not a command"),
        ("--port=70000", "from 1 to 65535"),
        ("--port=9-8", "above the last"),
        ("--port=9-", "FIRST-LAST"),
        ("--login-timeout=nan", "positive"),
        ("--timeout=inf", "positive"),
        ("--timeout=0.5", "at least 2 s"),
        ("--limits=no-such-table", "no-such-table"),
        ("--json", "cannot read no-such-file"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_input_is_refused_before_any_host_is_called(cli, tmp_path, option, words):
    rsh = f"--rsh=sh -c 'touch {tmp_path}/called'"
    assert_refused(cli("copy", "no-such-file", "--to=127.0.0.1:", rsh, option), words)
    assert not (tmp_path / "called").exists()


@pytest.mark.parametrize(
    ("to", "right"),
    [
        ("h1:p,h2:q", "--to h1:p --to h2:q"),
        ("h1:,h2:", "--to h1: --to h2:"),
        ("h1:p, me@h2.lab:q,10.0.0.3:.", "--to h1:p --to me@h2.lab:q --to 10.0.0.3:."),
        ("h1,h2:p,h3,h4:q r", "--to h1,h2:p --to 'h3,h4:q r'"),
        ("h1:p,[::1]:q", "--to h1:p --to '[::1]:q'"),
        ("h1:p,node01:2024,4090-box:q", "--to h1:p --to node01:2024 --to 4090-box:q"),
    ],
)
def test_a_second_host_after_a_folder_is_refused_with_the_right_spelling(to, right):
    with pytest.raises(InputError) as refusal:
        parse_targets([to])
    assert str(refusal.value).endswith(f"a --to each: {right}")


@pytest.mark.parametrize(
    "folder", ["x,y", "x:y,z", "x,y/z:w", "lr=1,seed=2:b", "run,12:30", "run,2024-01-02T12:30"]
)
def test_a_folder_may_have_a_comma_that_no_host_follows(folder):
    assert [target.folder for target in parse_targets([f"a:{folder}"])] == [folder]


def caps(tmp_path, rows, *to):
    (table := tmp_path / "limits.csv").write_text("node,upload,download,address\n" + rows)
    warnings = []
    return match_limits(read_limits(table), parse_targets(to), warnings.append), warnings


def test_limits_find_their_hosts(tmp_path):
    rows = "source,50,,\nA,10,20,\nlab,,30,192.0.2.7\nelse,1,1,\n"
    found, warnings = caps(tmp_path, rows, "me@a,192.0.2.7,free:x", "me@a:y")
    assert found.uploads == {"source": 50e6, "me@a:x": 5e6, "me@a:y": 5e6}
    assert found.downloads == {"me@a:x": 10e6, "me@a:y": 10e6, "192.0.2.7": 30e6}
    assert found.addresses == {"192.0.2.7": "192.0.2.7"}
    assert len(warnings) == 1 and "'else'" in warnings[0]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("b,1,1,\n", "no host is called 'b'"),
        ("source,0,1,\n", "upload of 'source' is 0"),
        ("a,1,0,\n", "download of 'a' is 0"),
        ("a,1,1,x/y\n", "the address of 'a'"),
    ],
)
def test_limits_that_cannot_be_meant_are_refused(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        caps(tmp_path, rows, "a:x")
