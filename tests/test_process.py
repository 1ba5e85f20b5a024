"""Ctrl-C, exceptions, fork, Python threads, the default thread count and leaks."""

import ctypes
import os
import signal
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from sample_problems import METHODS, assert_describes_x, endless, problem, run_python

import psc_fast as psc
from psc_fast import _core

THREADED = (12000, 300, 30)
PLACES = ["callback", "project", "weights", "objective", "matvec", "rmatvec"]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
with_openmp = pytest.mark.skipif(not _core.config()["openmp"], reason="needs OpenMP")


class Strike:
    """Calls `action` on the given calls, counted from when it is armed."""

    def __init__(self):
        self.arm(None, ())

    def arm(self, action, calls):
        self.action, self.calls, self.count = action, calls, 0

    def __call__(self, value):
        self.count += 1
        if self.count in self.calls:
            self.action()
        return value


def solver_with(strike, place, A, options):
    """A solver that runs `strike` inside the user's function at `place`."""
    at = {name: strike if name == place else lambda value: value for name in PLACES}
    if "matvec" in place:
        products = {
            "matvec": lambda x, A=A: at["matvec"](A @ x),
            "rmatvec": lambda w, A=A: at["rmatvec"](A.T @ w),
        }
        return psc.Solver(SimpleNamespace(shape=A.shape, **products), **options)
    extra = {
        "callback": {"callback": lambda _: strike(False)},
        "project": {"domain": SimpleNamespace(project=lambda x: strike(x.clip(0, 1)))},
        "weights": {"weights": psc.CustomWeights(strike, 1)},
        "objective": {"superiorize": lambda x: strike((x @ x, 2 * x))},
    }
    return psc.Solver(A, **options | extra[place])


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def default_handler():
    """A test run that was started in the background inherits an ignored SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def ctrl_c_soon():
    """Ctrl-C's handler on a timer of CPU time, so that a loaded machine cannot make it early."""
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    yield lambda: signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, before)


@on_linux
@pytest.mark.parametrize("method", ["cq", "sart", "kaczmarz", "surrogate"])
def test_ctrl_c_in_compiled_code_keeps_the_point_and_the_solver(method, ctrl_c_soon):
    A, options = endless(*THREADED)
    solver = psc.Solver(A, **options | {"method": method, "relaxation": 1e-5, "time_limit": 60})
    before = solver.solve(max_iter=2)
    with pytest.raises(KeyboardInterrupt) as caught:
        ctrl_c_soon()
        solver.solve()
    assert caught.value.result.status == "stopped"
    assert_describes_x(caught.value.result, A, options)
    assert np.array_equal(solver.solve(max_iter=2).x, before.x)


@pytest.mark.parametrize("call", [2, 3, 4])
@pytest.mark.parametrize("method", ["auto", "cq"])
@pytest.mark.parametrize("place", PLACES)
def test_ctrl_c_in_the_users_code_keeps_the_point(place, method, call):
    A, options = problem(feasible=True)
    strike = Strike()
    solver = solver_with(strike, place, A, options | {"method": method})
    strike.arm(ctrl_c, [call])
    with pytest.raises(KeyboardInterrupt) as caught:
        solver.solve()
    assert caught.value.result.status == "stopped" and strike.count <= call + 8
    assert_describes_x(caught.value.result, A, options)


def test_a_second_ctrl_c_ends_the_solve_at_once():
    strike = Strike()
    solver = solver_with(strike, "matvec", *problem(feasible=True))
    strike.arm(ctrl_c, [3, 4])
    with pytest.raises(KeyboardInterrupt) as caught:
        solver.solve()
    assert caught.value.result is None and strike.count == 4
    assert solver.solve().status == "feasible"


def test_ctrl_c_during_set_up_has_no_result():
    A = SimpleNamespace(shape=(1, 1), matvec=lambda x: ctrl_c(), rmatvec=lambda w: w)
    with pytest.raises(KeyboardInterrupt) as caught:
        psc.solve(A, lower=1)
    assert caught.value.result is None


@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration, SystemExit])
@pytest.mark.parametrize("call", [1, 3])
@pytest.mark.parametrize("place", PLACES)
def test_an_exception_comes_through_intact(place, call, kind):
    error, strike = kind("mine"), Strike()

    def culprit():
        raise error

    solver = solver_with(strike, place, *problem(feasible=True))
    before = solver.solve(max_iter=5)
    strike.arm(culprit, [call])
    with pytest.raises(kind) as caught:
        solver.solve()
    assert caught.value is error and strike.count == call
    assert traceback.extract_tb(error.__traceback__)[-1].name == "culprit"
    assert np.array_equal(solver.solve(max_iter=5).x, before.x)


@on_linux
def test_a_forked_child_solves_after_its_parent():
    code = f"""
        import multiprocessing, numpy as np, psc_fast as psc, sample_problems

        A, options = sample_problems.problem(*{THREADED})
        solver = psc.Solver(A, threads=3, max_iter=3, **options)
        expected = solver.solve().x

        def work(depth):
            assert np.array_equal(solver.solve().x, expected)
            assert np.array_equal(psc.solve(A, threads=3, max_iter=3, **options).x, expected)
            if depth:
                fork = multiprocessing.get_context("fork")
                child = fork.Process(target=work, args=[depth - 1])
                child.start()
                child.join(30 * depth)
                child.kill()
                assert child.exitcode == 0
                work(0)

        work(2)
        print("done")
    """
    assert run_python(code) == "done"


