"""Table I, step 3, at one node: from a round's shares to its part of a plan.

These phases run beside those of the rounds, so neither a plan nor the proof waits for the other.
"""

from collections.abc import Callable, Mapping

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning import allowances
from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.changeover import Changeover
from braidcast.protocol.planning.local.cycles import Cycles
from braidcast.protocol.planning.local.maxflow import MaxFlow
from braidcast.protocol.planning.local.phases import Exchange, Obeying, Phases
from braidcast.protocol.planning.local.rounds import Rounds
from braidcast.protocol.planning.parts import LinkPart, Part
from braidcast.protocol.terms import Limits


class Routing(Phases):
    def __init__(
        self,
        rounds: Rounds,
        post: Callable[[int, m.PhaseMessage], None],
        changeover: Changeover,
        limits: Limits,
    ) -> None:
        super().__init__(rounds.tree, post)
        self.committed: tuple[int, Part] | None = None  # the latest plan's number and part
        self._rounds, self._changeover, self._limits = rounds, changeover, limits
        self._maxflow = MaxFlow(0, False, None)
        self._cycles = Cycles({}, {}, (), is_source=False)
        self._quantum = 1.0

    def obey(self, order: m.Order) -> Obeying:
        rounds, tree = self._rounds, self.tree
        match order.kind:
            case "route":
                self._quantum = rounds.scale.quantum
                self._maxflow = MaxFlow(len(tree.links), tree.is_source, rounds.receiver)
                self._maxflow.orient(order.receivers, order.target, rounds.best)
                self._maxflow.begin_pass(order.receivers, order.rise)
            case "pass":
                self._maxflow.begin_pass(order.receivers, order.rise)
            case "trim":
                self._trim(order)
            case "commit":
                yield from self._commit(order)
            case _:
                raise ProtocolError(f"{order.kind} in the routing")

    def take_work(self, link: int, work: m.Work, *, late: bool) -> None:
        if work.kind == "walk" and self.order and self.order.kind == "trim":
            self._cycles.receive(link, work)
        elif isinstance(work, m.Labels | m.Hints | m.Pushes) and (late or self._is_pass()):
            self._maxflow.receive(link, work, late=late)
        else:
            raise ProtocolError(f"{work.kind} in the wrong kind of phase")

    def new_work(self) -> Mapping[int, list[m.Work]]:
        if not self._is_pass():
            return {link: [walk] for link, walk in self._cycles.walks().items()}
        work = self._maxflow.work(may_announce=self.termination.awake)
        self.termination.add(self._maxflow.take_sums())
        return work

    def hints(self, link: int) -> m.Hints | None:
        return self._maxflow.take_hints(link) if self._is_pass() else None

    def _is_pass(self) -> bool:
        return self.order is not None and self.order.kind in ("route", "pass")

    def _trim(self, order: m.Trim) -> None:
        """Inflow from nearer the source is kept first, which leaves short paths on common arcs."""
        rounds, tree = self._rounds, self.tree
        if order.of_round:
            self._quantum = rounds.scale.quantum
        flows = (rounds.best_maxflow if order.of_round else self._maxflow).flows
        self._cycles = Cycles(
            {i: list(flow.outflow) for i, flow in flows.items()},
            {} if rounds.receiver is None else {rounds.receiver: order.rate},
            sorted(tree.links, key=tree.neighbour_hops.__getitem__),
            is_source=tree.is_source,
        )

    def _commit(self, order: m.Commit) -> Obeying:
        tree, number, part = self.tree, order.plan, self._part(order)
        # Only an arc's tail can hold it to its head's download. The source is sent nothing.
        loaded = [n for n in tree.links if part.links[n].load]
        asked = [n for n in loaded if tree.neighbour_limits[n].download is not None]
        granted = allowances.grants(part, tree.limits.download)
        grants = {
            n: m.Grant(plan=number, rate=granted[link.neighbour])
            for n, link in enumerate(part.links)
            if link.neighbour in granted and link.load_in
        }
        heard = yield Exchange(grants, "grant", asked)
        links = list(part.links)
        for n, link in enumerate(links):
            if tree.neighbour_limits[n].download is not None or tree.neighbour_hops[n] == 0:
                most = min(link.allowance, heard[n].rate) if n in heard else 0.0
                links[n] = link.model_copy(update={"allowance": most})
        part = part.model_copy(update={"links": links})
        self.committed = number, part
        self._changeover.propose(number, part)

    def _part(self, order: m.Commit) -> Part:
        flows, quantum, links = self._cycles.flows(), self._quantum, []
        renewed = self._changeover.links_of(order.renews)
        for n, neighbour in enumerate(self.tree.neighbours):
            net = {i: outflow[n] * quantum for i, outflow in flows.items()}
            if old := renewed.get(neighbour):
                net = old.flows | {i: -amount for i, amount in old.flows_in.items()}
            links.append(
                LinkPart(
                    neighbour=neighbour,
                    terms=self.tree.terms[n],
                    share=0.0,
                    allowance=0.0,
                    load=max([0.0, *net.values()]),
                    load_in=max([0.0, *(-amount for amount in net.values())]),
                    flows={i: amount for i, amount in net.items() if amount > 0},
                    flows_in={i: -amount for i, amount in net.items() if amount < 0},
                )
            )
        part = Part(rate=order.rate, links=links, cuts=[], receiver=self._rounds.receiver)
        return allowances.restated(part, {x.neighbour: x.terms for x in links}, self._limits)
