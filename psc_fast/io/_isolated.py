"""Run a library's reader in a child process.

The MATLAB, HDF5 and MPS parsers are compiled code that can crash or spin on a damaged file. In a
child that becomes a ValueError. The scripts in _children/ import nothing of this package, so they
start quickly; each has `read(path, *arguments)`, which returns plain arrays by name.
"""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from psc_fast.io._checks import Array
from psc_fast.io._scratch import NO_ROOM, scratch_folder

_REFUSED, _NO_ROOM = 3, 4
_CHILD = f"""
import sys
search_path, script, answer, *arguments = sys.argv[1:]
sys.path[:] = search_path.split({os.pathsep!r})
import runpy, numpy
read = runpy.run_path(script)["read"]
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
"""
# Far beyond what a sound file needs on a busy machine.
_BASE_SECONDS = 60.0
_SECONDS_PER_BYTE = 5e-6


def read_in_child(script: str, path: Path, *arguments: str) -> dict[str, Array]:
    """Return what `read(path, *arguments)` of a script in _children/ returns."""
    limit = _BASE_SECONDS + _SECONDS_PER_BYTE * path.stat().st_size
    with scratch_folder() as folder:
        answer = folder / "answer"
        command = [sys.executable, "-c", _CHILD, os.pathsep.join(map(str, sys.path))]
        command += [str(Path(__file__).with_name("_children") / script), str(answer), str(path)]
        try:
            child = subprocess.run(
                [*command, *arguments], stdin=subprocess.DEVNULL, capture_output=True, timeout=limit
            )
        except subprocess.TimeoutExpired:
            raise ValueError(f"the parser did not end in {limit:.0f} s; is it damaged?") from None
        if child.returncode == 0:
            with answer.open("rb") as file:
                return {name: np.load(file) for name in np.load(file).tolist()}
        if child.returncode == _NO_ROOM:
            raise OSError(NO_ROOM[0], os.strerror(NO_ROOM[0]))
    complaint = child.stderr.decode(errors="replace").strip()
    if child.returncode == _REFUSED and "\0" in complaint:
        raise ValueError(complaint.rpartition("\0")[2])
    last_words = complaint.rpartition("\n")[2]
    cause = last_words if child.returncode == 1 else "is the file damaged?"
    raise ValueError(f"the parser crashed with code {child.returncode}: {cause}")
