"""Tell a file's format, and return what it holds as named variables."""

from __future__ import annotations

import csv
import errno
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from psc_fast.io import _matlab, _matrix_market, _numpy, _octave, _programs, _sparse
from psc_fast.io._checks import Array
from psc_fast.io._scratch import ScratchError
from psc_fast.io._source import ZIP_MAGIC, Source, unpacked
from psc_fast.io._text import Text

_REFUSED = {
    rb"\x80[\x02-\x05]": "it is a pickle, and those are never loaded; use numpy.save or save_npz",
    rb"\x28\xb5\x2f\xfd": "Zstandard is not supported; unpack it, or use gzip, bzip2 or xz",
    rb"Octave-1-[LB]": f"it is in Octave's binary format; {_octave.ADVICE}",
    rb"\x89HDF": "plain HDF5 is not supported, only MATLAB's; save the arrays as .npz, "
    f"or in Octave {_octave.ADVICE}",
    rb"\xd0\xcf\x11\xe0": "spreadsheet and office files are not read; export the sheet as CSV",
    rb"(?s).{257}ustar": "it is a tar archive; extract the file to read",
    rb"version https://git-lfs": "it is a Git LFS pointer, not the data; run 'git lfs pull'",
}
# What the standard library raises for a damaged archive. RuntimeError is an encrypted one.
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, OverflowError)


@dataclass(frozen=True)
class Contents:
    """Dense arrays and sparse matrices by name, or else the text of a table."""

    variables: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    objective: _programs.Objective | None = None
    table: Text | None = None


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make each complaint about a file's contents a ValueError that begins with its path."""
    try:
        yield
    except ScratchError:
        raise
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from error
    except (OSError, *_DAMAGE) as error:
        # EINVAL is a seek to the negative offset that a damaged zip directory gives.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            error.filename = error.filename or str(path)
            raise
        raise ValueError(f"{path}: it is damaged or cut short ({error})") from error


@contextmanager
def opened(path: Path, name: str | None, *, mapped: bool) -> Iterator[Contents]:
    """Read a file or folder. `name` is a hint, and `mapped` asks to leave arrays on disk.

    A table can be read only inside the block, since it may be a temporary copy.
    """
    if path.is_dir():
        yield _from_arrays(_numpy.read_folder(path))
        return
    with unpacked(path) as source:
        yield _from_file(source, name, mapped=mapped and not source.temporary)


def _from_file(source: Source, name: str | None, *, mapped: bool) -> Contents:
    if not (head := source.head()):
        raise ValueError("it is empty")
    if head.startswith(_numpy.MAGIC):
        return Contents({"A": _numpy.read_npy(source.path, mapped=mapped)})
    if head.startswith(ZIP_MAGIC):
        return _from_arrays(_numpy.read_npz(source.path, mapped=mapped))
    for magic, reason in _REFUSED.items():
        if re.match(magic, head):
            raise ValueError(reason)
    if _is_matlab(source, head):
        return Contents(_matlab.read(source, name))
    if source.suffix in (".npy", ".npz"):
        raise ValueError(f"it does not begin as an {source.suffix} file does")
    return _from_text(Text(source.path), source.suffix)


def _is_matlab(source: Source, head: bytes) -> bool:
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return True
    # Version 4 has no signature, and `save -ascii` writes a table under the same suffix.
    return source.suffix == ".mat" and (b"\0" in head or head.startswith(b"MATLAB"))


def _from_arrays(arrays: dict[str, Array]) -> Contents:
    if not {"indptr", "format"} & arrays.keys() and not {"data", "row", "col"} <= arrays.keys():
        return Contents(arrays)
    others = {name: a for name, a in arrays.items() if name not in (*_sparse.PARTS, "_is_array")}
    return Contents({**others, "A": _sparse.from_parts(arrays)})


def _from_text(text: Text, suffix: str) -> Contents:
    if suffix in (".mtx", ".mm") or _matrix_market.BANNER.search(text.top, 0, 4096):
        return Contents({"A": _matrix_market.parse(text)})
    if kind := _programs.kind_of(text, suffix):
        return Contents(*_programs.read(text, kind))
    _octave.check_is_table(text, suffix)
    return Contents(table=text)
