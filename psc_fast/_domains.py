"""The sets that x, or A x, can be kept in."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psc_fast import _core, _inputs
from psc_fast._inputs import Fields, Values, Vector


class Domain(Protocol):
    """A closed convex set, known through the Euclidean projection onto it."""

    def project(self, x: Vector, /) -> ArrayLike: ...


class ByValue:
    """Equality for dataclasses whose fields may be arrays."""

    def _values(self: Any) -> list[Any]:
        return [getattr(self, name) for name in self.__dataclass_fields__]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ByValue) or type(other) is not type(self):
            return NotImplemented
        return all(map(np.array_equal, self._values(), other._values()))

    def __hash__(self) -> int:
        return hash((type(self), *(np.size(value) for value in self._values())))

    def _set(self, **values: Any) -> None:
        vars(self).update(values)


class _BuiltIn(ByValue):
    def _fields(self) -> Fields:
        raise NotImplementedError

    def _by_variable(self: Any) -> dict[str, Any]:
        """The fields that may have an entry for each variable."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _lengths(self) -> set[int]:
        values = self._by_variable().values()
        return {len(value) for value in values if isinstance(value, np.ndarray)}

    def _check(self) -> None:
        lengths = self._lengths()
        if len(lengths) > 1:
            names = " and ".join(self._by_variable())
            raise ValueError(f"domain: {names} differ in length: {sorted(lengths)}")
        _core.project(self._fields(), np.zeros(max(lengths, default=1)))

    def project(self, x: ArrayLike) -> Vector:
        """The nearest point of the set, as a new array of the shape of x."""
        point = np.array(_inputs.real_array("x", x), dtype=np.float64, order="C")
        for length in self._lengths() - {point.size}:
            raise ValueError(f"x has length {point.size}, but the domain has {length} variables")
        _core.project(self._fields(), point.reshape(-1))
        return point


@dataclass(frozen=True, eq=False, init=False)
class Box(_BuiltIn):
    """lower <= x <= upper. Each side is a number or a vector; None and infinities leave it open."""

    lower: Values
    upper: Values

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self._set(
            lower=_inputs.own_values("domain: the box's lower", lower, missing=-math.inf),
            upper=_inputs.own_values("domain: the box's upper", upper, missing=math.inf),
        )
        self._check()

    def _fields(self) -> Fields:
        return {"domain": "box", "box_lower": self.lower, "box_upper": self.upper}


@dataclass(frozen=True, eq=False, init=False)
class Ball(_BuiltIn):
    """|x - center| <= radius, in the Euclidean norm. The centre is the origin by default."""

    radius: float
    center: Values | None

    def __init__(self, radius: float, center: ArrayLike | None = None) -> None:
        name = "domain: the ball's"
        self._set(
            radius=_inputs.number(f"{name} radius", radius),
            center=None if center is None else _inputs.own_values(f"{name} center", center),
        )
        self._check()

    def _fields(self) -> Fields:
        return {"domain": "ball", "ball_radius": self.radius, "ball_center": self.center}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Simplex(_BuiltIn):
    """0 <= x <= upper and sum(x) = total; with `groups`, a label for each variable, in each group.

    The labels are kept as the numbers 0, 1, ... in their sorted order. `total` is a number, or has
    a value for each group in that order. `upper` is a number or has a value for each variable.
    """

    total: Values = 1.0
    groups: NDArray[np.int64] | None = None  # older pickles lack these two, and find the defaults
    upper: Values | None = None

    def __init__(
        self, total: ArrayLike = 1.0, groups: Any = None, upper: ArrayLike | None = None
    ) -> None:
        numbers = None if groups is None else _group_numbers(groups)
        self._set(
            total=_totals(total, numbers),
            groups=numbers,
            upper=None if upper is None else _caps(upper),
        )
        self._check()

    def __repr__(self) -> str:
        given = zip(self.__dataclass_fields__, self._values(), strict=True)
        shown = ", ".join(f"{name}={value!r}" for name, value in given if value is not None)
        return f"{type(self).__qualname__}({shown})"

    def _by_variable(self) -> dict[str, Any]:
        return {"groups": self.groups, "upper": self.upper}

    def _check(self) -> None:
        if self._lengths() or self.upper is None:
            super()._check()
        else:  # whether one cap for all reaches the total depends on the number of variables
            Simplex(self.total)

    def _fields(self) -> Fields:
        return {
            "domain": "simplex",
            "simplex_totals" if np.ndim(self.total) else "simplex_total": self.total,
            "simplex_groups": self.groups,
            "simplex_upper": self.upper,
        }


