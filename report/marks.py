"""The shapes of a drawing."""

from braidcast.report import svg
from braidcast.report.rows import SOURCE_AND_RECEIVER
from braidcast.report.svg import tag

ROLES = ("source", SOURCE_AND_RECEIVER, "receiver", "unreachable")


def arrow(length: float, width: float, offset: float, unit: float) -> str:
    """The outline of an arrow along the x axis. arrows.js has the same."""
    wing, head = width / 2 + 2.6 * unit, min(0.55 * length, 1.1 * width + 7 * unit)
    half = [(0.0, width / 2), (length - head, width / 2), (length - head, wing)]
    outline = [*half, (length, 0.0), *((x, -y) for x, y in reversed(half))]
    return " ".join(f"{x:.1f},{y + offset:.1f}" for x, y in outline)


def mark(role: str | None, x: float, y: float, radius: float, *, chosen: bool = False) -> str:
    """A source is a square, so that roles differ by more than colour."""
    edge = {"stroke": svg.INK if chosen else "white", "stroke_width": radius / (3 if chosen else 5)}
    if role in ("source", SOURCE_AND_RECEIVER):
        side = 1.8 * radius
        dot = tag(
            "circle",
            cx=x,
            cy=y,
            r=radius / 2,
            fill=svg.RECEIVER,
            stroke="white",
            stroke_width=radius / 6,
        )
        square = tag(
            "rect",
            x=x - side / 2,
            y=y - side / 2,
            width=side,
            height=side,
            rx=radius / 4,
            fill=svg.SOURCE,
            **edge,
        )
        return square if role == "source" else square + dot
    if role == "receiver":
        return tag("circle", cx=x, cy=y, r=radius, fill=svg.RECEIVER, **edge)
    ring = svg.SOURCE if role == "unreachable" else svg.MUTED
    return tag(
        "circle", cx=x, cy=y, r=radius * 0.9, fill="white", stroke=ring, stroke_width=radius / 3.5
    )


def stroke(colour: str, width: float) -> str:
    return tag("line", x1=6, x2=30, stroke=colour, stroke_width=width, stroke_linecap="round")
