"""Listing the files that a node loads, by loading the same in a fresh interpreter.

Its output is marshalled: for each member of the bundle, the file that it comes from, and for a
module also its bytecode.
"""

import importlib
import marshal
import os
import pwd
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from importlib.util import MAGIC_NUMBER
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from braidcast.deploy.ssh.bootstrap.elf import mapped_libraries
from braidcast.node.agent.main import load

Inventory = dict[str, tuple[str, bytes | None]]

# What a node imports late: to start, to resolve names, to list addresses, and to report a bug.
LATE = (
    *("runpy", "uvloop", "psutil", "zstandard"),
    *("encodings.idna", "concurrent.futures.thread", "traceback", "ast"),
    "braidcast.node.agent.offer",  # to be the source
)
UNUSED = {"tests", "testing", "f2py", "distutils", "v1"}  # folders within packages


def load_node(*, coded: bool) -> None:
    for name in LATE:
        importlib.import_module(name)
    load(coded=coded)
    X25519PrivateKey.generate()  # which loads cryptography's back end
    with suppress(KeyError, OSError):  # an older C library loads parts of itself for these
        socket.getaddrinfo("localhost", None)
        pwd.getpwuid(os.getuid())


def take_inventory() -> Inventory:
    found: Inventory = {}
    for name, module in list(sys.modules.items()):
        for member, file in _files_of(name, Path(getattr(module, "__file__", None) or "")):
            if file.suffix != ".py":
                found[member] = str(file), None
            elif member + "c" not in found:
                code = SourceFileLoader(name, str(file)).get_code(name)
                found[member + "c"] = str(file), MAGIC_NUMBER + bytes(12) + marshal.dumps(code)
    modules = {Path(file).resolve() for file, _ in found.values()}
    for library in map(Path, mapped_libraries()):
        if library.resolve() not in modules:
            wheel = library.parent.name  # a wheel's libraries find each other by where they lie
            folder = f"modules/{wheel}" if wheel.endswith(".libs") else "lib"
            found[f"{folder}/{library.name}"] = str(library), None
    return found


def _files_of(name: str, file: Path) -> Iterator[tuple[str, Path]]:
    """The bundle's members for a module, each with its file. A built-in or an alias has none.

    Third-party packages go whole, since any of them may import more of itself late.
    """
    folders, stem = name.split("."), file.name.partition(".")[0]
    if file.is_file() and (stem == "__init__" or stem == folders.pop()):
        yield "/".join(["modules", *folders, file.name]), file
        if folders == [name] and name != "braidcast":
            for each in sorted(file.parent.rglob("*.py")):
                if UNUSED.isdisjoint((within := each.relative_to(file.parent)).parts):
                    yield f"modules/{name}/{within}", each


if __name__ == "__main__":
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    load_node(coded="--coded" in sys.argv)
    with output:
        marshal.dump(take_inventory(), output)
