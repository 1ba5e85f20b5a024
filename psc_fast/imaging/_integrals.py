"""From the numbers in a scan file to line integrals."""

from __future__ import annotations

import math

import numpy as np
import scipy.ndimage as ndi
from numpy.typing import NDArray

from psc_fast.imaging import _cleaning, _diagnosis
from psc_fast.imaging._frames import Array, FileFault, Recording

_LARGEST_INTEGRAL = 30  # no detector sees through more


class Integrals:
    """The `sample` of rows settles what the numbers mean, and gives `probe`: one sinogram that
    stands for the scan. What is assumed goes to the recording's notes."""

    def __init__(self, recording: Recording, values: str | None, sample: slice) -> None:
        self._recording, self._sign = recording, 1
        self._beam: float | None = None  # the count in air; None for line integrals
        if values is None and recording.flats is None and recording.darks is None:
            self.probe = self._summary(self.read(sample))
            values = self._guess(self.probe)
            if values == "integrals" and self._sign == 1:
                return
        if values != "integrals":
            self._beam = 1.0
        if values != "integrals" and recording.flats is None:
            counts = _counts_above_dark(recording, sample).astype(np.float64)
            self._beam = _open_beam(self._summary(counts))
            recording.notes.append(
                f"there are no flats: the open beam is taken as {self._beam:.5g}"
            )
        self.probe = self._summary(self.read(sample))

    def read(self, rows: slice) -> Array:
        """As (views, rows, cells). An unusable ray is NaN."""
        if self._beam is None:
            data = np.multiply(self._recording.views.read(rows), self._sign, dtype=np.float64)
            data[np.isinf(data)] = np.nan
            return data
        data = np.log(_counts_above_dark(self._recording, rows), dtype=np.float64)
        return np.subtract(math.log(self._beam), data, out=data)

    def _guess(self, probe: Array) -> str:
        note = self._recording.notes.append
        if _look_like_counts(probe):
            note("the values look like counts, so their logarithm was taken")
            return "counts"
        if _cleaning.is_large_enough(probe) and _diagnosis.is_inverted(probe):
            self._sign = -1
            note("the values look like logarithms without the minus, and were negated")
        else:
            note("the values look like line integrals, and were taken as they are")
        return "integrals"

    def _summary(self, data: Array) -> Array:
        if np.isnan(data).all():
            cause = "finite value" if self._beam is None else "finite count above the dark"
            hint = "" if self._recording.flats is None else ", or the flats are no brighter"
            raise FileFault(self._recording.views.path, f"the views have no {cause}{hint}")
        return _cleaning.summary(data)


def _counts_above_dark(recording: Recording, rows: slice) -> NDArray[np.float32]:
    """Divided by the flats, if there are any. NaN where that is not a positive number."""
    counts = recording.views.read(rows)
    with np.errstate(all="ignore"):
        dark = 0 if recording.darks is None else _average(recording.darks.read(rows))
        counts -= dark
        if recording.flats is not None:
            beam = _average(recording.flats.read(rows)) - dark
            counts /= np.where(beam > 0, beam, np.nan)
    counts[~((counts > 0) & (counts < np.inf))] = np.nan
    return counts


def _average(frames: NDArray[np.float32]) -> NDArray[np.float32]:
    """The mean of the finite values, without the zingers far from the median."""
    is_kept = np.isfinite(frames)
    if len(frames) >= 3:
        distance = np.abs(frames - np.median(frames, axis=0))
        usual = np.maximum(np.median(distance, axis=0), np.median(distance, axis=(0, 2))[:, None])
        is_kept &= ~(distance > 12 * usual)
    return np.asarray(frames.sum(axis=0, where=is_kept) / is_kept.sum(axis=0), np.float32)


def _open_beam(counts: Array) -> float:
    """The count in air: that of the brightest few cells."""
    profile = np.median(counts, axis=0)
    return float(ndi.median_filter(profile, 9, mode="mirror").max())


def _look_like_counts(values: Array) -> bool:
    """Air is brightest in counts and lowest in line integrals. Without air, the size tells."""
    if np.mean(values > 0) < 0.9:
        return False
    if _diagnosis.is_inverted(values):
        return True
    return _cleaning.air_level(values) is None and bool(np.median(values) > _LARGEST_INTEGRAL)
