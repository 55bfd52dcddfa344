"""The paper's Figure 2 for three step-size schedules: each round's rate on a triangle.

python examples/figure2.py docs/figure2.svg
"""

import sys
from math import sqrt
from pathlib import Path

import braidcast
from braidcast.report.chart import rates_chart

NETWORK = Path(__file__).with_name("triangle.csv")
ROUNDS = 40
SCHEDULES = {
    "θ = 10 / (k + 1)": lambda k: 10 / (k + 1),
    "θ = 1 / √(k + 1)": lambda k: 1 / sqrt(k + 1),
    "θ = 12": lambda k: 12,
}


def main(out: str = "figure2.svg") -> None:
    plans = {}
    for name, step in SCHEDULES.items():
        plan = plans[name] = braidcast.solve(
            NETWORK, "S", ["T1", "T2"], rule="paper", step=step, max_rounds=ROUNDS, trace=True
        )
        print(
            f"{name:18}", *(f"{each.rate:.2f}" for each in plan.trace[:6]), f"best {plan.rate:.3f}"
        )
    Path(out).write_text(rates_chart(plans), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:2])
