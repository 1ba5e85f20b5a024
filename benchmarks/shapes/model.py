"""A problem in the keywords of `psc.fit`, and the NumPy judge of every solver's answer to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import kl_div

import psc_fast as psc
from benchmarks.problem import PENALTY_TARGET, Matrix, Vector

ROW_TARGET = 1e-5  # of 1 + |A x| for a hard row, and of 1 for the domain
RADIUS_TARGET = 1e-4  # of the radius of `within`
ZERO_RESIDUAL = 2e-6  # of |A x|: soft rows that are met this well have no penalty
# A miss can buy a lower sum, so an answer sets the best known one only within this share of the
# targets above.
STRICT = 0.01


@dataclass(frozen=True)
class Model:
    """psc_fast's terms and sets serve as records here: none of its code judges an answer."""

    A: Matrix
    lower: Any = None
    upper: Any = None
    domain: Any = None
    objective: Sequence[Any] | None = None
    hard: Any = None
    x0: Vector | None = None
    within: Any = None

    @property
    def has_sum(self) -> bool:
        return bool(self.objective) or not self.is_hard.all()

    @property
    def question(self) -> str:
        """The function of psc_fast that a user would call."""
        return "fit" if self.has_sum and not self.within else "solve"

    @cached_property
    def rows(self) -> tuple[Vector, Vector]:
        return _sides(self.lower, self.upper, self.A.shape[0])

    @cached_property
    def box(self) -> tuple[Vector, Vector]:
        if isinstance(self.domain, psc.Box):
            return _sides(self.domain.lower, self.domain.upper, self.A.shape[1])
        return _sides(0 if isinstance(self.domain, psc.Simplex) else None, None, self.A.shape[1])

    @cached_property
    def is_hard(self) -> NDArray[np.bool_]:
        return np.full(self.A.shape[0], False if self.hard is None else self.hard)

    @cached_property
    def cost(self) -> Vector:
        linear = self.term(psc.Linear)
        return np.full(self.A.shape[1], linear.c if linear else 0.0)

    def term(self, kind: type) -> Any:
        return next((term for term in self.objective or () if isinstance(term, kind)), None)

    def violation_of(self, product: Vector) -> Vector:
        return product - np.clip(product, self.rows[0], self.rows[1])

    def sum_at(self, x: Vector, product: Vector) -> float:
        soft = self.violation_of(product)[~self.is_hard]
        return float(soft @ soft / 2 + sum(value(term, x) for term in self.objective or ()))

    def row_miss(self, product: Vector) -> float:
        """As a multiple of what is allowed."""
        if self.within:
            excess = np.linalg.norm(product - self.within.center) / self.within.radius - 1
            return float(excess) / RADIUS_TARGET
        shares = np.abs(self.violation_of(product)) / (1 + np.abs(product))
        return float(shares.max(where=self.is_hard, initial=0)) / ROW_TARGET

    def domain_miss(self, x: Vector) -> float:
        outside = np.abs(x - x.clip(*self.box)).max()
        if isinstance(self.domain, psc.Simplex):
            outside += abs(x.sum() - self.domain.total)
        return float(outside) / ROW_TARGET


def _sides(lower: Any, upper: Any, count: int) -> tuple[Vector, Vector]:
    return (
        np.full(count, -np.inf if lower is None else lower, np.float64),
        np.full(count, np.inf if upper is None else upper, np.float64),
    )


def differences(image: Vector) -> Vector:
    """Forward along each axis, and zero at its end."""
    axes = range(image.ndim)
    return np.array([np.diff(image, axis=k, append=image.take([-1], axis=k)) for k in axes])


def value(term: Any, x: Vector) -> float:
    match term:
        case psc.Linear():
            return float(np.sum(term.c * x))
        case psc.Distance():
            return float(np.sum(term.weight * (x - term.point) ** 2)) / 2
        case psc.L1():
            return float(np.sum(term.weight * np.abs(x - term.point)))
        case psc.Entropy():
            return float(np.sum(term.weight * kl_div(x, term.prior)))
        case psc.TotalVariation():
            lengths = np.linalg.norm(differences(x.reshape(term.shape)), axis=0)
            return float(term.weight * lengths.sum())
    raise ValueError(f"the judge does not know the term {term!r}")


class Judge:
    """Remembers the least sum of all the answers that it has seen."""

    def __init__(self, model: Model) -> None:
        if not isinstance(model.domain, psc.Box | psc.Simplex | None):
            raise ValueError(f"the judge does not know the domain {model.domain!r}")
        self.model, self.least, self._floor = model, np.inf, 0.0

    @property
    def enough(self) -> float:
        """The highest sum that passes."""
        return self.least + max(PENALTY_TARGET * abs(self.least), self._floor)

    @property
    def rows_can_be_met(self) -> bool:
        """For a model without terms: the least penalty is zero."""
        return self.least <= self._floor

    def miss(self, x: Vector) -> str:
        """Why the answer does not count, if it does not."""
        model = self.model
        if not np.isfinite(x).all():
            return "no answer"
        product = model.A @ x
        outside = max(model.row_miss(product), model.domain_miss(x))
        total = model.sum_at(x, product)
        if outside <= STRICT and total < self.least:
            soft = np.zeros(0) if model.within else product[~model.is_hard]
            self.least, self._floor = total, ZERO_RESIDUAL**2 * float(soft @ soft) / 2
        if outside > 1:
            return "constraints missed"
        return "" if total <= self.enough else "sum too high"
