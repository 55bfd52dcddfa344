"""One node's side of one epoch: a tree, and on it the phases of the rounds and of the routing."""

from collections import defaultdict
from collections.abc import Callable, Mapping

from braidcast.protocol.planning import allowances
from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.changeover import Changeover
from braidcast.protocol.planning.local.rounds import Rounds
from braidcast.protocol.planning.local.routing import Routing
from braidcast.protocol.planning.local.tree import Tree
from braidcast.protocol.planning.parts import Part
from braidcast.protocol.terms import Limits, LinkTerms


class Computation:
    def __init__(
        self,
        name: str,
        links: Mapping[str, LinkTerms],
        limits: Limits,
        changeover: Changeover,
        on_round: Callable[[int, dict[str, float]], None],
        *,
        is_source: bool,
    ) -> None:
        self.tree = Tree(name, links, limits, is_source=is_source)
        self._planned_for = dict(links), limits
        self.numbers = {neighbour: number for number, neighbour in enumerate(links)}
        self.rounds = Rounds(self.tree, self._post, changeover, on_round)
        self.routing = Routing(self.rounds, self._post_aside, changeover, limits)
        # One queue keeps the orders of both in the same sequence at every node.
        self._outbox: defaultdict[str, list[m.PlanningMessage]] = defaultdict(list)
        if is_source:
            self.rounds.wake()

    def receive(self, sender: str, phase: int, message: m.PhaseMessage | m.Aside) -> None:
        if message.kind == "aside":
            self.routing.receive(self.numbers[sender], message.phase, message.message)
        else:
            self.rounds.receive(self.numbers[sender], phase, message)

    def flush(self) -> Mapping[str, list[m.PlanningMessage]]:
        """Act on all that has been received. Returns what to send, by neighbour."""
        self.rounds.flush()
        self.routing.flush()
        outbox, self._outbox = self._outbox, defaultdict(list)
        return outbox

    def tree_neighbours(self) -> tuple[str | None, list[str]]:
        """The parent and the children."""
        tree = self.tree
        parent = None if tree.parent is None else tree.neighbours[tree.parent]
        return parent, [tree.neighbours[link] for link in sorted(tree.children)]

    def proved_part(self, links: Mapping[str, LinkTerms], limits: Limits) -> Part | None:
        """This node's part of the proved plan, if there is one, and it still is that under these
        links and limits: the tree stands, no receiver joins, the flows fit, and the bound is no
        higher."""
        proof, committed = self.rounds.proof, self.routing.committed
        if not (proof and committed and proof.plan == committed[0]):
            return None
        parent, children = self.tree_neighbours()
        if not (
            all(neighbour in links for neighbour in (parent, *children) if neighbour)
            and not self.tree.may_feed_more(links, limits)
            and allowances.fits(committed[1], links, limits)
            and proof.survives(self.tree, links, limits)
        ):
            return None
        prices = {"upload_price": proof.prices.upload, "download_price": proof.prices.download}
        part = allowances.restated(committed[1], links, limits)
        # The rounds' shares may not fit a link or a limit that has changed since.
        orientation = proof.orientation if (links, limits) == self._planned_for else None
        return part.model_copy(update={"cuts": proof.cuts, "orientation": orientation, **prices})

    def _post(self, link: int, message: m.PlanningMessage) -> None:
        self._outbox[self.tree.neighbours[link]].append(message)

    def _post_aside(self, link: int, message: m.PhaseMessage) -> None:
        self._post(link, m.Aside(phase=self.routing.phase, message=message))
