"""The command `morse`."""

import argparse
import math
import sys
from typing import Any

import dcover
from dcover.cli import common

_STRATEGIES = {"I": "lipschitz", "II": "gradient"}


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "morse",
        help="find the lowest-energy cluster of N atoms",
        description="Find the lowest-energy cluster of N atoms. The result is not proved.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=_morse)
    parser.add_argument("n", type=int, metavar="N", help="the number of atoms")
    add = parser.add_argument_group("problem").add_argument
    add("--rho", type=float, metavar="R", help="the Morse range parameter (default: 6)")
    add("--potential", choices=("morse", "lennard-jones"), help="(default: morse)")
    add("--start", metavar="FILE", help="try this structure first: XYZ or three columns")
    add("--out", metavar="FILE", help="write the best structure here as XYZ")
    add = parser.add_argument_group("search").add_argument
    add("--target", type=float, metavar="ENERGY", help="stop at this energy")
    add("--patience", type=float, metavar="N", help="stop after N relaxations with no gain, or inf")
    add("--strategy", choices=tuple(_STRATEGIES), help="use the paper's covering search instead")
    common.add_run_options(parser)


def _morse(arguments: argparse.Namespace, client: Any) -> Any:
    options = common.given(arguments, "potential", "rho", "target", "patience")
    if arguments.start is not None:
        options["x0"] = dcover.atoms.read_xyz(arguments.start, arguments.n)
    if arguments.strategy is not None:
        options["method"] = dcover.Covering(minorant=_STRATEGIES[arguments.strategy], select="minq")
    if arguments.out is not None:
        common.check_writable(arguments.out)
    result = dcover.atoms.optimize(arguments.n, **options, **common.run_options(arguments, client))
    if arguments.out is not None and math.isfinite(result.fun):
        try:
            dcover.atoms.write_xyz(arguments.out, result.positions, result.fun)
        except OSError:
            # The disk may have filled during a long run; its result must not be lost with it.
            print(result, result.positions.tolist(), sep="\n", file=sys.stderr)
            raise
    return result
