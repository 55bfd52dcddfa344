"""A file's suffix chooses what goes into it."""

from pathlib import Path

from braidcast.network.atomic import check_writable, replacing
from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.report.svg import to_png

FIGURES, TABLES = (".svg", ".png"), (".csv", ".graphml")
PICTURES = (".html", ".htm", *FIGURES)
MAX_DRAWN = 30_000  # nodes, and links


def check_report(path: Path, network: Network, *, bounds: bool = False) -> None:
    suffix = path.suffix.lower()
    if suffix not in PICTURES + TABLES:
        raise InputError(f"cannot write {path}: a report is .html, .svg, .png, .csv or .graphml")
    if suffix in PICTURES and not bounds and max(len(network.names), len(network.u)) > MAX_DRAWN:
        raise InputError(
            f"cannot write {path}: a picture holds at most {MAX_DRAWN:,} nodes or links; "
            ".csv and .graphml have no limit"
        )
    check_writable(path)


def write_report(
    path: Path, network: Network, plan: Plan, *, bounds: bool = False, receiver: str | None = None
) -> None:
    """`bounds` chooses the rounds for a figure or a CSV, and `receiver` its flow for a figure."""
    # Imported here, because NumPy is not needed to check a path.
    from braidcast.report import chart, drawing, page, rows, tables

    suffix = path.suffix.lower()
    if bounds:
        content = tables.rounds_to_csv(plan) if suffix == ".csv" else chart.chart(plan)
    elif suffix in FIGURES:
        content = drawing.Drawing(network, plan, rows.rows_of(network, plan)).svg(receiver)
    else:
        render = {".csv": tables.to_csv, ".graphml": tables.to_graphml}.get(suffix, page.page)
        content = render(network, plan, rows.rows_of(network, plan))
    _write(path, content)


def write_timeline(path: Path, timeline_path: Path) -> None:
    from braidcast.report.timeline import read_timeline
    from braidcast.report.timeline_chart import timeline_chart, timeline_page

    timeline, suffix = read_timeline(timeline_path), path.suffix.lower()
    if suffix not in PICTURES:
        raise InputError(f"cannot write {path}: a timeline is drawn as .html, .svg or .png")
    is_figure = suffix in FIGURES
    _write(
        path, timeline_chart(timeline) if is_figure else timeline_page(timeline, timeline_path.stem)
    )


def _write(path: Path, content: str) -> None:
    """A PNG's content is given as SVG."""
    data = to_png(content) if path.suffix.lower() == ".png" else content.encode(errors="replace")
    with replacing(path) as draft:
        draft.write_bytes(data)
