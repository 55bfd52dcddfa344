"""The arithmetic of `--rule paper`: Section V as written.

A shared link of capacity C gives `share` to one direction and C − share to the other. Its `sign`
for a cut is +1 if the first direction enters the cut and −1 if the second does.
"""


def step_size(a: float, b: float, c: float, k: int) -> float:
    """θ[k]."""
    return a / (b * k + c)


def step_share(share: float, capacity: float, sign: float, size: float, nearest: bool) -> float:
    """Raise the direction that enters the cut, then make the two directions fit the link again."""
    there = share + (size if sign > 0 else 0.0)  # (5.2)
    back = capacity - share + (size if sign < 0 else 0.0)  # (5.2)
    if nearest:
        overuse = there + back - capacity
        return min(max(there - overuse / 2, 0.0), capacity)  # (5.3)
    return there / (there + back) * capacity  # (5.4)


def arc_step_size(size: float, reach: float, scale: float) -> float:
    """θ[k] for an arc of a limited link, which may be one of many thin ones."""
    return min(size, scale) * reach / (2 * scale)


def price_step_size(total_step_size: float) -> float:
    """From the step sizes of a limit's arcs. A price carries the projection onto its limit, which
    no one node can make, over the next few steps."""
    return 1 / (2 * total_step_size) if total_step_size > 0 else 0.0
