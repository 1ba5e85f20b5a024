"""`python -m psc_fast` is the `psc-fast` command."""

import sys

from psc_fast._cli import main

if __name__ == "__main__":
    sys.exit(main())
