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

from psc_fast.io import _linear_program, _matlab, _matrix_market, _numpy, _sparse
from psc_fast.io._checks import Array
from psc_fast.io._source import ZIP_MAGIC, Source, read_text, unpacked

_REFUSED = {
    rb"\x80[\x02-\x05]": "it is a pickle, and those are never loaded; use numpy.save or save_npz",
    rb"\x28\xb5\x2f\xfd": "Zstandard is not supported; unpack it, or use gzip, bzip2 or xz",
    rb"\x89HDF": "plain HDF5 is not supported, only MATLAB's; save the arrays as .npz",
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
    table: str | None = None


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make each complaint about a file's contents a ValueError that begins with its path."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from error
    except (OSError, *_DAMAGE) as error:
        # EINVAL is a seek to the negative offset that a damaged zip directory gives.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            error.filename = error.filename or str(path)
            raise
        raise ValueError(f"{path}: it is damaged or cut short ({error})") from error


def load(path: Path, name: str | None, *, mapped: bool) -> Contents:
    """Read a file or folder. `name` is a hint, and `mapped` asks to leave arrays on disk."""
    if path.is_dir():
        return _from_arrays(_numpy.read_folder(path))
    with unpacked(path) as source:
        head, mapped = source.head(), mapped and not source.temporary
        if not head:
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
        return _from_text(read_text(source.path), source.suffix)


def _is_matlab(source: Source, head: bytes) -> bool:
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return True
    # Version 4 has no signature, and `save -ascii` writes a table under the same suffix.
    return source.suffix == ".mat" and (b"\0" in head or head.startswith((b"# Created", b"MATLAB")))


def _from_arrays(arrays: dict[str, Array]) -> Contents:
    if not {"indptr", "format"} & arrays.keys() and not {"data", "row", "col"} <= arrays.keys():
        return Contents(arrays)
    others = {name: a for name, a in arrays.items() if name not in (*_sparse.PARTS, "_is_array")}
    return Contents({**others, "A": _sparse.from_parts(arrays)})


def _from_text(text: str, suffix: str) -> Contents:
    top = text[: 1 << 22]
    if suffix in (".mps", ".qps", ".lp"):
        return Contents(*_linear_program.read(text, "lp" if suffix == ".lp" else "mps"))
    if suffix in (".mtx", ".mm") or _matrix_market.BANNER.search(top, 0, 4096):
        return Contents({"A": _matrix_market.parse(text)})
    if _linear_program.LOOKS_LIKE_MPS.search(top):
        return Contents(*_linear_program.read(text, "mps"))
    if _linear_program.LOOKS_LIKE_LP.search(top):
        return Contents(*_linear_program.read(text, "lp"))
    return Contents(table=text)
