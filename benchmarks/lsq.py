"""Compare with SciPy's nnls and lsq_linear. Exits with 1 if a penalty is over 1e-4 above theirs."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.optimize
import scipy.sparse as sp

import psc_fast as psc
from benchmarks import records
from benchmarks.problem import PENALTY_TARGET, Matrix, Vector

RHS_SUFFIX = "_rhs1"


def references(A: Matrix, b: Vector) -> list[tuple[str, float, float, Vector]]:
    """SciPy's answers, each with its name and its bounds on x."""
    dense = A.toarray()
    free = scipy.optimize.lsq_linear(dense, b).x
    side = float(np.abs(free).max()) / 2  # cuts off the free answer
    boxed = scipy.optimize.lsq_linear(dense, b, (-side, side), method="bvls", tol=1e-14).x
    return [
        ("nnls", 0.0, np.inf, scipy.optimize.nnls(dense, b, maxiter=100 * A.shape[1])[0]),
        ("lsq_linear, free", -np.inf, np.inf, free),
        ("lsq_linear, box", -side, side, boxed),
    ]


def compare(rhs: Path) -> list[dict[str, Any]]:
    path = rhs.with_name(rhs.name.replace(RHS_SUFFIX, ""))
    A: Matrix = sp.csr_array(scipy.io.mmread(path))
    b: Vector = sp.coo_array(scipy.io.mmread(rhs)).toarray().ravel()
    rows = []
    for peer, low, high, reference in references(A, b):
        result = psc.solve(A, lower=b, upper=b, domain=psc.Box(low, high))
        excess = float(np.sum((A @ result.x - b) ** 2) / np.sum((A @ reference - b) ** 2)) - 1
        in_box = bool(low <= result.x.min() and result.x.max() <= high)
        rows.append(
            {
                "problem": path.name.partition(".")[0],
                "peer": peer,
                "status": result.status.value,
                "iterations": result.iterations,
                "excess": excess,
                "distance": float(np.linalg.norm(result.x - reference) / np.linalg.norm(reference)),
                "matches": in_box and excess <= PENALTY_TARGET,
            }
        )
    return rows


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.lsq", description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds NAME.mtx and NAME{RHS_SUFFIX}.mtx")
    parser.add_argument("--results", type=Path, default=records.default_folder())
    options = parser.parse_args(arguments)
    paths = sorted(options.folder.glob(f"*{RHS_SUFFIX}.mtx*"))
    if not paths:
        parser.error(f"no right-hand sides in {options.folder}")

    rows = [row for path in paths for row in compare(path)]
    for row in rows:
        print(
            "{problem:10} {peer:17} {status:11} {iterations:6} iterations, penalty {excess:+.1e},"
            " x {distance:.1e} away, matches: {matches}".format(**row)
        )
    records.write(options.results, "lsq", "", rows=rows)
    return 0 if all(row["matches"] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
