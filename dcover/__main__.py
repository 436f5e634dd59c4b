"""`python -m dcover` is the `dcover` command."""

import sys

from dcover.cli import main

if __name__ == "__main__":
    sys.exit(main())
