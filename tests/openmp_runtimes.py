"""OpenMP runtimes that a host may load ahead of the one that the compiler linked."""

import ctypes.util
import functools
import sys
from pathlib import Path

import pytest

each_runtime = pytest.mark.parametrize("runtime", ["own", "llvm", "intel"])


@functools.cache
def preloading(runtime):
    """The variables that put it first. Skips the test if it is not installed."""
    if runtime == "own":
        return {}
    if runtime == "llvm":
        return {"LD_PRELOAD": ctypes.util.find_library("omp") or pytest.skip("needs libomp5")}
    library = Path(sys.prefix, "lib", "libiomp5.so")
    return {"LD_PRELOAD": str(library)} if library.exists() else pytest.skip("needs intel-openmp")
