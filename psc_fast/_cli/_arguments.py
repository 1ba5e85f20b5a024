"""The command's grammar and help."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any, NoReturn

import psc_fast
from psc_fast._cli import _reconstruct_arguments

METHODS = ("auto", "surrogate", "cq", "cimmino", "residual_selection", "sirt", "sart", "kaczmarz")

_INPUTS = """\
FILE holds A, and perhaps bounds and a domain: .mtx, .npz, .npy, .mat, .mps,
.lp, a text table, or a folder of CSR arrays; compressed or not. Options
replace what the file says.
V is a number, inf or -inf, or a vector in .npy, .npz, .mtx, .mat or text.
FILE:NAME chooses a variable of a .mat or .npz file, or a column of a table.
"""
_SOLVE = """\
Find x in a domain with lower <= A x <= upper. If there is none, prove it, and
find the x that violates the rows least.
"""
_FIT = """\
Find the x in a domain with the least sum of the objectives and of the penalty
for violating lower <= A x <= upper. Hard rows must hold instead.
"""
_FIT_EPILOGUE = """\
examples:
  psc-fast fit A.mtx --equal b.txt --box 0 inf -o x.txt
  psc-fast fit A.mtx --equal b.txt --l1 0.1 -o x.txt
  psc-fast fit A.mtx --equal b.txt --within 0.5 --hard all --l1 1
  psc-fast fit A.npz --equal b.npy --total-variation 128x128 --tv-weight 0.1
  psc-fast fit model.mps --hard all --file-objective --names -o x.csv
  psc-fast fit p.npz --hard all --distance mine.npy --x0 x.npz -o x.npz

exit codes:
  0 optimal   3 the hard rows are infeasible   5 unbounded   4 no verdict
  2 bad input   1 other failure   130 interrupted, with the point written
"""
_SOLVE_EPILOGUE = """\
examples:
  psc-fast solve A.mtx --lower low.csv --upper high.csv --box 0 inf -o x.npy
  psc-fast solve scan.mat:A --equal scan.mat:b --method sirt --max-iter 40
  psc-fast solve model.mps.gz --json
  mpiexec -n 4 psc-fast solve large.npz -o x.npy

