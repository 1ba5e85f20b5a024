"""What a solve or a fit returns."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psc_fast import _conflicts
from psc_fast._inputs import Fields, Vector


class Status(str, enum.Enum):
    """How a solve or a fit ended. The first two and the last two are verdicts."""

    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    STALLED = "stalled"
    OPTIMAL = "optimal"
    UNBOUNDED = "unbounded"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class Certificate:
    """Row multipliers which show that no feasible point lies within `radius` of the result's x.

    y is positive on upper bounds and negative on lower ones. An infinite radius is an exact proof.
    """

    y: Vector
    radius: float


@dataclass(frozen=True, eq=False)
class History:
    """Entry k describes the point after k iterations; entry 0 is the start."""

    penalty: Vector
    max_violation: Vector

    def __len__(self) -> int:
        return len(self.penalty)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A point and what is known about it. All figures describe `x`, in the caller's units."""

    x: Vector
    status: Status
    message: str
    violation: Vector  # A x - clip(A x, lower, upper), or less its projection onto `within`
    max_violation: float
    penalty: float
    certificate: Certificate | None
    iterations: int
    evaluations: int  # of the penalty, each on all rows or on those that matter
    passes: float  # work, in whole reads of the matrix
    seconds: float
    atol: float  # as given, or as chosen from the data
    history: History
    objective: float | None = None  # the sum that was minimised, if one was
    multipliers: Vector | None = None  # of the rows: what the sum gains as a bound moves up
    lower_bound: float | None = None  # on the least sum, if x and the multipliers prove one
    _hard: NDArray[np.bool_] | None = field(default=None, kw_only=True)
    _is_solve: bool = field(default=False, kw_only=True)  # its sum has no penalty in it
    _is_of_set: bool = field(default=False, kw_only=True)  # `within` stood for the bounds

    def conflicts(self, names: Sequence[str] | None = None, top: int = 10) -> _conflicts.Conflicts:
        """The rows that conflict most, and how far their bounds must move."""
        violation = self.violation
        if self._hard is not None and self._only_hard_rows_conflict():
            violation = np.where(self._hard, violation, 0)
        elif self._meets_all_rows():  # rtol accepts rows that atol alone does not
            violation = np.zeros_like(violation)
        report = _conflicts.find_conflicts(
            violation, self.atol, self.certificate is not None, names, top
        )
        return replace(report, _is_of_set=self._is_of_set)

    def _only_hard_rows_conflict(self) -> bool:
        """Under a noise level the soft rows can conflict too."""
        if self._hard is None or self.certificate is None or self.status != Status.INFEASIBLE:
            return False
        return not self.certificate.y[~self._hard].any()

    def _meets_all_rows(self) -> bool:
        all_hard = self._hard is not None and bool(self._hard.all())
        return self.status == Status.FEASIBLE or (self.status == Status.OPTIMAL and all_hard)

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f"objective {self.objective:.6g}, "
        return (
            f"<Result {self.status}: {objective}penalty {self.penalty:.6g}, "
            f"max_violation {self.max_violation:.3g}, {_counted(self.iterations, 'iteration')}>"
        )

    def __str__(self) -> str:
        outside = np.count_nonzero(self.violation)
        rows = f"{outside:,} of {_counted(len(self.violation), 'row')} out of bounds"
        if outside and self._meets_all_rows():
            rows = "within the tolerance"
        work = f"{_counted(self.iterations, 'iteration')}, {self.passes:,.1f} passes"
        lines = {
            "objective": "" if self.objective is None else f"{self.objective:.6g}",
            "lower bound": "" if self.lower_bound is None else f"{self.lower_bound:.6g} (proved)",
            "worst violation": f"{self.max_violation:.3g} ({rows})",
            "penalty": f"{self.penalty:.6g}",
            "certificate": _describe(self.certificate),
            "work": f"{work}, {_duration(self.seconds)}",
            "x": np.array2string(self.x, precision=4, threshold=6, max_line_width=200),
        }
        table = [f"  {name:<16} {text}" for name, text in lines.items() if text]
        return "\n".join([f"{self.status}: {self.message}", *table])


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _duration(seconds: float) -> str:
    return f"{seconds:,.2f} s" if seconds >= 0.1 else f"{1e3 * seconds:.3g} ms"


def _describe(certificate: Certificate | None) -> str:
    if certificate is None:
        return ""
    return "exact" if math.isinf(certificate.radius) else f"radius {certificate.radius:.2g}"


def result_from(figures: dict[str, Any], problem: Fields, is_solve: bool) -> Result:
    proof, hard = figures.pop("certificate"), problem.get("hard")
    return Result(
        status=Status(figures.pop("status")),
        certificate=Certificate(*proof) if proof else None,
        history=History(*figures.pop("history")),
        _hard=None if hard is None else hard.copy(),
        _is_solve=is_solve,
        _is_of_set="within" in problem,
        **figures,
    )
