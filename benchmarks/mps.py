"""What the checks on MPS files share: the command line, the files and the test of a point."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import psc_fast as psc
import psc_fast.io
from benchmarks import records
from benchmarks.peers import highs
from benchmarks.problem import Vector

PATTERN = "*.mps*"
TOLERANCE = 1e-6  # both atol and rtol
HIGHS_SECONDS = 60.0


def command_line(
    name: str, description: str | None, seconds: float, arguments: list[str] | None
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{name}", description=description)
    parser.add_argument("folder", type=Path, help=f"searched, with its subfolders, for {PATTERN}")
    parser.add_argument("--seconds", type=float, default=seconds, help="time limit of each solve")
    parser.add_argument("--threads", type=int, default=2, help="threads of each solve")
    parser.add_argument("--results", type=Path, default=records.default_folder())
    options = parser.parse_args(arguments)
    if not any(options.folder.rglob(PATTERN)):
        parser.error(f"no MPS files in {options.folder}")
    return options


def problems(folder: Path, only_feasible: bool = False) -> Iterator[tuple[str, Any, str]]:
    """Each file's name and problem, and what HiGHS says of its constraints."""
    is_empty = True
    for path in sorted(folder.rglob(PATTERN)):
        problem = psc_fast.io.read_problem(path)
        expected = truth(problem)
        if expected == "feasible" or not only_feasible:
            is_empty = False
            yield path.name.partition(".")[0], problem, expected
    if is_empty:
        kind = " with feasible constraints" * only_feasible
        raise FileNotFoundError(f"no MPS files{kind} in {folder}")


def solve(problem: Any, seconds: float, threads: int, objective: Any = None) -> psc.Result:
    return psc.solve(
        problem.A,
        lower=problem.lower,
        upper=problem.upper,
        domain=problem.domain,
        objective=objective,
        atol=TOLERANCE,
        rtol=TOLERANCE,
        time_limit=seconds,
        threads=threads,
    )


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
