"""Builds the extension from the bridge and the files of src_c/.

PSC_OPENMP=0 builds without OpenMP, and PSC_OPENMP=1 fails where it is missing. By default it is
used if the compiler has it. src_c/CMakeLists.txt passes the same floating-point flags, so that C
and Python give the same bits.
"""

import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.errors import CCompilerError, OptionError, PlatformError


def files(pattern):
    return sorted(path.as_posix() for path in Path().glob(pattern) if path.parent.name != "tests")


CORE_SOURCES = files("src_c/*/*.c")

# The proofs rely on IEEE arithmetic, so fast-math in CC, CFLAGS or LDFLAGS is taken back. On the
# linker's line it would add code that sets flush-to-zero for the whole process. There each
# spelling needs its own opposite, and that of -Ofast is a later -O.
IEEE_FLAGS = "-O3 -fno-fast-math"
IEEE_LINK_FLAGS = f"{IEEE_FLAGS} -fno-unsafe-math-optimizations"
# -fno-wrapv takes back a flag of Python's own build, which the core does not need.
GNU_FLAGS = "-std=c11 -fno-wrapv -ffp-contract=off -fno-math-errno -fopenmp-simd"
MSVC_FLAGS = "/std:c11 /O2 /fp:precise /D_CRT_SECURE_NO_WARNINGS"

OPENMP_PROBE = """
#include <omp.h>
#ifndef _OPENMP
#error the flag was ignored
#endif
int main(void) { return omp_get_max_threads() < 1; }
"""


class OpenMP(NamedTuple):
    compile_flags: list[str]
    link_flags: list[str]


NO_OPENMP = OpenMP([], [])
MSVC_OPENMP = [OpenMP(["/openmp"], [])]
GNU_OPENMP = [
    OpenMP(["-fopenmp"], ["-fopenmp"]),
    OpenMP(["-Xpreprocessor", "-fopenmp"], ["-lomp"]),  # Apple's clang with a separate libomp
]


class BuildExtension(build_ext):
    def build_extension(self, extension):
        is_msvc = self.compiler.compiler_type == "msvc"
        if is_msvc and not self.compiler.initialized:
            self.compiler.initialize()  # not safe from several threads
        openmp = self.choose_openmp(MSVC_OPENMP if is_msvc else GNU_OPENMP)
        common, link_flags = [], []
        if not is_msvc:
            common = [*IEEE_FLAGS.split(), "-fvisibility=hidden", "-g" if self.debug else "-g0"]
            link_flags = IEEE_LINK_FLAGS.split()
        flags = common + (MSVC_FLAGS if is_msvc else GNU_FLAGS).split() + openmp.compile_flags
        extension.extra_objects = self.compile_core(extension, flags)
        extension.extra_compile_args = common
        extension.extra_link_args = link_flags + openmp.link_flags
        extension.libraries = [] if os.name == "nt" else ["m"]
        if sys.platform == "linux":
            extension.libraries.append("dl")  # apart from libc before glibc 2.34
        self.force = True  # an earlier build may have had other flags
        super().build_extension(extension)

    def compile_core(self, extension, flags):
        def compile_one(source):
            return self.compiler.compile(
                [source],
                output_dir=self.build_temp,
                macros=extension.define_macros,
                include_dirs=extension.include_dirs,
                extra_postargs=flags,
            )[0]

        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            return list(pool.map(compile_one, CORE_SOURCES))

    def choose_openmp(self, candidates):
        wanted = os.environ.get("PSC_OPENMP", "")
        if wanted not in ("", "0", "1"):
            raise OptionError(f"PSC_OPENMP must be 0 or 1, not {wanted!r}")
        if wanted == "0":
            return NO_OPENMP
        for candidate in candidates:
            if self.links(candidate):
                return candidate
        if wanted == "1":
            raise PlatformError("PSC_OPENMP=1, but the compiler cannot build an OpenMP program")
        self.warn("the compiler has no OpenMP, so psc_fast will run on one thread")
        return NO_OPENMP

    def links(self, openmp):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            # link_executable would leave out LDFLAGS, which may say where libomp is.
            link_flags = os.environ.get("LDFLAGS", "").split() + openmp.link_flags
            try:
                objects = self.compiler.compile(
                    [str(source)], output_dir=folder, extra_postargs=openmp.compile_flags
                )
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=link_flags)
            except CCompilerError:
                return False
        return True


class BuildPackage(build_py):
    def run(self):
        """Also put the headers where psc_fast.get_include() looks for them."""
        super().run()
        folder = os.path.join(self.build_lib, "psc_fast", "include")
        self.mkpath(folder)
        for header in files("src_c/include/*.h"):
            self.copy_file(header, folder)


core = Extension(
    "psc_fast._core",
    sources=["psc_fast/_core.pyx"],
    depends=CORE_SOURCES + files("src_c/*/*.h") + files("psc_fast/*.px[di]"),
    include_dirs=["src_c", "src_c/include"],
    # The API is private, so that it cannot clash with a libpsc in the process.
    define_macros=[("PSC_API", ""), ("PSC_BUILDING_SHARED", None)],
)
setup(
    ext_modules=cythonize([core], build_dir="build"),
    cmdclass={"build_ext": BuildExtension, "build_py": BuildPackage},
)
