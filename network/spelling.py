"""Putting the user's own words into a one-line message, and guessing what was meant."""

import heapq
from collections.abc import Callable, Collection, Sequence

_MAX_QUOTED = 80
_MAX_COMPARED = 2000  # difflib takes tens of microseconds for each
_CONTROLS = {code: repr(chr(code))[1:-1] for code in (*range(32), *range(127, 160))}


def printable(text: str) -> str:
    """Names come from files, so nothing in them may act on a terminal or start a line in a log."""
    return text.translate(_CONTROLS)


def quote(value: object) -> str:
    """Short and on one line, whatever the value holds."""
    text = repr(value[:_MAX_QUOTED] if isinstance(value, str) else value)
    return text if len(text) <= _MAX_QUOTED else text[:_MAX_QUOTED] + "…"


def some(values: Sequence[object], limit: int = 8, show: Callable[[object], str] = str) -> str:
    shown = ", ".join(map(show, values[:limit]))
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit:,} more"


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def table(rows: list[list[str]], indent: str = "  ") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def listing(values: Sequence[object]) -> str:
    return some(values, show=quote)


def suggestion(word: str, choices: Collection[str]) -> str:
    """The end of a message, "; did you mean …?", or nothing if no choice is near."""
    near = nearest(word, choices)
    return f"; did you mean {' or '.join(map(quote, near))}?" if near else ""


def nearest(word: str, choices: Collection[str]) -> list[str]:
    word = word[:_MAX_QUOTED].casefold()
    if len(choices) > _MAX_COMPARED:
        choices = _shortlist(word, choices)
    folded = {choice[:_MAX_QUOTED].casefold(): choice for choice in choices}
    if word in folded:
        return [folded[word]]
    import difflib  # no node needs it

    close = difflib.get_close_matches(word, folded, n=3)
    longer = [choice for choice in folded if word and choice.startswith(word)]
    return [folded[choice] for choice in close or longer[:3]]


def _shortlist(word: str, choices: Collection[str]) -> list[str]:
    """One slip leaves one half of a word intact, which is cheap to test on a million names."""
    start, end = word[: len(word) // 2], word[len(word) // 2 + 1 :]

    def letters_in_place(choice: str) -> int:
        name = choice.casefold()
        from_start = sum(map(str.__eq__, word, name))
        return from_start + sum(map(str.__eq__, reversed(word), reversed(name)))

    alike = (
        choice
        for choice in choices
        if abs(len(choice) - len(word)) <= 1
        and ((name := choice.casefold()).startswith(start) or name.endswith(end))
    )
    return heapq.nlargest(_MAX_COMPARED, alike, key=letters_in_place)
