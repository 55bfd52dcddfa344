"""A file's suffix chooses what goes into it."""

from pathlib import Path

from braidcast.network.atomic import check_writable, replacing
from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.plan import Plan

PICTURES, TABLES = (".html", ".htm", ".svg", ".png"), (".csv", ".graphml")
MAX_DRAWN = 30_000  # nodes, and links


def check_report(path: Path, network: Network) -> None:
    suffix = path.suffix.lower()
    if suffix not in PICTURES + TABLES:
        raise InputError(f"cannot write {path}: a report is .html, .svg, .png, .csv or .graphml")
    if suffix in PICTURES and max(len(network.names), len(network.u)) > MAX_DRAWN:
        raise InputError(
            f"cannot write {path}: a picture holds at most {MAX_DRAWN:,} nodes or links; "
            ".csv and .graphml have no limit"
        )
    check_writable(path)


def write_report(
    path: Path, network: Network, plan: Plan, *, bounds: bool = False, receiver: str | None = None
) -> None:
    """`bounds` and `receiver` choose among the figures, for SVG and PNG."""
    # Imported here, because NumPy is not needed to check a path.
    from braidcast.report import chart, drawing, page, rows, svg, tables

    suffix, links = path.suffix.lower(), rows.rows_of(network, plan)
    if suffix in (".svg", ".png"):
        figure = (
            chart.chart(plan) if bounds else drawing.Drawing(network, plan, links).svg(receiver)
        )
        content = svg.to_png(figure) if suffix == ".png" else figure.encode()
    else:
        render = {".csv": tables.to_csv, ".graphml": tables.to_graphml}.get(suffix, page.page)
        content = render(network, plan, links).encode(errors="replace")
    with replacing(path) as draft:
        draft.write_bytes(content)
