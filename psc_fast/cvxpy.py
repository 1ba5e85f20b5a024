"""A solver for CVXPY's linear and quadratic programmes: `problem.solve(solver=PSC())`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from psc_fast._domains import Box
from psc_fast._extras import require
from psc_fast._inputs import Vector
from psc_fast._objectives import Linear, Quadratic
from psc_fast._result import Result, Status
from psc_fast._solver import solve

require("cvxpy", "psc_fast.cvxpy", "cvxpy")

import cvxpy  # noqa: E402
from cvxpy import settings  # noqa: E402
from cvxpy.reductions.solution import Solution  # noqa: E402
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver  # noqa: E402
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values  # noqa: E402

__all__ = ["PSC"]

# Programs written for CVXPY expect about four decimals of x and of the duals, and near a smooth
# minimum those have half the digits of the objective.
_TOLERANCES = {"rtol": 1e-8, "objective_rtol": 1e-8}
_OPTIONS = (
    *("atol", "rtol", "objective_rtol", "penalty_rtol", "max_iter", "time_limit"),
    *("threads", "low_memory", "progress", "callback"),
)
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.MAX_ITER: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.STOPPED: settings.USER_LIMIT,
}
_VERSION = tuple(map(int, cvxpy.__version__.split(".")[:2]))


def _rows_of(data: dict[str, Any]) -> tuple[Any, Vector, Vector]:
    """A x = b, then F x <= g, then the variables' own bounds, as lower <= rows x <= upper."""
    b, g = data[settings.B], data[settings.G]
    blocks, lower, upper = [data[settings.A], data[settings.F]], [b], [b, g]
    for sign, bounds in (-1, data[settings.LOWER_BOUNDS]), (1, data[settings.UPPER_BOUNDS]):
        if bounds is not None:
            blocks.append(sign * sp.eye_array(len(bounds)))
            upper.append(sign * bounds)
    lower += [np.full(len(side), -np.inf) for side in upper[1:]]
    rows = sp.csr_array(sp.vstack(blocks))
    return _without_impossible_bounds(rows, np.concatenate(lower), np.concatenate(upper))


def _without_impossible_bounds(A: Any, lower: Vector, upper: Vector) -> tuple[Any, Vector, Vector]:
    """No x reaches an infinite bound. Such a row becomes 0 = 1 or 0 <= -1, which `solve` takes."""
    impossible = (lower == np.inf) | (upper == -np.inf)
    A.data[np.repeat(impossible, np.diff(A.indptr))] = 0
    A.eliminate_zeros()
    return A, np.where(lower == np.inf, 1, lower), np.where(impossible, np.sign(upper), upper)


@dataclass(frozen=True)
class _Side:
    """One side of the box: sign * x <= limit."""

    sign: int
    limit: Vector
    rows: Any  # those that set it, one for each variable with a finite limit

    @classmethod
    def of(cls, sign: int, A: Any, upper: Vector, rows: Any) -> _Side:
        """From the tightest of the given rows, each of which reads a x[j] <= upper."""
        rows = rows[sign * A.data[A.indptr[rows]] > 0]
        limits = upper[rows] / np.abs(A.data[A.indptr[rows]])
        order = np.argsort(limits, kind="stable")
        columns, firsts = np.unique(A.indices[A.indptr[rows[order]]], return_index=True)
        limit = np.full(A.shape[1], np.inf)
        limit[columns] = limits[order[firsts]]
        return cls(sign, limit, rows[order[firsts]])


