"""Has cibuildwheel parse pyproject.toml for each system, and evaluate the environments in it.

Run it in the checkout. Two scripts stand in for the commands that only macOS has.
"""

import os
import tempfile
from pathlib import Path

from cibuildwheel.options import CommandLineArguments, Options

STAND_INS = {"brew": "echo /opt/homebrew/opt/libomp", "sw_vers": "echo 14.7.1"}
EXPECTED = {
    "linux": {"PSC_OPENMP": "1"},
    "windows": {"PSC_OPENMP": "1"},
    "macos": {
        "PSC_OPENMP": "1",
        "CPPFLAGS": "-I/opt/homebrew/opt/libomp/include",
        "LDFLAGS": "-L/opt/homebrew/opt/libomp/lib",
        "MACOSX_DEPLOYMENT_TARGET": "14.0",
    },
}

with tempfile.TemporaryDirectory() as folder:
    for name, script in STAND_INS.items():
        Path(folder, name).write_text(f"#!/bin/sh\n{script}\n")
        Path(folder, name).chmod(0o755)
    path = {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    for system, expected in EXPECTED.items():
        options = Options(system, CommandLineArguments.defaults(), env={})
        options.check_for_invalid_configuration([])
        found = options.build_options(None).environment.as_dictionary(path)
        assert found == path | expected, (system, found)
        print(f"{system}: {expected}")
