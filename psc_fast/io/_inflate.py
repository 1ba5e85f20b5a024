"""Unpack the variables of a MATLAB file of version 7, which makes it one of version 6.

Unpacking is most of the work of reading, and safe on any bytes. So it is done here, while the
child that parses the file is still starting.
"""

from __future__ import annotations

import struct
import zlib
from pathlib import Path
from typing import BinaryIO

_HEADER_BYTES = 128
_TAG = struct.Struct("<II")  # an element's type, and its size after the tag
_MATRIX, _COMPRESSED = 14, 15
_PIECE_BYTES = 1 << 16
_LARGEST_COPY = 256 << 20  # beyond it the child's start is too small a part to be worth the room


def inflate(path: Path, copy: Path) -> None:
    """Write `copy` if all goes well. Any other file is left for SciPy to read, or to judge."""
    try:
        with path.open("rb") as source, copy.open("wb") as target:
            header = source.read(_HEADER_BYTES)
            if header[-4:] != b"\0\1IM" or path.stat().st_size > _LARGEST_COPY:
                raise ValueError
            target.write(header)
            while tag := source.read(_TAG.size):
                kind, size = _TAG.unpack(tag)
                _inflate_element(kind, size, source, target)
    except (ValueError, OSError, struct.error, zlib.error):
        copy.unlink(missing_ok=True)


def _inflate_element(kind: int, size: int, source: BinaryIO, target: BinaryIO) -> None:
    if kind != _COMPRESSED:
        raise ValueError
    stream, end = zlib.decompressobj(), None
    while size and (packed := source.read(min(size, _PIECE_BYTES))):
        size -= len(packed)
        piece = stream.decompress(packed)
        if end is None:
            kind, length = _TAG.unpack_from(piece)
            end = target.tell() + _TAG.size + length
        if kind != _MATRIX or not target.tell() + len(piece) <= end <= _LARGEST_COPY:
            raise ValueError
        target.write(piece)
    if size or not stream.eof or stream.unused_data or target.tell() != end:
        raise ValueError
