"""`braidcast copy`, told nothing, beside its rivals: whole commands through real sshds.

Packets have 1,500 bytes. The networks need root, but senders and hosts run without it. A run counts
only if every receiver has the file's bytes. "Part" is the file's bits over the command's seconds,
as a part of the network's limit. Limits and the bytes sent count headers, so nothing can pass 95.6%
or send under 1.046 times what is needed (96.5% and 1.036 with delay). Processor seconds are the
whole machine's, for each GB and receiver. libtorrent does not encrypt, and is not charged for
starting its peers or hashing the file.
"""

import argparse
import signal
import sys
from pathlib import Path

from benchmarks.copy import user
from benchmarks.copy.parts import PARTS
from benchmarks.copy.table import Table
from benchmarks.copy.tools import TOOLS
from tests.wan import emulator, lan, ssh


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.copy",
        description=__doc__,
        epilog="parts:\n" + "".join(f"  {name:9}{part.__doc__}\n" for name, part in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART")
    add("--tools", nargs="+", choices=TOOLS, metavar="TOOL", help=f"of {', '.join(TOOLS)}")
    add("--seconds", type=float, help="that the file needs at the limit (default: 15 to 60)")
    add("--files", type=int, help="in the largest tree (default: 50,000 or 100,000)")
    add("--repeats", type=int, default=1, help="runs for each row")
    add("--logs", type=Path, metavar="DIR", help="keep logs and copy's JSON, in a folder a run")
    add("--folder", type=Path, metavar="DIR", help="for scratch files; others must reach it")
    add("--braidcast", type=Path, metavar="PATH", help="default: a pip install of this checkout")
    return parser.parse_args()


def main() -> int:
    options = parse()
    if reason := lan.unavailable() or emulator.unavailable() or ssh.unavailable():
        raise SystemExit(reason)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the namespaces are removed
    with user.scratch(options.folder) as folder:
        table = Table(options, folder)
        for part in options.only:
            table.begin(part, PARTS[part].__doc__)
            PARTS[part](table)
    return 1 if table.failures else 0


if __name__ == "__main__":
    sys.exit(main())
