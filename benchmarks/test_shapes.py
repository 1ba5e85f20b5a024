"""The shapes that people bring, each against the best of its peers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pytest

from benchmarks import convex_qps
from benchmarks.harness import Bench
from benchmarks.requirements import UnavailableError, require
from benchmarks.shapes import sources, sweep
from benchmarks.shapes.contest import Peer, contest
from benchmarks.shapes.entrants import ENTRANTS, PIQP, SPGL1
from benchmarks.shapes.kindred import KINDRED
from benchmarks.shapes.pursuit import PURSUITS


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if metafunc.function is test_suite:
        metafunc.parametrize("name", list(sources.suite(metafunc.config.getoption("suite"))))


def compete(bench: Bench, make: Callable[..., Any], peers: Sequence[Peer], **facts: Any) -> None:
    model = sources.build(make, bench.seed, bench.size)
    figures = contest(model, peers, bench.race, bench.threads, bench.cap)
    bench.record({**figures, **facts, "seed": bench.seed, "size": bench.size}, "ours")


def test_suite(bench: Bench, name: str) -> None:
    make, file = sources.suite(bench.suite)[name], bench.suite and bench.suite.name
    compete(bench, make, ENTRANTS.get(name, [PIQP]), file=file)


@pytest.mark.parametrize("name", KINDRED)
def test_kindred(bench: Bench, name: str) -> None:
    compete(bench, KINDRED[name], ENTRANTS[name])


@pytest.mark.parametrize("name", PURSUITS)
def test_pursuit(bench: Bench, name: str) -> None:
    compete(bench, PURSUITS[name], [SPGL1])


@pytest.mark.parametrize("form", sweep.ROWS_PER_COLUMN)
@pytest.mark.parametrize("matrix", sweep.MATRICES)
def test_sweep(bench: Bench, matrix: str, form: str) -> None:
    bench.record(sweep.sweep(bench, matrix, form))


def test_convex_qps(bench: Bench) -> None:
    require("piqp", "highspy")
    if bench.netlib is None:
        raise UnavailableError("needs --netlib, a folder of MPS files")
    bench.record(convex_qps.compare(bench.netlib, bench.seed, bench.threads))
