"""What the XML formats share.

Expat is driven directly because it gives line numbers, builds no tree, and lets entities be
refused before any is expanded.
"""

import re
from abc import ABC, abstractmethod
from xml.parsers import expat

from braidcast.network.errors import InputError
from braidcast.network.readers.graphs.graph import MAX_DEPTH, Graph
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

_COMMENT_OR_TAG = re.compile(r"<!--.*?(?:-->|\Z)|<(?:\w++:)?(\w++)", re.DOTALL)


def root_of(text: str) -> str:
    return next((found[1] for found in _COMMENT_OR_TAG.finditer(text) if found[1]), "")


class XmlParser(ABC):
    """A format says what each element adds to `graph`. Tags come without their namespace."""

    root: str
    name: str

    def __init__(self, file: TextFile) -> None:
        self.graph = Graph()
        self.tags: list[str] = []  # of the elements around the current one
        self.text: list[str] = []
        self._file = file
        self._xml = file.text.lstrip()  # XML allows nothing before its declaration; editors do
        self._skipped_lines = file.text.count("\n", 0, len(file.text) - len(self._xml))
        self._expat = expat.ParserCreate()

    @abstractmethod
    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """A `KeyError` is reported as an attribute that the element lacks."""

    @abstractmethod
    def end(self, tag: str) -> None: ...

    def parse(self) -> Graph:
        parser = self._expat
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = lambda _: self.end(self.tags.pop())
        parser.CharacterDataHandler = self.text.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity
        try:
            parser.Parse(self._xml, True)
        except expat.ExpatError as error:
            problem = f"not valid XML: {expat.ErrorString(error.code)}"
            raise self._file.error(problem, error.lineno + self._skipped_lines) from None
        except InputError as error:
            raise self._file.error(error, self.line) from None
        return self.graph

    @property
    def line(self) -> int:
        return self._expat.CurrentLineNumber + self._skipped_lines

    def take_text(self) -> str:
        text = " ".join("".join(self.text).split())
        self.text.clear()
        return text

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise InputError(f"XML entities such as {quote(name)} are not allowed")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, tags = name.rpartition(":")[2], self.tags
        if not tags and tag != self.root:
            raise InputError(f"this XML is not {self.name}: it starts with {quote(tag)}")
        if len(tags) == MAX_DEPTH:
            raise InputError(f"elements are nested more than {MAX_DEPTH} deep")
        try:
            self.start(tag, attributes)
        except KeyError as error:
            raise InputError(f"<{tag}> has no {error} attribute") from None
        tags.append(tag)
