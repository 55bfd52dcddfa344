"""Braidcast and libtorrent, installed where an account without privileges can run them."""

import os
import shutil
import subprocess
import sys
from functools import cached_property
from pathlib import Path

from benchmarks.copy import user

CHECKOUT = Path(__file__).resolve().parents[2]
COMPILE = """
import braidcast, compileall, os
for folder, *_ in os.walk(braidcast.__path__[0], followlinks=True):
    compileall.compile_dir(folder, maxlevels=0, quiet=2)
"""


class Installs:
    """Each is made when it is first needed."""

    def __init__(self, folder: Path, braidcast: Path | None) -> None:
        self._folder, self._given = folder, braidcast

    @cached_property
    def braidcast(self) -> Path:
        if self._given:
            command = self._given.absolute()
            # pip compiles no linked source, nor may the account, so every host would do it anew.
            if (python := command.with_name("python")).exists():
                subprocess.run([python, "-I", "-c", COMPILE], check=False)
        else:
            command = self._install("braidcast", self._copy_checkout()) / "braidcast"
        if reason := user.refusal(command, "--help"):
            raise SystemExit(f"a user without root cannot run {command}: {reason}")
        return command

    @cached_property
    def torrent_python(self) -> Path:
        return self._install("libtorrent", "libtorrent") / "python"

    def add_extra(self, extra: str) -> None:
        """An installation that the user gave must have it already."""
        if self.braidcast and not self._given:
            self._install("braidcast", f"{self._folder / 'checkout'}[{extra}]")

    def _install(self, name: str, wanted: Path | str) -> Path:
        venv = self._folder / f"venv-{name}"
        subprocess.run([_python(), "-m", "venv", "--without-pip", venv], check=True)
        pip = sys.executable, "-m", "pip", "--python", venv / "bin" / "python"
        pins = CHECKOUT / "constraints.txt"
        subprocess.run([*pip, "install", "--quiet", "--constraint", pins, wanted], check=True)
        os.sync()
        return venv / "bin"

    def _copy_checkout(self) -> Path:
        """pip builds in the folder that it is given, and would pack what an earlier build left."""
        left_out = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
        return shutil.copytree(CHECKOUT, self._folder / "checkout", ignore=left_out)


def _python() -> Path | str:
    system = shutil.which("python3", path=user.SYSTEM_PATH)
    for python in filter(None, (Path(sys.executable).resolve(), system)):
        if not user.refusal(python, "-I", "-c", "import tomllib"):  # new in 3.11
            return python
    raise SystemExit("found no Python 3.11 or later that a user without root may run")
