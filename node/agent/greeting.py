"""A host's first words. No release may change them, since they name the wire version."""

import re

from braidcast.protocol.errors import VERSION

COMMAND = "copy-node"
GREETING = re.compile(rb"braidcast copy-node, wire version (\d{1,9})\n")


def greeting() -> bytes:
    return b"braidcast copy-node, wire version %d\n" % VERSION
