"""A second objective to lower between iterations."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from psc_fast import _inputs
from psc_fast._inputs import Fields
from psc_fast._objectives import Function, TotalVariation, checked_function, grid_of


@dataclass(frozen=True)
class Superiorization:
    """Before each iteration, take up to `steps` steps that lower `objective`.

    `objective` is a TotalVariation, or a function from x to its value and gradient. The first
    step has the length `step` (by default a tenth of |x|), and each is `decay` times the last.
    """

    objective: TotalVariation | Function
    _: KW_ONLY
    step: float | None = None
    decay: float = 0.99
    steps: int = 5

    def __post_init__(self) -> None:
        if not isinstance(self.objective, TotalVariation):
            checked_function("superiorize: objective", self.objective)
        elif self.objective.smoothing or self.objective.axes is not None:
            raise ValueError("superiorize: TotalVariation's smoothing and axes are for objective=")
        if self.step is not None:
            _inputs.positive("superiorize: step", self.step)
        if _inputs.positive("superiorize: decay", self.decay) >= 1:
            raise ValueError("superiorize: decay must be below 1, so that the steps shrink")
        _inputs.count("superiorize: steps", self.steps, 1)


def superiorization_fields(given: Any) -> Fields:
    """A bare objective stands for a Superiorization with the default schedule."""
    plan = given if isinstance(given, Superiorization) else Superiorization(given)
    fields: Fields = {
        "perturbation": plan.step or 0.0,
        "perturbation_decay": plan.decay,
        "perturbation_steps": plan.steps,
    }
    if isinstance(plan.objective, TotalVariation):
        fields["grid"] = grid_of(plan.objective)
    else:
        fields["evaluate"] = checked_function("superiorize", plan.objective)
    return fields
