"""The arguments and the result of `fit_many`."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psc_fast import _core, _inputs, _options
from psc_fast._inputs import Fields, Vector

_NO_BOUND = {"lower": -math.inf, "upper": math.inf}
_FOR_ONE_FIT = ("callback", "progress", "multipliers")


@dataclass(frozen=True, eq=False, repr=False)
class ManyResult:
    """A row or an entry for each problem. One that a limit kept from starting has NaN."""

    x: NDArray[np.float64]
    status: NDArray[np.str_]  # the values of Status
    objective: Vector

    def __repr__(self) -> str:
        names, counts = np.unique(self.status, return_counts=True)
        tally = ", ".join(f"{count:,} {name}" for name, count in zip(names, counts, strict=True))
        return f"<ManyResult with x of shape {self.x.shape}: {tally or 'no problems'}>"


def _check_for_many(options: Mapping[str, Any]) -> None:
    for name in _FOR_ONE_FIT:
        if options.get(name) is not None and options[name] is not False:
            raise TypeError(f"{name} belongs to a single fit; fit_many does not take it")
    if options.get("within") is not None:
        raise TypeError("within: fit_many takes lower and upper, with a row for each problem")
    if options.get("comm") is not None:
        raise TypeError("comm: fit_many runs in one process; give each rank its own problems")


def _stack(name: str, value: Any, rows: int) -> NDArray[np.float64] | None:
    """A side with a row for each problem; None for one that all problems share."""
    if value is None:
        return None
    array = _inputs.real_array(name, value, missing=_NO_BOUND[name])
    if array.ndim < 2:
        return None
    if array.ndim > 2 or array.shape[1] != rows:
        hint = f"; pass {name}.T" if array.ndim == 2 and len(array) == rows else ""
        raise ValueError(
            f"{name} has the shape {array.shape}, but A has {rows} rows, so it must be "
            f"(problems, {rows}){hint}"
        )
    return _inputs.contiguous(array, np.float64)


def _stacks(options: Mapping[str, Any], rows: int) -> dict[str, NDArray[np.float64]]:
    given = options.get("lower"), options.get("upper")
    lower = _stack("lower", given[0], rows)
    upper = lower if given[1] is given[0] else _stack("upper", given[1], rows)
    if lower is None and upper is None:
        raise ValueError(
            "fit_many needs lower or upper with two dimensions, a row for each problem; "
            "for one problem, call fit"
        )
    if lower is not None and upper is not None and len(lower) != len(upper):
        raise ValueError(f"lower has {len(lower)} problems, but upper has {len(upper)}")
    return {name: side for name, side in (("lower", lower), ("upper", upper)) if side is not None}


def run(
    handle: _core.Handle,
    shape: tuple[int, int],
    defaults: Mapping[str, Fields],
    options: Mapping[str, Any],
) -> tuple[ManyResult, KeyboardInterrupt | None]:
    """The result, and the KeyboardInterrupt that ended the fits, or None."""
    _check_for_many(options)
    stacks = _stacks(options, shape[0])
    shared = dict(options) | {name: _NO_BOUND[name] for name in stacks}
    parts = {**defaults, **_options.convert(shared, shape)}
    fields = _options.merge({name: parts[name] for name in parts if name not in _FOR_ONE_FIT})
    fields |= {f"many_{name}": side for name, side in stacks.items()}
    fields["check_signals"] = threading.get_ident() == threading.main_thread().ident
    figures, interrupt = _core.fit_many(handle, fields, max(map(len, stacks.values())))
    return ManyResult(**figures), interrupt
