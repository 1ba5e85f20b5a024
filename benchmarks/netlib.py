"""Check verdicts on the constraints of a folder of MPS files. Exits with 1 if one is false."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import psc_fast as psc
import psc_fast.io
from benchmarks import records
from benchmarks.peers import highs
from benchmarks.problem import Vector

TOLERANCE = 1e-6  # both atol and rtol
HIGHS_SECONDS = 60.0


def variable_bounds(problem: Any) -> tuple[Vector, Vector]:
    box, ones = problem.domain or psc.Box(), np.ones(problem.A.shape[1])
    return box.lower * ones, box.upper * ones


def truth(problem: Any) -> str:
    rows = (problem.lower, problem.upper)
    model = highs.model(problem.A.tocsr(), rows, variable_bounds(problem), time_limit=HIGHS_SECONDS)
    model.run()
    status = model.modelStatusToString(model.getModelStatus())
    return {"Optimal": "feasible", "Infeasible": "infeasible"}.get(status, "unknown")


def meets_constraints(problem: Any, x: Vector) -> bool:
    x_lower, x_upper = variable_bounds(problem)
    product = problem.A @ x
    nearest = np.clip(product, problem.lower, problem.upper)
    rows_met = np.abs(product - nearest) <= TOLERANCE * (1 + np.abs(nearest))
    return bool(rows_met.all() and (x_lower <= x).all() and (x <= x_upper).all())


def judge(problem: Any, result: psc.Result, expected: str) -> str:
    """Return "feasible", "infeasible", "undecided" or "false".

    A verified point stands whatever HiGHS says, as a problem may be feasible only within the
    tolerance. A certificate has to verify and must not contradict HiGHS.
    """
    if result.status == "feasible":
        return "feasible" if meets_constraints(problem, result.x) else "false"
    if result.certificate is None:
        return "false" if result.status == "infeasible" else "undecided"
    verified = psc.check_certificate(
        problem.A, result, lower=problem.lower, upper=problem.upper, domain=problem.domain
    )
    return "infeasible" if verified and expected != "feasible" else "false"


def check(path: Path, seconds: float, threads: int) -> tuple[str, str]:
    """Our outcome, and what HiGHS finds."""
    problem = psc_fast.io.read_problem(path)
    expected = truth(problem)
    result = psc.solve(
        problem.A,
        lower=problem.lower,
        upper=problem.upper,
        domain=problem.domain,
        atol=TOLERANCE,
        rtol=TOLERANCE,
        time_limit=seconds,
        threads=threads,
    )
    outcome = judge(problem, result, expected)
    print(
        f"{path.name:20} HiGHS {expected:11} status {result.status.value:11} {outcome:11}"
        f"{result.seconds:6.2f} s {result.iterations:7} iterations,"
        f" worst row {result.max_violation:.1e}",
        flush=True,
    )
    return outcome, expected


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.netlib", description=__doc__)
    parser.add_argument("folder", type=Path, help="searched, with its subfolders, for *.mps*")
    parser.add_argument("--seconds", type=float, default=2.0, help="time limit of each solve")
    parser.add_argument("--threads", type=int, default=2, help="threads of each solve")
    parser.add_argument("--results", type=Path, default=records.default_folder())
    options = parser.parse_args(arguments)
    paths = sorted(options.folder.rglob("*.mps*"))
    if not paths:
        parser.error(f"no MPS files in {options.folder}")

    checked = {path: check(path, options.seconds, options.threads) for path in paths}
    outcomes = {path: outcome for path, (outcome, _) in checked.items()}
    counts = Counter(outcomes.values())
    decided = counts["feasible"] + counts["infeasible"]
    print(f"{decided} of {len(paths)} decided, {counts['false']} false")
    records.write(
        options.results,
        "netlib",
        "",
        seconds=options.seconds,
        threads=options.threads,
        total=len(paths),
        decided=decided,
        confirmed=sum(outcome == expected for outcome, expected in checked.values()),
        false=[path.name for path in paths if outcomes[path] == "false"],
        undecided=[path.name for path in paths if outcomes[path] == "undecided"],
    )
    return 1 if counts["false"] else 0


if __name__ == "__main__":
    sys.exit(main())
