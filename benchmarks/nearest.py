"""Find the point nearest to the vector of ones under the constraints of a folder of MPS files.

Exits with 1 if an "optimal" is false.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import psc_fast as psc
import psc_fast.io
from benchmarks import records
from benchmarks.netlib import TOLERANCE, meets_constraints, truth, variable_bounds
from benchmarks.problem import Vector

ACCURACY = 1e-3  # of half the squared distance


def by_piqp(problem: Any) -> Vector | None:
    import piqp

    A, equal = sp.csr_matrix(problem.A), problem.lower == problem.upper
    n = A.shape[1]
    solver = piqp.SparseSolver()
    equalities = (A[equal].tocsc(), problem.lower[equal])
    others = (A[~equal].tocsc(), problem.lower[~equal], problem.upper[~equal])
    squares = sp.identity(n, format="csc")
    solver.setup(squares, -np.ones(n), *equalities, *others, *variable_bounds(problem))
    return np.array(solver.result.x) if solver.solve() == piqp.PIQP_SOLVED else None


def half_square(x: Vector) -> float:
    return float((x - 1) @ (x - 1)) / 2


def judge(problem: Any, result: psc.Result, reference: Vector | None) -> str:
    """Return "agrees", "undecided", "unchecked" or "false".

    A verified point that is nearer than PIQP's is not false, but does not count either.
    """
    if result.status != "optimal":
        return "false" if result.status in ("infeasible", "unbounded") else "undecided"
    if not meets_constraints(problem, result.x):
        return "false"
    if reference is None:
        return "unchecked"
    excess, least = half_square(result.x) - half_square(reference), half_square(reference)
    if abs(excess) <= ACCURACY * least + TOLERANCE**2:
        return "agrees"
    return "false" if excess > 0 else "unchecked"


def check(path: Path, problem: Any, seconds: float) -> tuple[str, float]:
    result = psc.solve(
        problem.A,
        lower=problem.lower,
        upper=problem.upper,
        domain=problem.domain,
        objective=psc.Distance(1.0),
        atol=TOLERANCE,
        rtol=TOLERANCE,
        time_limit=seconds,
    )
    reference = by_piqp(problem)
    outcome = judge(problem, result, reference)
    apart = np.nan if reference is None else np.linalg.norm(result.x - reference)
    print(
        f"{path.name:20} {result.status.value:11} {outcome:10}{result.seconds:6.2f} s"
        f" {result.iterations:6} iterations, {apart / np.linalg.norm(result.x - 1):.1e} of the"
        " distance from PIQP's point",
        flush=True,
    )
    return outcome, result.seconds


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.nearest", description=__doc__)
    parser.add_argument("folder", type=Path, help="searched, with its subfolders, for *.mps*")
    parser.add_argument("--seconds", type=float, default=5.0, help="time limit of each solve")
    parser.add_argument("--results", type=Path, default=records.default_folder())
    options = parser.parse_args(arguments)
    found = {}
    for path in sorted(options.folder.rglob("*.mps*")):
        problem = psc_fast.io.read_problem(path)
        if truth(problem) == "feasible":
            found[path.name.partition(".")[0]] = check(path, problem, options.seconds)
    if not found:
        parser.error(f"no MPS files with feasible constraints in {options.folder}")

    names = {
        outcome: [name for name in found if found[name][0] == outcome]
        for outcome in ("agrees", "undecided", "unchecked", "false")
    }
    print(f"{len(names['agrees'])} of {len(found)} agree, {len(names['false'])} false")
    median = float(np.median([seconds for _, seconds in found.values()]))
    figures = {"seconds": options.seconds, "total": len(found), "median": median}
    records.write(options.results, "nearest", "", **figures, **names)
    return 1 if names["false"] else 0


if __name__ == "__main__":
    sys.exit(main())
