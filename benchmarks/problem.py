"""A benchmark problem, and the accuracy that every solver's answer is checked against."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any  # a float64 csr_array; SciPy's stubs cannot tell that A @ x is a vector

VIOLATION_TARGET = 1e-6  # share of the largest finite bound
PENALTY_TARGET = 1e-4  # share of the least penalty


@dataclass(frozen=True)
class Problem:
    """Find x in [x_lower, x_upper] with lower <= A x <= upper, or else the least penalty."""

    A: Matrix
    lower: Vector
    upper: Vector
    x_lower: float = -np.inf
    x_upper: float = np.inf
    least_penalty: float = 0.0

    @property
    def feasible(self) -> bool:
        return self.least_penalty == 0

    @property
    def free(self) -> bool:
        return self.x_lower == -np.inf and self.x_upper == np.inf

    @cached_property
    def tolerance(self) -> float:
        """The largest violation that the answer to a feasible problem may have."""
        bounds = np.concatenate([self.lower, self.upper])
        return VIOLATION_TARGET * float(np.abs(bounds[np.isfinite(bounds)]).max())

    def violation_of(self, product: Vector) -> Vector:
        """Turn A x into the signed violation, in place."""
        product -= np.clip(product, self.lower, self.upper)
        return product

    def within_target(self, max_violation: float, penalty: float) -> bool:
        if self.feasible:
            return max_violation <= self.tolerance
        return penalty <= (1 + PENALTY_TARGET) * self.least_penalty

    def accepts(self, violation: Vector) -> bool:
        return self.within_target(float(np.abs(violation).max()), float(violation @ violation) / 2)

    def solved_by(self, x: Vector) -> bool:
        """Check x with SciPy's product, trusting no figure of the solver that found it."""
        in_box = self.x_lower <= x.min() and x.max() <= self.x_upper
        return bool(in_box) and self.accepts(self.violation_of(self.A @ x))


def matrix_bytes(A: Matrix) -> int:
    return sum(part.nbytes for part in (A.data, A.indices, A.indptr))
