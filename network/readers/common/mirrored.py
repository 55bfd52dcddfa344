"""Lists that name pairs of nodes twice, as A,B and as B,A.

Adjacency exports do so for a single two-way link, and measurements for its two directions. Adding
the rows up as parallel links would double the answer.
"""

from typing import NamedTuple

from braidcast.network.model import Kind
from braidcast.network.readers.common.options import Options
from braidcast.network.spelling import quote

# A link as its file states it: tail, head, capacity, kind, place in the file. It is a plain tuple
# because a named one takes several times as long to make.
Entry = tuple[str, str, float | None, Kind | None, int]


class Mirrored(NamedTuple):
    kept: list[Entry] | None = None  # what remains, if anything is dropped
    note: str = ""
    problem: str = ""
    place: int = 0


def find_mirrored(
    entries: list[Entry], options: Options, single: int, mirrored: int, *, are_arcs: bool
) -> Mirrored:
    """Count such links once where that is surely meant, and otherwise refuse or leave a note.

    Two-way links name `single` pairs in one order only, and `mirrored` pairs in both. `are_arcs`
    says that the file meant each entry as one direction, and the user has made them two-way.
    """
    if not mirrored or (options.repeats and options.links):
        return Mirrored()
    if mirrored > single or are_arcs:
        twice = _listed_twice(entries, options.links)
        stated = all(entries[number][3] for number in twice)
        symmetric = _is_symmetric([entries[number] for number in twice])
        if symmetric and (stated or options.links) and not options.repeats:
            dropped = {number for number in twice if entries[number][0] > entries[number][1]}
            kept = [entry for number, entry in enumerate(entries) if number not in dropped]
            return Mirrored(kept, f"pairs listed in both directions, counted once: {mirrored}")
        if not stated:
            tail, head, _, _, place = entries[twice[0]]
            flag = "--all-links" if options.all_links else "--links"
            once = "to count each pair once (with --repeats sum, twice)"
            how = once if symmetric else "with --repeats to join the two"
            which = f"{mirrored:,} of {mirrored + single:,} pairs" if single else "every pair"
            verb = "are" if single else "is"
            problem = (
                f"{which}, like {quote(tail)} and {quote(head)}, {verb} listed "
                f"in both directions; give {flag} oneway if each entry is one direction, or "
                f"{flag} shared {how}"
            )
            return Mirrored(problem=problem, place=place)
    if options.repeats:
        return Mirrored()
    return Mirrored(
        note=f"pairs listed in both directions, added up as parallel links: {mirrored} "
        "(if each entry is one direction, its kind is oneway)"
    )


def _listed_twice(entries: list[Entry], usual: Kind | None) -> list[int]:
    two_way = [
        (number, tail, head)
        for number, (tail, head, _, kind, _) in enumerate(entries)
        if (kind or usual) != "oneway" and tail != head
    ]
    orders = {(tail, head) for _, tail, head in two_way}
    return [number for number, tail, head in two_way if (head, tail) in orders]


def _is_symmetric(entries: list[Entry]) -> bool:
    unmatched: dict[tuple[object, ...], int] = {}
    for tail, head, capacity, kind, _ in entries:
        link = (min(tail, head), max(tail, head), capacity, kind)
        unmatched[link] = unmatched.get(link, 0) + (1 if tail < head else -1)
    return not any(unmatched.values())
