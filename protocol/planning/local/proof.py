"""A node's part of the proof, and the changes that cannot weaken it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from braidcast.protocol.planning.local.tree import Tree
from braidcast.protocol.planning.messages import Prices
from braidcast.protocol.terms import Limits, LinkTerms


class Proof(NamedTuple):
    plan: int  # the number of the plan that it proves
    cuts: list[int]  # those that hold this node
    prices: Prices
    # By link: whether more capacity there, and back, would raise the bound. Of a link that no limit
    # counts only the owner knows, but one end that objects to a change is enough.
    priced: dict[int, tuple[bool, bool]]
    orientation: dict[str, float] | None  # as in Part

    def survives(self, tree: Tree, links: Mapping[str, LinkTerms], limits: Limits) -> bool:
        """Whether nothing that the bound rests on is higher now than when `tree` was built."""
        if not links.keys() <= set(tree.neighbours):
            return False
        upload, download = _rate(tree.limits.upload), _rate(tree.limits.download)
        upload_priced, download_priced = self.prices.upload > 0, self.prices.download > 0
        for link, (there, back) in self.priced.items():
            old, new = tree.terms[link], links.get(tree.neighbours[link], LinkTerms())
            if there and (new.outgoing > old.outgoing or new.shared > old.shared):
                return False
            if back and (new.incoming > old.incoming or new.shared > old.shared):
                return False
            # A pull that is left over may be paid for by the arc's tighter limit.
            theirs = tree.neighbour_limits[link]
            upload_priced |= there and upload <= _rate(theirs.download)
            download_priced |= back and download <= _rate(theirs.upload)
        return not (
            (upload_priced and _rate(limits.upload) > upload)
            or (download_priced and _rate(limits.download) > download)
        )


def _rate(limit: float | None) -> float:
    return math.inf if limit is None else limit
