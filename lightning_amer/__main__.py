"""``python -m lightning_amer``."""

import sys

from lightning_amer.cli.main import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
