"""A page's outer shell: one document with its style and its script, which loads nothing else."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path
from string import Template

from braidcast.report.svg import text

HERE = Path(__file__).parent
STYLE = HERE / "page.css"
# The scripts of any page that has the network's picture. They are joined in this order.
SCRIPTS = tuple(
    HERE / f"{name}.js"
    for name in ("page", "labels", "arrows", "camera", "views", "rounds", "tables")
)


def document(
    title: str,
    body: str,
    scripts: Sequence[Path] = (),
    styles: Sequence[Path] = (STYLE,),
    *,
    connects: bool = False,
) -> str:
    """`body` is markup. A page that `connects` may talk to the server that it came from."""
    script, style = ("\n".join(map(_read, paths)) for paths in (scripts, styles))
    # Should a name ever slip through as markup, the browser will still not run it.
    policy = f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}"
    policy += "; img-src data:; connect-src 'self'" if connects else "; img-src data:"
    return fill(
        HERE / "page.html", title=text(title), body=body, style=style, script=script, policy=policy
    )


def fill(template: Path, /, **markup: str) -> str:
    return Template(_read(template)).substitute(markup)


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
