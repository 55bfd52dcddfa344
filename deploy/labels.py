"""A node's name is any text. These are its stand-ins where only some text will do."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

from braidcast.deploy.filenames import digest

_MAX_SLUG = 40  # leaves room for the digest in the 63 characters of a DNS label
_HAS_DIGEST = re.compile(r".*-[0-9a-f]{16}")
# The testbed's other services, and the names in a container's /etc/hosts.
_RESERVED = re.compile(r"setup|operator|coordinator|localhost|ip6-.*")


def stable_label(name: str) -> str:
    """A DNS label that no other name has, now or in a later deployment. Keys are filed by it."""
    slug = _slug(name)
    # Compose reads a volume of one letter as a Windows drive.
    return name if name == slug and len(name) > 1 and _is_free(slug) else f"{slug}-{digest(name)}"


def short_labels(names: Collection[str]) -> dict[str, str]:
    """DNS labels that people type: as near to each name as the other names allow."""
    slugs = {name: _slug(name) for name in names}
    uses = Counter(slugs.values())
    return {
        name: slug if uses[slug] == 1 and _is_free(slug) else stable_label(name)
        for name, slug in slugs.items()
    }


def _slug(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    slug = "-".join(re.findall(r"[a-z0-9]+", letters))
    # A resolver reads "7" and "0x7" as IPv4 addresses.
    return (slug if slug[:1].isalpha() else f"node-{slug}")[:_MAX_SLUG].rstrip("-")


def _is_free(slug: str) -> bool:
    return not (_RESERVED.fullmatch(slug) or _HAS_DIGEST.fullmatch(slug))