def _group_numbers(groups: Any) -> NDArray[np.int64]:
    name = "domain: the simplex's groups"
    try:
        labels = np.asarray(groups)
        is_missing = (labels != labels) | np.ma.getmask(groups)
        numbers = np.unique(labels.reshape(-1), return_inverse=True)[1]
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be labels of one kind, such as numbers or strings") from None
    if labels.ndim == 0 or labels.size == 0:
        raise ValueError(f"{name} must have a label for each variable, not be {groups!r:.60}")
    for first in np.flatnonzero(is_missing)[:1]:
        raise ValueError(f"{name}[{first}] is missing; each variable needs a label")
    return numbers.astype(np.int64)


def _totals(total: Any, groups: NDArray[np.int64] | None) -> Values:
    name = "domain: the simplex's total"
    if groups is None:
        return _inputs.number(name, total)
    totals, count = _inputs.parameter(name, total, "positive"), groups.max() + 1
    if not isinstance(totals, float) and len(totals) != count:
        raise ValueError(f"{name} has length {len(totals)}, but there are {count} groups")
    return totals


def _caps(upper: Any) -> Values:
    name = "domain: the simplex's upper"
    caps = _inputs.own_values(name, _inputs.flat(name, upper, missing=math.inf))
    each = np.atleast_1d(caps)
    for first in np.flatnonzero(~(each >= 0))[:1]:
        place = f"[{first}]" if np.ndim(caps) else ""
        raise ValueError(f"{name}{place} is {each[first]:g}; it must be 0 or more")
    return caps


def _fitted(key: str, value: Any, shape: tuple[int, int]) -> Any:
    if not isinstance(value, np.ndarray) or key == "simplex_totals":
        return value
    name = f"domain: {key.replace('_', ' ')}"
    if key == "simplex_groups":
        _inputs.check_length(name, value, shape, 1)
        return value
    return _inputs.fitted(name, value, shape, 1)


def _is_built_in(given: Any) -> TypeGuard[_BuiltIn]:
    """A subclass that projects in its own way is a custom set."""
    return isinstance(given, _BuiltIn) and type(given).project is _BuiltIn.project


def _projection(name: str, given: Any) -> Callable[[Vector], Any]:
    if isinstance(given, type) or not callable(getattr(given, "project", None)):
        raise TypeError(
            f"{name} must be a Box, Ball, Simplex or an object with project(x), not {given!r:.60}"
        )
    return lambda x: _inputs.returned_vector(f"{name}.project", given.project(x), len(x))


def domain_fields(domain: Any, shape: tuple[int, int]) -> Fields:
    if _is_built_in(domain):
        return {key: _fitted(key, value, shape) for key, value in domain._fields().items()}
    return {"domain": "custom", "project": _projection("domain", domain)}


def within_fields(within: Any, shape: tuple[int, int]) -> Fields:
    """A box is the rows' bounds, and a simplex is known to the core by its projection alone."""
    if not _is_built_in(within):
        return {"within": "custom", "within_project": _projection("within", within)}
    for name, value in within._by_variable().items():
        if isinstance(value, np.ndarray):
            _inputs.check_length(f"within: {name}", value, shape, 0)
    if isinstance(within, Box):
        sides = {"lower": within.lower, "upper": within.upper}
        return {name: _inputs.fitted(name, side, shape, 0) for name, side in sides.items()}
    if isinstance(within, Ball):
        center = 0.0 if within.center is None else within.center
        return {"within": "ball", "within_center": center, "within_radius": within.radius}
    return {"within": "simplex", "within_project": _projection("within", within)}
