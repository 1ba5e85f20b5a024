"""Threads in a host that has other OpenMP runtimes, limits of its own, or no threads to spare."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from openmp_runtimes import each_runtime, preloading
from sample_problems import run_python

from psc_fast import _core

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not _core.config()["openmp"], reason="needs Linux and OpenMP"
)

SOLVE = """
        import ctypes, os, signal, time, numpy as np, psc_fast as psc, sample_problems

        A, options = sample_problems.problem(12000, 300, 30)

        def solve(**more):
            return psc.solve(A, threads=4, max_iter=3, **options | more).x

        def threads():
            return len(os.listdir("/proc/self/task"))

        def settles_at(count):
            deadline = time.monotonic() + 30
            while threads() != count and time.monotonic() < deadline:
                time.sleep(0.01)
            return threads() == count

        def child_agrees(expected):
            if (child := os.fork()) == 0:
                signal.alarm(40)
                os._exit(not (np.array_equal(solve(), expected) and settles_at(4)))
            return os.waitpid(child, 0)[1] == 0
"""

HOST = """
#include <omp.h>
int kmp_get_blocktime(void) { return 200; } /* by which Intel's runtime is known */
int team_size(void) {
    int members = 0;
#pragma omp parallel num_threads(3) reduction(+ : members)
    members++;
    return members;
}
"""


@pytest.fixture(scope="module")
def libgomp():
    found = re.search(r"/\S*/libgomp\.so\S*", Path("/proc/self/maps").read_text())
    if not found:
        pytest.skip("needs the system's GNU OpenMP")
    return Path(found[0]).read_bytes()


@pytest.fixture(scope="module")
def host(libgomp, tmp_path_factory):
    if not shutil.which("gcc"):
        pytest.skip("needs gcc")
    library = tmp_path_factory.mktemp("host") / "libhost.so"
    command = ["gcc", "-shared", "-fPIC", "-fopenmp", "-xc", "-", "-o", library]
    subprocess.run(command, input=HOST, text=True, check=True)
    return str(library)


@pytest.mark.parametrize("name", ["libgomp.so.1", "libgomq.so.1"])
def test_an_older_runtime_that_was_loaded_first(libgomp, tmp_path, name):
    """As torch's: in place of ours, or beside a wheel's private one and ahead of it."""
    older = libgomp.replace(b"OMP_5.0\0", b"OMP_0.0\0").replace(b"libgomp.so.1", name.encode())
    older = older.replace(b"OMP_4.5\0", b"OMP_0.5\0").replace(b"_num_places\0", b"_num_placez\0")
    assert b"OMP_0.0" in older
    (tmp_path / name).write_bytes(older)
    load = f"""
        import ctypes
        ctypes.CDLL({str(tmp_path / name)!r}, ctypes.RTLD_GLOBAL)
    """
    code = load + SOLVE + "        print(child_agrees(solve()))"
    assert run_python(code, OMP_PROC_BIND="true") == "True"


@each_runtime
def test_python_exits_cleanly_beside_threads_that_solve(runtime):
    code = """
        import threading
        A_endless, endless = sample_problems.endless()
        before = threads()
        solve()
        print(threads() - before)
        threading.Thread(target=psc.solve, args=[A_endless], kwargs=endless, daemon=True).start()
        time.sleep(0.05)
    """
    assert run_python(SOLVE + code, **preloading(runtime)) == "3"


@pytest.mark.parametrize(
    ("runtime", "policy", "cores_used"),
    [
        ("own", "close", 2),
        ("own", "spread", 1),
        ("llvm", "explicit", 2),
        ("intel", "explicit", 2),
    ],
)
def test_helpers_take_the_places_of_a_region(runtime, policy, cores_used):
    """Eight places alternate between two cores, so that every second one is the caller's."""
    if len(cores := sorted(os.sched_getaffinity(0))) < 2:
        pytest.skip("needs two cores")
    code = """
        before = set(os.listdir("/proc/self/task"))
        solve()
        helpers = set(os.listdir("/proc/self/task")) - before
        print(sorted({tuple(os.sched_getaffinity(int(thread))) for thread in helpers}))
    """
    variables = {"OMP_PROC_BIND": policy, "OMP_PLACES": ",".join(f"{{{c}}}" for c in cores[:2] * 4)}
    if policy == "explicit":  # GNU's runtime is loaded too, and would act on the standard variables
        variables = {"KMP_AFFINITY": f"granularity=fine,proclist={cores[:2] * 4},explicit"}
    places = [(core,) for core in cores[:cores_used]]
    assert run_python(SOLVE + code, **variables, **preloading(runtime)) == str(places)


def test_a_child_solves_though_the_hosts_own_pool_is_lost(host):
    load = f"""
        import ctypes
        assert ctypes.CDLL({host!r}, ctypes.RTLD_GLOBAL).team_size() == 3
    """
    assert run_python(load + SOLVE + "        print(child_agrees(solve()))") == "True"


def test_a_callback_keeps_its_threads_and_may_fork_or_solve(host):
    code = f"""
        expected, seen = solve(), []

        def callback(progress):
            if progress.iteration == 1:
                seen.append(ctypes.CDLL({host!r}).team_size())
                seen.append(child_agrees(expected))
                seen.append(np.array_equal(solve(), expected))
                psc.solve(A, threads=5, max_iter=1, **options)

        print(np.array_equal(solve(callback=callback), expected), *seen)
    """
    assert run_python(SOLVE + code) == "True 3 True True"


def test_helpers_end_with_their_thread_and_before_a_fork():
    code = """
        import threading
        before = threads()
        caller = threading.Thread(target=lambda: (solve(), print(settles_at(before + 4))))
        caller.start()
        caller.join()
        print(settles_at(before))
        print(child_agrees(solve()) and settles_at(before))
    """
    assert run_python(SOLVE + code, OPENBLAS_NUM_THREADS="1").split() == ["True"] * 3


@pytest.mark.parametrize(
    ("variable", "value", "helpers"), [("OMP_THREAD_LIMIT", "2", 1), ("OMP_PROC_BIND", "true", 3)]
)
def test_openmp_variables_hold_and_change_no_bit(variable, value, helpers):
    code = """
        before = threads()
        print(solve().tobytes().hex(), settles_at(before + int(os.environ["HELPERS"])))
    """
    plain = run_python(SOLVE + code, HELPERS="3")
    assert plain.endswith("True")
    assert run_python(SOLVE + code, HELPERS=str(helpers), **{variable: value}) == plain


def test_a_solve_goes_on_when_threads_cannot_start():
    """Stacks of a gigabyte, and address space for none of them, for one, and for two."""
    code = """
        import resource
        expected = solve()
        libc, attributes = ctypes.CDLL(None), ctypes.create_string_buffer(256)
        libc.pthread_attr_init(attributes)
        libc.pthread_attr_setstacksize(attributes, ctypes.c_size_t(2**30))
        assert libc.pthread_setattr_default_np(attributes) == 0
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        for room in (0.5, 1.5, 2.5):
            if (child := os.fork()) == 0:
                resource.setrlimit(resource.RLIMIT_AS, (used + int(room * 2**30),) * 2)
                same = np.array_equal(solve(), expected)
                os._exit(not (same and settles_at(1 + (room > 1))))
            print(os.waitpid(child, 0)[1])
    """
    assert run_python(SOLVE + code).split() == ["0"] * 3
