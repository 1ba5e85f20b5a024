"""How much a row that is violated by t counts. Parameters are numbers or have a value a row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from psc_fast import _inputs
from psc_fast._domains import ByValue
from psc_fast._inputs import Fields, Values, Vector


@dataclass(frozen=True, eq=False, init=False)
class LogWeights(ByValue):
    """The weight alpha ln(1 + beta t), which grows slowly for outliers."""

    alpha: Values
    beta: Values

    def __init__(self, alpha: ArrayLike = 1.0, beta: ArrayLike = 1.0) -> None:
        self._set(
            alpha=_inputs.parameter("weights: alpha", alpha, "not negative"),
            beta=_inputs.parameter("weights: beta", beta, "not negative"),
        )


@dataclass(frozen=True, eq=False, init=False)
class HuberWeights(ByValue):
    """The weight scale min(t, delta): a quadratic penalty up to delta, and a linear one beyond."""

    delta: Values
    scale: Values = 1.0

    def __init__(self, delta: ArrayLike, scale: ArrayLike = 1.0) -> None:
        self._set(
            delta=_inputs.parameter("weights: delta", delta, "positive"),
            scale=_inputs.parameter("weights: scale", scale, "not negative"),
        )


@dataclass(frozen=True)
class UniformWeights:
    """The same weight on every violated row. Only the long step converges with it."""


@dataclass(frozen=True, eq=False, init=False)
class CustomWeights(ByValue):
    """`function` maps the vector of all rows' |violation| to their weights.

    Entry by entry it must be 0 at 0, nondecreasing, and no steeper than `modulus`.
    """

    function: Callable[[Vector], ArrayLike]
    modulus: Values

    def __init__(self, function: Callable[[Vector], ArrayLike], modulus: ArrayLike) -> None:
        self._set(
            function=_inputs.function("weights: function", function),
            modulus=_inputs.parameter("weights: modulus", modulus, "positive"),
        )


def weights_fields(weights: Any, shape: tuple[int, int]) -> Fields:
    def by_row(name: str, values: Values) -> Values:
        return _inputs.fitted(name, values, shape, 0)

    if isinstance(weights, LogWeights):
        return {
            "weights": "log",
            "weight_scale": by_row("weights: alpha", weights.alpha),
            "weight_shape": by_row("weights: beta", weights.beta),
        }
    if isinstance(weights, HuberWeights):
        return {
            "weights": "huber",
            "weight_scale": by_row("weights: scale", weights.scale),
            "weight_shape": by_row("weights: delta", weights.delta),
        }
    if isinstance(weights, UniformWeights):
        return {"weights": "uniform"}
    if isinstance(weights, CustomWeights):
        name = "weights.function"
        return {
            "weights": "custom",
            "weight_scale": by_row("weights: modulus", weights.modulus),
            "weigh": lambda t: _inputs.returned_vector(name, weights.function(t), len(t)),
        }
    return {"weight_scale": by_row("weights", _inputs.values("weights", weights))}
