"""Find the point nearest to the vector of ones under the constraints of a folder of MPS files.

Exits with 1 if an "optimal" is false.
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

import psc_fast as psc
from benchmarks import mps, optima, records
from benchmarks.problem import Vector

ACCURACY = 1e-3  # of half the squared distance


def half_square(x: Vector) -> float:
    return float((x - 1) @ (x - 1)) / 2


def check(name: str, problem: Any, seconds: float, threads: int) -> tuple[str, float]:
    n = problem.A.shape[1]
    result = mps.solve(problem, seconds, threads, psc.Distance(1.0))
    reference = optima.by_piqp(problem, sp.eye_array(n), -np.ones(n))
    outcome = optima.judge(problem, result, reference, half_square, ACCURACY)
    apart = np.nan if reference is None else np.linalg.norm(result.x - reference)
    print(
        f"{name:20} {result.status.value:11} {outcome:10}{result.seconds:6.2f} s"
        f" {result.iterations:6} iterations, {apart / np.linalg.norm(result.x - 1):.1e} of the"
        " distance from PIQP's point",
        flush=True,
    )
    return outcome, result.seconds


def main(arguments: list[str] | None = None) -> int:
    options = mps.command_line("nearest", __doc__, 5.0, arguments)
    limits = {"seconds": options.seconds, "threads": options.threads}
    found = {
        name: check(name, problem, **limits)
        for name, problem, _ in mps.problems(options.folder, only_feasible=True)
    }
    names = optima.names_by_outcome({name: outcome for name, (outcome, _) in found.items()})
    print(f"{len(names['agrees'])} of {len(found)} agree, {len(names['false'])} false")
    median = float(np.median([seconds for _, seconds in found.values()]))
    records.write(
        options.results, "nearest", "", total=len(found), median=median, **limits, **names
    )
    return 1 if names["false"] else 0


if __name__ == "__main__":
    sys.exit(main())
