"""What this build is, and where its C header lives."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from psc_fast import _core


def show_config() -> dict[str, Any]:
    """Print, and return, the version, the active kernels, OpenMP and the default thread count."""
    config = _core.config()
    print(f"psc_fast {config['version']}")
    print(f"kernels: {config['kernels']}")
    print(f"OpenMP:  {'yes' if config['openmp'] else 'no'}")
    print(f"threads: {config['threads']}")
    return config


def get_include() -> str:
    """The folder that holds psc.h, for extension modules that call the solver."""
    package = Path(__file__).resolve().parent
    installed = package / "include"
    return str(installed if installed.is_dir() else package.parent / "src_c" / "include")
