"""A second objective to lower between iterations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psc_fast import _inputs
from psc_fast._inputs import Fields, Vector


@dataclass(frozen=True)
class TotalVariation:
    """The isotropic total variation of x, seen as a C-ordered array of up to three dimensions."""

    shape: Sequence[int]

    def __post_init__(self) -> None:
        if np.ndim(np.asarray(self.shape, dtype=object)) != 1 or not 1 <= len(self.shape) <= 3:
            raise ValueError(f"superiorize: shape must have 1 to 3 extents, not {self.shape!r}")
        extents = tuple(_inputs.count("superiorize: shape", extent, 1) for extent in self.shape)
        object.__setattr__(self, "shape", extents)


@dataclass(frozen=True)
class Superiorization:
    """Before each iteration, take up to `steps` steps that lower `objective`.

    `objective` is a TotalVariation, or a function from x to its value and gradient. The first
    step has the length `step` (by default a tenth of |x|), and each is `decay` times the last.
    """

    objective: TotalVariation | Callable[[Vector], tuple[float, ArrayLike]]
    _: KW_ONLY
    step: float | None = None
    decay: float = 0.99
    steps: int = 5

    def __post_init__(self) -> None:
        if isinstance(self.objective, type) and issubclass(self.objective, TotalVariation):
            raise TypeError("superiorize: pass TotalVariation(shape), not the class itself")
        if not isinstance(self.objective, TotalVariation):
            _inputs.function("superiorize: objective", self.objective)
        if self.step is not None:
            _inputs.positive("superiorize: step", self.step)
        if _inputs.positive("superiorize: decay", self.decay) >= 1:
            raise ValueError("superiorize: decay must be below 1, so that the steps shrink")
        _inputs.count("superiorize: steps", self.steps, 1)


def _checked(objective: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
    def evaluate(x: Vector) -> tuple[float, ArrayLike]:
        answer = objective(x)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise TypeError("superiorize: the objective must return (value, gradient)")
        value = _inputs.number("superiorize: the objective's value", answer[0])
        return value, _inputs.returned_vector("superiorize: the gradient", answer[1], len(x))

    return evaluate


def superiorization_fields(given: Any) -> Fields:
    """A bare objective stands for a Superiorization with the default schedule."""
    plan = given if isinstance(given, Superiorization) else Superiorization(given)
    fields: Fields = {
        "perturbation": plan.step or 0.0,
        "perturbation_decay": plan.decay,
        "perturbation_steps": plan.steps,
    }
    if isinstance(plan.objective, TotalVariation):
        fields["grid"] = (1, 1, *plan.objective.shape)[-3:]
    else:
        fields["evaluate"] = _checked(plan.objective)
    return fields
