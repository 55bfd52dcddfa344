"""What a file holds, for someone who wants to look at it and not to compute with it."""

from dataclasses import dataclass, field

from braidcast.network.model import Kind


@dataclass
class Inventory:
    """Links are counted before parallel ones are added up.

    While an inventory is taken, what only an option can settle is recorded in `problems` and not
    raised. If there are any, the network has the file's shape but not its capacities.
    """

    format: str = ""
    kinds: dict[Kind, int] = field(default_factory=dict)
    capacities: tuple[float, float] | None = None  # the least and the most
    lacking: int = 0  # links that have no capacity, even by default
    problems: list[str] = field(default_factory=list)
