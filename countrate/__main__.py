"""``python -m countrate``."""

import sys

from countrate.cli import main

if __name__ == "__main__":
    sys.exit(main())
