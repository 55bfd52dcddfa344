"""`braidcast.copy`. docs/copy.md describes its options."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from braidcast._blocking import wait_for
from braidcast._given import limits_of
from braidcast._send import Paths, Received, paths_of, reporting
from braidcast.client.receipts import Delivery
from braidcast.deploy.ssh.copying import copy_to_hosts
from braidcast.deploy.ssh.request import LOGIN_SECONDS, make_request
from braidcast.files.sender import Sender
from braidcast.protocol.delivery.members import TIMEOUT_SECONDS


def copy(
    paths: Paths,
    to: str | Iterable[str],
    *,
    rsh: str | Sequence[str] = "ssh",
    remote_command: str | None = None,
    port: int | str | None = None,
    login_timeout: float = LOGIN_SECONDS,
    limits: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    name: str | None = None,
    overwrite: bool = False,
    progress: Received | None = None,
    timeout: float = TIMEOUT_SECONDS,
    copy_links: bool = False,
) -> Delivery:
    """Copy files and folders to many hosts over ssh. `to` is `[USER@]HOST[,HOST…]:DIR`, or several.

    A host that fails raises nothing: it is in the result's `failed`.
    """
    texts, listed = [to] if isinstance(to, str) else to, paths_of(paths)
    return wait_for(
        copy_to_hosts(
            make_request(texts, rsh, remote_command, port, login_timeout, timeout),
            listed,
            partial(Sender, listed, name=name, overwrite=overwrite, copy_links=copy_links),
            limits=limits_of(limits),
            progress=reporting(progress),
            warn=partial(logging.getLogger("braidcast").warning, "%s"),
        )
    )
