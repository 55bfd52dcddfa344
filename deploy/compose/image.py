"""A Docker build context made from the installed package, for where there is no checkout."""

import inspect
import sys
from collections.abc import Iterator
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

import tomli_w

from braidcast.deploy.configs import COORDINATOR_FILE, OPERATOR_FILE
from braidcast.deploy.folder import MARK, RETIRED

FOLDER = "image"

# In a checkout, `--out deploy` puts a deployment, with its keys, inside the package.
_NOT_OURS = {"__pycache__", "nodes", RETIRED, FOLDER, COORDINATOR_FILE, OPERATOR_FILE}


def build_context() -> dict[str, bytes]:
    """The files of `FOLDER`. It is apart from the configs, so that no key can enter an image."""
    here = Path(__file__).parent
    files = {f"braidcast/{name}": path.read_bytes() for name, path in _package_files()}
    texts = {name: (here / name).read_text("utf-8") for name in ("Dockerfile", "constraints.txt")}
    texts["pyproject.toml"] = _project()
    # Only these, so that what an older version left in the folder stays out of the image.
    texts[".dockerignore"] = "*\n" + "".join(f"!{name}\n" for name in (*texts, *files))
    files |= {name: (MARK + text).encode() for name, text in texts.items()}
    return {f"{FOLDER}/{name}": content for name, content in files.items()}


def _package_files() -> Iterator[tuple[str, Path]]:
    for path in sorted(Path(inspect.getfile(sys.modules["braidcast"])).parent.iterdir()):
        if path.is_file():
            yield path.name, path
    # In an editable install the subpackages are not inside the package, but beside other folders.
    for folder in sorted(Path(__file__).parents[2].iterdir()):
        if (folder / "__init__.py").exists() and find_spec(f"braidcast.{folder.name}"):
            for path in sorted(folder.rglob("[!.]*")):
                name = path.relative_to(folder.parent)
                if path.is_file() and _NOT_OURS.isdisjoint(name.parts):
                    yield name.as_posix(), path


def _project() -> str:
    installed = metadata.distribution("braidcast")
    project = {
        "name": "braidcast",
        "version": installed.version,
        "dependencies": [line for line in installed.requires or () if "extra ==" not in line],
        "scripts": {script.name: script.value for script in installed.entry_points},
    }
    setuptools = {"packages": {"find": {"include": ["braidcast*"]}}, "package-data": {"*": ["*"]}}
    build = {"requires": ["setuptools>=77"], "build-backend": "setuptools.build_meta"}
    return tomli_w.dumps(
        {"build-system": build, "project": project, "tool": {"setuptools": setuptools}}
    )