def test_python_threads_solve_at_once():
    A, options = problem(*THREADED)
    options |= {"threads": 2, "max_iter": 3}
    meeting = threading.Barrier(4, timeout=60)

    def solve(method, callback=None):
        return psc.solve(A, method=method, callback=callback, **options).x

    def meet(progress):
        if progress.iteration == 1:
            meeting.wait()

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda method: solve(method, meet), METHODS))
    assert np.array_equal(together, [solve(method) for method in METHODS])


def test_a_solve_releases_the_gil_and_a_daemon_does_not_block_the_exit():
    code = """
        import threading, time, psc_fast as psc, sample_problems

        A, options = sample_problems.endless()
        solving = threading.Thread(target=psc.solve, args=[A], kwargs=options, daemon=True)
        solving.start()
        time.sleep(0.2)
        print(solving.is_alive())
    """
    assert run_python(code) == "True"


def test_sharing_a_solver_is_refused_and_harms_nothing():
    A, options = problem()
    solver = psc.Solver(A, **options)
    expected = solver.solve().x

    def intrude(_):
        with ThreadPoolExecutor(1) as pool, pytest.raises(RuntimeError, match="own Solver"):
            pool.submit(solver.solve).result()
        with pytest.raises(RuntimeError, match="own Solver"):
            solver.solve()

    assert np.array_equal(solver.solve(callback=intrude).x, expected)


@with_openmp
def test_omp_num_threads_sets_the_default():
    assert "threads: 5" in run_python("import psc_fast as p; p.show_config()", OMP_NUM_THREADS="5")


@with_openmp
@on_linux
def test_threadpoolctl_limits_the_threads_that_start():
    pytest.importorskip("threadpoolctl")
    code = f"""
        import os, psc_fast as psc, sample_problems, threadpoolctl

        A, options = sample_problems.problem(*{THREADED})
        before = len(os.listdir("/proc/self/task"))
        for limit in (1, 2, None):
            with threadpoolctl.threadpool_limits(limit, user_api="openmp"):
                psc.solve(A, max_iter=2, **options)
            print(len(os.listdir("/proc/self/task")) - before + 1)
    """
    assert run_python(code, OMP_NUM_THREADS="3").split() == ["1", "2", "3"]


@pytest.fixture
def cores(monkeypatch, tmp_path):
    """The default thread count without a quota, which the files in tmp_path then set."""
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("PSC_CGROUP_ROOT", str(tmp_path))
    if sys.platform != "linux" or _core.config()["threads"] < 2:
        pytest.skip("needs Linux, OpenMP and two cores")
    return _core.config()["threads"]


def test_affinity_limits_the_default(cores):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert _core.config()["threads"] == 1
    finally:
        os.sched_setaffinity(0, allowed)
    assert _core.config()["threads"] == cores


@pytest.mark.parametrize(
    ("quota", "expected"),
    [("100000 100000", 1), ("2000 100000", 1), ("150000 100000", 2), ("max 100000", 0), ("", 0)],
)
def test_a_container_quota_limits_the_default(cores, tmp_path, monkeypatch, quota, expected):
    (tmp_path / "cpu.max").write_text(quota)
    assert _core.config()["threads"] == (expected or cores)
    monkeypatch.setenv("OMP_NUM_THREADS", "")
    assert _core.config()["threads"] == (expected or cores)


@pytest.mark.parametrize(("quota", "expected"), [(100000, 1), (-1, 0)])
def test_a_version_1_quota_limits_the_default(cores, tmp_path, quota, expected):
    (tmp_path / "cpu").mkdir()
    (tmp_path / "cpu/cpu.cfs_quota_us").write_text(f"{quota}\n")
    (tmp_path / "cpu/cpu.cfs_period_us").write_text("100000\n")
    assert _core.config()["threads"] == (expected or cores)


@on_linux
def test_ten_thousand_solves_leak_nothing():
    """The bytes that malloc has handed out, with Python's own allocator switched off."""
    code = """
        import contextlib, ctypes, gc, types, psc_fast as psc, sample_problems

        class Usage(ctypes.Structure):
            _fields_ = [("fields", ctypes.c_int * 10)]

        def bytes_in_use():
            gc.collect()
            usage = mallinfo().fields
            return usage[4] + usage[7]

        mallinfo = ctypes.CDLL(None).mallinfo
        mallinfo.restype = Usage
        A, options = sample_problems.problem(20, 4, 3)
        D = A.toarray()
        kept = psc.Solver(A, **options)
        orthant = types.SimpleNamespace(project=lambda x: x.clip(0))
        operator = types.SimpleNamespace(shape=D.shape, matvec=D.dot, rmatvec=D.T.dot)

        def run(rounds):
            for k in range(rounds):
                kept.solve(method=sample_problems.METHODS[k % 8], max_iter=5)
                psc.solve(A, copy=True, **options)
                psc.solve(operator, max_iter=2, callback=lambda p: None, **options)
                kept.solve(domain=orthant, weights=psc.CustomWeights(abs, 1), max_iter=2)
                with contextlib.suppress(ZeroDivisionError):
                    psc.solve(D, callback=lambda p: 1 / 0, **options)
                with contextlib.suppress(ValueError):
                    psc.solve(D, lower=2, upper=1)

        run(300)
        before = bytes_in_use()
        run(2000)
        print(bytes_in_use() - before)
    """
    if not hasattr(ctypes.CDLL(None), "mallinfo"):
        pytest.skip("needs glibc")
    assert int(run_python(code, PYTHONMALLOC="malloc")) < 2000 * 16
