"""Markup in which text stays text, and the colours that all the pictures share."""

from html import escape

from braidcast.network.errors import RunError
from braidcast.network.spelling import printable

FONTS = "Inter, 'Helvetica Neue', Helvetica, Arial, 'Liberation Sans', 'DejaVu Sans', sans-serif"

# Blue against orange can be told apart with any common colour blindness, and in grey.
INK, MUTED, FAINT = "#1c2733", "#5b6876", "#c9d1d9"
FLOW, LIMIT, BOUND = "#2166ac", "#ffd9a0", "#d9730d"
SOURCE, RECEIVER = "#b2182b", "#14866d"
SHARE, CUT, DOWN = "#4d5f73", "#7b3fb8", "#e5484d"

_NOT_XML = dict.fromkeys([*range(0xD800, 0xE000), 0xFFFE, 0xFFFF], "\ufffd")


def text(value: object) -> str:
    return escape(printable(str(value)).translate(_NOT_XML))


def tag(name: str, inner: str = "", /, **attributes: object) -> str:
    """`inner` is markup; attribute values are text. `class_` is class, `font_size` font-size."""
    parts = [name]
    for key, value in attributes.items():
        if value is not None:
            shown = f"{value:.2f}".rstrip("0").rstrip(".") if isinstance(value, float) else value
            parts.append(f'{key.rstrip("_").replace("_", "-")}="{text(shown)}"')
    return f"<{' '.join(parts)}>{inner}</{name}>"


def label(words: object, x: float, y: float, size: float, /, **attributes: object) -> str:
    """Text whose middle is at height y."""
    return tag("text", text(words), x=x, y=y + 0.35 * size, font_size=size, **attributes)


def text_width(words: str, size: float) -> float:
    return size * sum(1.0 if ord(c) > 0x2E80 else 0.7 if c.isupper() else 0.58 for c in words)


def picture(inner: str, width: float, height: float, description: str) -> str:
    background = tag("rect", width=width, height=height, fill="white")
    return tag(
        "svg",
        background + inner,
        xmlns="http://www.w3.org/2000/svg",
        width=round(width),
        height=round(height),
        viewBox=f"0 0 {width:.0f} {height:.0f}",
        font_family=FONTS,
        fill=INK,
        role="img",
        aria_label=description,
    )


def to_png(svg: str) -> bytes:
    from resvg_py import svg_to_bytes

    blank, lettered = (picture(label(words, 1, 8, 12), 16, 16, "") for words in ("", "x"))
    if svg_to_bytes(blank) == svg_to_bytes(lettered):
        raise RunError(
            "a PNG needs a font: install DejaVu Sans or Liberation Sans, or write an SVG"
        )
    return bytes(svg_to_bytes(svg, zoom=2))
