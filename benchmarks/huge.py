"""Solve one problem with over 2^31 nonzeros. It takes 8 bytes of disk for each: 17.6 GB."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import psc_fast as psc
from benchmarks import generators, records
from benchmarks.problem import Matrix, Problem, Vector
from benchmarks.timing import Stopwatch

COLUMNS, ROW_LENGTH, BLOCK_ROWS = 20_000, 500, 10_000
BAND = 2.0


def block(number: int, template: Matrix) -> Matrix:
    """Each block has its own values, so an offset that wrapped round would give a wrong answer."""
    values = np.random.default_rng(number).random(template.nnz, dtype=np.float32) - np.float32(0.5)
    columns = template.indices
    return sp.csr_array((values.astype(np.float64), columns, template.indptr), shape=template.shape)


def write_problem(folder: Path, blocks: int, template: Matrix) -> tuple[Any, Vector]:
    """Return the memory-mapped matrix, and its product with a hidden feasible point."""
    hidden = np.random.default_rng(blocks).random(COLUMNS)
    products = []
    with (folder / "data").open("wb") as data, (folder / "indices").open("wb") as indices:
        for number in range(blocks):
            rows = block(number, template)
            rows.data.astype(np.float32).tofile(data)
            rows.indices.tofile(indices)
            products.append(rows @ hidden)
    # SciPy's constructor would widen the column indices to match indptr; assigning does not.
    A: Any = sp.csr_array((blocks * BLOCK_ROWS, COLUMNS), dtype=np.float32)
    A.data = np.memmap(folder / "data", np.float32, "r")
    A.indices = np.memmap(folder / "indices", np.int32, "r")
    A.indptr = ROW_LENGTH * np.arange(A.shape[0] + 1, dtype=np.int64)
    return A, np.concatenate(products)


def verified(x: Vector, centres: Vector, template: Matrix) -> bool:
    """Check x on blocks made afresh, each small enough for SciPy's 32-bit product."""
    return all(
        Problem(block(number, template), centre - BAND, centre + BAND, 0.0, 1.0).solved_by(x)
        for number, centre in enumerate(centres.reshape(-1, BLOCK_ROWS))
    )


def measure(folder: Path, nonzeros: int, time_limit: float) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    template = generators.stratified_rows(BLOCK_ROWS, COLUMNS, ROW_LENGTH, rng)
    A, centres = write_problem(folder, -(-nonzeros // template.nnz), template)
    print(f"wrote {A.shape[0]:,} x {COLUMNS:,} with {A.data.size:,} nonzeros", flush=True)
    watch = Stopwatch()
    result = psc.solve(
        A,
        lower=centres - BAND,
        upper=centres + BAND,
        domain=psc.Box(0, 1),
        low_memory=True,
        time_limit=time_limit,
    )
    seconds = watch.seconds
    return {
        "nonzeros": A.data.size,
        "status": result.status.value,
        "passes": result.passes,
        "seconds": seconds,
        "verified": result.status == "feasible" and verified(result.x, centres, template),
    }


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.huge", description=__doc__)
    parser.add_argument("--nonzeros", type=int, default=2_200_000_000)
    parser.add_argument("--folder", type=Path, help="where the temporary matrix goes")
    parser.add_argument("--time-limit", type=float, default=600.0, help="seconds for the solve")
    parser.add_argument("--results", type=Path, default=records.default_folder())
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        figures = measure(Path(folder), options.nonzeros, options.time_limit)
    print(", ".join(f"{key} {value}" for key, value in figures.items()))
    records.write(options.results, "huge", "", **figures)
    return 0 if figures["verified"] else 1


if __name__ == "__main__":
    sys.exit(main())
