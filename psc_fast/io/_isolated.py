"""Run a library's reader in a child process.

The MATLAB, HDF5 and MPS parsers are compiled code that can crash or spin on a damaged file. In a
child that becomes a ValueError. The scripts in _children/ import nothing of this package, so they
start quickly; each has `read(path, *arguments)`, which returns plain arrays by name.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from psc_fast.io._checks import Array
from psc_fast.io._numpy import read_npz

_REFUSED = 3
_CHILD = f"""
import sys
search_path, script, answer, *arguments = sys.argv[1:]
sys.path[:] = search_path.split({os.pathsep!r})
import runpy, numpy
read = runpy.run_path(script)["read"]
try:
    arrays = read(*arguments)
except Exception as error:
    with open(answer, "w", encoding="utf-8", errors="replace") as file:
        file.write(str(error) or type(error).__name__)
    sys.exit({_REFUSED})
with open(answer, "wb") as file:
    numpy.savez(file, **arrays)
"""
# Far beyond what a sound file needs on a busy machine.
_BASE_SECONDS = 60.0
_SECONDS_PER_BYTE = 5e-6


def read_in_child(script: str, path: Path, *arguments: str) -> dict[str, Array]:
    """Return what `read(path, *arguments)` of a script in _children/ returns."""
    limit = _BASE_SECONDS + _SECONDS_PER_BYTE * path.stat().st_size
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer"
        command = [sys.executable, "-c", _CHILD, os.pathsep.join(map(str, sys.path))]
        command += [str(Path(__file__).with_name("_children") / script), str(answer), str(path)]
        try:
            child = subprocess.run(
                [*command, *arguments], stdin=subprocess.DEVNULL, capture_output=True, timeout=limit
            )
        except subprocess.TimeoutExpired:
            raise ValueError(f"the parser did not end in {limit:.0f} s; is it damaged?") from None
        if child.returncode == 0:
            return read_npz(answer, mapped=False)
        if child.returncode == _REFUSED and answer.exists():
            raise ValueError(answer.read_text(encoding="utf-8"))
    last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    cause = last_words if child.returncode == 1 else "is the file damaged?"
    raise ValueError(f"the parser crashed with code {child.returncode}: {cause}")
