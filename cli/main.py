"""The entry point: parse, run one command, and turn what goes wrong into a line and a status.

What the interpreter has not loaded already is imported only where a Ctrl-C is caught.
"""

import io
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

INTERRUPTED, BROKEN_PIPE = 130, 141  # as a shell reports these signals


def script() -> int:
    """`main`, for a process that does nothing else."""
    try:
        return _tuned_main()
    except KeyboardInterrupt:
        return INTERRUPTED


def _tuned_main() -> int:
    import gc

    _fill_closed_streams()
    # Loading Numba and building a large plan make millions of objects and hardly any garbage.
    gc.set_threshold(100_000)
    # Where SciPy is installed, Numba spends a sixth of a small solve loading it for nothing.
    sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]
    # Pydantic would otherwise read the metadata of every installed package, to look for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # NumPy would start a thread for each core, and each spins for a tenth of a second.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return main()
    finally:
        gc.freeze()  # nor need the exit look through them


def _fill_closed_streams() -> None:
    """After `>&-` a stream is None, and the next file or socket would get its descriptor."""
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            # It gets the lowest free number. Write-only, so that a closed input is no empty file.
            null = os.open(os.devnull, os.O_WRONLY)
            os.set_inheritable(null, True)
            if descriptor:
                setattr(sys, name, os.fdopen(null, "w", errors="backslashreplace"))


def main(arguments: "Sequence[str] | None" = None) -> int:
    """Exit status: 0 done, 1 a negative answer or a failure, 2 bad input or usage."""
    import importlib

    from braidcast.cli.terminal import warn
    from braidcast.network.errors import InputError, RunError

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from braidcast.cli.parser import build_parser

        options = build_parser().parse_args(arguments)
        # Each command's module is imported only now, so that a node loads what a node needs.
        module, function = options.handler.split(":")
        status: int = getattr(
            importlib.import_module(f"braidcast.cli.commands.{module}"), function
        )(options)
        sys.stdout.flush()
    except (InputError, RunError) as error:
        warn(f"braidcast: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        warn("braidcast: interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # as in `braidcast ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    return status
