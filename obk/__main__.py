"""`python -m obk` is the obk command."""

from obk.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
