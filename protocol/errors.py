"""What is wrong with a message, and the version that all nodes of a network must share."""

VERSION = 5


class ProtocolError(Exception):
    """A message that is malformed, or well formed but impossible at this point."""


class WrongVersion(ProtocolError):
    pass


def check_version(version: int) -> None:
    if version != VERSION:
        raise WrongVersion(
            f"wrong version: the peer speaks {version}, this is {VERSION}; "
            "install the same release of Braidcast on both"
        )
