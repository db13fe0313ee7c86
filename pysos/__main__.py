"""The command ``python -m pysos verify FILE``."""

import argparse
import sys

from pysos.verify.checker import main

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m pysos",
        description="Prove a saved claim. The status is 0 if proved, 1 if not, and 2 for a bad file.",
    )
    parser.add_argument("command", choices=["verify"])
    parser.add_argument("file")
    sys.exit(main([parser.parse_args().file]))
