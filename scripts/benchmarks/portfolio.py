"""Exposure and scenarios: the time to a narrow interval, in this process and after its start-up.

Each study runs alone, so that the peak memory is its own.
"""

from __future__ import annotations

import argparse
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from oracles import lattice, netting
from oracles.rates import GaussianRates

import lightning_amer as la
from benchmarks.runs import print_table
from benchmarks.speed import DESK_NOTE
from benchmarks.timed import CURVE, swaps_and_bermudans
from lightning_amer.configuration import building
from lightning_amer.configuration.config import Arguments
from lightning_amer.portfolio.scenarios.moves import Move


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def _figures(found: dict[str, Any], seconds: float) -> list[str]:
    """Return the widest interval over the peak, that of any CVA over itself, the paths, the seconds and the memory."""
    widest = max(
        high - low for side in ("epe", "ene") for low, high in zip(found[side]["low"], found[side]["high"], strict=True)
    )
    peak, cva = max(*found["epe"]["value"], *found["ene"]["value"]), found["cva"]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
    of_cva = f"{(cva['high'] - cva['low']) / cva['value']:.2%}" if cva else ""
    return [f"{widest / peak:.2%}", of_cva, f"{found['paths']:,}", f"{seconds:.0f}", f"{megabytes:.0f}"]


HEADER = ["widest / peak", "CVA's width", "paths", "seconds", "MB"]


def known(options: argparse.Namespace) -> None:
    """Two puts and a physical swaption against a grid, and a Bermudan of 10 into 10 years on 80 dates."""
    dates, years, exercise = lattice.even_dates(2, 12), list(range(1, 10)), la.Exercise(2, 12)
    rates, grid = la.HullWhite(CURVE, 0.03, 0.01), GaussianRates(CURVE["times"], CURVE["zero_rates"], [0.03], [0.01])
    puts, swap = ((40, 1), (35, -1.5)), netting.yearly_swap(grid, 0.04, 1, 10, 1)
    cases: dict[str, Any] = {
        "two_puts": (
            (la.BlackScholes(38, 0.06, 0.25), [la.Trade(la.Put(k), exercise, q) for k, q in puts], dates),
            ([netting.Deal(q, dates, netting.vanilla(-1, k, 38, 0.06, 0.25, 0)) for k, q in puts], dates, dates),
        ),
        "physical_swaption": (
            (rates, [la.Trade(la.Swaption(0.04, 1, 10, 1, "payer", 1e4), la.Exercise())], years),
            ([netting.Deal(1e4, years, swap, swap)], years, [grid.covariance(year)[0, 0] for year in years]),
        ),
        "bermudan_10_10": (
            (rates, [la.Trade(la.Swaption(0.04, 10, 20, 1, "payer", 1e4, float_frequency=2), la.Exercise())], 80, 0.02),
            None,
        ),
    }
    rows = []
    for name, (arguments, truth) in cases.items():
        result, seconds = timed(lambda arguments=arguments: la.exposure(*arguments, seed=options.seed))  # type: ignore[misc]
        found, held = result.to_dict(), ""
        if truth:
            pairs = zip((found["epe"], found["ene"]), netting.exposures(*truth), strict=True)
            covered = np.concatenate(
                [(each["low"] <= true + 1e-9) & (true - 1e-9 <= each["high"]) for each, true in pairs]
            )
            held = f"{covered.sum()} of {len(covered)}"
        rows.append([name, held, *_figures(found, seconds)])
    print_table(["netting set", "hold the grid", *HEADER], rows)


def large(options: argparse.Namespace) -> None:
    """A set of Bermudans and four times as many swaps, each on dates of its own, on 60 dates."""
    trades = swaps_and_bermudans(options.bermudans, options.seed)
    result, seconds = timed(lambda: la.exposure(la.HullWhite(CURVE, 0.03, 0.01), trades, 60, 0.02, seed=options.seed))
    print_table(["trades", *HEADER], [[len(trades), *_figures(result.to_dict(), seconds)]])


def scenarios(options: argparse.Namespace) -> None:
    """Twenty scenarios on the desk note, beside a cold price of it. Each has a tolerance of 2."""
    parts = building.contract(Arguments(DESK_NOTE.arguments()).settings)
    process, today = parts["process"], parts["exercise"].valuation_date
    moves: list[tuple[str, str, float, str | None]] = [
        ("scale", "spot", 1 + x / 100, None) for x in (-30, -20, -10, -5, -1, 1, 5, 10, 20)
    ]
    moves += [("scale", "spot", 0.9, name) for name in ("SPX", "RTY", "SX5E")]
    moves += [("shift", "volatility", x, None) for x in (-0.02, 0.02, 0.05)]
    moves += [("shift", name, sign * x, None) for name, x in (("rate", 0.01), ("correlation", 0.1)) for sign in (1, -1)]
    moves.append(("shift", "dividend_yield", 0.01, None))
    moved = {str(move): Move(*move, "").applied(process, today) for move in moves}
    price, cold = timed(lambda: la.price(**parts, tolerance=2, seed=options.seed))
    trade = la.Trade(parts["payoff"], parts["exercise"])
    found, seconds = timed(lambda: la.scenarios(process, [trade], moved, 2, seed=options.seed))
    widths = [each["high"] - each["low"] for each in found.to_dict()["changes"].values()]
    bounds = cold - sum(price.seconds[part] for part in ("greeks", "hedge", "outcomes"))
    figures = price.width, float(np.median(widths)), max(widths), cold, bounds, seconds
    header = ["price's width", "changes' median", "widest", "cold price, s", "its interval alone, s", "20 scenarios, s"]
    print_table(header, [[f"{each:.3g}" for each in figures]])


def main() -> None:
    studies = {study.__name__: study for study in (known, large, scenarios)}
    parser = argparse.ArgumentParser(sys.argv[0], description=__doc__)
    parser.add_argument("study", choices=studies, help=" ".join(f"{k}: {v.__doc__}" for k, v in studies.items()))
    parser.add_argument("--bermudans", type=int, default=20, help="in the large set")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    studies[options.study](options)
