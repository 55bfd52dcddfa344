"""The words and signs of Graphviz's DOT language."""

import re
from collections.abc import Iterator

from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

ID, HTML, END = "a name", "HTML", "the end of the file"

Token = tuple[str, str, int]  # ID, HTML, END, a sign or a keyword; its text; its offset

_KEYWORDS = frozenset({"strict", "graph", "digraph", "subgraph", "node", "edge"})
# Graphviz splits 10G and 1e9 in two, with a warning. Here they are what their author meant.
_TOKEN = re.compile(
    r"\s*+(?:(?P<sign>--|->|[{}\[\]=;,:+])"
    r"|(?P<bare>(?:(?<!\w)-(?=[\d.]))?(?:[\d.]++[eE][+-](?=\d))?[\w.\u00a1-\U0010ffff]++)"
    r'|"(?P<quoted>[^"\\]*+(?>(?:\\.[^"\\]*+)*))"'
    r"|(?://|\#)[^\n]*+|/\*.*?\*/|(?P<html><)|(?P<stray>\S++)|(?P<end>\Z))",
    re.DOTALL,
)
_ANGLE = re.compile("[<>]")
_ESCAPE = re.compile(r"\\.", re.DOTALL)
_ESCAPED = {'\\"': '"', "\\\n": ""}


def tokens(file: TextFile) -> Iterator[Token]:
    """After the last one, END comes for ever."""
    text, offset = file.text, 0
    while found := _TOKEN.match(text, offset):
        what, offset = found.lastgroup, found.end()
        if what is None:
            continue
        word, start = found[what], found.start(what)
        if what == "sign":
            yield word, word, start
        elif what == "bare":
            yield word.lower() if word.lower() in _KEYWORDS else ID, word, start
        elif what == "quoted":
            yield ID, _ESCAPE.sub(lambda pair: _ESCAPED.get(pair[0], pair[0]), word), start
        elif what == "html":
            offset = _end_of_html(file, start)
            yield HTML, text[start:offset], start
        elif what == "end":
            yield END, "", len(text.rstrip())
        else:
            hint = "is not closed" if word.startswith(('"', "/*")) else "needs quotes around it"
            raise file.error(f"not valid DOT: {quote(word)} {hint}", file.line_at(start))


def _end_of_html(file: TextFile, start: int) -> int:
    depth = 0
    for angle in _ANGLE.finditer(file.text, start):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    raise file.error("not valid DOT: this '<' is not closed", file.line_at(start))
