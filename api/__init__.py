"""Find, prove and deliver the maximum multicast rate of a network.

    >>> import braidcast, networkx as nx
    >>> graph = nx.cycle_graph(3)
    >>> plan = braidcast.solve(graph, 0, [1, 2], default_capacity=9)
    >>> round(plan.rate, 4), round(plan.upper_bound, 4)
    (13.5, 13.5)

The names in `__all__` are the public interface. They load on first use, because every node process
imports this package and needs none of them.
"""

# Nothing is imported here: the command cannot catch a Ctrl-C until this has run.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from braidcast._copy import copy
    from braidcast._functions import distance_ratio, export_lp, solve, verify
    from braidcast._running import connect, run, run_async, start
    from braidcast._send import send
    from braidcast.client.receipts import Delivery, Receipt
    from braidcast.network.errors import InputError, RunError
    from braidcast.network.plan import Arc, Cut, Distance, Limit, Plan, Round, Tree
    from braidcast.network.planfile import load_plan
    from braidcast.network.verifier import PlanRejected
    from braidcast.testbed.handle import RunningNetwork

__all__ = [
    "Arc",
    "Cut",
    "Delivery",
    "Distance",
    "InputError",
    "Limit",
    "Plan",
    "PlanRejected",
    "Receipt",
    "Round",
    "RunError",
    "RunningNetwork",
    "Tree",
    "connect",
    "copy",
    "distance_ratio",
    "export_lp",
    "load_plan",
    "run",
    "run_async",
    "send",
    "solve",
    "start",
    "verify",
]

_HOMES = {
    "_copy": ("copy",),
    "_functions": ("distance_ratio", "export_lp", "solve", "verify"),
    "_running": ("connect", "run", "run_async", "start"),
    "_send": ("send",),
    "client.receipts": ("Delivery", "Receipt"),
    "network.errors": ("InputError", "RunError"),
    "network.plan": ("Arc", "Cut", "Distance", "Limit", "Plan", "Round", "Tree"),
    "network.planfile": ("load_plan",),
    "network.verifier": ("PlanRejected",),
    "testbed.handle": ("RunningNetwork",),
}

if not TYPE_CHECKING:  # so that type checkers still catch a mistyped name

    def __getattr__(name: str) -> object:
        import importlib

        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"braidcast.{home}"), name)
        raise AttributeError(f"module 'braidcast' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
