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
