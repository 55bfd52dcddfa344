"""Lists that name each pair of nodes twice, as A,B and as B,A.

Adjacency exports do so for a single two-way link, and measurements for its two directions. Adding
the rows up as parallel links would double the answer.
"""

from typing import NamedTuple

from braidcast.network.model import Kind
from braidcast.network.spelling import quote

# A link as its file states it: tail, head, capacity, kind, place in the file. It is a plain tuple
# because a named one takes several times as long to make.
Entry = tuple[str, str, float | None, Kind | None, int]


class Mirrored(NamedTuple):
    kept: list[Entry] | None = None  # what remains, if anything is dropped
    note: str = ""
    problem: str = ""
    place: int = 0


def find_mirrored(entries: list[Entry], usual: Kind | None, single: int, mirrored: int) -> Mirrored:
    """Count such links once where that is surely meant, and otherwise refuse or leave a note.

    Two-way links name `single` pairs in one order only, and `mirrored` pairs in both.
    """

    def is_two_way(entry: Entry) -> bool:
        tail, head, _, kind, _ = entry
        return (kind or usual) != "oneway" and tail != head

    if not mirrored:
        return Mirrored()
    if not single:
        two_way = list(filter(is_two_way, entries))
        stated = all(kind for _, _, _, kind, _ in two_way)
        symmetric = _is_symmetric(two_way)
        if symmetric and (stated or usual):
            kept = [entry for entry in entries if not is_two_way(entry) or entry[0] < entry[1]]
            return Mirrored(kept, f"pairs listed in both directions, counted once: {mirrored}")
        if not stated:
            tail, head, _, _, place = two_way[0]
            other = "--links shared to count each pair once" if symmetric else "list each link once"
            problem = (
                f"every pair, like {quote(tail)} and {quote(head)}, is listed in both directions; "
                f"give --links oneway if each entry is one direction, or {other}"
            )
            return Mirrored(problem=problem, place=place)
    return Mirrored(
        note=f"pairs listed in both directions, added up as parallel links: {mirrored} "
        "(if each entry is one direction, its kind is oneway)"
    )


def _is_symmetric(entries: list[Entry]) -> bool:
    unmatched: dict[tuple[object, ...], int] = {}
    for tail, head, capacity, kind, _ in entries:
        link = (min(tail, head), max(tail, head), capacity, kind)
        unmatched[link] = unmatched.get(link, 0) + (1 if tail < head else -1)
    return not any(unmatched.values())
