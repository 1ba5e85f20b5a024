"""Choose the matrix, the bounds or a vector among the variables of a file."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psc_fast import Box
from psc_fast.io import _table
from psc_fast.io._checks import Array, Matrix, check_finite, real
from psc_fast.io._contents import Contents, naming, opened
from psc_fast.io._numpy import is_mapped
from psc_fast.io._programs import Objective
from psc_fast.io._sparse import stored_rows
from psc_fast.io._table import Vector

Decimal = Literal[".", ","] | None
_BESIDE_MATRIX = ("lower", "upper", "x_lower", "x_upper", "row_names")
_MOST_LISTED = 5
_MOST_OFFERED = 20
_ELEMENT = re.compile(r"[{(]\d")


@dataclass(frozen=True, eq=False)
class Problem:
    """What a file says of `lower <= A x <= upper` with `x` in `domain`; None where it is silent.

    `notes` says what was in the file but is not part of the problem, such as an objective, and
    what the reader assumed. `cost` is the linear objective of an MPS or LP file, to be minimised.
    """

    A: Matrix
    lower: NDArray[np.float64] | None = None
    upper: NDArray[np.float64] | None = None
    domain: Box | None = None
    row_names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    column_names: tuple[str, ...] | None = None
    cost: NDArray[np.float64] | None = None


class Share(NamedTuple):
    """The `rows` of a problem whose whole matrix has this `shape` and so many `nonzeros`."""

    problem: Problem
    rows: range
    shape: tuple[int, int]
    nonzeros: int
    objective: Objective | None = None


def read_problem(
    path: str | os.PathLike[str], *, name: str | None = None, decimal: Decimal = None
) -> Problem:
    """Read a matrix, with whatever bounds and row names the file has.

    `name` chooses the matrix in a .mat or .npz file that has several. `decimal` states the
    decimal mark of a text table; it is needed only when the file is ambiguous.
    """
    return read_share(Path(path), name, decimal, 0, 1).problem


def read_matrix(
    path: str | os.PathLike[str], *, name: str | None = None, decimal: Decimal = None
) -> Matrix:
    """Read only the matrix, as a CSR array. The arguments are those of `read_problem`.

    What had to be assumed about a text table comes as a warning.
    """
    with naming(Path(path)):
        A, notes = open_matrix(Path(path), name, decimal)
    _warn(path, notes)
    return A


def read_vector(
    path: str | os.PathLike[str], *, name: str | None = None, decimal: Decimal = None
) -> NDArray[np.float64]:
    """Read one row or one column of numbers as a flat array. Infinities are allowed, NaN is not.

    `name` chooses a variable of a .mat or .npz file, or a column of a table by its heading.
    `decimal` states the decimal mark of text; it is needed only when the file is ambiguous.
    What had to be assumed about a text table comes as a warning.
    """
    with naming(Path(path)):
        vector = open_vector(Path(path), name, decimal, mapped=False)
        values = _values(vector.values, "the vector", None)
    _warn(path, vector.notes)
    return values


def _warn(path: str | os.PathLike[str], notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(f"{os.fspath(path)}: {note}", stacklevel=3)


def read_share(path: Path, name: str | None, decimal: Decimal, part: int, parts: int) -> Share:
    """Read one of `parts` shares of the rows; of mapped CSR arrays, nothing else is touched."""
    with naming(path):
        contents = _load_with_matrix(path, name, decimal, mapped=parts > 1)
        name = _matrix_name(contents.variables, name)
        stored = stored_rows(contents.variables[name])
        rows = stored.share(part, parts)
        A = stored.take(rows)
        check_finite(A, rows.start)
        m, n = stored.shape
        columns = _column_names(contents.variables, name, n)
        notes = contents.notes + _unused(contents.variables, name, named=columns is not None)
        if parts > 1 and not is_mapped(stored.data):
            notes.append("every rank read the whole file; uncompressed CSR arrays avoid that")
            A = A.copy()
        beside = _beside(contents.variables, name)
        lower, upper = (_bound(beside, side, m, rows) for side in ("lower", "upper"))
        names = _row_names(beside, m, rows)
        objective = contents.objective
        cost = objective.to_minimise if objective and not objective.hessian else None
        problem = Problem(A, lower, upper, _box(beside, n), names, tuple(notes), columns, cost)
        return Share(problem, rows, stored.shape, stored.data.size, objective)


def open_matrix(
    path: Path, name: str | None, decimal: Decimal, usual: str | None = None
) -> tuple[Matrix, Sequence[str]]:
    """Return a file's matrix, and what was assumed. Without a `name`, `usual` is tried first."""
    contents = _load_with_matrix(path, name, decimal, mapped=False)
    if name is None and usual in contents.variables:
        name = usual
    A = stored_rows(contents.variables[_matrix_name(contents.variables, name)]).whole()
    check_finite(A, 0)
    return A, contents.notes if contents.table else ()


