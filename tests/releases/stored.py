"""Objects and the command's files as plain data, to compare them across releases."""

import csv
import dataclasses
import enum
import io
import json
import runpy
import shlex
import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from unittest import mock

import numpy as np
import scipy.io
import scipy.sparse as sp


def plain(value):
    """All that a caller can read from `value`, in terms that JSON keeps exactly."""
    if isinstance(value, enum.Enum):
        return {"class": type(value).__name__, "value": value.value}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        return {"class": type(value).__name__} | {n: plain(getattr(value, n)) for n in names}
    if sp.issparse(value):
        return {"format": value.format} | plain(value.toarray())
    if isinstance(value, np.ndarray | np.generic) and not isinstance(value, float | str):
        return {"dtype": value.dtype.name, "values": value.tolist()}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.__name__ if callable(value) else value


def differences(old, new, place="", same=lambda old, new: old == new):
    """Yield where `new` lacks or changes something of `old`. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, item in old.items():
            if key in new:
                yield from differences(item, new[key], f"{place}.{key}", same)
            else:
                yield f"{place}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for at, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{at}]", same)
    elif not same(old, new):
        yield f"{place} was {old!r}, and is {new!r}"


def run_command(line):
    """Run `python -m psc_fast` in this process, and return its exit code and standard output."""
    output = io.StringIO()
    with mock.patch.object(sys, "argv", ["psc-fast", *shlex.split(line)]), redirect_stdout(output):
        try:
            runpy.run_module("psc_fast", run_name="__main__")
        except SystemExit as done:
            return done.code, output.getvalue()
    return 0, output.getvalue()


def read_output(path):
    """A file of -o or --json, as a program without psc_fast reads it."""
    if path.suffix == ".json":
        return json.loads(path.read_text())
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return dict(arrays)
    if path.suffix == ".mat":
        return {key: value for key, value in scipy.io.loadmat(path).items() if key[0] != "_"}
    if path.suffix in (".txt", ".csv"):
        return read_text(path)
    return {"x": np.load(path) if path.suffix == ".npy" else scipy.io.mmread(path)}


def read_text(path):
    lines = path.read_text().splitlines()
    if not lines[0].startswith('"'):
        return {"x": np.array([float(line) for line in lines])}
    separator = "," if path.suffix == ".csv" else "\t"
    rows = csv.reader(lines, delimiter=separator, quoting=csv.QUOTE_NONNUMERIC)
    return {title: column for title, *column in zip(*rows, strict=True)}


def read_volume(path):
    """The voxels of `psc-fast reconstruct`, and what the file says about them."""
    if path.suffix == ".h5":
        import h5py

        with h5py.File(path) as file:
            return file["exchange/data"][()], dict(file["exchange/data"].attrs)
    if path.suffix == ".tif":
        import tifffile

        with tifffile.TiffFile(path) as file:
            return file.asarray(), file.shaped_metadata[0]
    return np.load(path), {}
