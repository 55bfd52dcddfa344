import pytest

from braidcast.deploy.simulator.simulation import Simulator
from braidcast.protocol.planning.settings import Settings
from tests.helpers import simulated
from tests.shared_data import cases, each

# benchmarks/planning.py also runs the shapes of 40 and 50 nodes.
SMALL = [case for case in cases("small") if not case.name.startswith(("germany", "pioro"))]


@each(SMALL)
def test_the_accelerated_rule_proves_the_optimum_within_25_rounds(case):
    plan = simulated(case.multicast())
    assert plan.converged
    assert plan.rate == pytest.approx(case.optimum, rel=1.01e-6)
    assert plan.upper_bound >= case.optimum * (1 - 1e-8)
    assert plan.stats["rounds"] <= 25


@each(
    [
        case
        for case in SMALL
        if not case.name.startswith(("cost", "giul", "nobel-eu-10", "nobel-eu-all"))
    ]
)
def test_the_papers_rule_comes_within_one_percent(case):
    """Delays do not change this rule's rounds, and without them it takes fewer frames."""
    simulator = Simulator(case.multicast(), Settings(rule="paper"), coordinator=False, delay=(0, 0))
    source = simulator.source

    def bounds():
        return (
            source.planning.algorithm.history[-1]
            if source.planning.algorithm and source.planning.algorithm.history
            else [0]
        )

    simulator.run_until(lambda: source.planning.outcome or bounds()[0] >= 0.99 * case.optimum)
    lower, upper = bounds()
    assert 0.99 * case.optimum <= lower <= case.optimum * (1 + 1e-8)
    assert upper >= case.optimum * (1 - 1e-8)
