"""What is asked of a structure's dose, and what was reached."""

from __future__ import annotations

import math
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class MinDose:
    """At least `percent` of the structure gets `dose` or more. D95 >= 50 has `percent=95`.

    `weight` is what a voxel that misses this goal counts for, when not all goals can be met.
    """

    structure: str
    dose: float
    _: KW_ONLY
    percent: float = 100.0
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check(self, asks_nothing_at=0)

    def __str__(self) -> str:
        return (
            f"{self.structure} D{'min' if is_limit(self) else f'{self.percent:g}'} >= {self.dose:g}"
        )


@dataclass(frozen=True)
class MaxDose:
    """At most `percent` of the structure gets more than `dose`. D10 <= 25 has `percent=10`.

    `weight` is what a voxel that misses this goal counts for, when not all goals can be met.
    """

    structure: str
    dose: float
    _: KW_ONLY
    percent: float = 0.0
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check(self, asks_nothing_at=100)

    def __str__(self) -> str:
        return (
            f"{self.structure} D{'max' if is_limit(self) else f'{self.percent:g}'} <= {self.dose:g}"
        )


Goal: TypeAlias = MinDose | MaxDose


@dataclass(frozen=True)
class Outcome:
    """The dose `reached` at the goal's percentage, and the percent of voxels `beyond` its dose."""

    goal: Goal
    reached: float
    beyond: float
    met: bool


def sign(goal: Goal) -> int:
    """The direction in which a dose breaks the goal."""
    return 1 if isinstance(goal, MaxDose) else -1


def spare_percent(goal: Goal) -> float:
    return goal.percent if isinstance(goal, MaxDose) else 100 - goal.percent


def is_limit(goal: Goal) -> bool:
    """Whether it holds for every voxel, which makes it convex."""
    return spare_percent(goal) == 0


def worst_voxels(goal: Goal, doses: Vector, share: float = 1) -> NDArray[np.intp]:
    """The voxels that the goal can spare, or a `share` of them, and last the worst of the rest.

    That voxel is the percentile rounded against the goal, so a goal that is met here is also met
    by counting voxels and by interpolating between them.
    """
    spare = math.floor(round(share * spare_percent(goal) * (len(doses) - 1) / 100, 9))
    return np.argpartition(-sign(goal) * doses, spare)[: spare + 1]


def outcome(goal: Goal, doses: Vector) -> Outcome:
    is_beyond = sign(goal) * (doses - goal.dose) > 0
    decisive = worst_voxels(goal, doses)[-1]
    return Outcome(
        goal, float(doses[decisive]), 100 * float(is_beyond.mean()), not is_beyond[decisive]
    )


def amount(name: str, value: Any, *, or_zero: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not 0 <= float(value) < math.inf or (value == 0 and not or_zero):
        rule = "not negative" if or_zero else "positive"
        raise ValueError(f"{name} is {value}; it must be finite and {rule}")
    return float(value)


def _check(goal: Goal, asks_nothing_at: int) -> None:
    if not isinstance(goal.structure, str):
        raise TypeError(f"structure must be a name, not {type(goal.structure).__name__}")
    for name in ("dose", "percent", "weight"):
        value = amount(name, getattr(goal, name), or_zero=name != "weight")
        object.__setattr__(goal, name, value)
    if goal.percent > 100:
        raise ValueError(f"percent is {goal.percent:g}; it must be at most 100")
    if goal.percent == asks_nothing_at:
        raise ValueError(
            f"a {type(goal).__name__} with percent={asks_nothing_at} asks for nothing; "
            "leave percent out for a limit on every voxel"
        )
