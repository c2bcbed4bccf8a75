"""Term sheets against known values, and against the built-in products that they restate. Times are on one thread."""

from __future__ import annotations

import argparse
import statistics
import sys
from typing import Any

import yaml

from benchmarks.runs import ROOT, Job, Runner, print_table, width
from benchmarks.speed import DESK_NOTE
from benchmarks.times_to_width import BOUNDS, after_start_up, pricing

KNOWN = {  # each with its tolerance, and its value by backward induction on a grid
    "target_forward": (0.02, -19.6654),
    "range_accrual": (0.03, 101.4261),
    "swap_rate_accrual": (0.03, 98.7188),
}
BUILT_IN = {  # each with its tolerance. A sheet has no default, so the convertible has none.
    "put": (Job("put"), 0.001),
    "desk_note": (DESK_NOTE, 1.2),
    "swaption": (Job("hull_white"), 0.045),
    "convertible": (Job("convertible", {"payoff.hazard": 0}), 0.02),
}
RESTATED = yaml.safe_load((ROOT / "scripts" / "benchmarks" / "restated.yaml").read_text())


def as_a_sheet(name: str, contract: dict[str, Any]) -> dict[str, Any]:
    """Return a built-in contract, which is given as plain data, with a term sheet in place of its class."""
    payoff = {"class_path": "lightning_amer.TermSheet", "init_args": RESTATED[name]["payoff"]}
    return contract | {"payoff": payoff, "exercise": RESTATED[name]["exercise"]}


def _seconds(runs: list[dict[str, Any]]) -> str:
    return f"{statistics.median(run['after_start_up'] for run in runs):.1f}"


def _interval(run: dict[str, Any]) -> str:
    return "[{:.4f}, {:.4f}]".format(*run["confidence_interval"])


def _known_row(runner: Runner, name: str) -> list[object]:
    (tolerance, value), seeds = KNOWN[name], range(runner.repeats)
    tasks = (pricing(Job(f"term_sheets/{name}"), tolerance, valuation) for valuation in (BOUNDS, {}))
    alone, whole = ([after_start_up(runner, task, seed) for seed in seeds] for task in tasks)
    held = sum(low <= value <= high for low, high in (run["confidence_interval"] for run in alone))
    met = sum(width(run) <= tolerance for run in alone)
    return [name, value, _interval(alone[0]), held, met, _seconds(alone), _seconds(whole)]


def _restated_row(runner: Runner, name: str) -> list[object]:
    task = pricing(*BUILT_IN[name], {})
    tasks = task, task | {"contract": as_a_sheet(name, task["contract"])}
    pairs = [[after_start_up(runner, each, seed) for each in tasks] for seed in range(runner.repeats)]
    built_in, sheet = map(list, zip(*pairs, strict=True))
    overlaps = sum(abs(a["price"] - b["price"]) <= (width(a) + width(b)) / 2 for a, b in pairs)
    ratio = statistics.median(b["after_start_up"] / a["after_start_up"] for a, b in pairs)
    intervals = _interval(built_in[0]), _interval(sheet[0])
    return [name, *intervals, overlaps, _seconds(built_in), _seconds(sheet), f"{ratio:.2f}"]


def main() -> int:
    parser = argparse.ArgumentParser(sys.argv[0], description=__doc__)
    parser.add_argument("--rows", nargs="+", default=[*KNOWN, *BUILT_IN], choices=[*KNOWN, *BUILT_IN])
    Runner.add_options(parser)
    options = parser.parse_args()
    runner = Runner(options).on_threads(1)
    header = ["sheet", "value", "first interval", "seeds that hold it", "that met the width", "seconds", "with Greeks"]
    print_table(header, (_known_row(runner, name) for name in options.rows if name in KNOWN))
    header = ["product", "built in", "as a sheet", "seeds that overlap", "seconds, built in", "as a sheet", "ratio"]
    print_table(header, (_restated_row(runner, name) for name in options.rows if name in BUILT_IN))
    return 0
