"""Optional libraries, and what to say when one is missing."""

from importlib.util import find_spec

_EXTRAS = {"h5py": "io", "highspy": "io", "matplotlib": "plot", "mpi4py": "mpi", "tifffile": "ct"}


def require(library: str, purpose: str, extra: str | None = None) -> None:
    """Raise an ImportError that names the extra to install, unless `library` is there.

    `extra` chooses among several that have the library.
    """
    if find_spec(library) is None:
        extra = extra or _EXTRAS[library]
        raise ImportError(
            f"{purpose} needs {library}: install it, or psc_fast's '{extra}' extra "
            f'(pip install ".[{extra}]" in the source folder)',
            name=library,
        )
