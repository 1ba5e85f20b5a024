"""How noisy a sinogram is, judged from the sinogram alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psc_fast import _core, _inputs
from psc_fast.imaging._frames import Array

_ORDER = 3  # of the differences


class DataError(ValueError):
    """A fault of one sinogram, so that a stack can name the slice."""


def estimate_noise(sinogram: ArrayLike) -> float:
    """The standard deviation of white noise, from differences along the last (detector) axis.

    It takes the median size of the third differences, which smooth stretches do not reach and a
    few edges do not move. NaN and infinite rays are passed over. Errors of the model, such as beam
    hardening, are not seen.
    """
    data = real("sinogram", sinogram)
    if data.ndim == 0 or data.shape[-1] <= _ORDER or data.size == 0:
        raise DataError(
            f"sinogram of shape {data.shape} is too short along its last axis to estimate the "
            "noise from; pass noise"
        )
    check_some_finite(data)
    return roughness(data)


def lines_of(data: Array) -> _core.Sinogram:
    """The core's view of the lines along the last axis. Only contiguous float64 is not copied."""
    cells = data.shape[-1] if data.ndim else 1
    return _core.Sinogram(np.ascontiguousarray(data, np.float64).reshape(-1, cells))


def roughness(data: Array) -> float:
    """The deviation of the white noise that has such differences along the last axis."""
    return lines_of(data).roughness()


def real(name: str, value: ArrayLike) -> Array:
    """A private copy in double precision."""
    try:
        return _inputs.real_array(name, value).astype(np.float64, order="C")
    except ValueError as error:
        raise DataError(str(error)) from None


def check_some_finite(data: NDArray[Any]) -> None:
    if not np.isfinite(data).any():
        first = ", ".join("0" * data.ndim)
        raise DataError(f"sinogram[{first}] is {data.flat[0]}, and no other ray is finite")
