"""Computing, checking and drawing a plan."""

from pathlib import Path

from braidcast.cli.parser.base import Commands, Parser
from braidcast.cli.parser.reading import network_options

REPORT = "a page (.html), a figure (.svg, .png) or a table of arcs (.csv, .graphml)"


def add_commands(commands: Commands) -> None:
    solve = commands.add("solve", "solve:solve", "compute a plan in one process, much faster")
    network_options(solve)
    computing_options(solve)
    add = solve.add_argument_group("solving").add_argument
    add(
        "--method",
        choices=["subgradient", "lp"],
        default="subgradient",
        help="max-flows and share updates (the default), or the primal LP by HiGHS",
    )
    add("--rate", metavar="RATE", help="only decide whether this rate is feasible, with the proof")
    add("--trees", action="store_true", help="also find the best rate without coding, as trees")
    add(
        "--least-cost", action="store_true", help="the cheapest plan of the highest rate, or --rate"
    )
    add("--sources", metavar="A,B|all", help="several sources, each with data of its own")
    for side in ("primal", "dual"):
        add(f"--export-{side}", metavar="FILE", type=Path, help=f"write the {side} LP: .lp or .mps")

    verify = commands.add(
        "verify", "verify:verify", "check both bounds of a plan against its network"
    )
    network_options(verify)
    verify.add_argument("--sources", metavar="A,B|all", help="the sources that it must have")
    verify.add_argument("plan", metavar="PLAN", type=Path, help="the plan file")

    report = commands.add("report", "report:report", "draw a plan or a timeline, or export a plan")
    network_options(report)
    plan = "the plan file. To draw a timeline (.csv), give that alone, in place of NET"
    # With nargs="?", argparse would not find a PLAN that comes after an option.
    report.add_argument("plan", metavar="[PLAN]", type=Path, help=plan).required = False
    report.add_argument("--out", metavar="FILE", type=Path, required=True, help=REPORT)
    add = report.add_mutually_exclusive_group().add_argument
    add("--flow-to", metavar="NAME", help="as the figure: this receiver's own flow")
    add("--bounds", action="store_true", help="the rounds and their bounds, as a figure or as .csv")


def rule_options(parser: Parser) -> None:
    add = parser.add_argument_group("the algorithm").add_argument
    add("--gap", type=float, help="stop once upper - lower <= GAP * upper (default: 1e-6)")
    add("--rule", choices=["accelerated", "paper"], help="how shares move (default: accelerated)")
    add("--max-rounds", metavar="N", type=int, help="stop after N rounds (default: 1000)")
    add = parser.add_argument_group("--rule paper, with step size a / (b*k + c)").add_argument
    add("--step-a", metavar="RATE", help="default: 12 times the median shared capacity")
    add("--step-b", metavar="B", type=float, help="default: 1")
    add("--step-c", metavar="C", type=float, help="default: 10")
    add("--projection", choices=["5.3", "5.4"], help="the paper's equation (default: 5.3)")


def output_options(parser: Parser, *, report: bool = False) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="PLAN", type=Path, help="write the plan to this file")
    if report:
        add("--report", metavar="FILE", type=Path, help=f"also write {REPORT}")
    add("--json", action="store_true", help="print the plan, and nothing else, on standard output")
    add("--no-flows", action="store_true", help="leave each receiver's own flow out of the plan")
    add("--trace", action="store_true", help="put every round's flows, cuts and shares in the plan")


def computing_options(parser: Parser) -> None:
    rule_options(parser)
    output_options(parser, report=True)
