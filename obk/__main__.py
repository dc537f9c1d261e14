"""`python -m obk` is the obk command."""

import sys

from obk.cli import main

if __name__ == "__main__":
    sys.exit(main())
