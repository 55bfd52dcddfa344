"""A user's choices, checked and turned into the protocol's settings."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from braidcast.network.errors import InputError
from braidcast.network.units import parse_rate
from braidcast.protocol.planning.settings import Settings


def rate_of(given: float | str, what: str, unit: str | None, *, positive: bool = False) -> float:
    """A rate in the network's unit."""
    try:
        rate, has_unit = parse_rate(str(given))
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    if has_unit and unit is None:
        raise InputError(f"{what}: the network's capacities have no unit, so give a bare number")
    if positive and not rate:
        raise InputError(f"{what} should be greater than 0")
    return rate


def make_settings(unit: str | None, choices: Mapping[str, Any], *, flags: bool = False) -> Settings:
    """Choices that are None take their default. With `flags`, errors name command-line options."""
    given = {name: value for name, value in choices.items() if value is not None}

    def spell(name: object) -> str:
        return "--" + str(name).replace("_", "-") if flags else str(name)

    for name in ("step_a", "step_b", "step_c", "projection"):
        if name in given and given.get("rule") != "paper":
            raise InputError(f"{spell(name)} applies only if {spell('rule')} is paper")
    if "step_a" in given:
        given["step_a"] = rate_of(given["step_a"], spell("step_a"), unit)
    try:
        return Settings.model_validate(given, strict=False)  # NumPy's numbers are welcome
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem["msg"].replace("Input should", "should")
        raise InputError(f"{spell(problem['loc'][0])} {reason}, not {problem['input']!r}") from None
