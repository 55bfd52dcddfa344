"""Command lines as users of rsync type them, and what is printed in answer."""

import math
import os
from dataclasses import replace

import pytest

from braidcast._choices import parse_bwlimit, sender_keywords
from braidcast.cli.parser import build_parser
from braidcast.cli.sending import conclude, open_sender
from braidcast.client.receipts import Delivery, Receipt
from tests.helpers import BUTTERFLY, assert_refused


def parse(*words):
    return build_parser().parse_args(words)


def test_bundles_and_options_between_paths():
    options = parse("copy", "-avzhP", "a", "-ne", "ssh -p 2", "-", "--delete", "--", "-q", "h:d")
    assert (options.paths, options.rsh) == (["a", "-", "-q", "h:d"], "ssh -p 2")
    assert options.overwrite and options.verbose and options.compress and options.dry_run
    assert options.delete and not options.quiet
    assert parse("copy", "-ressh -p 2", "a", "h:").rsh == "ssh -p 2"
    options = parse("send", "-c", "operator.toml", "a", "--name=x", "b")
    assert (options.operator.name, options.paths) == ("operator.toml", ["a", "b"])


@pytest.mark.parametrize("command", [["copy"], ["send", "operator.toml"]])
@pytest.mark.parametrize(
    ("options", "meaning"),
    [
        ("-lt -S --sparse --mkpath --stats --numeric-ids --human-readable", ""),
        ("--info=progress2 --info FLIST0,stats2,name0,backup0", ""),
        ("--delete-after", "--delete"),
        ("--delete-delay", "--delete"),
        ("--info=progress2,name1", "-v"),
    ],
)
def test_options_that_ask_for_what_is_done_anyway(command, options, meaning):
    given, meant = (parse(*command, *line.split(), "a", "h:") for line in (options, meaning))
    assert given.paths == ["a", "h:"]
    assert sender_keywords(vars(given), ()) == sender_keywords(vars(meant), ())


def test_patterns_keep_their_order():
    options = parse("copy", "--exclude=a", "x", "--include", "b", "--exclude-from", "c", "h:")
    assert options.patterns == [("exclude", "a"), ("include", "b"), ("exclude-from", "c")]


def test_a_file_that_argparse_never_took_for_an_option_is_still_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in (names := ["-4", "-a b"]):
        (tmp_path / name).touch()
    assert parse("copy", *names, "--to", "h:").paths == names


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (
            "-avu f h:",
            "-u is an option of rsync's that Braidcast lacks (see `braidcast copy --help",
        ),
        ("--chmod=644 f h:", "--chmod is an option of rsync's"),
        ("--delete-before f h:", "use --delete"),
        ("--info=progress2,backup f h:", "'backup' is not progress"),
        ("--exlcude x f h:", "unrecognized arguments: --exlcude"),
        ("h:f .", "copy puts nothing on this machine"),
        ("me@h:f", "no hosts"),
        ("f h:f --to h:", "cannot be sent together with others"),
        ("f g:d h:d", "for several receivers write HOST,HOST:DIR"),
        ("f ./h:d", "no hosts"),
        ("f", "no hosts"),
        ("f h::module", "daemon"),
        ("f h[2-1]:d", "the destination 'h[2-1]:d': the range '2-1' runs backwards"),
        ("f --hosts f", "go together"),
        ("f h: --into d", "go together"),
        ("f --hosts g --into d", "g: no such file"),
        ("f h: --exclude-from g", "g"),
        ("f h: --bwlimit fast", "is not a rate"),
        ("f h: --bwlimit=-5", "is not a rate"),
        ("f h: --bwlimit 10b", "less than 512"),
        ("f h: --bwlimit", "expected one argument"),
    ],
)
def test_bad_input_gets_one_line_before_any_login(cli, tmp_path, monkeypatch, line, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f").touch()
    assert_refused(cli("copy", "-e", "sh -c 'touch called'", *line.split()), words)
    assert not (tmp_path / "called").exists()


@pytest.mark.parametrize(
    "option", ["--delete", "--exclude=x", "-n", "--max-delete=0", "--no-perms"]
)
def test_run_takes_options_of_sending_only_with_send(cli, option):
    assert_refused(cli("run", BUTTERFLY, "--simulate", option), "only to --send")


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("100", 102_400),
        (1.5, 1536),
        ("1.5m", 1.5 * 2**20),
        ("2MiB", 2 * 2**20),
        ("2mb", 2e6),
        ("1G-1", 2**30 - 1),
        ("600B", 600),
        ("200Mbit/s", 25e6),
        ("3 MB/s", 3e6),
        ("0", math.inf),
        (None, math.inf),
    ],
)
def test_bwlimit_is_read_as_by_rsync(text, rate):
    assert parse_bwlimit(text) == rate


CHANGES = (("send", "r/new"), ("delete", "r/old/"), ("replace", "r/a\x1b"))
RECEIPTS = {
    "gpu1": Receipt(2, 0, 0, (), 1, CHANGES),
    "gpu2": Receipt(2, 0, 0, (), 1, CHANGES[::-1]),
    "gpu3": Receipt(0, 2, 0, ()),
    "gpu4": Receipt(0, 0, 2, ("it is down",)),
}
DELIVERY = Delivery(("r",), 2, 10, 10, RECEIPTS, seconds=1, warnings=("a link leads out",))


def test_a_dry_run_groups_hosts_that_agree_and_claims_no_delivery(capsys):
    assert conclude(replace(DELIVERY, dry_run=True), quiet=False) == 1
    out, err = capsys.readouterr()
    assert out.splitlines() == [
        "gpu[1-2]:",
        "  replace  r/a\\x1b",
        "  send     r/new",
        "  delete   r/old/",
        "gpu3: no change",
        "Dry run      of r (2 files, 10 bytes); nothing was changed",
        "Would write  2 files on gpu[1-2]",
        "Would delete 1 entry on gpu[1-2]",
    ]
    assert "1 of 4 receivers would not get everything\n  gpu4: it is down" in err


def test_the_summary_counts_deletions(capsys):
    conclude(DELIVERY, quiet=False)
    assert "\nDeleted      1 entry on gpu[1-2]\n" in capsys.readouterr().out


def test_quiet_prints_only_failures(capsys):
    assert conclude(DELIVERY, quiet=True) == 1
    lines = "braidcast: 1 of 4 receivers did not get everything\n  gpu4: it is down\n"
    assert capsys.readouterr() == ("", lines)


def test_quiet_still_names_the_links_that_could_not_be_followed(tmp_path, capsys):
    (tmp_path / "loop").symlink_to(".")
    (tmp_path / "model").symlink_to("lost blob")
    os.mkfifo(tmp_path / "pipe")
    sender = open_sender([str(tmp_path)], {"copy_links": True}, quiet=True)
    sender.close()
    assert (
        conclude(Delivery(("r",), 0, 0, 0, {}, unreadable=tuple(sender.unreadable)), quiet=True)
        == 2
    )
    named = [line.split(": ")[1] for line in capsys.readouterr().err.splitlines()]
    assert named == [f"{tmp_path}/{name}" for name in ("loop", "model")]
