"""`python -m fadegym`."""

import sys

from fadegym.cli import main

if __name__ == "__main__":
    sys.exit(main())
