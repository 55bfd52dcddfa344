"""The two ways in which Braidcast fails on purpose."""


class InputError(ValueError):
    """Bad input or usage. The message is one line that names the cause and the place."""


class RunError(RuntimeError):
    """The input was fine, but the work could not be finished: a process died, a peer is silent."""
