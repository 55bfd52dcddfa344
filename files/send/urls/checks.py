"""Refusing URLs that cannot be sent, before any host is called or any library is loaded."""

import os
import shlex
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from urllib.parse import urlsplit

from braidcast.files.send.urls import address
from braidcast.network.errors import InputError

_LIBRARIES = {"hf": "huggingface_hub", "s3": "s3fs", "gs": "gcsfs"}  # besides fsspec


def check_urls(paths: Sequence[str | os.PathLike[str]]) -> None:
    """Raise InputError unless all of these are URLs, for which this machine has the libraries."""
    for url in map(os.fsdecode, paths):
        if not address.is_url(url):
            raise InputError("URLs and local paths need a command each")
        scheme, rest = address.split(url)
        if problem := _what_is_wrong(scheme, rest):
            raise InputError(f"cannot read {address.shown(url)}: {problem}")
        if not (find_spec("fsspec") and find_spec(_LIBRARIES.get(scheme, "aiohttp"))):
            raise InputError(f"{scheme}:// needs the extra `urls`; install it with {_installer()}")


def _what_is_wrong(scheme: str, rest: str) -> str | None:
    url = f"{scheme}://{rest}"
    if scheme not in address.SCHEMES:
        return f"a URL starts with one of {', '.join(f'{each}://' for each in address.SCHEMES)}"
    if scheme in _LIBRARIES:
        if address.has_userinfo(url) or "?" in rest:
            return f"{scheme}:// takes no user and no query; credentials come from the environment"
        return None if rest.strip("/") else "it names nothing"
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.port != 0 and url.isprintable():
            return None
    except ValueError:
        pass
    return "it is not a proper URL; in a password, write / as %2F, ? as %3F and # as %23"


def _installer() -> str:
    """The command names the libraries, since no package index has this project under its name."""
    from importlib.metadata import requires

    extra = [line for line in requires("braidcast") or () if line.endswith('extra == "urls"')]
    libraries = [line.partition(";")[0].strip() for line in extra]
    if os.path.exists(f"{sys.prefix}/pipx_metadata.json"):  # noqa: PTH110
        command = ["pipx", "inject", "braidcast"]
    elif find_spec("pip"):
        command = [sys.executable, "-m", "pip", "install"]
    else:
        command = ["uv", "pip", "install", "--python", sys.executable]
    return f"`{shlex.join([*command, *libraries])}`"
