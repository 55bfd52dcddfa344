"""The commands, flags and JSON keys of each release keep working."""

import pytest

from tests.promises import program
from tests.promises.program import keys
from tests.promises.releases import RELEASES

SAME = ("source", "receivers", "unreachable", "unit", "converged", "feasible", "asked_rate")


def test_each_command_answers_as_the_release_did(release):
    answers = release.recorded("commands")
    assert list(answers) == release.commands
    for line, then in answers.items():
        now = program.outcome(line)
        assert now["status"] == then["status"], line
        assert set(now["files"]) >= set(then["files"]), line
        if old := then["json"]:
            new = now["json"]
            # A host now keeps its user in the result, as CHANGELOG.md says.
            assert keys(old) - {key.replace("/ana@", "/") for key in keys(new)} == set(), line
            assert ("flows" in new) == ("flows" in old), line
            assert [new.get(key) for key in SAME] == [old.get(key) for key in SAME], line
            if old.get("converged") and "asked_rate" not in old:
                assert new["stats"]["gap"] == old["stats"]["gap"], line
                assert new["rate"] == pytest.approx(old["rate"], rel=2 * old["stats"]["gap"]), line


def test_the_programs_use_every_command_and_flag(release):
    used = [line.split() for earlier in RELEASES for line in earlier.lines]
    for command, flags in release.recorded("surface")["commands"].items():
        words = {word for line in used if line[0] == command for word in line}
        assert {command, *flags} <= words


def test_every_choice_is_still_accepted(release):
    for command, flags in release.recorded("surface")["commands"].items():
        for flag, choices in flags.items():
            for choice in choices:
                assert program.call(f"{command} {flag} {choice} --help")[0] == 0
