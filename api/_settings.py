"""A user's choices, checked and turned into the protocol's settings."""

from typing import Any

from pydantic import ValidationError

from braidcast.network.errors import InputError
from braidcast.protocol.settings import Settings


def make_settings(*, flags: bool = False, **choices: Any) -> Settings:
    """Choices that are None take their default. With `flags`, errors name command-line options."""
    given = {name: value for name, value in choices.items() if value is not None}

    def spell(name: object) -> str:
        return "--" + str(name).replace("_", "-") if flags else str(name)

    for name in ("step_a", "step_b", "step_c", "projection"):
        if name in given and given.get("rule") != "paper":
            raise InputError(f"{spell(name)} applies only if {spell('rule')} is paper")
    try:
        return Settings(**given)
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem["msg"].replace("Input should", "should")
        raise InputError(f"{spell(problem['loc'][0])} {reason}, not {problem['input']!r}") from None
