"""Check the file that the command line names. The status is 0 if proved, 1 if not, 2 for a bad file."""

import sys

from .checker import check
from .reading import BadFile, load

if __name__ == "__main__":
    try:
        if len(sys.argv) != 2:
            raise BadFile("give the name of one certificate file")
        print(outcome := check(load(sys.argv[1])))
    except (BadFile, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    sys.exit(0 if outcome else 1)
