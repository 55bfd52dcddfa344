"""The rounds of a running network's epoch, put together from what each node remembers."""

from dataclasses import replace

from braidcast.client.status import Informant
from braidcast.network.errors import RunError
from braidcast.network.plan import Plan, Round
from braidcast.protocol.planning.trace import Span

# One question asks for about so many shares and flows, so that its answers fit into messages.
VALUES_PER_QUESTION = 50_000
ROW_VALUES = 4  # what a node's row for a round takes besides, in those


async def read_trace(operator: Informant, first: int = 0) -> tuple[int, list[Round]]:
    """The current epoch, and its rounds so far from `first` on, counted from 0.

    While the epoch is still planning, the last of them may yet get its step.
    """
    rounds: list[Round] = []
    epoch, count = None, 1
    while True:
        gathered = await operator.inspect(trace=Span(first=first + len(rounds), count=count))
        more = gathered.rounds()
        if epoch is not None and gathered.epoch != epoch:
            return epoch, rounds
        epoch = gathered.epoch
        rounds += more
        if len(more) < count:
            return epoch, rounds
        values = len(more[0].shares) + len(more[0].flows) + ROW_VALUES * len(gathered.reports)
        count = max(1, VALUES_PER_QUESTION // values)


async def with_trace(operator: Informant, plan: Plan) -> Plan:
    """The plan with its rounds. It must be the one that the network has just given."""
    before = await operator.peek()
    epoch, rounds = await read_trace(operator)
    after = await operator.peek()
    same_bounds = [tuple(bounds) for bounds in before.rounds] == list(
        plan.history[: len(before.rounds)]
    )
    if not (before.planned and same_bounds and before.epoch == epoch == after.epoch):
        raise RunError("the network planned again while its rounds were being read; try again")
    return traced(plan, rounds)


def traced(plan: Plan, rounds: list[Round]) -> Plan:
    """An arc that took no part has the plan's share in every round."""
    shares = {(arc.tail, arc.head): arc.share for arc in plan.arcs}
    return replace(plan, trace=tuple(x._replace(shares=shares | x.shares) for x in rounds))
