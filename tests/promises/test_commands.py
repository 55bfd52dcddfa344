"""The commands, flags and JSON keys of the first release keep working."""

from itertools import pairwise

import pytest

from tests.promises import program
from tests.promises.program import keys, recorded

SAME = ("source", "receivers", "unreachable", "unit", "converged", "feasible", "asked_rate")


def test_each_command_answers_as_the_release_did():
    answers = recorded("commands")
    assert list(answers) == program.COMMANDS
    for line, then in answers.items():
        now = program.outcome(line)
        assert now["status"] == then["status"], line
        assert set(now["files"]) >= set(then["files"]), line
        if old := then["json"]:
            new = now["json"]
            assert keys(old) - keys(new) == set(), line
            assert ("flows" in new) == ("flows" in old), line
            assert [new.get(key) for key in SAME] == [old.get(key) for key in SAME], line
            if old.get("converged") and "asked_rate" not in old:
                assert new["stats"]["gap"] == old["stats"]["gap"], line
                assert new["rate"] == pytest.approx(old["rate"], rel=2 * old["stats"]["gap"]), line


def used():
    lines = [*program.COMMANDS, *program.SERVERS, program.STATUS, program.LINK, program.SEND]
    return [line.split() for line in lines]


@pytest.mark.parametrize(("command", "flags"), recorded("surface")["commands"].items())
def test_the_program_uses_every_flag(command, flags):
    assert set(flags) <= {word for first, *words in used() if first == command for word in words}


def test_every_choice_is_used_or_still_accepted():
    tried = {pair for words in used() for pair in pairwise(words)}
    for command, flags in recorded("surface")["commands"].items():
        for flag, choices in flags.items():
            for choice in choices:
                assert (flag, choice) in tried or flag == "--kind"
                assert program.call(f"{command} {flag} {choice} --help")[0] == 0
