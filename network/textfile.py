"""The one place where an input file's bytes become text."""

import gzip
import math
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

from braidcast.network.errors import InputError
from braidcast.network.spelling import quote

MAX_BYTES = 1 << 30

_CONTAINERS = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"BZh91AY": "compressed with bzip2; unpack it first",
}
_GZIP = b"\x1f\x8b"
# A declaration that reads as ASCII is not in UTF-16, whatever it says. .NET writes these.
_XML_ENCODING = re.compile(
    rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["'](?!(?i:utf))([\w.-]+)["']"""
)
_WITH_ZERO_BYTES = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# Latin-1 fills the five gaps of Windows-1252. So in another Latin code page names are misspelt, but
# different names stay different.
_WESTERN = ["cp1252", "latin_1"]
# Another script, or UTF-8 mixed in, which would make two nodes of one name.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc3-\xc5][\x80-\xbf]|\xef\xbb\xbf")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f\ud800-\udfff]")


@dataclass(frozen=True)
class TextFile:
    path: Path
    text: str  # every line ends in "\n"
    guessed_encoding: bool = False
    sheet: str = ""  # of a workbook; its rows are the lines

    @property
    def unpacked(self) -> Path:
        """The path without a final .gz."""
        return self.path.with_suffix("") if self.path.suffix.lower() == ".gz" else self.path

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def error(self, problem: object, line: int = 0) -> InputError:
        """An error that names this file, and the line unless that is 0."""
        if self.sheet:
            place = f"sheet {quote(self.sheet)}" + (f", row {line}" if line else "")
            return _error(self.path, f"{place}: {problem}")
        return _error(self.path, problem, line)


def read_text(path: Path) -> TextFile:
    return as_text(path, read_bytes(path))


def as_text(path: Path, data: bytes) -> TextFile:
    for signature, what in _CONTAINERS.items():
        if data.startswith(signature):
            raise _error(path, f"this file is {what}")
    text, guessed = _decode(path, data)
    # Some DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise _error(path, f"this is not plain text: it holds the character {control[0]!r}", line)
    if not text or text.isspace():
        raise _error(path, "the file is empty")
    return TextFile(path, text, guessed)


def read_bytes(path: Path) -> bytes:
    """Unpacked, if the file is compressed with gzip."""
    too_large = _error(path, f"the file is larger than the limit of {MAX_BYTES >> 20:,} MiB")
    data = bytearray()
    try:
        if path.is_dir():
            raise _error(path, "this is a folder, not a file")
        if path.stat().st_size > MAX_BYTES:
            raise too_large
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP) else raw
            while block := file.read(1 << 20):  # a pipe or an archive has no size to ask for
                data += block
                if len(data) > MAX_BYTES:
                    raise too_large
    except FileNotFoundError:
        raise _error(path, "no such file") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise _error(path, "this gzip file is damaged or cut short") from None
    except OSError as error:
        raise _error(path, f"cannot read it: {error.strerror or error}") from None
    return bytes(data)


def _decode(path: Path, data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    from charset_normalizer import from_bytes  # here, since most commands and nodes read no text

    if declared := _XML_ENCODING.match(data):
        encodings = [declared[1].decode()]
    else:
        encodings = _WITH_ZERO_BYTES if b"\0" in data else ["utf_8", *_WESTERN]
    # A table is no prose, so no reading is rejected as implausible, and valid UTF-8 always wins.
    matches = from_bytes(
        data, cp_isolation=encodings, threshold=math.inf, preemptive_behaviour=False
    )
    match = min(matches, key=lambda each: _distrust(each.encoding), default=None)
    if match is None:
        expected = f"text in {quote(encodings[0])}" if declared else "text, but a binary file"
        raise _error(path, f"this is not {expected}; save it as UTF-8")
    is_guess = not declared and match.encoding in _WESTERN
    if is_guess and _NOT_WESTERN.search(data):
        line = data.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise _error(path, "this is not UTF-8 text; save the file as UTF-8", line)
    return str(match), is_guess


def _distrust(encoding: str) -> int:
    return _WESTERN.index(encoding) + 1 if encoding in _WESTERN else 0


def _error(path: Path, problem: object, line: int = 0) -> InputError:
    name = str(path) if str(path).isprintable() else repr(str(path))
    return InputError(f"{name}, line {line}: {problem}" if line else f"{name}: {problem}")
