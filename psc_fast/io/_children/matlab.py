"""Turn the numeric variables of a MATLAB file into plain arrays.

Parts of a variable are named as in MATLAB: `s.field`, `s(2).field` and `cell{2}`. A variable `A`
comes back as `A/dense`, or as `A/data`, `A/indices`, `A/indptr` and `A/shape` by columns, with the
indices still unchecked.
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

_Named = Iterator[tuple[str, NDArray[Any]]]
_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_DEEPEST = 8
_MOST_ELEMENTS = 100  # of a larger cell or struct array, only the one asked for is read


def read(
    path: str, inflated: str, library: str, wanted: str, memory: str
) -> dict[str, NDArray[Any]]:
    """Read the top-level variable that `wanted` is part of, or all if there is none such.

    `inflated` is where the parent may have put an uncompressed copy.
    """
    try:
        if library == "scipy":
            copy = Path(inflated)
            arrays = dict(_classic(inflated if copy.exists() else path, wanted))
            copy.unlink(missing_ok=True)  # the answer may need its room
            return arrays
        import h5py

        with h5py.File(path, "r") as file:
            return dict(_Hdf5(wanted, int(memory)).variables(file))
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise ValueError(f"it is damaged, or no MATLAB file ({cause})") from error


def _top_level(wanted: str) -> str:
    return re.split(r"[.{(]", wanted)[0]


def _elements(name: str, shape: tuple[int, ...], brackets: str, wanted: str) -> dict[str, int]:
    """Return the names of the elements to read, and their places when counted down the columns."""
    size, left, right = math.prod(shape), brackets[0], brackets[1]
    asked = re.match(rf"{re.escape(name + left)}(\d+(?:,\d+)*){re.escape(right)}", wanted)
    subscripts = [int(word) - 1 for word in asked[1].split(",")] if asked else []
    lengths = shape if len(subscripts) > 1 else (size,)
    if asked and len(subscripts) == len(lengths) and all(map(_is_within, subscripts, lengths)):
        return {asked[0]: int(np.ravel_multi_index(subscripts, lengths, order="F"))}
    if size == 1 and left == "(":
        return {name: 0}
    places = range(size if size <= _MOST_ELEMENTS else 0)
    return {f"{name}{left}{place + 1}{right}": place for place in places}


def _is_within(subscript: int, length: int) -> bool:
    return 0 <= subscript < length


def _classic(path: str, wanted: str) -> _Named:
    # SciPy only warns of a variable that it could not read, or that occurs twice. It calls every
    # object, such as a string or a table, "None".
    faults = 'Unreadable variable|Duplicate variable name "(?!None")|We do not'
    warnings.filterwarnings("error", message=faults)
    only = _top_level(wanted)
    variables = scipy.io.loadmat(path, appendmat=False, variable_names=[only] if only else None)
    if only and only not in variables:
        variables = scipy.io.loadmat(path, appendmat=False)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from _classic_variable(name, value, wanted)


def _classic_variable(name: str, value: Any, wanted: str) -> _Named:
    if hasattr(value, "tocsc"):
        # Version 4 gives COO, whose shape must be checked before it is converted.
        parts = ("row", "col") if value.format == "coo" else ("indices", "indptr")
        for part in ("data", "shape", "format", *parts):
            yield f"{name}/{part}", np.asarray(getattr(value, part))
    elif type(value) is not np.ndarray:
        return
    elif value.dtype.names:
        for element, place in _elements(name, value.shape, "()", wanted).items():
            for field in value.dtype.names:
                inner = value[field].ravel("F")[place]
                yield from _classic_variable(f"{element}.{field}", inner, wanted)
    elif value.dtype.kind in "biufc":
        yield f"{name}/dense", value
    elif _holds_names(name):  # a cell array, or a char matrix padded with blanks
        texts = ["".join(map(str, np.ravel(cell))).rstrip() for cell in value.flat]
        yield f"{name}/dense", _column(texts)
    elif value.dtype.kind == "O":
        for element, place in _elements(name, value.shape, "{}", wanted).items():
            yield from _classic_variable(element, value.ravel("F")[place], wanted)


def _holds_names(name: str) -> bool:
    return name.rpartition(".")[2] in ("row_names", "column_names")


def _column(texts: list[str]) -> NDArray[Any]:
    return np.array(texts, dtype=str) if texts else np.zeros((0, 0))


class _Hdf5:
    """Version 7.3, in which cells, and the fields of struct arrays, are arrays of references."""

    def __init__(self, wanted: str, memory: int) -> None:
        self._wanted, self._memory = wanted, memory

    def variables(self, file: Any) -> _Named:
        only = _top_level(self._wanted)
        for name in [only] if only and only in file else file:
            if not name.startswith("#"):
                yield from self._variable(name, file[name], 0)

    def _array(self, dataset: Any) -> NDArray[Any]:
        if dataset.attrs.get("MATLAB_empty", 0):  # its data are its dimensions
            return np.zeros((0, 0))
        if dataset.size * dataset.dtype.itemsize > self._memory:
            raise ValueError(f"{dataset.name} claims the size {dataset.shape[::-1]}")
        values = np.asarray(dataset[()]).T  # MATLAB stores by columns
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def _variable(self, name: str, node: Any, depth: int) -> _Named:
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if "MATLAB_sparse" in node.attrs:
            yield from self._sparse(name, node)
        elif kind in _NUMERIC:
            yield f"{name}/dense", self._array(node)
        elif kind == "cell" and _holds_names(name):
            codes = (self._array(node.file[cell]).astype("<u2") for cell in self._array(node).flat)
            yield f"{name}/dense", _column([text.tobytes().decode("utf-16-le") for text in codes])
        elif kind == "cell" and depth < _DEEPEST:
            yield from self._referred(name, node, "{}", "", depth)
        elif kind == "struct" and hasattr(node, "keys") and depth < _DEEPEST:
            for field, inner in node.items():
                if "MATLAB_class" in inner.attrs:
                    yield from self._variable(f"{name}.{field}", inner, depth + 1)
                elif getattr(inner, "dtype", None) == np.object_:
                    yield from self._referred(name, inner, "()", f".{field}", depth)

    def _referred(self, name: str, node: Any, brackets: str, field: str, depth: int) -> _Named:
        references = self._array(node)
        for element, place in _elements(name, references.shape, brackets, self._wanted).items():
            inner = node.file[references.ravel("F")[place]]
            yield from self._variable(element + field, inner, depth + 1)

    def _sparse(self, name: str, node: Any) -> _Named:
        indptr = self._array(node["jc"]).ravel()
        yield f"{name}/format", np.array("csc")
        yield f"{name}/shape", np.array([int(node.attrs["MATLAB_sparse"]), indptr.size - 1])
        yield f"{name}/indptr", indptr
        for part, key in (("data", "data"), ("indices", "ir")):  # absent if all is zero
            stored = self._array(node[key]).ravel() if key in node else np.zeros(0, int)
            yield f"{name}/{part}", stored[: int(indptr[-1])]