class _Programme:
    """CVXPY's data as `solve` takes them.

    An inequality on one variable becomes a side of the box, where it holds exactly and costs no
    multiplier. Those of a variable whose sides cross stay rows, so that they get a certificate.
    """

    def __init__(self, data: dict[str, Any]) -> None:
        P = sp.csr_array(data[settings.P])
        self.P, self.q = (P + P.T) / 2, data[settings.Q]
        self.A, self.lower, self.upper = A, lower, upper = _rows_of(data)
        single = np.flatnonzero((np.diff(A.indptr) == 1) & np.isinf(lower) & np.isfinite(upper))
        below, above = (_Side.of(sign, A, upper, single).limit for sign in (-1, 1))
        single = single[(-below <= above)[A.indices[A.indptr[single]]]]
        self.sides = [_Side.of(sign, A, upper, single) for sign in (-1, 1)]
        self.kept = np.isfinite(upper)
        self.kept[single] = False

    def default_atol(self) -> float | None:
        """Where zero is feasible, that of `solve` follows x, and vanishes if zero is the answer."""
        if (self.lower > 0).any() or (self.upper < 0).any():
            return None
        curvature = np.abs(self.P.data).max(initial=0)
        reach = np.abs(self.q).max() / curvature if curvature else 0
        size = float(self.upper[np.isfinite(self.upper)].max(initial=reach))
        return _TOLERANCES["rtol"] * min(size or 1, 1)

    def solve(self, start: _Answer | None, options: dict[str, Any]) -> Result:
        options = _TOLERANCES | {"atol": self.default_atol()} | options
        if start is not None:
            options = options | {"x0": start.result.x, "multipliers": start.duals[self.kept]}
        terms: list[Quadratic | Linear] = [Quadratic(self.P)] if self.P.count_nonzero() else []
        if self.q.any() or not terms:  # without one, the solver knows that zero is a lower bound
            terms.append(Linear(self.q))
        return solve(
            self.A[self.kept],
            lower=self.lower[self.kept],
            upper=self.upper[self.kept],
            domain=Box(-self.sides[0].limit, self.sides[1].limit),
            objective=terms,
            **options,
        )

    def duals(self, result: Result) -> Vector:
        """Of all rows: the multipliers, or the certificate with its largest entry scaled to 1."""
        if result.certificate is None:
            return self._with_box(result.multipliers, self.P @ result.x + self.q)
        y = self._with_box(result.certificate.y, 0)
        return y / float(np.abs(y).max())

    def _with_box(self, of_kept: Any, gradient: Vector | float) -> Vector:
        """The rows of the box take up what is left of gradient + A^T y = 0."""
        A, y = self.A, np.zeros(len(self.kept))
        y[self.kept] = of_kept
        left = gradient + A.T @ y
        for side in self.sides:
            entries = A.indptr[side.rows]
            y[side.rows] = np.maximum(-left[A.indices[entries]] / A.data[entries], 0)
        return y


@dataclass(frozen=True)
class _Answer:
    status: str  # CVXPY's
    result: Result
    duals: Vector


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """CVXPY passes on `use_quad_obj`, which is its own."""
    options = {name: value for name, value in options.items() if name != "use_quad_obj"}
    for name in sorted(options.keys() - _OPTIONS):
        raise TypeError(f"PSC has no option {name!r}; it takes {', '.join(_OPTIONS)}")
    return options


def _status_of(result: Result) -> str:
    if result.certificate is not None:  # also if a limit ended the search for the least penalty
        return str(settings.INFEASIBLE)
    if result.status not in _STATUSES:
        raise cvxpy.SolverError(f"PSC ended with no verdict, as {result.status}: {result.message}")
    return str(_STATUSES[result.status])


class PSC(QpSolver):  # type: ignore[misc]
    """The solver to give to CVXPY's `Problem.solve`, whose further keywords are its options."""

    BOUNDED_VARIABLES = True

    # CVXPY keeps a problem's compiled form and its warm start for as long as the solver is equal.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "PSC"

    def import_solver(self) -> None:
        """It came with this module."""

    def cite(self, data: dict[str, Any]) -> str:
        title = "A fast, certifying solver for sparse linear split feasibility problems"
        return f"@misc{{psc_fast,\n  title = {{{{psc\\_fast}}: {title}}}\n}}"

    def can_solve(self, problem_form: Any) -> bool:
        """Raises in place of CVXPY, whose refusal gives no reason."""
        if not super().can_solve(problem_form):
            raise cvxpy.SolverError(
                "PSC solves linear and quadratic programmes in continuous variables, and this "
                "problem is neither: it needs a conic or a mixed-integer solver"
            )
        return True

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> _Answer:
        options = {"progress": bool(verbose)} | _checked(solver_opts)
        cache = {} if solver_cache is None else solver_cache
        programme = _Programme(data)
        result = programme.solve(cache.get(self.name()) if warm_start else None, options)
        if verbose:
            print(result)
        answer = _Answer(_status_of(result), result, programme.duals(result))
        if answer.status in settings.SOLUTION_PRESENT:
            cache[self.name()] = answer
        return answer

    def invert(self, solution: _Answer, inverse_data: Any) -> Any:
        status, result = solution.status, solution.result
        stats = {
            settings.SOLVE_TIME: result.seconds,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        if status == settings.UNBOUNDED:
            return Solution(status, -np.inf, {}, {}, stats)
        duals = self._by_constraint(solution.duals, inverse_data)
        if status == settings.INFEASIBLE:
            return Solution(status, np.inf, {}, duals, stats)
        value = result.objective + inverse_data[settings.OFFSET]
        return Solution(status, value, {self.VAR_ID: result.x.copy()}, duals, stats)

    def _by_constraint(self, duals: Vector, inverse_data: Any) -> Any:
        if _VERSION < (1, 8):  # these split the vector themselves
            return {self.DUAL_VAR_ID: duals.copy()}
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        return get_dual_values(duals.copy(), extract_dual_value, constraints)
