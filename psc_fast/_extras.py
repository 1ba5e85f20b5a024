"""Optional libraries, and what to say when one is missing."""

from importlib.util import find_spec

_EXTRAS = {"h5py": "io", "highspy": "io", "matplotlib": "plot", "mpi4py": "mpi"}


def require(library: str, purpose: str) -> None:
    """Raise an ImportError that names the extra to install, unless `library` is there."""
    if find_spec(library) is None:
        extra = _EXTRAS[library]
        raise ImportError(
            f"{purpose} needs {library}: install it, or psc_fast's '{extra}' extra "
            f'(pip install ".[{extra}]" in the source folder)',
            name=library,
        )
