"""Run one study: ``scripts/benchmark STUDY``. Those in ``OWN_OPTIONS`` have options of their own."""

import importlib
import sys

OWN_OPTIONS = (
    "coverage",
    "daily",
    "portfolio",
    "constants",
    "seeded",
    "fuzz",
    "lives",
    "term_sheets",
    "currencies",
    "solving",
)

if __name__ == "__main__":
    name = sys.argv.pop(1) if sys.argv[1:2] and sys.argv[1] in OWN_OPTIONS else "studies"
    sys.argv[0] = "scripts/benchmark" + f" {name}" * (name != "studies")
    sys.exit(importlib.import_module(f"benchmarks.{name}").main())
