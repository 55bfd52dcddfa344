"""Telling a URL from a path, and showing one without its credentials."""

import os
import re

WITH_FOLDERS = "hf", "s3", "gs"
SCHEMES = "https", "http", *WITH_FOLDERS
# Others are refused as URLs, without their passwords. NAME://DIR may also mean a folder on a host.
_URL = re.compile(
    rf"({'|'.join(SCHEMES)}|s?ftps?|gcs|s3a)://|[\w+.-]+://([^/]*@|.*\?)", re.IGNORECASE
)


def is_url(path: str | os.PathLike[str]) -> bool:
    """A local path that exists is not one, however it is spelled."""
    text = os.fsdecode(path)
    return bool(_URL.match(text)) and not os.path.lexists(text)


def split(url: str) -> tuple[str, str]:
    """The scheme in lower case, and all that follows it."""
    scheme, _, rest = url.partition("://")
    return scheme.lower(), rest


def shown(url: str) -> str:
    """The URL for a message: without its userinfo, query and fragment."""
    scheme, rest = split(url)
    if has_userinfo(url):
        rest = rest.rpartition("@")[2] if _is_userinfo_garbled(rest) else _after_userinfo(rest)
    return f"{scheme}://{re.split('[?#]', rest)[0]}"


def without_credentials(message: str) -> str:
    """A message that may quote URLs, with each of those as `shown` has it."""
    return re.sub(r"\w+://\S*[^\s'\"]", lambda match: shown(match[0]), message)


def has_userinfo(url: str) -> bool:
    rest = split(url)[1]
    return "@" in _authority(rest) or _is_userinfo_garbled(rest)


def _authority(rest: str) -> str:
    return re.split("[/?#]", rest)[0]


def _after_userinfo(rest: str) -> str:
    return rest[_authority(rest).rindex("@") + 1 :]


def _is_userinfo_garbled(rest: str) -> bool:
    """A password with a bare /, ? or # in it seems to end the host's name, as a port would."""
    host = _authority(rest)
    return "@" in rest and "@" not in host and bool(re.match(r"[^\[]*:(?!\d+$)", host))
