import sys

from obk.cli import main

sys.exit(main())