def open_vector(
    path: Path,
    name: str | None,
    decimal: Decimal,
    *,
    mapped: bool,
    usual: str | None = None,
    mask: bool = False,
) -> Vector:
    """Return a file's vector, its values unchecked. Without a `name`, `usual` is tried first."""
    _check_decimal(decimal)
    name = _as_stored(name)
    with opened(path, name, mapped=mapped) as contents:
        if contents.table is not None:
            return _table.read_vector(contents.table, decimal, name, usual, mask=mask)
    variables = contents.variables
    if name is None and usual in variables:
        name = usual
    vectors = [key for key, value in variables.items() if _is_vector(value.shape)]
    longer = [key for key in vectors if math.prod(variables[key].shape) > 1]
    name = _choose(variables, name, "vector", longer, vectors)
    values = _flat(variables[name], name if len(variables) > 1 else "it")
    return Vector(values, name=name, others=[key for key in variables if key != name])


def take(vector: Array, what: str, length: int, part: range, unit: str) -> NDArray[np.float64]:
    """Return `part` of a vector that must have `length` values, one for each `unit`."""
    if vector.size != length:
        raise ValueError(f"{what} has {vector.size} values, but the matrix has {length} {unit}s")
    return _values(vector, what, part)


def _values(vector: Array, what: str, part: range | None) -> NDArray[np.float64]:
    start, stop = (0, vector.size) if part is None else (part.start, part.stop)
    with np.errstate(invalid="ignore"):
        values = real(vector[start:stop], what)
        values = values.astype(np.float64, copy=part is not None or not values.flags.writeable)
    if values.size and np.isnan(values.min()):
        at = start + int(np.isnan(values).argmax())
        raise ValueError(f"{what} has NaN at index {at}; inf and -inf mean no bound")
    return values


def _check_decimal(decimal: Decimal) -> None:
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.', ',' or None, not {decimal!r}")


def _load_with_matrix(path: Path, name: str | None, decimal: Decimal, *, mapped: bool) -> Contents:
    _check_decimal(decimal)
    # The bounds of a top-level matrix are other top-level variables; a field's are in its struct.
    inner = name and not name.isidentifier()
    with opened(path, _as_stored(name) if inner else None, mapped=mapped) as contents:
        if contents.table is None:
            return contents
        return Contents(*_table.read_matrix(contents.table, decimal), table=contents.table)


def _as_stored(name: str | None) -> str | None:
    """Drop the blanks that MATLAB allows in `cell{1, 2}`."""
    return name and re.sub(r"\{[\d, ]+\}", lambda index: index[0].replace(" ", ""), name)


def _matrix_name(variables: dict[str, Any], name: str | None) -> str:
    called_a = [key for key in variables if key.rpartition(".")[2] == "A"]
    matrices = [key for key, value in variables.items() if not _is_vector(value.shape)]
    return _choose(variables, _as_stored(name), "matrix", called_a, matrices)


