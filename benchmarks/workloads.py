"""The six workloads and a few other problems, built once and kept as .npz files."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks import generators
from benchmarks.peers import lbfgsb
from benchmarks.problem import Problem
from benchmarks.requirements import UnavailableError

NAMES = (
    "ct_phantom",
    "ct_measured",
    "imrt_feasible",
    "imrt_conflicting",
    "random_feasible",
    "random_infeasible",
)
SCALARS = ("x_lower", "x_upper", "least_penalty")


def infeasible(problem: Problem) -> Problem:
    return replace(problem, least_penalty=lbfgsb.least_penalty(problem))


def build(name: str, scan: Path | None) -> Problem:
    match name:
        case "ct_phantom":
            return generators.phantom_scan()
        case "ct_measured":
            if scan is None:
                raise UnavailableError("needs --scan, the path of htc2022_ta_full.mat")
            return infeasible(generators.measured_scan(scan))
        case "imrt_feasible":
            return generators.dose_limits(47.5, 55.0, core_max=25.0, body_max=55.0)
        case "imrt_conflicting":
            return infeasible(generators.dose_limits(49.0, 52.0, core_max=10.0, body_max=45.0))
        case "random_feasible":
            return generators.random_halfspaces(noise=0.0)
        case "random_infeasible":
            return infeasible(generators.random_halfspaces(noise=0.5))
        case "ct_128":
            return generators.phantom_scan(128, views=90)
        case "ct_1024":
            return generators.phantom_scan(1024, views=60)
        case "random_wide":
            return generators.random_halfspaces(noise=0.0, n=2_000_000)
    raise ValueError(f"unknown workload {name!r}")


def save(problem: Problem, path: Path) -> None:
    """Write through another name, so that an interrupted run leaves no broken cache."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial.npz")
    A = problem.A
    np.savez(
        partial,
        data=A.data,
        indices=A.indices,
        indptr=A.indptr,
        shape=A.shape,
        lower=problem.lower,
        upper=problem.upper,
        **{key: getattr(problem, key) for key in SCALARS},
    )
    partial.replace(path)


def load(path: Path) -> Problem:
    with np.load(path) as stored:
        m, n = stored["shape"]
        A = sp.csr_array((stored["data"], stored["indices"], stored["indptr"]), shape=(m, n))
        return Problem(A, stored["lower"], stored["upper"], *(float(stored[k]) for k in SCALARS))


def cached_file(name: str, folder: Path, scan: Path | None = None) -> Path:
    path = folder / f"{name}.npz"
    if not path.exists():
        save(build(name, scan), path)
    return path
