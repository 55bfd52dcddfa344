"""Sending again over a release's partial data gives the right bytes.

Whether that data is used or dropped is left open.
"""

import os
import shutil
import threading
from pathlib import Path

import pytest

import braidcast
from tests.promises import partial, program
from tests.promises.releases import HOST, RELEASES


def send_again(release, command):
    if command == "copy":
        return braidcast.copy(partial.NAMES, f"{HOST}:inbox", rsh="sh rsh", limits="caps.csv")
    program.unpack_deployed(release)
    with program.serving(release):
        program.whole_status()
        return braidcast.send("net/operator.toml", partial.NAMES)


@pytest.mark.parametrize(
    ("release", "command"), [(r, command) for r in RELEASES for command in r.resumed], ids=str
)
def test_sending_again_whether_or_not_the_source_has_changed(release, command):
    # Unpacking a zip gives the files the present time, so they have not expired.
    shutil.unpack_archive(release.folder / f"partial-{command}.zip", "inbox")
    Path("inbox", partial.FOLDER).chmod(0o700)
    assert len(list(Path("inbox", partial.FOLDER).iterdir())) == len(partial.NAMES)
    for name in partial.NAMES:
        path, data = Path(name).absolute(), partial.current(name)
        if name.startswith("pipe"):
            os.mkfifo(path)
            threading.Thread(target=path.write_bytes, args=[data], daemon=True).start()
        else:
            path.write_bytes(data)

    assert send_again(release, command).failed == {}
    assert [n for n in partial.NAMES if Path("inbox", n).read_bytes() != partial.current(n)] == []
