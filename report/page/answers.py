"""The figures at the top of the page."""

from collections.abc import Iterable, Iterator

from braidcast.network.plan import Plan
from braidcast.network.spelling import count, some
from braidcast.network.units import format_rate
from braidcast.report import summary
from braidcast.report.svg import tag, text

_VERDICTS = {True: "Yes", False: "No", None: "Undecided"}


def answers(plan: Plan) -> str:
    return cards(_answers(plan))


def cards(figures: Iterable[tuple[str, str, str]]) -> str:
    """Each figure has a name, a value and a note."""
    return "".join(
        tag("div", tag("dt", text(name)) + tag("dd", tag("b", text(value)) + text(note)))
        for name, value, note in figures
    )


def _answers(plan: Plan) -> Iterator[tuple[str, str, str]]:
    def rate(value: float) -> str:
        return format_rate(value, plan.unit)

    served = f"to {count(len(plan.receivers) - len(plan.unreachable), 'receiver')}"
    if len(plan.senders) > 1:
        served = f"{summary.describe_sources(plan)}, {served}"
    cuts = count(len(plan.cuts), "cut")
    if plan.asked_rate is None:
        yield "Rate" if plan.trees is None else "Rate with coding", rate(plan.rate), served
        yield "Proved at most", rate(plan.upper_bound), f"{cuts}, {summary.describe_gap(plan)}"
    else:  # the solver stopped once it knew, so a gap is no fault
        question = f"Is {rate(plan.asked_rate)} feasible?"
        yield question, _VERDICTS[plan.feasible], summary.verdict(plan)
        yield "Rate shown", rate(plan.rate), served
        yield "Proved at most", rate(plan.upper_bound), f"by {cuts}"
    if plan.unreachable:
        yield "Unreachable", f"{len(plan.unreachable):,}", some(plan.unreachable, 3)
    if plan.tree_rate is not None:
        note = f"{summary.describe_trees(plan)}; {summary.describe_coding(plan)}"
        yield "Rate without coding", rate(plan.tree_rate), note
    if plan.single_tree_rate is not None:
        note = summary.describe_best(plan.stats.get("single_tree_proved"))
        yield "Best single tree", rate(plan.single_tree_rate), note
    if plan.cost is not None:
        cost = summary.unit_cost(plan, plan.cost)
        yield "Least cost", f"{cost:.5g}", summary.describe_saving(plan)
    if plan.balanced_rate and plan.asked_rate is None:
        gain = f"{plan.rate / plan.balanced_rate - 1:+z.1%}"
        yield "Gain", gain, f"over a balanced split's {rate(plan.balanced_rate)}"
