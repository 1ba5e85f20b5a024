"""PIQP and HiGHS on a model, stated as a quadratic or a linear program."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

import psc_fast as psc
from benchmarks.peers import highs
from benchmarks.problem import Matrix, Vector
from benchmarks.shapes.contest import Effort
from benchmarks.shapes.model import Model
from benchmarks.shapes.suite import slopes

Sides = tuple[Vector, Vector]


@dataclass(frozen=True)
class Program:
    """The least `x . P x / 2 + c . x` with `A x` within `rows` and x within `box`."""

    P: Matrix
    c: Vector
    A: Matrix
    rows: Sides
    box: Sides

    def with_rows(self, A: Matrix, rows: Sides) -> Program:
        """The new rows may leave out the last variables."""
        A = sp.csr_array(A)
        A = sp.csr_array((A.data, A.indices, A.indptr), shape=(A.shape[0], len(self.c)))
        return replace(self, A=sp.vstack([self.A, A], "csr"), rows=_joined(self.rows, rows))

    def with_variables(self, columns: Matrix, square: float, cost: float, least: float) -> Program:
        """The new columns reach into the last rows only."""
        reach, count = columns.shape
        above = sp.csr_array((self.A.shape[0] - reach, count))
        return Program(
            sp.block_diag([self.P, square * sp.eye_array(count)], "csc"),
            np.append(self.c, np.full(count, cost)),
            sp.hstack([self.A, sp.vstack([above, columns], "csr")], "csr"),
            self.rows,
            _joined(self.box, (np.full(count, least), np.full(count, np.inf))),
        )


def _joined(first: Sides, second: Sides) -> Sides:
    return np.append(first[0], second[0]), np.append(first[1], second[1])


def program(model: Model, normal_equations: bool) -> Program:
    """The soft rows enter by their Gram matrix, or else with a variable for each residual."""
    (lower, upper), hard, n = model.rows, model.is_hard, model.A.shape[1]
    distance = model.term(psc.Distance) or psc.Distance(0, 0)
    squares: Matrix = sp.diags_array(np.full(n, distance.weight), format="csc")
    c = model.cost - distance.weight * distance.point
    if hard.all():
        qp = Program(squares, c, model.A, model.rows, model.box)
    else:
        qp = Program(squares, c, sp.csr_array(model.A[hard]), (lower[hard], upper[hard]), model.box)
        soft, sides = model.A[~hard] if hard.any() else model.A, (lower[~hard], upper[~hard])
        if normal_equations:
            qp = replace(qp, P=squares + soft.T @ soft, c=c - sides[0] @ soft)
        else:
            residuals = -sp.eye_array(soft.shape[0], format="csr")
            qp = qp.with_rows(soft, sides).with_variables(residuals, 1, 0, -np.inf)
    if variation := model.term(psc.TotalVariation):
        # Along a line, each slope is a rise less a fall.
        qp = qp.with_rows(slopes(n), (np.zeros(n - 1), np.zeros(n - 1)))
        identity: Matrix = sp.eye_array(n - 1, format="csr")
        qp = qp.with_variables(sp.hstack([-identity, identity], "csr"), 0, variation.weight, 0)
    return qp


def solve(qp: Program, kkt_solver: str = "sparse_ldlt", **settings: float) -> tuple[Vector, bool]:
    """PIQP's point, and whether it takes that for a solution."""
    import piqp

    is_dense = kkt_solver.startswith("dense")
    solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
    solver.settings.kkt_solver = getattr(piqp.KKTSolver, kkt_solver)
    for name, value in settings.items():
        setattr(solver.settings, name, value)

    def stored(matrix: Matrix) -> Matrix:
        if is_dense:
            return np.asfortranarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
        columns = sp.csc_matrix(matrix)
        return columns if columns.has_sorted_indices else columns.sorted_indices()  # PIQP needs it

    (lower, upper), A = qp.rows, qp.A
    equal = lower == upper
    equations = stored(A if equal.all() else A[equal]), lower[equal]
    others = stored(A[~equal] if equal.any() else A), lower[~equal], upper[~equal]
    solver.setup(stored(qp.P), qp.c, *equations, *others, *qp.box)
    solver.solve()
    return np.array(solver.result.x), solver.result.info.status == piqp.PIQP_SOLVED


def by_piqp(
    model: Model, effort: Effort, normal_equations: bool = False, kkt_solver: str = "sparse_ldlt"
) -> Vector:
    names = ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel")
    settings = dict.fromkeys(names, effort.tolerance)
    x, _ = solve(program(model, normal_equations), kkt_solver, **settings)
    return np.asarray(x[: model.A.shape[1]].clip(*model.box))


def by_highs(model: Model, effort: Effort, solver: str) -> Vector:
    """For hard rows and a cost."""
    n = model.A.shape[1]
    options: dict[str, Any] = {"solver": solver, "presolve": "off", "run_crossover": "off"}
    if solver != "simplex":
        options |= dict.fromkeys(("kkt_tolerance", "ipm_optimality_tolerance"), effort.tolerance)
    lp = highs.model(sp.csr_array(model.A), model.rows, model.box, time_limit=effort.cap, **options)
    lp.changeColsCost(n, np.arange(n, dtype=np.int32), model.cost)
    lp.run()
    x = np.array(lp.getSolution().col_value)
    return x.clip(*model.box) if x.size else np.full(n, np.nan)
