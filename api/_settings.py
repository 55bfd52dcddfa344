"""A user's choices, checked and turned into the protocol's settings."""

from collections.abc import Callable, Iterable, Mapping, Set
from functools import partial
from itertools import islice
from numbers import Real
from typing import Any

from pydantic import ValidationError

from braidcast.network.errors import InputError
from braidcast.network.spelling import quote
from braidcast.network.units import parse_rate
from braidcast.protocol.planning.settings import MAX_STEPS, Settings

_ALLOWED = {
    "rule": "'accelerated' or 'paper'",
    "gap": "less than 1, and at least 1e-9",
    "max_rounds": "a whole number from 1 to 1,000,000",
    "step_a": "greater than 0, and at most 1e40",
    "step_b": "a number from 0 to 1e40",
    "step_c": "greater than 0, from 1e-40 to 1e40",
    "projection": "5.3 or 5.4",
}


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

    for name in ("step", "step_a", "step_b", "step_c", "projection"):
        if name in given and given.get("rule") != "paper":
            raise InputError(f"{spell(name)} applies only if {spell('rule')} is paper")
        if name in given and name.startswith("step_") and "step" in given:
            raise InputError(f"step and {name} cannot be combined: step is the whole schedule")
    step = given.pop("step", None)
    checked = dict(given)
    if "step_a" in given:
        checked["step_a"] = rate_of(given["step_a"], spell("step_a"), unit)
    if "projection" in given:
        checked["projection"] = str(given["projection"])  # it may be written as a number
    try:
        settings = Settings.model_validate(checked, strict=False)  # NumPy's numbers are welcome
    except ValidationError as error:
        name = str(error.errors()[0]["loc"][0])
        raise InputError(
            f"{spell(name)} should be {_ALLOWED[name]}, not {_shown(given[name])}"
        ) from None
    if step is None:
        return settings
    return settings.model_copy(update={"steps": _step_sizes(step, settings.max_rounds - 1)})


def _step_sizes(step: Any, count: int) -> list[float]:
    """The first so many of a user's schedule. A function cannot be sent to other processes."""
    if callable(step):
        step = map(partial(_call, step), range(count))
    elif isinstance(step, str | bytes | Mapping | Set) or not isinstance(step, Iterable):
        raise InputError(
            f"step should be a function of k or a sequence of step sizes, not {_shown(step)}; "
            "a constant is written as lambda k: 0.5"
        )
    sizes = list(islice(step, min(count, MAX_STEPS + 1)))
    if len(sizes) > MAX_STEPS:
        raise InputError(f"with step, max_rounds should be at most {MAX_STEPS:,}")
    if count and not sizes:
        raise InputError("step holds no step size")
    for k, size in enumerate(sizes):
        is_number = isinstance(size, Real) and not isinstance(size, bool)
        if not (is_number and 0 <= size <= 1e40):
            raise InputError(f"step should be from 0 to 1e40, but at k = {k} it is {_shown(size)}")
    return list(map(float, sizes))


def _call(step: Callable[[int], Any], k: int) -> Any:
    try:
        return step(k)
    except Exception as error:
        raise InputError(f"step({k}) raised {error!r}; k counts from 0") from error


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else quote(value)
