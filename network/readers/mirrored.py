"""Lists that name each pair of nodes twice, as A,B and as B,A.

Adjacency exports do so for a single two-way link, and measurements for its two directions. Adding
the rows up as parallel links would double the answer.
"""

from braidcast.network.readers.draft import Draft, Entry
from braidcast.network.spelling import quote


def resolve_mirrored(draft: Draft) -> None:
    """Count such links once where that is surely meant, and otherwise refuse or leave a note."""
    usual = draft.options.links

    def two_way(entry: Entry) -> bool:
        return (entry.kind or usual) != "oneway" and entry.tail != entry.head

    entries = list(filter(two_way, draft.entries))
    pairs = {entry[:2] for entry in entries}
    mirrored = sum((head, tail) in pairs for tail, head in pairs)
    if not mirrored:
        return
    if mirrored == len(pairs):
        stated = all(entry.kind for entry in entries)
        symmetric = _is_symmetric(entries)
        if symmetric and (stated or usual):
            draft.entries = [e for e in draft.entries if not two_way(e) or e.tail < e.head]
            draft.notes.append(f"pairs listed in both directions, counted once: {mirrored // 2}")
            return
        if not stated:
            tail, head, _, _, line = entries[0]
            other = "--links shared to count each pair once" if symmetric else "list each link once"
            raise draft.file.error(
                f"every pair, like {quote(tail)} and {quote(head)}, is listed in both directions; "
                f"give --links oneway if each row is one direction, or {other}",
                line,
            )
    draft.notes.append(
        f"pairs listed in both directions, added up as parallel links: {mirrored // 2} "
        "(if each row is one direction, its kind is oneway)"
    )


def _is_symmetric(entries: list[Entry]) -> bool:
    unmatched: dict[tuple[object, ...], int] = {}
    for tail, head, capacity, kind, _ in entries:
        link = (min(tail, head), max(tail, head), capacity, kind)
        unmatched[link] = unmatched.get(link, 0) + (1 if tail < head else -1)
    return not any(unmatched.values())
