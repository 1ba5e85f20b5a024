"""MATLAB files: versions 4 to 7 through SciPy, and 7.3 through h5py."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from psc_fast._extras import require
from psc_fast._memory import tightest_limit
from psc_fast.io._checks import Array
from psc_fast.io._inflate import inflate
from psc_fast.io._isolated import read_in_child
from psc_fast.io._scratch import scratch_folder
from psc_fast.io._source import Source
from psc_fast.io._sparse import Parts

HDF5_MAGIC = b"\x89HDF"


def read(source: Source, name: str | None) -> dict[str, Any]:
    """Return the numeric variables; with a `name`, other top-level ones may be left out."""
    library = "h5py" if source.head()[512:].startswith(HDF5_MAGIC) else "scipy"
    if library == "h5py":
        require("h5py", "reading a MATLAB 7.3 file")
    with scratch_folder() as folder:
        copy = folder / "inflated.mat"

        def prepare() -> None:
            if not name:  # SciPy does not unpack the variables that it skips
                inflate(source.path, copy)

        arguments = str(copy), library, name or "", str(tightest_limit().size)
        arrays = read_in_child("matlab.py", source.path, *arguments, prepare=prepare)
    variables: defaultdict[str, dict[str, Array]] = defaultdict(dict)
    for key, array in arrays.items():
        variable, _, part = key.rpartition("/")
        variables[variable][part] = array
    return {
        variable: parts["dense"] if "dense" in parts else Parts(parts)
        for variable, parts in variables.items()
    }
