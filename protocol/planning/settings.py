"""What the user chooses about a computation."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.schema import Model

Rule = Literal["accelerated", "paper"]
Projection = Literal["5.3", "5.4"]

# Flows are whole quanta, of which a rate has about 2^40. Their rounding must fit inside the gap.
MIN_GAP = 1e-9
MAX_STEPS = 100_000  # of a schedule that is given as a list, which must fit into one message

_Step = Annotated[float, Field(ge=0, le=1e40)]


class Settings(Model):
    rule: Rule = "accelerated"
    gap: Annotated[float, Field(ge=MIN_GAP, lt=1)] = 1e-6
    max_rounds: Annotated[int, Field(ge=1, le=10**6)] = 1000
    # The paper rule's step size θ[k] = a / (b·k + c). `a` is a rate; see `for_capacities`.
    step_a: Annotated[float, Field(gt=0, le=1e40)] | None = None
    step_b: Annotated[float, Field(ge=0, le=1e40)] = 1.0
    step_c: Annotated[float, Field(ge=1e-40, le=1e40)] = 10.0
    steps: Annotated[list[_Step], Field(max_length=MAX_STEPS)] | None = None  # θ, in their place
    projection: Projection = "5.3"

    def for_capacities(self, shared: Iterable[float]) -> "Settings":
        """Fill in the default of `step_a`, 12 times the median shared capacity.

        Whoever holds the network file does this, since the schedule never sees a capacity.
        """
        if self.rule != "paper" or self.step_a is not None or self.steps is not None:
            return self
        capacities = sorted(capacity for capacity in shared if 0 < capacity < 1e30)
        if not capacities:  # the schedule then goes by the first round's rate
            return self
        return self.model_copy(update={"step_a": 12 * capacities[len(capacities) // 2]})
