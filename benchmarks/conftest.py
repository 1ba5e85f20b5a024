"""Options and fixtures of `python -m pytest benchmarks`."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterator
from dataclasses import fields
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that it can be limited)
from pytest_benchmark.fixture import BenchmarkFixture
from threadpoolctl import threadpool_limits

from benchmarks import records
from benchmarks.harness import CLOCK, Bench
from benchmarks.requirements import UnavailableError


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("psc_fast benchmarks").addoption
    cache = os.environ.get("PSC_BENCH_WORKLOADS", str(records.ROOT / ".cache" / "workloads"))
    scan = os.environ.get("PSC_BENCH_SCAN")
    add("--workloads", type=Path, default=cache, help="folder of cached workloads")
    add("--scan", type=Path, default=scan, help="htc2022_ta_full.mat, to build ct_measured")
    patients = os.environ.get("PSC_BENCH_PATIENTS")
    add("--patients", type=Path, default=patients, help="folder of patients to plan, as .npz files")
    add("--results", type=Path, default=records.default_folder(), help="folder for the figures")
    add("--threads", type=int, default=2, help="threads for psc_fast and the threaded peers")
    add("--rounds", type=int, default=3, help="most turns of each contestant")
    add("--patience", type=float, default=2.5, help="seconds after which one gets no more turns")
    add("--cap", type=float, default=60.0, help="seconds for psc_fast and MKL")
    add("--peer-cap", type=float, default=3.0, help="least seconds for each slower peer")
    add("--largest", type=int, default=100_000_000, help="nonzeros of the largest matrix")
    seed, size = os.environ.get("PSC_BENCH_SEED", "0"), os.environ.get("PSC_BENCH_SIZE", "1")
    add("--seed", type=int, default=seed, help="seed of the problems in test_shapes.py")
    add("--size", type=float, default=size, help="factor on their sizes")
    suite, netlib = os.environ.get("PSC_BENCH_SUITE"), os.environ.get("PSC_BENCH_NETLIB")
    add("--suite", type=Path, default=suite, help="Python file whose SUITE replaces ours")
    add("--netlib", type=Path, default=netlib, help="folder of MPS files for test_convex_qps")
    release = os.environ.get("PSC_BENCH_RELEASE")
    add("--release", type=Path, default=release, help="folder with the last release's psc_fast")


def part_and_case(item: pytest.Item) -> tuple[str, str]:
    part, _, case = item.name.removeprefix("test_").partition("[")
    return part, case.removesuffix("]")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread() -> Iterator[None]:
    """L-BFGS-B is fastest with one, and idle BLAS threads would spin on our cores."""
    with threadpool_limits(1, user_api="blas"):
        yield


@pytest.fixture
def bench(request: pytest.FixtureRequest, benchmark: BenchmarkFixture) -> Bench:
    options = {field.name: request.config.getoption(field.name) for field in fields(Bench)[3:]}
    return Bench(*part_and_case(request.node), benchmark, **options)


def pytest_itemcollected(item: pytest.Item) -> None:
    item.add_marker(pytest.mark.benchmark(timer=CLOCK))
    item.add_marker(pytest.mark.filterwarnings("ignore:Benchmark fixture was not used"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    """Tell the report why a figure is missing. A failure replaces any earlier figure."""
    folder = item.config.getoption("results")
    try:
        yield
    except UnavailableError as reason:
        records.write_skip(folder, *part_and_case(item), str(reason))
        pytest.skip(str(reason))
    except Exception as error:
        message = str(error).partition("\n")[0]
        records.write(folder, *part_and_case(item), absent=f"failed: {message}")
        raise
