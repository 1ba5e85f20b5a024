"""Make a model from a seed and a factor on its size, by our generators or by those of a file."""

from __future__ import annotations

import inspect
import runpy
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.shapes.model import Model
from benchmarks.shapes.suite import SUITE


@cache
def suite(file: Path | None) -> Mapping[str, Callable[..., Any]]:
    generators: Mapping[str, Callable[..., Any]] = (
        runpy.run_path(str(file))["SUITE"] if file else SUITE
    )
    return generators


def build(make: Callable[..., Any], seed: int, factor: float) -> Model:
    """A file's generator takes the seed itself, and gives `A` and the keywords of `psc.fit`."""
    parameters = inspect.signature(make).parameters
    size = round(factor * parameters["size"].default)
    if "seed" in parameters:
        problem = make(seed=seed, size=size)
        return Model(problem.A, **problem.arguments())
    model: Model = make(np.random.default_rng(seed), size)
    return model
