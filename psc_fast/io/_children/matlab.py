"""Turn the numeric variables of a MATLAB file into plain arrays.

A field of a struct is named `struct.field`. A variable `A` comes back as `A/dense`, or as
`A/data`, `A/indices`, `A/indptr` and `A/shape` by columns, with the indices still unchecked.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Named = Iterator[tuple[str, NDArray[Any]]]
_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_DEEPEST = 8


def read(path: str, library: str, only: str, memory: str) -> dict[str, NDArray[Any]]:
    """Read the top-level variable `only`, or all if there is none of that name."""
    try:
        return dict(_hdf5(path, only, int(memory)) if library == "h5py" else _classic(path, only))
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise ValueError(f"it is damaged, or no MATLAB file ({cause})") from error


def _classic(path: str, only: str) -> _Named:
    import scipy.io

    # SciPy only warns of a variable that it could not read, or that occurs twice.
    warnings.filterwarnings("error", message="Unreadable variable|Duplicate variable|We do not")
    variables = scipy.io.loadmat(path, appendmat=False, variable_names=[only] if only else None)
    if only and only not in variables:
        variables = scipy.io.loadmat(path, appendmat=False)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from _classic_variable(name, value)


def _classic_variable(name: str, value: Any) -> _Named:
    if hasattr(value, "tocsc"):
        # Version 4 gives COO, whose shape must be checked before it is converted.
        parts = ("row", "col") if value.format == "coo" else ("indices", "indptr")
        for part in ("data", "shape", "format", *parts):
            yield f"{name}/{part}", np.asarray(getattr(value, part))
    elif type(value) is not np.ndarray:
        return
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _classic_variable(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "biufc":
        yield f"{name}/dense", value
    elif _is_row_names(name):  # a cell array, or a char matrix padded with blanks
        texts = ["".join(map(str, np.ravel(cell))).rstrip() for cell in value.flat]
        yield f"{name}/dense", _column(texts)


def _is_row_names(name: str) -> bool:
    return name.rpartition(".")[2] == "row_names"


def _column(texts: list[str]) -> NDArray[Any]:
    return np.array(texts, dtype=str) if texts else np.zeros((0, 0))


def _hdf5(path: str, only: str, memory: int) -> _Named:
    import h5py

    def array(dataset: Any) -> NDArray[Any]:
        if dataset.attrs.get("MATLAB_empty", 0):  # its data are its dimensions
            return np.zeros((0, 0))
        if dataset.size * dataset.dtype.itemsize > memory:
            raise ValueError(f"{dataset.name} claims the size {dataset.shape[::-1]}")
        values = np.asarray(dataset[()]).T  # MATLAB stores by columns
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def variable(name: str, node: Any) -> _Named:
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if "MATLAB_sparse" in node.attrs:
            indptr = array(node["jc"]).ravel()
            yield f"{name}/format", np.array("csc")
            yield f"{name}/shape", np.array([int(node.attrs["MATLAB_sparse"]), indptr.size - 1])
            yield f"{name}/indptr", indptr
            for part, key in (("data", "data"), ("indices", "ir")):  # absent if all is zero
                stored = array(node[key]).ravel() if key in node else np.zeros(0, int)
                yield f"{name}/{part}", stored[: int(indptr[-1])]
        elif kind == "struct" and isinstance(node, h5py.Group) and name.count(".") < _DEEPEST:
            for field in node:
                yield from variable(f"{name}.{field}", node[field])
        elif kind in _NUMERIC:
            yield f"{name}/dense", array(node)
        elif kind == "cell" and _is_row_names(name):
            codes = (array(node.file[cell]).astype("<u2") for cell in array(node).flat)
            yield f"{name}/dense", _column([text.tobytes().decode("utf-16-le") for text in codes])

    with h5py.File(path, "r") as file:
        for name in [only] if only and only in file else file:
            if not name.startswith("#"):
                yield from variable(name, file[name])
