"""What each release promised, in a folder named by its version. docs/releases.md explains."""

from pathlib import Path

FOLDER = Path(__file__).parent
RELEASES = sorted(path for path in FOLDER.glob("[0-9]*") if path.is_dir())
