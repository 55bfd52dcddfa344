"""Copying to many hosts over ssh."""

from pathlib import Path

from braidcast.cli.parser.base import Commands
from braidcast.cli.parser.files import PATH, bwlimit_option, file_options
from braidcast.cli.parser.reading import reading_options
from braidcast.cli.parser.rsync_options import PathsParser
from braidcast.cli.parser.solving import rule_options

USAGE = """%(prog)s [OPTION…] PATH… [USER@]HOST[,HOST…]:DIR
       %(prog)s [OPTION…] PATH… --to [USER@]HOST[,HOST…]:DIR
       %(prog)s [OPTION…] PATH… --hosts FILE --into DIR
       %(prog)s [OPTION…] PATH… --slurm --into DIR"""
EPILOG = (
    "A HOST may have ranges, as in 'gpu[01-08,12]'. The PATHs may be on another host, as in "
    "gpu01:/ckpt. A folder src "
    "arrives as DIR/src, and `--name .` puts its contents straight into DIR. Where rsync would "
    "read src/ as the contents, it is refused as ambiguous."
)


def add_commands(commands: Commands) -> None:
    summary = "copy files and folders to many hosts, over your ssh"
    copy = commands.add("copy", "copy:copy", summary, kind=PathsParser, usage=USAGE, epilog=EPILOG)
    add = copy.add_argument
    add("paths", metavar="PATH", nargs="+", help=PATH)
    add(
        "--to",
        metavar="[USER@]HOST[,HOST…]:DIR",
        action="append",
        default=[],
        help="the hosts, and the folder on them; repeat it for other folders",
    )
    add("--hosts", metavar="FILE", action="append", help="a file that names hosts, such as MPI's")
    add("--slurm", action="store_true", help="the nodes of this Slurm job, reached without ssh")
    add("--into", metavar="DIR", help="the folder on those")
    add("--json", action="store_true", help="print each host's result, and any plan")
    file_options(copy)
    add = copy.add_argument_group("releases and streams; sh reads each COMMAND").add_argument
    add(
        "--link-dest",
        metavar="DIR",
        action="append",
        help="an earlier release on the hosts, relative to their folder: hard-link what is "
        "unchanged, and send only the changes; may be repeated",
    )
    add("--then", metavar="COMMAND", help="run it in DIR on every host, once all have everything")
    add("--pipe", metavar="COMMAND", help="feed the one PATH to it on each host; store nothing")
    add("--stdin-from", metavar="COMMAND", help="run it here to make -; if it fails, so does copy")
    add = copy.add_argument_group("reaching the hosts").add_argument
    add("-e", "--rsh", metavar="COMMAND", help="the remote shell (default: ssh)")
    add(
        "--remote-command",
        metavar="COMMAND",
        help="what runs Braidcast on the hosts (default: theirs, or a bundle that is uploaded)",
    )
    add("--port", metavar="PORT[-PORT]", help="the TCP port of every node, or a range to take from")
    add(
        "--login-timeout",
        metavar="SECONDS",
        type=float,
        default=30.0,
        help="how long to wait for the next host to log in (default: 30)",
    )
    bwlimit_option(add, "each host")
    add(
        "--limits",
        metavar="FILE",
        type=Path,
        help="a table of node, upload and download, in which this machine is `source`",
    )
    add = copy.add_argument_group("through a stated network, by the paper's protocol").add_argument
    add(
        "--network",
        metavar="NET",
        type=Path,
        help="a network file: nodes are named as ssh knows them, and this machine is `source`",
    )
    reading_options(add)
    rule_options(copy)
    copy.set_defaults(out=None, report=None)

    node = commands.add("copy-node", "copy_node:copy_node", "what `copy` starts on each host")
    node.add_argument("--coded", action="store_true", help="take part in `copy --network`")
