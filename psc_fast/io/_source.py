"""From a path to plain bytes or clean text: compression, pipes, encodings and line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

ZIP_MAGIC = b"PK\x03\x04"
_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_MOST_LAYERS = 3
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors, web pages and old editors put in place of plain characters.
_LOOK_ALIKES = {
    "\r\r\n": "\n",
    "\r\n": "\n",
    "\r": "\n",
    "\x85": "\n",
    "\u2028": "\n",
    "\u2029": "\n",
    "\f": "",
    "\ufeff": "",
    "\u200b": "",
    "\xa0": " ",
    "\u202f": " ",
    "\u2212": "-",
}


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

        def spooled(stream: Any, name: str) -> Source:
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "input"
            with stream, copy.open("wb") as file:
                shutil.copyfileobj(stream, file)
            return Source(copy, _suffix(name), temporary=True)

        source = Source(path, _suffix(path.name), temporary=False)
        if not path.is_file():
            source = spooled(path.open("rb"), path.name)
        for _ in range(_MOST_LAYERS):
            if (inner := _open_inner(source)) is None:
                break
            source = spooled(*inner)
        yield source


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


def read_text(path: Path) -> str:
    """Return the file's text with plain characters, and a line feed after every line."""
    text = _decode(path.read_bytes()).rstrip("\x1a")
    if "\0" in text:
        raise ValueError(
            f"line {line_number(text, text.index(chr(0)))} has a zero byte: "
            "the file is damaged, or in a binary format that is not supported"
        )
    for fancy, plain in _LOOK_ALIKES.items():
        if fancy[0] in text:
            text = text.replace(fancy, plain)
    return text if text.endswith("\n") else text + "\n"


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Unmarked UTF-16 shows by the zero high byte of nearly every character.
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return data.decode(encoding)
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Numbers are ASCII in every code page, so a wrong guess can only misspell a name.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="backslashreplace")


def line_number(text: str, position: int) -> int:
    """Return the line, counted from 1, of a position in `text`."""
    return text.count("\n", 0, position) + 1


def quoted(text: str) -> str:
    """Return the start of `text` for use in a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
