"""An image whose rays lie in bands about the data, found by `solve` and stopped at the noise."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from psc_fast import Result, Solver, Superiorization, TotalVariation
from psc_fast.imaging._frames import Array
from psc_fast.imaging._problem import Choices

_MAX_ITER = 500
_TV_ITERATIONS = 200
_TV_DECAY = 0.998  # the last steps are still a seventh of the first, and go on holding noise back


def search(
    solver: Solver, data: Array, noise: float | Array, shape: tuple[int, ...], choices: Choices
) -> tuple[Result, bool]:
    """Also tells whether the misfit came down to the noise. A NaN leaves its ray out."""
    chosen = _data_options(data, noise, choices.band)
    chosen.update(max_iter=_MAX_ITER, domain=choices.domain)
    noise_level = chosen["noise_level"]
    if not choices.nonnegative:
        del chosen["domain"]  # a Solver may bring its own
    if choices.total_variation:
        # The misfit reaches the noise level long before the total variation has settled.
        steps = Superiorization(TotalVariation(shape), decay=_TV_DECAY)
        chosen.update(superiorize=steps, noise_level=None, max_iter=_TV_ITERATIONS)
    if choices.options.get("method") in ("sirt", "sart", "kaczmarz"):
        chosen.pop("weights", None)  # these weigh the rays themselves
    result = solver.solve(**chosen | choices.options)
    is_met = result.status == "feasible" or np.linalg.norm(result.violation) <= noise_level
    return result, bool(is_met)


def _data_options(data: Array, noise: float | Array, band: float) -> dict[str, Any]:
    """The bands, the misfit at which to stop, and weights if the noise is uneven."""
    deviation, is_used = np.broadcast_to(noise, data.shape), ~np.isnan(data)
    used = deviation[is_used]
    lower, upper = np.full(data.shape, -np.inf), np.full(data.shape, np.inf)
    lower[is_used], upper[is_used] = data[is_used] - band * used, data[is_used] + band * used
    level = _excess_of_noise(band) * float(np.linalg.norm(used))
    options = {"lower": lower.ravel(), "upper": upper.ravel(), "noise_level": level}
    if used.size and used.min() < used.max():
        least = used[used > 0].min()  # an exact ray weighs as much as the best of the others
        options["weights"] = np.where(is_used, least / deviation.clip(least), 1).ravel() ** 2
    return options


def _excess_of_noise(band: float) -> float:
    """The root mean square of max(|z| - band, 0) for a standard normal z."""
    tails = math.erfc(band / math.sqrt(2))
    return math.sqrt(max(0.0, (1 + band * band) * tails - 2 * band * NormalDist().pdf(band)))
