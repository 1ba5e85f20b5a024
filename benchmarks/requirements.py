"""Say why a workload or a peer cannot run here."""

from importlib.util import find_spec


class UnavailableError(Exception):
    """Something optional is missing. The suite skips the test and shows the message."""


def require(*modules: str) -> None:
    """Look for modules without importing them: OR-Tools and highspy cannot share a process."""
    missing = [module for module in modules if find_spec(module) is None]
    if missing:
        raise UnavailableError(f"{', '.join(missing)} not installed")
