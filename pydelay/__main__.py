"""Run the command line with ``python -m pydelay``."""

from pydelay.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
