"""Fast-math in the environment reaches neither the library's arithmetic nor its host's.

The real build files compile a core of a few lines, which takes seconds.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from sample_problems import run_python

ROOT = Path(__file__).parents[1]
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
FAST = "-Ofast -ffast-math -funsafe-math-optimizations -ffinite-math-only"
CORE = """
#include <math.h>
__attribute__((visibility("default"))) int is_ieee(double big, double one, double nan) {
    return (big + one) - big == 0 && isnan(nan);
}
"""
BRIDGE = """
from libc.math cimport isnan

def is_nan(double value):
    return isnan(value)
"""
HOST = """
import ctypes, math, sys
library = ctypes.CDLL({library!r})
is_ieee = library.is_ieee(*map(ctypes.c_double, (1e30, 1, math.nan)))
print(bool(is_ieee), sys.float_info.min / 2 > 0)
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="builds shared objects")


@pytest.fixture
def project(tmp_path):
    shutil.copytree(ROOT / "src_c" / "include", tmp_path / "src_c" / "include")
    for name in ("setup.py", "src_c/CMakeLists.txt"):
        shutil.copy(ROOT / name, tmp_path / name)
    for name, text in {"src_c/small/core.c": CORE, "psc_fast/_core.pyx": BRIDGE}.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    return tmp_path


def build(folder, *command):
    variables = os.environ | {"PATH": PATH, "CFLAGS": FAST, "LDFLAGS": FAST}
    done = subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, (done.stdout, done.stderr)


def test_setup_py(project):
    build(project, sys.executable, "setup.py", "build_ext", "--build-lib", "lib")
    (library,) = project.glob("lib/psc_fast/_core*.so")
    bridge = f"sys.path[0] = {str(library.parent)!r}; import _core; print(_core.is_nan(math.nan))"
    assert run_python(HOST.format(library=str(library)) + bridge).split() == ["True"] * 3


@pytest.mark.skipif(not shutil.which("cmake", path=PATH), reason="needs cmake")
def test_cmake(project):
    # Debug has no -O of its own, which would hide -Ofast.
    options = ["BUILD_SHARED_LIBS=ON", "CMAKE_BUILD_TYPE=Debug", "PSC_OPENMP=OFF"]
    options += ["PSC_TESTS=OFF", "PSC_INSTALL=OFF"]
    build(project, "cmake", "-S", "src_c", "-B", "lib", *(f"-D{option}" for option in options))
    build(project, "cmake", "--build", "lib")
    assert run_python(HOST.format(library=str(project / "lib" / "libpsc.so"))) == "True True"
