"""This machine's bash with its libraries, for a host that has nothing to open a connection with.

It is a tenth of a node's bundle, and with it the host fetches that from another.
"""

import re
import shutil
import subprocess
from pathlib import Path

from braidcast.deploy.ssh.bootstrap import elf
from braidcast.deploy.ssh.bootstrap.bundle import Bundle, Contents, load_or_pack
from braidcast.network.errors import RunError

_RUN = """#!/bin/sh
here=${{0%/*}}
unset LD_PRELOAD LD_AUDIT
LC_ALL=C exec "$here/{loader}" --library-path "$here" "$here/bash" "$@"
"""


def bash_bundle(*, coded: bool) -> Bundle:
    """It is the same whether or not the nodes are `coded`."""
    return load_or_pack(__file__, _collect)


def _collect() -> Contents:
    bash = shutil.which("bash")
    program = Path(bash).read_bytes() if bash else b""
    if not (bash and program.startswith(elf.MAGIC) and (loader := elf.loader_of(program))):
        raise RunError("this machine has no bash that can be carried")
    listed = subprocess.run([loader, "--list", bash], capture_output=True, text=True).stdout
    origins = [bash, loader, *re.findall(r"=> (/\S+)", listed)]
    files = {Path(file).name: elf.stripped(Path(file).read_bytes()) for file in origins}
    files["run"] = _RUN.format(loader=Path(loader).name).encode()
    return Contents(files, [__file__, *origins])
