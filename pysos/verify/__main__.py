"""Check the file that the command line names."""

import sys

from .checker import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
