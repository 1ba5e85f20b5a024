"""Records the psc_fast that Python imports, in a folder named by its version.

Run `python -m releases.record` in tests/. docs/releases.md says when, and in which environment.
"""

import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import psc_fast as psc
from psc_fast._options import Options
from psc_fast.io import read_problem
from releases import FOLDER, header, interface, samples, stored


def as_json(value, indent=""):
    """What fits on a line stays on one, so that a record is short enough to read."""
    line, inner = json.dumps(value), f"{indent} "
    if len(line) <= 100 or not isinstance(value, dict | list):
        return line
    if isinstance(value, dict):
        items = [f"{json.dumps(key)}: {as_json(item, inner)}" for key, item in value.items()]
    else:
        items = [as_json(item, inner) for item in value]
    return f"{line[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{line[-1]}"


def write_json(name, content):
    Path(name).write_text(f"{as_json(content)}\n")


def record_headers():
    shutil.copytree(psc.get_include(), "include")
    headers = sorted(Path("include").glob("*.h"))
    Path("headers.inc").write_text("".join(f"#include <{path.name}>\n" for path in headers))
    lines = [line for path in headers for line in header.declarations(path.read_text())]
    Path("declarations.inc").write_text("\n".join(lines) + "\n")


def record_problems():
    folder = Path("problems")
    samples.write_problems(folder)
    samples.write_scans(folder)
    paths = [*sorted(folder.glob("*.npz")), folder / "folder"]
    write_json("problems.json", {path.name: stored.plain(read_problem(path)) for path in paths})


def record_commands():
    Path("outputs").mkdir()
    write_json("commands.json", {line: stored.run_command(line)[0] for line in samples.COMMANDS})
    Path("plot.svg").unlink()


def record_pickles():
    Path("pickles").mkdir()
    problems = Path("problems")
    values = samples.settings() | samples.results(problems) | samples.images(problems)
    for name, value in values.items():
        Path("pickles", f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    write_json("pickles.json", stored.plain(values))


def main():
    folder = FOLDER / psc.__version__
    if (folder / "interface.json").exists():
        sys.exit(f"{folder} is recorded already, and a record never changes")
    folder.mkdir(exist_ok=True)
    os.chdir(folder)
    record_headers()
    record_problems()
    record_commands()
    record_pickles()
    write_json("options.json", list(Options.__annotations__))
    write_json("interface.json", interface.describe())


if __name__ == "__main__":
    main()
