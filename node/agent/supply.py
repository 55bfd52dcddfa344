"""Handing this host's bundle to one other host, whose shell fetches it.

The caller sends a token and a line end, and gets the archive. Anyone else is hung up on.
"""

import hmac
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from braidcast.network.cache import BUNDLE
from braidcast.network.errors import InputError
from braidcast.node.agent.ports import open_port

OPEN_SECONDS = 10.0  # for which the token holds, and for which the caller may pause
TOKEN_SECONDS = 1.0  # in which a caller must send it


def offer_bundle(token: str) -> int:
    """Returns the port, which is open until the token has been used, or 0 if there is none."""
    try:
        archive, port = Path(os.environ[BUNDLE], "archive"), open_port(None)
    except (KeyError, InputError):
        return 0
    number: int = port.getsockname()[1]
    threading.Thread(target=_serve, args=(port, token, archive), daemon=True).start()
    return number


def _serve(port: socket.socket, token: str, archive: Path) -> None:
    with suppress(OSError), port, archive.open("rb") as file:
        closes_at = time.monotonic() + OPEN_SECONDS
        while (left := closes_at - time.monotonic()) > 0:
            port.settimeout(left)
            with port.accept()[0] as caller:
                if _has_token(caller, token):
                    port.close()
                    _send(caller, file)
                    return


def _has_token(caller: socket.socket, token: str) -> bool:
    expected = f"{token}\n".encode()
    caller.settimeout(TOKEN_SECONDS)
    with suppress(OSError), caller.makefile("rb") as lines:
        return hmac.compare_digest(lines.readline(len(expected)), expected)
    return False


def _send(caller: socket.socket, file: BinaryIO) -> None:
    caller.settimeout(OPEN_SECONDS)
    while block := file.read(256 * 1024):
        caller.sendall(block)
