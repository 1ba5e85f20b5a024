"""Run a library's reader in a child process.

The MATLAB, HDF5 and MPS parsers are compiled code that can crash or spin on a damaged file. In a
child that becomes a ValueError. The scripts in _children/ import nothing of this package, so they
start quickly; each has `read(path, *arguments)`, which returns plain arrays by name.
"""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from psc_fast.io._checks import Array
from psc_fast.io._scratch import NO_ROOM, scratch_folder

Step = Callable[[], None]

_REFUSED, _NO_ROOM = 3, 4
# SciPy's `from numpy import *` would load these, which takes longer than all that a reader needs.
_SELDOM_USED = ("f2py", "testing", "random", "polynomial", "ma", "fft", "ctypeslib")
_CHILD = f"""
import gc, os, sys
gc.disable()
search_path, script, answer, *arguments = sys.argv[1:]
sys.path[:] = search_path.split({os.pathsep!r})
import importlib.util, runpy, numpy
for name in {_SELDOM_USED}:
    if name not in vars(numpy) and (spec := importlib.util.find_spec("numpy." + name)):
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[spec.name] = vars(numpy)[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
read = runpy.run_path(script)["read"]
if not sys.stdin.buffer.read(1):  # the parent ended before the file was ready
    sys.exit(1)
try:
    arrays = read(*arguments)
except Exception as error:
    sys.stderr.buffer.write(("\\0" + (str(error) or type(error).__name__)).encode(errors="replace"))
    sys.exit({_REFUSED})
try:
    with open(answer, "wb") as file:
        for array in (numpy.array(list(arrays), dtype=str), *arrays.values()):
            numpy.save(file, array, allow_pickle=False)
except OSError:
    sys.exit({_NO_ROOM})
os._exit(0)  # tidying up would only keep the parent waiting
"""
# Far beyond what a sound file needs on a busy machine.
_BASE_SECONDS = 60.0
_SECONDS_PER_BYTE = 5e-6


def read_in_child(
    script: str,
    path: Path,
    *arguments: str,
    prepare: Step = lambda: None,
    meanwhile: Step = lambda: None,
) -> dict[str, Array]:
    """Return what `read(path, *arguments)` of a script in _children/ returns.

    `prepare` may write the file: it runs while the child imports its libraries, and `meanwhile`
    while the child reads. An exception from either ends the child.
    """
    with scratch_folder() as folder:
        answer = folder / "answer"
        command = [sys.executable, "-c", _CHILD, os.pathsep.join(map(str, sys.path))]
        command += [str(Path(__file__).with_name("_children") / script), str(answer), str(path)]
        code, complaint = _run([*command, *arguments], path, prepare, meanwhile)
        if code == 0:
            with answer.open("rb") as file:
                return {name: np.load(file) for name in np.load(file).tolist()}
        if code == _NO_ROOM:
            raise OSError(NO_ROOM[0], os.strerror(NO_ROOM[0]))
    if code == _REFUSED and "\0" in complaint:
        raise ValueError(complaint.rpartition("\0")[2])
    last_words = complaint.rpartition("\n")[2]
    cause = last_words if code == 1 else "is the file damaged?"
    raise ValueError(f"the parser crashed with code {code}: {cause}")


def _run(command: list[str], path: Path, prepare: Step, meanwhile: Step) -> tuple[int, str]:
    """Return the child's exit code and its standard error."""
    with subprocess.Popen(
        command,
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},  # idle threads would spin at the start
    ) as child:
        try:
            prepare()
            assert child.stdin is not None
            with suppress(OSError):  # a child that has ended already says why below
                child.stdin.write(b"\n")
            meanwhile()
            limit = _BASE_SECONDS + _SECONDS_PER_BYTE * path.stat().st_size
            _, complaint = child.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            raise ValueError(f"the parser did not end in {limit:.0f} s; is it damaged?") from None
        finally:
            child.kill()
    return child.returncode, complaint.decode(errors="replace").strip()
