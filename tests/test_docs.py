"""Every Python snippet of the README and the docs runs as written.

The blocks of a page run in order, in one namespace, in an empty folder. A block that follows the
line `<!-- not run -->` is left out.
"""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from sample_problems import environment

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(?P<skip><!-- not run -->\s*)?^```python\n(?P<code>.*?)^```", re.M | re.S)


def script_of(text):
    """The page with all but its code blanked, so that a traceback has the page's line numbers."""
    script = ""
    for block in BLOCK.finditer(text):
        if not block["skip"]:
            gap = text.count("\n", 0, block.start("code")) - script.count("\n")
            script += "\n" * gap + block["code"]
    return script


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SCRIPTS = {page.name: script_of(page.read_text(encoding="utf-8")) for page in PAGES}


def test_blocks_are_found():
    page = "a\n```python\nb\n```\n<!-- not run -->\n```python\nc\n```\n```sh\nd\n```\n"
    assert script_of(page + "```python\ne\n```") == "\n\nb" + "\n" * 10 + "e\n"
    assert SCRIPTS["python.md"]


@pytest.mark.parametrize("name", [name for name, script in SCRIPTS.items() if script])
def test_page(name, tmp_path):
    (tmp_path / name).write_text(SCRIPTS[name], encoding="utf-8")
    done = subprocess.run(
        [sys.executable, name],
        cwd=tmp_path,
        env=environment(MPLBACKEND="agg"),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