exit codes:
  0 feasible   3 infeasible   4 no verdict   2 bad input   1 other failure
  130 interrupted: Ctrl-C still writes the point that was reached
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Point to the help rather than bury the message under a screen of usage."""
        self.exit(2, f"psc-fast: error: {message}\nSee '{self.prog} --help'.\n")


def parse(words: list[str]) -> argparse.Namespace:
    """Return the arguments, or raise SystemExit after printing help or a usage error."""
    parser = _Parser(
        prog="psc-fast",
        description="Solve sparse linear feasibility problems, or prove them infeasible.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"psc-fast {psc_fast.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    solve = _command(commands, "solve", "solve the problem in a file", _SOLVE, _SOLVE_EPILOGUE)
    for add_options in (_problem, _domain, _method, _penalty, _stopping, _output, _resources):
        add_options(solve)
    about = "find the best point: least squares, objectives and hard rows"
    fit = _command(commands, "fit", about, _FIT, _FIT_EPILOGUE)
    for add_options in (_problem, _domain, _objective, _penalty, _stopping, _output, _resources):
        add_options(fit)
    _reconstruct_arguments.add_command(commands)
    about = "reconstruct a generated CT phantom"
    _demo(commands.add_parser("demo", help=about, description=about, allow_abbrev=False))
    commands.add_parser("config", help="show the version, kernels and threads in use")
    return parser.parse_args(list(_unambiguous(words)))


def _command(
    commands: Any, name: str, about: str, description: str, epilogue: str
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=about,
        usage=f"psc-fast {name} FILE [options]",
        description=f"{description}\n{_INPUTS}",
        epilog=epilogue,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    return parser


def is_number(word: str) -> bool:
    """Tell a number from a file name."""
    try:
        float(word)
    except ValueError:
        return False
    return True


def _unambiguous(words: list[str]) -> Iterator[str]:
    """Respell what argparse would misread."""
    for word, following in zip_longest(words, words[1:], fillvalue=""):
        if word.startswith("-") and is_number(word):
            yield f" {word}"  # "-inf" and "-1e3" look like options; float() ignores the blank
        elif word == "--json" and following != "-" and not following.lower().endswith(".json"):
            yield "--json=-"  # an optional value must not swallow FILE
        elif word == "--simplex" and not is_number(following):
            yield "--simplex=1"
        else:
            yield word


def _problem(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("problem").add_argument
    add("file", metavar="FILE", help="the matrix or the whole problem")
    add("--lower", metavar="V", help="lower bounds of the rows")
    add("--upper", metavar="V", help="upper bounds of the rows")
    add("--equal", metavar="V", help="both bounds: A x = V, or least squares if that fails")
    add("--within", type=float, metavar="RADIUS", help="with --equal: |A x - V| <= RADIUS instead")
    add("--x0", metavar="V", help="the start, such as an earlier output (default: 0)")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', for ambiguous text")


def _domain(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("domain of x (default: the file's, or else all of R^n)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--box", nargs=2, metavar="V", help="lower and upper bounds, such as --box 0 inf")
    add("--ball", type=float, metavar="RADIUS", help="the 2-norm of x - center is at most RADIUS")
    add("--simplex", type=float, nargs="?", metavar="TOTAL", help="x >= 0 sums to TOTAL (or to 1)")
    group.add_argument("--center", metavar="V", help="of the ball (default: 0)")
    add = group.add_argument
    add(
        "--simplex-groups",
        metavar="V",
        help="a number for each variable; equal ones form a simplex",
    )
    add("--simplex-totals", metavar="V", help="in place of TOTAL: one a group, by rising number")
    add("--simplex-upper", metavar="V", help="caps on the variables of the simplex")


def _method(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("method")
    add = group.add_argument
    add("--method", choices=METHODS, metavar="NAME", help=f"{', '.join(METHODS)} (default: auto)")
    add("--relaxation", type=float, metavar="MU", help="between 0 and 2 (default: 1)")
    add("--step", type=float, metavar="GAMMA", help="cq: the step, in place of the computed one")
    add("--blocks", type=int, metavar="N", help="sart: the number of equal blocks of rows")
    add("--seed", type=int, metavar="N", help="sart, kaczmarz: shuffle the order")


def _objective(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("objectives, which are summed").add_argument
    add("--distance", metavar="V", help="half the squared distance from this point")
    add("--distance-weight", metavar="V", help="of each variable in it (default: 1)")
    add("--linear", metavar="V", help="the cost of each variable")
    add("--l1", metavar="V", help="the sum of |x - point|, with these weights")
    add("--l1-point", metavar="V", help="its point (default: 0)")
    add("--quadratic", metavar="FILE", help="x . P x / 2, for the semidefinite matrix P in it")
    add("--entropy", metavar="V", help="the relative entropy of x >= 0 to this prior")
    add("--entropy-weight", metavar="V", help="of each variable in it (default: 1)")
    add("--file-objective", action="store_true", help="the objective of an MPS or LP FILE")
    add("--total-variation", type=_shape, metavar="SHAPE", help="of x as an image, such as 64x64")
    add("--tv-weight", type=float, metavar="X", help="its weight (default: 1)")
    add("--tv-smoothing", type=float, metavar="X", help="square differences below X (default: 0)")
    add("--objective-rtol", type=float, metavar="X", help="excess over the least (default: 1e-4)")
    group = parser.add_argument_group("hard rows (default: none)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--hard", metavar="MASK", help="'all', or a vector of 0 and 1, or of true and false")
    add("--hard-rows", metavar="ROWS", help="numbers from 0, such as 0,5,10-19, or a file of them")
    group.add_argument("--multipliers", metavar="V", help="their start (default: those with --x0)")


def _shape(word: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+([x,]\d+){0,2}", word):
        raise argparse.ArgumentTypeError(f"{word!r} is no shape like 100, 64x64 or 8x64x64")
    return tuple(map(int, re.split("[x,]", word)))


def _penalty(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("penalty")
    add = group.add_argument
    add("--normalize", action="store_true", help="divide each violation by its row's norm")
    weights = group.add_mutually_exclusive_group().add_argument
    weights("--weights", metavar="V", help="each row's weight in the penalty")
    weights("--huber", type=float, metavar="DELTA", help="penalise linearly beyond DELTA")


def _stopping(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "stopping (a row is met when its violation is at most atol + rtol |bound|)"
    ).add_argument
    add("--atol", type=float, metavar="X", help="default: from the data")
    add("--rtol", type=float, metavar="X", help="default: 1e-6")
    add("--penalty-rtol", type=float, metavar="X", help="excess over the least (default: 1e-4)")
    add(
        "--noise-level",
        type=float,
        metavar="X",
        help="the 2-norm of the violation to stop at, or with an objective to keep within",
    )
    add("--max-iter", type=float, metavar="N", help="default: 100000")
    add("--time-limit", type=float, metavar="SECONDS", help="of the solve (default: none)")


def _output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    formats = "x as .npy, .txt, .csv or .mtx; with violation and certificate as .npz or .mat"
    add("-o", "--output", type=Path, metavar="OUT", help=formats)
    add("--names", action="store_true", help="write .csv or .txt as a table: name and x")
    add("--json", nargs="?", metavar="OUT.json", help="a summary, to a file or standard output")
    add("--plot", type=Path, metavar="OUT", help="convergence and violations: .png, .pdf or .svg")
    add("--top", type=int, default=10, metavar="N", help="conflicting rows to list (default: 10)")
    add("--progress", action="store_true", help="show a progress bar")
    add("-q", "--quiet", action="store_true", help="print no report and no notes")


def _resources(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("resources").add_argument
    add("--threads", type=int, metavar="N", help="in each process (default: the cores it may use)")
    add("--low-memory", action="store_true", help="make no second copy of the matrix")
    add("--no-mpi", action="store_true", help="under mpiexec, let each process solve on its own")


def _demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--size", type=int, default=128, metavar="N", help="pixels a side (default: 128)")
    add("--views", type=int, default=120, metavar="N", help="projection angles (default: 120)")
    add("--plot", type=Path, metavar="OUT", help="draw the images: .png, .pdf or .svg")
