"""Finding a new file's pieces in its old version, also where they have moved.

Most lie as far from their place as the one before. For the rest, the old file is searched for a
piece's first bytes, which is quick without a rolling checksum. Only the digest decides.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

from braidcast.files.digests import Fingerprint, digest

NEAR_PIECES = 8  # so many are searched on either side, for each piece that was missed in a row
BUDGET = 4  # a search may read an old file so many times over
FALSE_LEADS = 8  # in one search
_STEP_BYTES = 1024 * 1024


class OldFile:
    """A file in which the pieces of its new version are looked for, in their order."""

    def __init__(self, read: Callable[[int, int], bytes], size: int, new_size: int) -> None:
        """`read` takes an offset and a size."""
        self._read, self._size, self._shrinkage = read, size, size - new_size
        self._shift, self._missed, self._budget = 0, 0, BUDGET * size

    def find(self, offset: int, size: int, fingerprint: Fingerprint) -> int | None:
        """Where the old file has the piece that belongs at `offset`, if it does."""
        content_digest, head = fingerprint.digest, fingerprint.head[:size] if offset else b""
        usual = [offset + shift for shift in dict.fromkeys((self._shift, 0, self._shrinkage))]
        with suppress(OSError):
            for places in (usual, self._leads(offset, size, head)):
                for place in places:
                    fits = 0 <= place <= self._size - size
                    # A source that knows only a piece's digest gives zeros for its head.
                    begins_so = fits and (not any(head) or self._read(place, len(head)) == head)
                    if begins_so and digest(self._read(place, size)) == content_digest:
                        self._shift, self._missed = place - offset, 0
                        return place
        self._missed += 1
        return None

    def _leads(self, offset: int, size: int, head: bytes) -> Iterator[int]:
        """The places of `head`, nearest first. In a run of misses, searches grow rare and wide."""
        missed = self._missed
        if not head or (missed > NEAR_PIECES and missed & (missed - 1)):
            return
        centre, leads = min(max(offset + self._shift, 0), self._size), 0
        reach = (missed + 1) * size * NEAR_PIECES // 4
        if missed > 1:
            reach += abs(self._shrinkage)
        step = min(_STEP_BYTES, reach)
        for distance in range(0, reach, step):
            for start in (centre - distance - step, centre + distance):
                if start + step <= 0 or start >= self._size or self._budget < 0:
                    continue
                start, is_before = max(start, 0), start < centre
                data = self._read(start, step + len(head) - 1)
                self._budget -= len(data)
                at = data.rfind(head) if is_before else data.find(head)
                while at >= 0:
                    if (leads := leads + 1) > FALSE_LEADS:
                        return
                    yield start + at
                    self._budget -= size
                    at = data.rfind(head, 0, at) if is_before else data.find(head, at + 1)
