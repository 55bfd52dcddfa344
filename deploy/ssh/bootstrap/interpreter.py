"""A bundle of this machine's own Python, down to the C library and its loader."""

import marshal
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from braidcast.deploy.ssh.bootstrap import elf
from braidcast.deploy.ssh.bootstrap.bundle import Bundle, Contents, load_or_pack
from braidcast.deploy.ssh.causes import last_line
from braidcast.network.errors import RunError

# Nothing of the host's may be loaded: no other library, no locale and no settings of OpenSSL.
# The saved values are for the user's commands; see `node/agent/shell.py`.
_RUN = """#!/bin/sh
here=${{0%/*}}
export BRAIDCAST_SAVED_LD_PRELOAD="$LD_PRELOAD" BRAIDCAST_SAVED_LD_AUDIT="$LD_AUDIT"
export BRAIDCAST_SAVED_LC_ALL="$LC_ALL" BRAIDCAST_SAVED_OPENSSL_CONF="$OPENSSL_CONF"
unset LD_PRELOAD LD_AUDIT
export LC_ALL=C OPENSSL_CONF=/dev/null
exec {loader}"$here/bin/python" -X utf8 -m braidcast.node.agent.main "$@"
"""


def runs_on(system: list[str]) -> bool:
    """Whether this machine's Python can run on a host for which `uname -sm` prints this."""
    return sys.platform == "linux" and sys.maxsize > 2**32 and system == ["Linux", os.uname()[4]]


def own_bundle(*, coded: bool) -> Bundle:
    key = sys.prefix, Path(sys.executable).resolve(), __file__, coded  # `python3` is `python`
    return load_or_pack(key, partial(_collect, coded))


def _collect(coded: bool) -> Contents:
    python = Path(sys.executable).resolve()
    if not (program := python.read_bytes()).startswith(elf.MAGIC):
        raise RunError(f"{python} is not a program that can be carried")
    # Some builds, such as uv's older ones, name their library as $ORIGIN/../lib/libpython.
    inventory = _inventory(coded) | {"bin/python": (str(python), None)}
    files = {"bin/python._pth": b"../modules\n", "run": _RUN.format(loader="").encode()}
    if loader := elf.loader_of(program):
        inventory[member := f"lib/{Path(loader).name}"] = loader, None
        files["run"] = _RUN.format(loader=f'"$here/{member}" --library-path "$here/lib" ').encode()
    for member, (file, bytecode) in inventory.items():
        data = bytecode or Path(file).read_bytes()
        files[member] = elf.stripped(data) if data.startswith(elf.MAGIC) else data
    return Contents(files, [__file__, *(file for file, _ in inventory.values())])


def _inventory(coded: bool) -> dict[str, tuple[str, bytes | None]]:
    command = [sys.executable, "-P", "-m", f"{__package__}.inventory"]
    if coded:
        command.append("--coded")
    folders = sys.path if sys.flags.safe_path else sys.path[1:]  # without the script's own
    path = os.pathsep.join(filter(None, folders))
    settings = {"PYTHONPATH": path, "PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, env=os.environ | settings
    )
    if done.returncode:
        reason = last_line(done.stderr.decode(errors="replace"))
        raise RunError(f"this machine's Python cannot load a node: {reason}")
    return dict(marshal.loads(done.stdout))
