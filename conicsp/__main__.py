"""`python -m conicsp`."""

import sys

from conicsp.cli import main

if __name__ == "__main__":
    sys.exit(main())
