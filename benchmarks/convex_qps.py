"""Convex quadratic programs against PIQP: an MPS file's constraints and cost, and a singular P."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import psc_fast as psc
from benchmarks import mps, optima
from benchmarks.problem import PENALTY_TARGET, Matrix, Vector
from benchmarks.records import Record
from benchmarks.timing import Stopwatch

SECONDS = 5.0


def singular(n: int, seed: int) -> Matrix:
    """`B^T B`, where B has a row for every four variables, of three adjacent Gaussian entries.

    Entries at random places would fill any factor, and test nothing but dense arithmetic.
    """
    rng, rank = np.random.default_rng(seed), max(n // 4, 1)
    columns = (rng.integers(0, n, (rank, 1)) + np.arange(3)) % n
    places = np.repeat(np.arange(rank), 3), columns.ravel()
    B = sp.csr_array((rng.standard_normal(3 * rank), places), shape=(rank, n))
    return B.T @ B


def check(name: str, problem: Any, seed: int, threads: int) -> Record:
    n = problem.A.shape[1]
    P, c = singular(n, seed), np.zeros(n) if problem.cost is None else problem.cost

    def value(x: Vector) -> float:
        return float(x @ (P @ x / 2 + c))

    watch = Stopwatch()
    reference = optima.by_piqp(problem, P, c)
    theirs, watch = watch.seconds, Stopwatch()
    result = mps.solve(problem, SECONDS, threads, [psc.Quadratic(P), psc.Linear(c)])
    ours = watch.seconds
    outcome = optima.judge(problem, result, reference, value, PENALTY_TARGET)
    if outcome == "agrees" and ours > SECONDS:
        outcome = "undecided"
    print(
        f"{name:20} {result.status.value:11} {outcome:10}{ours:6.2f} s {result.iterations:6}"
        f" iterations, sum {value(result.x):.7g}; PIQP {theirs:.2f} s,",
        "unsolved" if reference is None else f"{value(reference):.7g}",
        flush=True,
    )
    by_piqp = reference is not None and theirs <= SECONDS
    return {"outcome": outcome, "by_piqp": by_piqp, "ours": ours, "piqp": theirs}


def compare(folder: Path, seed: int, threads: int) -> Record:
    problems = mps.problems(folder, only_feasible=True)
    found = {name: check(name, problem, seed, threads) for name, problem, _ in problems}
    return {"seconds": SECONDS, "problems": found}
