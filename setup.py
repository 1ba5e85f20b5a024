"""Builds the extension from the bridge and the files of src_c/."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

FLAGS = ["-std=c11", "-O3", "-fopenmp", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]

core = Extension(
    "psc_fast._core",
    sources=["psc_fast/_core.pyx", *sorted(p.as_posix() for p in Path("src_c").glob("*/*.c") if p.parent.name != "tests")],
    depends=sorted(p.as_posix() for p in Path("src_c").glob("*/*.h")),
    include_dirs=["src_c", "src_c/include"],
    define_macros=[("PSC_API", "")],
    extra_compile_args=FLAGS,
    extra_link_args=["-fopenmp"],
)
setup(ext_modules=cythonize([core]))