def _choose(variables: dict[str, Any], name: str | None, kind: str, *choices: list[str]) -> str:
    """Return `name`, or else the only name in the first of `choices` that has any.

    Elements of cells and struct arrays come second, and so does what holds no real numbers.
    """
    outer = [[key for key in choice if not _ELEMENT.search(key)] for choice in choices]
    candidates = next(filter(None, (*outer, *choices, list(variables))), [])
    candidates = [key for key in candidates if variables[key].dtype.kind in "biuf"] or candidates
    if name is None and len(candidates) == 1:
        return candidates[0]
    if name is not None and name in variables:
        return name
    if not variables:
        raise ValueError("it holds no numeric arrays")
    first = list(dict.fromkeys([*candidates, *variables]))
    listing = ", ".join(f"{key} {variables[key].shape}" for key in first[:_MOST_OFFERED])
    listing += ", ..." * (len(first) > _MOST_OFFERED)
    if name is not None:
        raise ValueError(f"it has no numeric array named {name!r}, only {listing}")
    raise ValueError(f"choose the {kind} as FILE:NAME (in Python, name=) among {listing}")


def _is_vector(shape: tuple[int, ...]) -> bool:
    return sum(length > 1 for length in shape) <= 1


def _flat(value: Any, what: str) -> Array:
    if not _is_vector(value.shape):
        raise ValueError(
            f"{what} has shape {value.shape}, not one row or one column; flatten it in the "
            "order of the matrix's rows"
        )
    dense = value if isinstance(value, np.ndarray) else stored_rows(value).whole().toarray()
    return dense.reshape(-1)


def _beside(variables: dict[str, Any], matrix: str) -> dict[str, Array]:
    """Return the bounds and names that stand next to the matrix. MATLAB's [] counts as absent."""
    prefix = matrix[: matrix.rfind(".") + 1]
    found = {key: variables.get(prefix + key) for key in _BESIDE_MATRIX}
    return {k: _flat(v, k) for k, v in found.items() if v is not None and v.shape != (0, 0)}


def _unused(variables: dict[str, Any], matrix: str, *, named: bool) -> list[str]:
    prefix = matrix[: matrix.rfind(".") + 1]
    used = {matrix, *(prefix + key for key in _BESIDE_MATRIX)}
    used.update([prefix + "column_names"] if named else [])
    unused = [key for key in variables if key not in used]
    listing = ", ".join(unused[:_MOST_LISTED]) + ", ..." * (len(unused) > _MOST_LISTED)
    return [f"the file also holds: {listing}"] if unused else []


def _bound(beside: dict[str, Array], key: str, length: int, part: range) -> Array | None:
    if key not in beside:
        return None
    vector = np.broadcast_to(beside[key], length) if beside[key].size == 1 else beside[key]
    return take(vector, key, length, part, "column" if key.startswith("x_") else "row")


def _box(beside: dict[str, Array], columns: int) -> Box | None:
    lower = _side(_bound(beside, "x_lower", columns, range(columns)), -np.inf)
    upper = _side(_bound(beside, "x_upper", columns, range(columns)), np.inf)
    return None if lower is None and upper is None else Box(lower, upper)


def _side(values: Array | None, no_bound: float) -> Array | float | None:
    """Return a side of a box in its simplest form, since a scalar is faster to project on."""
    if values is None or (values == no_bound).all():
        return None
    return float(values[0]) if (values == values[0]).all() else values


def _row_names(beside: dict[str, Array], length: int, part: range) -> tuple[str, ...] | None:
    if (names := beside.get("row_names")) is None:
        return None
    if names.size != length:
        raise ValueError(f"row_names has {names.size} values, but the matrix has {length} rows")
    return tuple(_strings(names[part.start : part.stop]))


def _column_names(variables: dict[str, Any], matrix: str, length: int) -> tuple[str, ...] | None:
    names = variables.get(matrix[: matrix.rfind(".") + 1] + "column_names")
    if not isinstance(names, np.ndarray) or names.size != length:
        return None
    return tuple(_strings(names.ravel()))


def _strings(names: Array) -> list[str]:
    """A table's labels are objects already, and one long one would widen all the others."""
    strings: list[str] = (names if names.dtype == object else names.astype(str)).tolist()
    return strings
