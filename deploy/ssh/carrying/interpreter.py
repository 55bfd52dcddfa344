"""A bundle of this machine's own Python, down to the C library and its loader."""

import marshal
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from braidcast.deploy.ssh.carrying import elf
from braidcast.deploy.ssh.carrying.bundle import Bundle, Contents, packed
from braidcast.deploy.ssh.causes import last_line
from braidcast.network.errors import RunError

# Nothing of the host's may be loaded: no other library, no locale and no settings of OpenSSL.
_RUN = """#!/bin/sh
here=${{0%/*}}
unset LD_PRELOAD LD_AUDIT
export LC_ALL=C OPENSSL_CONF=/dev/null
exec {loader}"$here/bin/python" -X utf8 -m braidcast.deploy.ssh.remote "$@"
"""


def suits(system: list[str]) -> bool:
    """Whether it can run on a host of which `uname -sm` says this."""
    return sys.platform == "linux" and sys.maxsize > 2**32 and system == ["Linux", os.uname()[4]]


def own_bundle(*, coded: bool) -> Bundle:
    key = sys.prefix, Path(sys.executable).resolve(), __file__, coded  # `python3` is `python`
    return packed(key, partial(_collect, coded))


def _collect(coded: bool) -> Contents:
    python = Path(sys.executable).resolve()
    if not (program := python.read_bytes()).startswith(elf.MAGIC):
        raise RunError(f"{python} is not a program that can be carried")
    # Some builds, such as uv's older ones, name their library as $ORIGIN/../lib/libpython.
    inventory = _inventory(coded) | {"bin/python": (str(python), None)}
    files = {"bin/python._pth": b"../modules\n", "run": _RUN.format(loader="").encode()}
    if loader := elf.loader_of(program):
        inventory[place := f"lib/{Path(loader).name}"] = loader, None
        files["run"] = _RUN.format(loader=f'"$here/{place}" --library-path "$here/lib" ').encode()
    for place, (file, bytecode) in inventory.items():
        data = bytecode or Path(file).read_bytes()
        files[place] = elf.stripped(data) if data.startswith(elf.MAGIC) else data
    return Contents(files, [__file__, *(file for file, _ in inventory.values())])


def _inventory(coded: bool) -> dict[str, tuple[str, bytes | None]]:
    command = [sys.executable, "-P", "-m", f"{__package__}.inventory", *["--coded"] * coded]
    path = os.pathsep.join(folder for folder in sys.path[not sys.flags.safe_path :] if folder)
    settings = {"PYTHONPATH": path, "PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, env=os.environ | settings
    )
    if done.returncode:
        words = last_line(done.stderr.decode(errors="replace"))
        raise RunError(f"this machine's Python cannot load a node: {words}")
    return dict(marshal.loads(done.stdout))
