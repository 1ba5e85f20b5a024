"""The sets that x can be kept in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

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

    def _lengths(self) -> set[int]:
        return {len(value) for value in self._values() if isinstance(value, np.ndarray)}

    def _check(self) -> None:
        lengths = self._lengths()
        if len(lengths) > 1:
            raise ValueError(f"domain: lower and upper differ in length: {sorted(lengths)}")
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


@dataclass(frozen=True, eq=False)
class Simplex(_BuiltIn):
    """x >= 0 and sum(x) = total."""

    total: float = 1.0

    def __post_init__(self) -> None:
        self._set(total=_inputs.number("domain: the simplex's total", self.total))
        self._check()

    def _fields(self) -> Fields:
        return {"domain": "simplex", "simplex_total": self.total}


def domain_fields(domain: Any, shape: tuple[int, int]) -> Fields:
    """A subclass that projects in its own way is a custom domain."""
    if isinstance(domain, _BuiltIn) and type(domain).project is _BuiltIn.project:
        return {
            key: _inputs.fitted(f"domain: {key.replace('_', ' ')}", value, shape, 1)
            if isinstance(value, np.ndarray)
            else value
            for key, value in domain._fields().items()
        }
    if isinstance(domain, type) or not callable(getattr(domain, "project", None)):
        raise TypeError(
            f"domain must be a Box, Ball, Simplex or an object with project(x), not {domain!r:.60}"
        )
    return {
        "domain": "custom",
        "project": lambda x: _inputs.returned_vector("domain.project", domain.project(x), len(x)),
    }
