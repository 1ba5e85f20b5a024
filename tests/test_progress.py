"""How far the bar is filled, by a clock that the test moves."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import psc_fast as psc
from psc_fast import _progress


@pytest.mark.parametrize(
    ("limits", "shown"),
    [
        ({"time_limit": 200}, " 25%"),
        ({"time_limit": 200, "max_iter": 10**6}, " 25%"),
        ({"time_limit": 200, "max_iter": 10}, " 50%"),
        ({"time_limit": math.inf, "max_iter": 20}, "5/20"),
        ({}, "5it"),
    ],
)
def test_the_bar_fills_towards_the_nearer_limit(monkeypatch, capsys, limits, shown):
    seconds = iter(range(0, 1000, 10))
    monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    slow = {"method": "cq", "relaxation": 1e-3, "callback": lambda now: now.iteration == 5}
    psc.solve(np.eye(2), lower=1, progress=True, **slow, **limits)
    assert shown in capsys.readouterr().err.rpartition("\r")[2]
