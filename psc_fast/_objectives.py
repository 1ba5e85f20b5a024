"""What `fit` and `solve` can minimise."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from psc_fast import _inputs
from psc_fast._checking import stored
from psc_fast._domains import ByValue
from psc_fast._inputs import Fields, Values, Vector
from psc_fast._matrix import is_operator, matrix_fields

Function: TypeAlias = Callable[[Vector], tuple[float, ArrayLike]]


def _by_column(name: str, value: Any, sign: _inputs.Sign | None = None) -> Values:
    return _inputs.parameter(name, _inputs.flat(name, value), sign)


@dataclass(frozen=True, eq=False, init=False)
class Distance(ByValue):
    """1/2 sum weight (x - point)^2. Each is a number, or has a value for each variable."""

    point: Values
    weight: Values

    def __init__(self, point: ArrayLike = 0, weight: ArrayLike = 1) -> None:
        self._set(
            point=_by_column("Distance: point", point),
            weight=_by_column("Distance: weight", weight, "not negative"),
        )


@dataclass(frozen=True, eq=False, init=False)
class Linear(ByValue):
    """c . x, for a number c or a value for each variable."""

    c: Values

    def __init__(self, c: ArrayLike) -> None:
        self._set(c=_by_column("Linear: c", c))


@dataclass(frozen=True, eq=False, init=False)
class L1(ByValue):
    """sum weight |x - point|. Each is a number, or has a value for each variable."""

    weight: Values
    point: Values

    def __init__(self, weight: ArrayLike = 1, point: ArrayLike = 0) -> None:
        self._set(
            weight=_by_column("L1: weight", weight, "not negative"),
            point=_by_column("L1: point", point),
        )


@dataclass(frozen=True, eq=False, init=False)
class Entropy(ByValue):
    """sum weight (x ln(x / prior) - x + prior), which keeps x >= 0 and is least at the prior.

    Each is a number, or has a value for each variable.
    """

    prior: Values
    weight: Values

    def __init__(self, prior: ArrayLike = 1, weight: ArrayLike = 1) -> None:
        self._set(
            prior=_by_column("Entropy: prior", prior, "positive"),
            weight=_by_column("Entropy: weight", weight, "not negative"),
        )


@dataclass(frozen=True, eq=False, init=False)
class Quadratic(ByValue):
    """1/2 x . P x, for a symmetric positive semidefinite P, sparse or dense.

    P is kept as a float64 CSR array. A fit refuses one that is indefinite.
    """

    P: Any

    def __init__(self, P: Any) -> None:
        self._set(P=_symmetric(_square_fields(P)))

    def _values(self) -> list[Any]:
        return [self.P.indptr, self.P.indices, self.P.data]


def _square_fields(P: Any) -> Fields:
    if is_operator(P):
        raise TypeError(
            "Quadratic: P must be a stored matrix, not an operator; pass a function that returns "
            "(x @ P @ x / 2, P @ x) as the objective instead"
        )
    try:
        fields = matrix_fields(P)
    except (TypeError, ValueError) as error:
        raise type(error)(re.sub(r"^A\b", "Quadratic: P", str(error))) from None
    if fields["shape"][0] != fields["shape"][1]:
        raise ValueError(f"Quadratic: P must be square, not of shape {fields['shape']}")
    return fields


def _symmetric(fields: Fields) -> Any:
    """The symmetric part, which has the same x . P x.

    Products and inverses are symmetric only up to rounding, so half of the digits may differ, on
    the scale sqrt(P[i, i] P[j, j]) that bounds the entries of a semidefinite matrix.
    """
    try:
        P = stored(fields)
    except ValueError as error:
        raise ValueError(f"Quadratic: P is not a valid sparse matrix: {error}") from None
    entries = P.tocoo()
    for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        i, j = entries.row[k], entries.col[k]
        raise ValueError(f"Quadratic: P[{i}, {j}] is {P[i, j]:g}; it must be finite")
    skew, roots = (P - P.T).tocoo(), np.sqrt(np.abs(P.diagonal()))
    allowed = np.sqrt(np.finfo(fields["values"].dtype).eps) * roots[skew.row] * roots[skew.col]
    for k in np.flatnonzero(np.abs(skew.data) > allowed)[:1]:
        i, j = skew.row[k], skew.col[k]
        raise ValueError(
            f"Quadratic: P must be symmetric, with both triangles, but P[{i}, {j}] is "
            f"{P[i, j]:.9g} and P[{j}, {i}] is {P[j, i]:.9g}"
        )
    return (P / 2 + P.T / 2).sorted_indices() if skew.nnz else P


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


_Elementwise: TypeAlias = Distance | Linear | L1 | Entropy
_BuiltIn: TypeAlias = _Elementwise | Quadratic | TotalVariation
Term: TypeAlias = "_BuiltIn | Function"


def grid_of(variation: TotalVariation) -> tuple[int, ...]:
    return (1, 1, *variation.shape)[-3:]


def checked_function(name: str, function: Any) -> Callable[[Vector], tuple[float, Any]]:
    if isinstance(function, type) and issubclass(function, _BuiltIn):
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


def _term_fields(term: _Elementwise | TotalVariation, shape: tuple[int, int]) -> Fields:
    def by_column(name: str, values: Values) -> Values:
        return _inputs.fitted(f"{type(term).__name__}: {name}", values, shape, 1)

    if isinstance(term, Distance | L1):
        point, weight = by_column("point", term.point), by_column("weight", term.weight)
        return {
            "kind": "l1" if isinstance(term, L1) else "distance",
            "point": point,
            "weight": weight,
        }
    if isinstance(term, Entropy):
        prior, weight = by_column("prior", term.prior), by_column("weight", term.weight)
        return {"kind": "entropy", "prior": prior, "weight": weight}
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


def _quadratic_fields(matrices: list[Any], columns: int) -> Fields:
    for P in matrices:
        if P.shape[0] != columns:
            raise ValueError(f"Quadratic: P has the shape {P.shape}, but A has {columns} columns")
    return {"kind": "quadratic", "matrix": matrix_fields(sum(matrices[1:], matrices[0]))}


def objective_fields(given: Any, shape: tuple[int, int]) -> Fields:
    """The caller's functions become one term, and so do the Quadratics."""
    terms, matrices, functions = [], [], []
    for term in given if isinstance(given, list | tuple) else [given]:
        if isinstance(term, Quadratic):
            matrices.append(term.P)
        elif isinstance(term, _Elementwise | TotalVariation):
            terms.append(_term_fields(term, shape))
        elif callable(term):
            functions.append(checked_function("objective", term))
        else:
            raise TypeError(
                "objective must be a Distance, Linear, L1, Entropy, Quadratic, TotalVariation, a "
                f"function or a list of these, not {type(term).__name__}; for costs c, pass "
                "Linear(c)"
            )
    if matrices:
        terms.append(_quadratic_fields(matrices, shape[1]))
    if functions:
        return {"terms": [*terms, {"kind": "custom"}], "custom_term": _sum_of(functions)}
    return {"terms": terms}
