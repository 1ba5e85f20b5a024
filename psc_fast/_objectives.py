"""What `fit` and `solve` can minimise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from psc_fast import _inputs
from psc_fast._domains import ByValue
from psc_fast._inputs import Fields, Values, Vector

Function: TypeAlias = Callable[[Vector], tuple[float, ArrayLike]]


def _by_column(name: str, value: Any, *, may_be_negative: bool = True) -> Values:
    """An image or a volume counts in C order, as for TotalVariation."""
    array = _inputs.real_array(name, value)
    result = _inputs.own_values(name, array.reshape(-1) if array.ndim else array)
    each = np.atleast_1d(result)
    for first in np.flatnonzero(~np.isfinite(each) | (each < 0) & (not may_be_negative))[:1]:
        place = f"[{first}]" if array.ndim else ""
        rule = "finite" if may_be_negative else "finite and not negative"
        raise ValueError(f"{name}{place} is {each[first]:g}; it must be {rule}")
    return result


@dataclass(frozen=True, eq=False, init=False)
class Distance(ByValue):
    """1/2 sum weight (x - point)^2. Each is a number, or has a value for each variable."""

    point: Values
    weight: Values

    def __init__(self, point: ArrayLike = 0, weight: ArrayLike = 1) -> None:
        self._set(
            point=_by_column("Distance: point", point),
            weight=_by_column("Distance: weight", weight, may_be_negative=False),
        )


@dataclass(frozen=True, eq=False, init=False)
class Linear(ByValue):
    """c . x, for a number c or a value for each variable."""

    c: Values

    def __init__(self, c: ArrayLike) -> None:
        self._set(c=_by_column("Linear: c", c))


@dataclass(frozen=True)
class TotalVariation:
    """`weight` times the isotropic total variation of x, as a C-ordered array of that shape.

    With a positive `smoothing`, in the units of x, a cell whose differences have the length t adds
    t^2 / (2 smoothing) up to t = smoothing, and t - smoothing / 2 beyond. That is much faster to
    minimise. `axes` are those along which differences count; by default all.
    """

    shape: Sequence[int]
    weight: float = 1.0
    _: KW_ONLY
    smoothing: float = 0.0
    axes: Sequence[int] | None = None

    def __post_init__(self) -> None:
        shape = _integers("shape", self.shape, "extents", 1)
        vars(self)["shape"] = shape
        for name in ("weight", "smoothing"):
            given = getattr(self, name)
            vars(self)[name] = _inputs.positive(f"TotalVariation: {name}", given, or_zero=True)
        if self.axes is not None:
            axes = _integers("axes", self.axes, "axes", -len(shape), len(shape) - 1)
            vars(self)["axes"] = tuple(sorted({axis % len(shape) for axis in axes}))


def _integers(name: str, given: Any, noun: str, *limits: int) -> tuple[int, ...]:
    if np.ndim(np.asarray(given, dtype=object)) != 1 or not 1 <= len(given) <= 3:
        raise ValueError(f"TotalVariation: {name} must have 1 to 3 {noun}, not {given!r}")
    return tuple(_inputs.count(f"TotalVariation: {name}", entry, *limits) for entry in given)


Term: TypeAlias = "Distance | Linear | TotalVariation | Function"


def grid_of(variation: TotalVariation) -> tuple[int, ...]:
    return (1, 1, *variation.shape)[-3:]


def checked_function(name: str, function: Any) -> Callable[[Vector], tuple[float, Any]]:
    if isinstance(function, type) and issubclass(function, Distance | Linear | TotalVariation):
        raise TypeError(f"{name}: pass {function.__name__}(...), not the class itself")
    _inputs.function(name, function)

    def evaluate(x: Vector) -> tuple[float, Any]:
        answer = function(x)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise TypeError(f"{name}: the function must return (value, gradient)")
        value = _inputs.number(f"{name}: the function's value", answer[0])
        return value, _inputs.returned_vector(f"{name}: the gradient", answer[1], len(x))

    return evaluate


def _sum_of(functions: list[Callable[[Vector], tuple[float, Any]]]) -> Function:
    def evaluate(x: Vector) -> tuple[float, Vector]:
        total, gradient = 0.0, np.zeros(len(x))
        for function in functions:
            value, part = function(x.copy())
            total += value
            gradient += part
        return total, gradient

    return functions[0] if len(functions) == 1 else evaluate


def _term_fields(term: Distance | Linear | TotalVariation, shape: tuple[int, int]) -> Fields:
    def by_column(name: str, values: Values) -> Values:
        return _inputs.fitted(f"{type(term).__name__}: {name}", values, shape, 1)

    if isinstance(term, Distance):
        point, weight = by_column("point", term.point), by_column("weight", term.weight)
        return {"kind": "distance", "point": point, "weight": weight}
    if isinstance(term, Linear):
        return {"kind": "linear", "weight": by_column("c", term.c)}
    skipped = (term.axes is not None and axis not in term.axes for axis in range(len(term.shape)))
    return {
        "kind": "total_variation",
        "weight": term.weight,
        "smoothing": term.smoothing,
        "grid": grid_of(term),
        "skip_axis": (False, False, *skipped)[-3:],
    }


def objective_fields(given: Any, shape: tuple[int, int]) -> Fields:
    """The caller's functions become one term."""
    terms, functions = [], []
    for term in given if isinstance(given, list | tuple) else [given]:
        if isinstance(term, Distance | Linear | TotalVariation):
            terms.append(_term_fields(term, shape))
        elif callable(term):
            functions.append(checked_function("objective", term))
        else:
            raise TypeError(
                "objective must be a Distance, Linear, TotalVariation, a function or a list of "
                f"these, not {type(term).__name__}; for costs c, pass Linear(c)"
            )
    if functions:
        return {"terms": [*terms, {"kind": "custom"}], "custom_term": _sum_of(functions)}
    return {"terms": terms}
