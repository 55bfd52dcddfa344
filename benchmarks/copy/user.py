"""The account without privileges that runs every sender and host."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

NAME, ID = "bench", 64000  # the number of its user and of its group
SYSTEM_PATH = "/usr/local/bin:/usr/bin:/bin"
_DROP = "setpriv", f"--reuid={ID}", f"--regid={ID}", "--clear-groups"


class User:
    """The account is only in a passwd file that its own processes see, not in the machine's."""

    def __init__(self, home: Path, path: str) -> None:
        self._passwd = home / ".passwd"
        self._passwd.write_text(f"{NAME}:x:{ID}:{ID}::{home}:/bin/sh\n")
        self._environment = f"HOME={home}", f"USER={NAME}", f"PATH={path}", "LANG=C.UTF-8"

    def runs(self, *command: object) -> list[object]:
        """`command` as this user runs it, under the same process id."""
        script = 'mount --bind "$0" /etc/passwd && exec "$@"'
        enter = "unshare", "--mount", "sh", "-c", script, self._passwd
        return [*enter, *_DROP, "env", "-i", *self._environment, *command]


@contextmanager
def scratch(parent: Path | None) -> Iterator[Path]:
    """A temporary folder. The account can read it, and whatever is made from now on."""
    os.umask(0o022)
    if parent:
        parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="bench-", dir=parent) as name:
        folder = Path(name).resolve()
        folder.chmod(0o755)
        if refusal("test", "-r", folder):
            raise SystemExit(f"a user without root cannot reach {folder}; give another --folder")
        yield folder


def give(path: Path) -> None:
    for each in (path, *path.rglob("*")):
        os.chown(each, ID, ID)


def refusal(*command: object) -> str | None:
    """The last words of a command that fails for the account."""
    result = subprocess.run([*_DROP, "env", *command], capture_output=True, text=True, cwd="/")
    if result.returncode:
        return result.stderr.strip().rpartition("\n")[2] or f"status {result.returncode}"
    return None
