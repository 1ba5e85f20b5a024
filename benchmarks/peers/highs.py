"""HiGHS: a linear program if the problem is feasible, else a quadratic one."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.isolation import StartClock
from benchmarks.peers.separate import judge, run_separately
from benchmarks.problem import Matrix, Problem, Vector
from benchmarks.requirements import require
from benchmarks.timing import Run, Stopwatch


def model(
    A: Matrix, rows: tuple[Vector, Vector], columns: tuple[Vector, Vector], **options: Any
) -> Any:
    """A quiet HiGHS instance that holds the given (lower, upper) bounds and no objective."""
    import highspy

    highs: Any = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refused the option {name}={value!r}")
    m, n = A.shape
    by_rows, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    header = (n, m, A.nnz, by_rows, minimise, 0.0)
    costs, continuous = np.zeros(n), np.zeros(n, np.int32)
    arrays = (costs, *columns, *rows, A.indptr, A.indices, A.data, continuous)
    if highs.passModel(*header, *arrays) == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refused the model")
    return highs


def linear_program(problem: Problem, **options: Any) -> Any:
    n = problem.A.shape[1]
    box = (np.full(n, problem.x_lower), np.full(n, problem.x_upper))
    options["primal_feasibility_tolerance"] = problem.tolerance
    return model(problem.A, (problem.lower, problem.upper), box, **options)


def quadratic_program(problem: Problem, **options: Any) -> Any:
    """Minimise |s|^2 / 2 subject to lower <= A x - s <= upper."""
    import highspy

    m, n = problem.A.shape
    A: Any = sp.hstack([problem.A, -sp.identity(m, format="csr")], format="csr")
    box = (
        np.repeat([problem.x_lower, -np.inf], [n, m]),
        np.repeat([problem.x_upper, np.inf], [n, m]),
    )
    highs = model(A, (problem.lower, problem.upper), box, **options)
    starts = np.maximum(np.arange(-n, m + 1, dtype=np.int32), 0)
    diagonal = np.arange(n, n + m, dtype=np.int32)
    triangular = int(highspy.HessianFormat.kTriangular)
    highs.passHessian(n + m, m, triangular, starts, diagonal, np.ones(m))
    return highs


def solve(start_clock: StartClock, problem: Problem, cap: float, threads: int) -> Run:
    import highspy  # noqa: F401 (imported before the clock starts)

    start_clock()
    watch = Stopwatch()
    if problem.feasible:  # its simplex and interior-point solvers are slower at this size
        highs = linear_program(problem, threads=threads, presolve="off", solver="pdlp")
    else:
        highs = quadratic_program(problem, threads=threads, presolve="off")
    highs.setOptionValue("time_limit", max(cap - watch.seconds, 0.0))
    highs.run()
    seconds = watch.seconds
    x = np.array(highs.getSolution().col_value[: problem.A.shape[1]])
    return judge(problem, x if x.size else np.zeros(problem.A.shape[1]), seconds, cap)


def run(problem: Problem, cap: float, threads: int) -> Run:
    require("highspy")
    return run_separately(solve, problem, cap, threads)
