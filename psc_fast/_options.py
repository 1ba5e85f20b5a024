"""The keywords of a solve, and the fields of the core that each one sets."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from psc_fast import _core, _inputs
from psc_fast._domains import Domain, domain_fields, within_fields
from psc_fast._inputs import Fields
from psc_fast._objectives import Function, Term, TotalVariation, objective_fields
from psc_fast._progress import Progress
from psc_fast._superiorization import Superiorization, superiorization_fields
from psc_fast._weights import (
    CustomWeights,
    HuberWeights,
    LogWeights,
    UniformWeights,
    weights_fields,
)

Shape: TypeAlias = tuple[int, int]
Weights: TypeAlias = "ArrayLike | LogWeights | HuberWeights | UniformWeights | CustomWeights"
Converter: TypeAlias = Callable[[Any, Shape], Fields]


class Options(TypedDict, total=False):
    """None stands for the default. `solve` and `fit` describe each."""

    lower: ArrayLike | None
    upper: ArrayLike | None
    within: Domain | None
    domain: Domain | None
    x0: ArrayLike | None
    method: str | None
    relaxation: float | None
    step: float | None
    weights: Weights | None
    normalize: bool | None
    atol: float | None
    rtol: float | None
    penalty_rtol: float | None
    noise_level: float | None
    max_iter: int | None
    time_limit: float | None
    blocks: int | ArrayLike | None
    seed: int | None
    superiorize: Superiorization | TotalVariation | Function | None
    objective: Term | Sequence[Term] | None
    objective_rtol: float | None
    hard: ArrayLike | None
    multipliers: ArrayLike | None
    threads: int | None
    progress: bool | None
    callback: Callable[[Progress], object] | None


def _bound(name: str, missing: float) -> Converter:
    def convert(value: Any, shape: Shape) -> Fields:
        return {name: _inputs.fitted(name, _inputs.values(name, value, missing=missing), shape, 0)}

    return convert


def _start(name: str, axis: int) -> Converter:
    def convert(value: Any, shape: Shape) -> Fields:
        start = _inputs.values(name, value)
        if isinstance(start, float):
            return {name: np.full(shape[axis], start)}
        _inputs.check_length(name, start, shape, axis)
        return {name: start}

    return convert


def _hard(value: Any, shape: Shape) -> Fields:
    mask = _inputs.real_array("hard", value)
    if mask.dtype != np.bool_ and mask.size:  # 0 and 1 could be row numbers as well
        raise TypeError(
            f"hard must be a boolean mask, not {mask.dtype}; for row numbers, pass "
            "np.isin(np.arange(rows), numbers)"
        )
    if mask.ndim == 0:
        return {"hard": np.full(shape[0], mask)}
    if mask.ndim > 2 or (mask.ndim == 2 and 1 not in mask.shape):
        raise ValueError(f"hard must have one entry a row, not the shape {mask.shape}")
    _inputs.check_length("hard", mask.reshape(-1), shape, 0)
    return {"hard": _inputs.contiguous(mask.reshape(-1), np.bool_)}


def _method(value: Any, _: Shape) -> Fields:
    if not isinstance(value, str):
        raise TypeError(f"method must be a string, not {type(value).__name__}")
    if value not in _core.METHODS:
        raise ValueError(f"method {value!r} is unknown; choose from {', '.join(_core.METHODS)}")
    return {"method": value}


def _blocks(value: Any, _: Shape) -> Fields:
    starts = _inputs.real_array("blocks", value)
    if starts.ndim == 0:
        return {"blocks": _inputs.count("blocks", starts.item(), 1)}
    if starts.ndim != 1 or starts.dtype.kind not in "iu" or len(starts) < 2:
        raise ValueError("blocks must be a count, or the integer row offsets [0, ..., m]")
    return {"blocks": len(starts) - 1, "block_starts": starts.astype(np.int64)}


def _max_iter(value: Any, _: Shape) -> Fields:
    if isinstance(value, float) and (value.is_integer() or value == math.inf):  # as in 1e6
        value = int(min(value, 2**62))
    return {"max_iter": _inputs.count("max_iter", value, 0)}


def _plain(name: str, check: Callable[..., Any], *limits: int, **rules: bool) -> Converter:
    return lambda value, _: {name: check(name, value, *limits, **rules)}


_CONVERTERS: dict[str, Converter] = {
    "lower": _bound("lower", -math.inf),
    "upper": _bound("upper", math.inf),
    "within": within_fields,
    "domain": domain_fields,
    "x0": _start("x0", 1),
    "method": _method,
    "relaxation": _plain("relaxation", _inputs.number),
    "step": _plain("step", _inputs.positive),
    "weights": weights_fields,
    "normalize": _plain("normalize", _inputs.flag),
    "atol": _plain("atol", _inputs.positive, or_zero=True),
    "rtol": _plain("rtol", _inputs.positive, or_zero=True),
    "penalty_rtol": _plain("penalty_rtol", _inputs.positive, or_zero=True),
    "noise_level": _plain("noise_level", _inputs.positive, or_zero=True),
    "max_iter": _max_iter,
    "time_limit": _plain("time_limit", _inputs.number),
    "blocks": _blocks,
    "seed": _plain("seed", _inputs.count, 0),
    "superiorize": lambda value, _: superiorization_fields(value),
    "objective": objective_fields,
    "objective_rtol": _plain("objective_rtol", _inputs.positive, or_zero=True),
    "hard": _hard,
    "multipliers": _start("multipliers", 0),
    "threads": _plain("threads", _inputs.count, 1, 1024),
    "progress": _plain("progress", _inputs.flag),
    "callback": _plain("callback", _inputs.function),
    "_screen": _plain("screen", _inputs.flag),  # for tests and benchmarks
    "_exact_progress": _plain("exact_progress", _inputs.flag),  # False: a callback that only stops
}
SOLVER_ONLY = ("comm", "copy", "low_memory")


def _unknown(name: str) -> TypeError:
    if name in SOLVER_ONLY:
        return TypeError(f"{name} belongs to the Solver: pass it to Solver(A, ...)")
    names = [*Options.__annotations__, *SOLVER_ONLY]
    close = difflib.get_close_matches(name, names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(names)}"
    return TypeError(f"unknown option {name!r}; {hint}")


def check_names(names: Iterable[str]) -> None:
    for name in names:
        if name not in _CONVERTERS:
            raise _unknown(name)


def convert(options: Mapping[str, Any], shape: Shape) -> dict[str, Fields]:
    """The fields that each option sets; none for an option that is None."""
    check_names(options)
    return {
        name: {} if value is None else _CONVERTERS[name](value, shape)
        for name, value in options.items()
    }


def owned(fields: Fields) -> Fields:
    """Safe from later changes to the caller's arrays."""
    return {
        key: value.copy() if isinstance(value, np.ndarray) else value
        for key, value in fields.items()
    }


def merge(converted: Mapping[str, Fields]) -> Fields:
    fields: Fields = {}
    for part in converted.values():
        fields.update(part)
    bounds = [name for name in ("lower", "upper") if converted.get(name)]
    if bounds and converted.get("within"):
        raise ValueError(f"within takes the place of lower and upper, but {bounds[0]} is given too")
    if not bounds and not converted.get("within"):
        raise ValueError("no bounds were given: pass lower, upper or both, or a set as within")
    return fields
