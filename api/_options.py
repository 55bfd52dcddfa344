"""The keywords that choose the algorithm. A plain `copy` names them without loading planning."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal, TypedDict


class RuleOptions(TypedDict, total=False):
    gap: float
    rule: Literal["accelerated", "paper"]
    max_rounds: int
    step_a: float | str
    step_b: float
    step_c: float
    step: Callable[[int], float] | Iterable[float]
    projection: Literal["5.3", "5.4"] | float


def refuse_unknown(options: Mapping[str, object], allowed: type) -> None:
    if unknown := sorted(options.keys() - allowed.__annotations__.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
