"""The door for numbers and vectors: whatever users bring becomes what the core reads."""

from __future__ import annotations

import math
import numbers
from decimal import Decimal
from types import NoneType
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Values: TypeAlias = "float | Vector"  # one for all, or one each
Fields: TypeAlias = dict[str, Any]  # by the names of the fields of psc.h
Sign: TypeAlias = Literal["positive", "not negative"]

_LARGEST_COUNT = 2**63 - 1


def is_sparse(value: Any) -> bool:
    return bool(sp.issparse(value))


def check_real(name: str, dtype: np.dtype[Any], place: str = "") -> None:
    if dtype.kind == "c":
        raise TypeError(f"{name} is complex{place}; only real numbers are supported")
    if dtype.kind not in "biuf":
        kind = "text" if dtype.kind in "SU" else dtype
        raise TypeError(f"{name} must hold real numbers, not {kind}")


def _first(is_bad: Any) -> str:
    """Where the first true entry is, in words; nothing if there is none, or no index."""
    if not np.ndim(is_bad) or not np.any(is_bad):
        return ""
    index = np.unravel_index(np.argmax(is_bad), np.shape(is_bad))
    return f", first at [{', '.join(map(str, index))}]"


def _refuse_masks(name: str, value: Any) -> None:
    """NumPy silently drops the masks of arrays in a list, too."""
    kinds = set(map(type, value)) if isinstance(value, list | tuple) else {type(value)}
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        mask = np.ma.getmask(value) if isinstance(value, np.ndarray) else False
        raise TypeError(
            f"{name} is masked{_first(mask)}; say what masked entries mean with .filled()"
        )


def real_array(name: str, value: Any, *, missing: float | None = None) -> NDArray[Any]:
    """`value` as an array of real numbers, in which `missing` stands for each None."""
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    _refuse_masks(name, value)
    try:
        array = value.toarray() if is_sparse(value) else np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype == object:
        array = _from_objects(name, array, missing)
    check_real(name, array.dtype, _first(array.imag != 0) if array.dtype.kind == "c" else "")
    return np.asarray(array)


def _from_objects(name: str, array: NDArray[Any], missing: float | None) -> Vector:
    kinds = list(map(type, array.flat))
    accepted = (numbers.Real, Decimal, np.bool_, *([] if missing is None else [NoneType]))
    for kind in dict.fromkeys(kinds):
        if not issubclass(kind, accepted):
            place = _first(np.arange(array.size).reshape(array.shape) == kinds.index(kind))
            word = "None" if kind is NoneType else kind.__name__
            raise TypeError(f"{name} must hold real numbers, not {word}{place}")
    try:
        return np.where(np.equal(array, np.array(None)), np.array(missing), array).astype(float)
    except OverflowError:
        raise ValueError(f"{name} holds a number that is too large for a float") from None


def contiguous(array: NDArray[Any], dtype: Any) -> NDArray[Any]:
    """The array itself if C can read it as `dtype`, and otherwise a copy."""
    result = np.ascontiguousarray(array, dtype=dtype)
    return result if result.flags.aligned else result.copy()


def values(name: str, value: Any, *, missing: float | None = None) -> Values:
    """A number, or a vector of any length; a row or a column will do."""
    if isinstance(value, float) or type(value) is int:
        return number(name, value)
    if value is None and missing is not None:
        return missing
    array = real_array(name, value, missing=missing)
    if array.ndim == 0:
        return float(array)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise ValueError(f"{name} must be a number or a vector, not of shape {array.shape}")
    return contiguous(array.reshape(-1), np.float64)


def own_values(name: str, value: Any, *, missing: float | None = None) -> Values:
    """As `values`, but safe from later changes to `value`."""
    result = values(name, value, missing=missing)
    return result if isinstance(result, float) else result.copy()


def flat(name: str, value: Any, *, missing: float | None = None) -> NDArray[Any]:
    """A number, or the entries of an image or a volume in C order."""
    array = real_array(name, value, missing=missing)
    return array.reshape(-1) if array.ndim else array


def parameter(name: str, value: Any, sign: Sign | None = None) -> Values:
    """As `own_values`, and finite, with the given sign."""
    result = own_values(name, value)
    each = np.atleast_1d(result)
    has_sign = sign is None or (each > 0 if sign == "positive" else each >= 0)
    for first in np.flatnonzero(~(np.isfinite(each) & has_sign))[:1]:
        place = f"[{first}]" if np.ndim(result) else ""
        rule = f"finite and {sign}" if sign else "finite"
        raise ValueError(f"{name}{place} is {each[first]:g}; it must be {rule}")
    return result


def check_length(name: str, vector: Vector, shape: tuple[int, int], axis: int) -> None:
    if len(vector) == shape[axis]:
        return
    kind = ("rows", "columns")
    message = f"{name} has length {len(vector)}, but A has {shape[axis]} {kind[axis]}"
    if len(vector) == shape[1 - axis]:
        message += f"; it has that many {kind[1 - axis]}, so is A transposed?"
    raise ValueError(message)


def fitted(name: str, given: Values, shape: tuple[int, int], axis: int) -> Values:
    """`given`, checked against an axis of A. Equal entries become one number, which is faster."""
    if isinstance(given, float):
        return given
    check_length(name, given, shape, axis)
    if len(given) and given[0] == given[-1] and (given == given[0]).all():
        return float(given[0])
    return given


def returned_vector(name: str, value: Any, length: int) -> NDArray[Any]:
    """What a user's function gave back, which may have any shape of the right size."""
    if value is None:
        raise TypeError(f"{name} returned None instead of a vector")
    array = real_array(f"what {name} returned", value)
    if array.size != length:
        raise ValueError(f"{name} returned {array.size} values instead of {length}")
    return array.reshape(-1)


def number(name: str, value: Any) -> float:
    if type(value) is np.ndarray and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    result = number(name, value)
    if not (math.isfinite(result) and (result > 0 or (or_zero and result == 0))):
        rule = "not negative" if or_zero else "positive"
        raise ValueError(f"{name} is {result:g}; it must be finite and {rule}")
    return result


def count(name: str, value: Any, least: int, most: int = _LARGEST_COUNT) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if not least <= int(value) <= most:
        limit = f"at least {least}" if int(value) < least else f"at most {most}"
        raise ValueError(f"{name} is {value}; it must be {limit}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | numbers.Integral) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {type(value).__name__}")
    return value
