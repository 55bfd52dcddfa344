"""The arithmetic of uploads and downloads, for both rules.

A link is *limited* if a limit counts one of its arcs. Each of its two arcs then has a share x of
its own, which is all that the arc may carry, and the link adds nothing to a cut's base. Each limit
has a price, p for an upload and q for a download. The `pull` on the arc u→v is

    Σ_j w_j · [u→v enters cut j] − p_u − q_v

and the dual LP's objective gains Σ price · limit. An arc's `limit` is the tighter of its tail's
upload and its head's download, or infinite; `most` is the lesser of that and what its link allows.

As in `accelerated.py`, the functions use only numbers, so that the solver can compile them.
"""

# Before a round, spare capacity is handed out so many times, or arcs in no known cut would starve.
FILL_PASSES = 3


def reach(share: float, most: float, even_part: float, scale: float) -> float:
    """How far an arc's share can usefully move. `even_part` is the least of its limits, each
    divided by the number of arcs that it counts."""
    return min(most, 2 * scale, max(2 * share, even_part))


def share_step_size(reach: float, entered_cuts: int, limits: int, balance: float) -> float:
    """τ, for an arc that so many limits count."""
    return balance * reach / max(1, entered_cuts + limits)


def price_step_size(total_reach: float, balance: float) -> float:
    """ρ, from the reach of the arcs that the limit counts."""
    return 1 / (balance * total_reach) if total_reach > 0 else 0.0


def nearest_shares(
    there: float,
    back: float,
    step_size: float,
    step_size_back: float,
    most: float,
    most_back: float,
    total: float,
) -> tuple[float, float]:
    """The projection (5.3) for two shares, of which each gives way as far as it steps.

    `total` is all of the link's capacity, fixed and shared.
    """
    x, y = min(max(there, 0.0), most), min(max(back, 0.0), most_back)
    if x + y <= total:
        return x, y
    steps = step_size + step_size_back
    x = there - (there + back - total) * (step_size / steps if steps > 0 else 0.5)
    x = min(max(x, total - most_back, 0.0), most, total)
    return x, total - x


def scaled_shares(
    there: float, back: float, most: float, most_back: float, total: float
) -> tuple[float, float]:
    """The projection (5.4) for two shares."""
    x, y = min(max(there, 0.0), most), min(max(back, 0.0), most_back)
    factor = fit(x + y, total)
    return x * factor, y * factor


def step_price(
    price: float, step_size: float, use: float, stepped_use: float, limit: float
) -> float:
    """p⁺ or q⁺, from the sums of the limit's shares before and after their step."""
    return max(0.0, price + step_size * (2 * stepped_use - use - limit))


def bound_term(
    pull: float,
    pull_back: float,
    fixed: float,
    fixed_back: float,
    shared: float,
    limit: float,
    limit_back: float,
) -> float:
    """What a limited link adds to the dual LP's objective. The capacities are not clipped.

    A pull that the prices leave over is paid for by the link, or by raising the price of the arc's
    tighter limit, whichever is cheaper. So a crumb of it never meets an unlimited capacity.
    """
    g, h = max(0.0, pull), max(0.0, pull_back)
    raised, raised_back = limit * g if g > 0 else 0.0, limit_back * h if h > 0 else 0.0
    each = min(raised, (fixed + shared) * g) + min(raised_back, (fixed_back + shared) * h)
    return min(each, fixed * g + fixed_back * h + shared * max(g, h))


def fit(use: float, limit: float) -> float:
    """The factor that brings a limit's shares within it. An arc takes the lesser of its ends'."""
    return limit / use if use > limit else 1.0


def spare_part(use: float, limit: float, open_arcs: int) -> float:
    """What a limit offers in a pass of filling to each arc that its link has room for, and that
    grew in the pass before. An arc takes the lesser of its ends' offers."""
    return max(0.0, limit - use) / max(1, open_arcs)


def fill(more: float, more_back: float, spare: float) -> tuple[float, float]:
    """What two arcs get of what they are offered, from their link's `spare` capacity."""
    granted = min(more, max(spare / 2, spare - more_back))
    return granted, min(more_back, spare - granted)
