"""From a path to a regular file of plain bytes: compression and pipes."""

from __future__ import annotations

import bz2
import gzip
import lzma
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from psc_fast.io._scratch import scratch_folder

ZIP_MAGIC = b"PK\x03\x04"
_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_MOST_LAYERS = 3
# Data seldom packs better than 10 to 1. A little file must not cost minutes and a full disk.
_MOST_GROWTH = 100
_ALWAYS_UNPACKED = 256 << 20
_PIECE_BYTES = 1 << 20


class Source(NamedTuple):
    """An uncompressed regular file. `suffix` is that of the name which the user knows."""

    path: Path
    suffix: str
    temporary: bool

    def head(self) -> bytes:
        """Return enough bytes to tell the format."""
        with self.path.open("rb") as file:
            return file.read(1024)


@contextmanager
def unpacked(path: Path) -> Iterator[Source]:
    """Yield `path` itself, or a temporary copy if it is compressed or can be read only once."""
    with ExitStack() as stack:

        def spooled(stream: Any, name: str, limit: float) -> Source:
            with stream:
                copy = stack.enter_context(scratch_folder()) / "input"
                _copy(stream, copy, limit)
            return Source(copy, _suffix(name), temporary=True)

        source = Source(path, _suffix(path.name), temporary=False)
        if not path.is_file():
            source = spooled(path.open("rb"), path.name, math.inf)
        limit = max(_ALWAYS_UNPACKED, _MOST_GROWTH * source.path.stat().st_size)
        for _ in range(_MOST_LAYERS):
            if (inner := _open_inner(source)) is None:
                break
            source = spooled(*inner, limit)
        yield source


def _copy(stream: Any, target: Path, limit: float) -> None:
    with target.open("wb") as file:
        while piece := stream.read(_PIECE_BYTES):
            if file.tell() + len(piece) > limit:
                raise ValueError(
                    f"it unpacks to over {_ALWAYS_UNPACKED >> 20} MiB and over {_MOST_GROWTH} "
                    "times its size; if that is meant, unpack it first"
                )
            if file.tell() == 0 and not piece.strip(b"\0"):
                raise ValueError(
                    "it begins with nothing but zero bytes, as no supported format does"
                )
            file.write(piece)


def _suffix(name: str) -> str:
    suffixes = [s for s in Path(name.lower()).suffixes if s not in _COMPRESSED_SUFFIXES]
    return suffixes[-1] if suffixes else ""


def _open_inner(source: Source) -> tuple[Any, str] | None:
    """Return the stream and the name of what a compressed file holds."""
    head = source.head()
    for magic, decompressor in _DECOMPRESSORS.items():
        if head.startswith(magic):
            return decompressor(source.path), "input" + source.suffix
    if not head.startswith(ZIP_MAGIC):
        return None
    with zipfile.ZipFile(source.path) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise ValueError("spreadsheet and office files are not read; export the sheet as CSV")
        if any(name.endswith(".npy") for name in names):
            return None
        if len(names) != 1:
            raise ValueError(f"the archive holds {len(names)} files; extract the one to read")
        return archive.open(names[0]), names[0]
