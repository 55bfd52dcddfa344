"""The command of `--stdin-from`. Its output is a pipe that has an end only if it succeeds."""

import os
import signal
import subprocess
from contextlib import suppress

from braidcast.files.numbering import PIPE_PIECE_BYTES
from braidcast.files.send.pipes import Pipe

STOPPING_SECONDS = 1.0


class Producer(Pipe):
    """It shares this process's terminal, so it can ask for a password and show its errors."""

    def __init__(self, command: str) -> None:
        self._process = subprocess.Popen(["/bin/sh", "-c", "--", command], stdout=subprocess.PIPE)
        self._last: bytes | None = None  # the last piece, which waits for the exit status
        assert self._process.stdout
        with self._process.stdout as output:
            super().__init__(os.dup(output.fileno()))

    def read(self) -> bytes | None:
        """It raises OSError in place of the last piece if the command has failed."""
        if self._last is None:
            piece = super().read()
            if piece is None or len(piece) == PIPE_PIECE_BYTES:
                return piece
            self._last = piece
        if (status := self._process.poll()) is None:
            return None
        if status < 0:
            why = f"signal {-status} ({signal.strsignal(-status)})"
            raise OSError(None, f"--stdin-from was ended by {why}")
        if status:
            raise OSError(None, f"--stdin-from failed with status {status}")
        return self._last

    def close(self) -> None:
        """Stop the command, and what it has started, if nobody is left to read it."""
        if self._process.poll() is None:
            import psutil

            shell = psutil.Process(self._process.pid)
            for process in (shell, *shell.children(recursive=True)):
                with suppress(psutil.Error):
                    process.terminate()
            try:
                self._process.wait(STOPPING_SECONDS)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()
        super().close()
