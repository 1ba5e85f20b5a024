"""MKL's inspector-executor sparse products, and SciPy's L-BFGS-B on top of them."""

from __future__ import annotations

import ctypes
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from importlib import metadata

import numpy as np
import scipy.sparse as sp

from benchmarks.peers import lbfgsb
from benchmarks.problem import Matrix, Problem, Vector
from benchmarks.requirements import UnavailableError
from benchmarks.timing import Run, Stopwatch

# Constants of mkl_spblas.h
NON_TRANSPOSE, TRANSPOSE = 10, 11
GENERAL, FILL_FULL, NON_UNIT_DIAGONAL = 20, 42, 50
ZERO_BASED = 0

EXPECTED_CALLS = 1000
SLIGHT_PREPARATION = 0.05  # of a solve's time
SPIN_SECONDS = 0.2  # how long Intel's OpenMP threads stay busy after their last task


class Description(ctypes.Structure):
    _fields_ = (("type", ctypes.c_int), ("mode", ctypes.c_int), ("diag", ctypes.c_int))


GENERAL_MATRIX = Description(GENERAL, FILL_FULL, NON_UNIT_DIAGONAL)


@cache
def library() -> ctypes.CDLL:
    try:
        files = metadata.files("mkl") or []
    except metadata.PackageNotFoundError:
        files = []
    for file in files:
        if file.name.startswith(("libmkl_rt.", "mkl_rt.")):
            return ctypes.CDLL(str(file.locate()))
    raise UnavailableError("mkl not installed")


def call(name: str, *arguments: object) -> None:
    status = library()[f"mkl_sparse_{name}"](*arguments)
    if status != 0:
        raise RuntimeError(f"mkl_sparse_{name} returned status {status}")


def optimise(handle: ctypes.c_void_p) -> None:
    call("set_mv_hint", handle, NON_TRANSPOSE, GENERAL_MATRIX, EXPECTED_CALLS)
    call("optimize", handle)


def multiplier(handle: ctypes.c_void_p, operation: int, length: int) -> lbfgsb.Product:
    """Each product overwrites the one before."""
    out = np.zeros(length)
    one, zero = ctypes.c_double(1), ctypes.c_double(0)

    def multiply(x: Vector) -> Vector:
        call("d_mv", operation, one, handle, GENERAL_MATRIX, x.ctypes, zero, out.ctypes)
        return out

    return multiply


@contextmanager
def products(
    A: Matrix, threads: int, prepared: bool = True
) -> Iterator[tuple[lbfgsb.Product, lbfgsb.Product]]:
    """A x and A^T w on contiguous float64 vectors. Preparing stores and optimises a transpose."""
    library().MKL_Set_Num_Threads(threads)
    m, n = map(int, A.shape)
    indptr, indices = (np.ascontiguousarray(part, np.int32) for part in (A.indptr, A.indices))
    arrays = (indptr.ctypes, indptr[1:].ctypes, indices.ctypes, A.data.ctypes)
    matrix, transpose = ctypes.c_void_p(), ctypes.c_void_p()
    with ExitStack() as cleanup:
        cleanup.callback(let_threads_rest)
        call("d_create_csr", ctypes.byref(matrix), ZERO_BASED, m, n, *arrays)
        cleanup.callback(call, "destroy", matrix)
        if prepared:
            call("convert_csr", matrix, TRANSPOSE, ctypes.byref(transpose))
            cleanup.callback(call, "destroy", transpose)
            optimise(matrix)
            optimise(transpose)
            adjoint = multiplier(transpose, NON_TRANSPOSE, n)
        else:
            adjoint = multiplier(matrix, TRANSPOSE, n)
        yield multiplier(matrix, NON_TRANSPOSE, m), adjoint


def let_threads_rest() -> None:
    """Keep MKL's idle threads from slowing the next contestant."""
    time.sleep(SPIN_SECONDS)


def attempt(problem: Problem, cap: float, threads: int, prepared: bool) -> Run:
    watch = Stopwatch()
    with products(problem.A, threads, prepared) as (forward, adjoint):
        preparation = watch.seconds
        run = lbfgsb.descend(problem, forward, adjoint, watch, cap)[0]
    return replace(run, facts={**run.facts, "preparation": preparation})


@cache
def warm_up(threads: int) -> None:
    """MKL loads its kernels on first use. That is an import, which no solver is charged for."""
    with products(sp.identity(1000, format="csr"), threads) as (forward, adjoint):
        adjoint(forward(np.ones(1000)))


def run(problem: Problem, cap: float, threads: int) -> Run:
    """A short solve may not repay the preparation, so it is also tried without: the best counts."""
    warm_up(threads)
    prepared = attempt(problem, cap, threads, prepared=True)
    if prepared.miss or prepared.facts["preparation"] < SLIGHT_PREPARATION * prepared.seconds:
        return prepared
    plain = attempt(problem, cap, threads, prepared=False)
    return plain if not plain.miss and plain.seconds < prepared.seconds else prepared
