"""What is asked of a structure's dose, and what was reached."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from psc_fast import _inputs


@dataclass(frozen=True)
class MinDose:
    """At least `percent` of the structure, or `cc` of it, gets `dose` or more.

    D95 >= 50 has `percent=95`. `priority` 1 is the highest. Conflicting goals of one priority
    share the miss if their `weight`s differ; it is what each voxel then counts for.
    """

    structure: str
    dose: float
    _: KW_ONLY
    percent: float = 100.0
    weight: float = 1.0
    cc: float | None = None
    priority: int = 1

    def __post_init__(self) -> None:
        _check(self)
        _check_volume(self, whole=100)

    def __str__(self) -> str:
        return f"{self.structure} D{_volume(self, 100, 'min')} >= {self.dose:g}"


@dataclass(frozen=True)
class MaxDose:
    """At most `percent` of the structure, or `cc` of it, gets more than `dose`.

    D10 <= 25 has `percent=10`. `priority` and `weight` are as for MinDose.
    """

    structure: str
    dose: float
    _: KW_ONLY
    percent: float = 0.0
    weight: float = 1.0
    cc: float | None = None
    priority: int = 1

    def __post_init__(self) -> None:
        _check(self)
        _check_volume(self, whole=0)

    def __str__(self) -> str:
        return f"{self.structure} D{_volume(self, 0, 'max')} <= {self.dose:g}"


@dataclass(frozen=True)
class _MeanGoal:
    structure: str
    dose: float
    _: KW_ONLY
    weight: float = 1.0
    priority: int = 1

    def __post_init__(self) -> None:
        _check(self)


@dataclass(frozen=True)
class MinMeanDose(_MeanGoal):
    """The structure's mean dose is at least `dose`."""

    def __str__(self) -> str:
        return f"{self.structure} Dmean >= {self.dose:g}"


@dataclass(frozen=True)
class MaxMeanDose(_MeanGoal):
    """The structure's mean dose is at most `dose`."""

    def __str__(self) -> str:
        return f"{self.structure} Dmean <= {self.dose:g}"


@dataclass(frozen=True)
class _EUDGoal:
    structure: str
    dose: float
    a: float
    _: KW_ONLY
    weight: float = 1.0
    priority: int = 1

    def __post_init__(self) -> None:
        _check(self)
        vars(self)["a"] = _inputs.number("a", self.a)
        if not math.isfinite(self.a) or self.a == 0:
            raise ValueError(f"a is {self.a:g}; it must be finite and not zero")


@dataclass(frozen=True)
class MinEUD(_EUDGoal):
    """The generalised equivalent uniform dose, `mean(d ** a) ** (1 / a)`, is at least `dose`.

    A negative `a` stresses the cold voxels, as suits a target.
    """

    def __str__(self) -> str:
        return f"{self.structure} EUD(a={self.a:g}) >= {self.dose:g}"


@dataclass(frozen=True)
class MaxEUD(_EUDGoal):
    """The generalised equivalent uniform dose, `mean(d ** a) ** (1 / a)`, is at most `dose`.

    A large `a` stresses the hot voxels, as suits a serial organ.
    """

    def __str__(self) -> str:
        return f"{self.structure} EUD(a={self.a:g}) <= {self.dose:g}"


Goal: TypeAlias = MinDose | MaxDose | MinMeanDose | MaxMeanDose | MinEUD | MaxEUD


@dataclass(frozen=True)
class Outcome:
    """The dose `reached` in the goal's measure, and the percent of voxels `beyond` its dose.

    Both are those of the worst `scenario`, where 0 is A itself. A missed goal has the goals that
    are `in_the_way`, and is `proved` if no plan at all can meet it together with them.
    """

    goal: Goal
    reached: float
    beyond: float
    met: bool
    scenario: int = 0
    in_the_way: tuple[Goal, ...] = ()
    proved: bool = False


def sign(goal: Goal) -> int:
    """The direction in which a dose breaks the goal."""
    return 1 if isinstance(goal, MaxDose | MaxMeanDose | MaxEUD) else -1


def _volume(goal: MinDose | MaxDose, whole: int, extreme: str) -> str:
    if goal.cc:
        return f"{goal.cc:g}cc"
    return extreme if goal.percent == whole else f"{goal.percent:g}"


def _check(goal: MinDose | MaxDose | _MeanGoal | _EUDGoal) -> None:
    if not isinstance(goal.structure, str):
        raise TypeError(f"structure must be a name, not {type(goal.structure).__name__}")
    vars(goal).update(
        dose=_inputs.positive("dose", goal.dose, or_zero=True),
        weight=_inputs.positive("weight", goal.weight),
        priority=_inputs.count("priority", goal.priority, 1),
    )


def _check_volume(goal: MinDose | MaxDose, whole: int) -> None:
    """`whole` is the percentage that makes the goal a limit on every voxel."""
    vars(goal)["percent"] = _inputs.positive("percent", goal.percent, or_zero=True)
    if goal.percent > 100:
        raise ValueError(f"percent is {goal.percent:g}; it must be at most 100")
    if goal.percent == 100 - whole:
        raise ValueError(
            f"a {type(goal).__name__} with percent={100 - whole} asks for nothing; "
            "leave percent out for a limit on every voxel"
        )
    if goal.cc is not None:
        vars(goal)["cc"] = _inputs.positive("cc", goal.cc, or_zero=isinstance(goal, MaxDose))
        if goal.percent != whole:
            raise ValueError("give the volume as percent or as cc, not both")
