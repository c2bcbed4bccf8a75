"""The daily run: warm starts against cold ones, a book against separate runs, and a surface against its quotes.

Run it with nothing else on the machine.
"""

from __future__ import annotations

import argparse
import csv
import datetime
import math
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import torch
from oracles import lattice as exact

import lightning_amer as la
from benchmarks.runs import ROOT, measure, print_table

TODAY = datetime.date(2027, 1, 4)
# Days that pass; the move of the spots, up for some assets and down for others; that of volatility; and the strike's.
MOVES = {"a day": (1, 0.01, 0.01, 1.0), "a month": (35, 0.04, 0.05, 1.0), "strike 10% away": (0, 0.0, 0.0, 1.1)}
STILL = 0, 0.0, 0.0, 1.0
TOLERANCES = {"max_call_5": 0.026, "note": 0.05, "swaption": 0.1}
STRIKES = range(31, 51)
EXPIRIES = [1 / 12, 2 / 12, 0.25, 0.5, 0.75, 1, 1.5, 2]
QUOTED_STRIKES = [60, 70, 75, 80, 85, 90, 95, 100, 105, 110, 115, 120, 130, 140, 160]
SPOT, RATE, YIELD = 100, 0.03, 0.01


def every(months: int, count: int) -> list[str]:
    return [str(TODAY.replace(TODAY.year + k * months // 12, k * months % 12 + 1)) for k in range(1, count + 1)]


def contract(name: str, days: int, move: float, wilder: float, strike: float) -> tuple[Any, ...]:
    """Return a contract on calendar dates, after a move of its market. For rates, a move of 1% is five basis points."""
    today, spots = str(TODAY + datetime.timedelta(days)), [100 * (1 + move * sign) for sign in (1, -1, 0.5, 0, 0.7)]
    if name == "max_call_5":
        dates = every(4, 9)
        market = la.BlackScholes(spots, 0.05, 0.2 * (1 + wilder), 0.1)
        return market, la.MaxCall(100 * strike), la.Exercise(dates[-1], dates, valuation_date=today)
    if name == "note":
        dates, monitored = every(1, 12), [TODAY + datetime.timedelta(day) for day in range(1, 366) if day % 7 < 5]
        note = la.WorstOfNote(
            7 / 12, dates, knock_in=0.7 * strike, observations=monitored, initial=100, knocked_in=False
        )
        market = la.BlackScholes(spots, 0.02, 0.2 * (1 + wilder), correlation=0.6)
        return market, note, la.Exercise(dates[-1], dates, valuation_date=today, by="issuer")
    *dates, end = every(12, 10)
    rates = la.HullWhite(0.04 + move / 20, [0.5, 0.05], [0.01 * (1 + wilder), 0.008 * (1 + wilder)], -0.7)
    swaption = la.Swaption(0.04 * strike, dates[0], end, 1, "payer", 10_000)
    return rates, swaption, la.Exercise(dates[-1], dates, valuation_date=today)


def timed(name: str, move: tuple[Any, ...], **options: Any) -> tuple[la.Result, float, float]:
    """Return a result, the seconds to its interval, and the seconds with the Greeks, the hedge and the outcomes."""
    started = time.perf_counter()
    result = la.price(*contract(name, *move), tolerance=TOLERANCES[name], **options)
    seconds = time.perf_counter() - started
    if not (result.tolerance and result.tolerance["met"]):
        print(f"{name} missed its tolerance after the move {move}: {result.width:.3g}")
    return result, seconds - sum(result.seconds.get(part, 0) for part in ("greeks", "hedge", "outcomes")), seconds


def warm(options: argparse.Namespace) -> None:
    """A warm start's time over that of a cold run of the same moved contract, in this process."""
    rows = []
    for name in options.rows or TOLERANCES:
        starts = [timed(name, STILL, seed=seed)[0] for seed in range(options.repeats)]
        for label, move in list(MOVES.items())[: options.moves]:
            runs = []
            for seed, start in enumerate(starts):
                (_, *cold), (result, *again) = (
                    timed(name, move, seed=seed),
                    timed(name, move, seed=seed, start_from=start),
                )
                runs.append([result.training["epochs"], cold[0], again[0] / cold[0], cold[1], again[1] / cold[1]])
            medians = map(statistics.median, zip(*runs, strict=True))
            rows.append([name, label, *map(format, medians, ("g", ".1f", ".2f", ".1f", ".2f"))])
    print_table(["contract", "after", "epochs", "cold, s", "ratio", "cold with all else, s", "ratio"], rows)


def chain(options: argparse.Namespace) -> None:
    """Twenty strikes of the 50-date put through book and as separate runs, in whole-process time."""
    command = [sys.executable, "-m", "lightning_amer"]
    shared = [f"--config={ROOT / 'configs' / 'put.yaml'}", "--trainer.enable_progress_bar=false"]
    shared += [f"--model.tolerance={options.tolerance}"] if options.tolerance else []
    dates = exact.even_dates(1, 50)
    truths = [exact.Lattice(exact.put(strike), 36, 0.06, 0.2, dates).value for strike in STRIKES]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "chain.csv").write_text("\n".join(map(str, ["payoff.strike", *STRIKES])))

        def book(seed: int, devices: int) -> tuple[float, int]:
            output = Path(folder, f"seed_{seed}_on_{devices}.csv")
            flags = [f"--output={output}", f"--seed_everything={seed}", f"--trainer.devices={devices}"]
            seconds = measure([*command, "book", *shared, f"--input={folder}/chain.csv", *flags])["wall"]
            rows = zip(csv.DictReader(output.read_text().splitlines()), truths, strict=True)
            return seconds, sum(float(row["low"]) <= truth <= float(row["high"]) for row, truth in rows)

        # Books and separate runs take turns, so that a change in the machine's speed falls on both.
        alone, separate = [*command, "fit", *shared, f"--trainer.default_root_dir={folder}"], 0.0
        books: dict[int, list[tuple[float, int]]] = {1: [], 2: []}
        for seed in range(options.repeats):
            for devices, runs in books.items():
                runs.append(book(seed + options.repeats * (devices - 1), devices))
            separate += sum(measure([*alone, f"--payoff.strike={k}"])["wall"] for k in STRIKES[seed :: options.repeats])
    table = []
    for devices, runs in books.items():
        seconds, held = statistics.median(run[0] for run in runs), sum(run[1] for run in runs)
        ratio = f"{seconds / separate:.2f}"
        table.append([devices, f"{seconds:.0f}", f"{separate:.0f}", ratio, f"{held} of {len(STRIKES) * len(runs)}"])
    print_table(["processes", "book, s", "separate runs, s", "ratio", "hold the lattice's value"], table)


def skewed(time: float, strike: float) -> float:
    """Return an implied volatility of Gatheral and Jacquier's surface (2014), which has no arbitrage."""
    variance, rho = 0.04 * time + 0.004 * (1 - math.exp(-3 * time)), -0.7
    x = (math.log(strike / SPOT) - (RATE - YIELD) * time) / (variance**0.45 * (1 + variance) ** 0.55)
    return math.sqrt(variance / (2 * time) * (1 + rho * x + math.sqrt((x + rho) ** 2 + 1 - rho**2)))


def skewed_market(**others: Any) -> la.LocalVolatility:
    quotes = [[skewed(time, strike) for strike in QUOTED_STRIKES] for time in EXPIRIES]
    return la.LocalVolatility(
        SPOT, RATE, {"times": EXPIRIES, "strikes": QUOTED_STRIKES, "implied": quotes}, YIELD, **others
    )


def simulated_errors(paths: int, batches: int, expiries: int = len(EXPIRIES)) -> torch.Tensor:
    """Return ``(quotes, 2)``: simulated less quoted volatility from 10 to 90 delta, and its error, in points."""
    market, generator = skewed_market(), torch.Generator().manual_seed(0)
    found: dict[float, list[torch.Tensor]] = {}
    for _ in range(batches):
        spots = torch.full((paths, 1), float(SPOT))
        for start, end in zip([0, *EXPIRIES], EXPIRIES[:expiries], strict=False):
            noise = torch.randn(paths // 2, market.noise_size(start, end), generator=generator)
            spots = market.step(spots, start, end, torch.cat([noise, -noise]))
            forward, quoted = (
                SPOT * math.exp((RATE - YIELD) * end),
                spots.new_tensor([skewed(end, k) for k in QUOTED_STRIKES]),
            )
            strikes, deviation = spots.new_tensor(QUOTED_STRIKES).double(), quoted.double() * math.sqrt(end)
            upper = (forward / strikes).log() / deviation + deviation / 2
            delta = torch.special.ndtr(upper)
            black = forward * delta - strikes * torch.special.ndtr(upper - deviation)
            vega = forward * (-(upper**2) / 2).exp() * math.sqrt(end / (2 * math.pi))
            hedged = ((spots - strikes).relu() - delta * (spots - forward)).mean(0)  # the hedge has a mean of zero
            found.setdefault(end, []).append((100 * (hedged - black) / vega)[(delta >= 0.1) & (delta <= 0.9)])
    errors = torch.cat([torch.stack(each) for each in found.values()], 1)
    return torch.stack([errors.mean(0), errors.std(0) / math.sqrt(batches)], 1)


def surface(options: argparse.Namespace) -> None:
    """Simulated European prices against 8 by 15 skewed quotes, and a Bermudan put against QuantLib."""
    from oracles import quantlib_engines

    errors = simulated_errors(32_768, 400)
    dates = [day / 365 for day in range(73, 731, 73)]
    result = la.price(skewed_market(), la.Put(100), la.Exercise(2, dates), tolerance=0.01)
    assert result.repricing is not None
    theirs = quantlib_engines.local_volatility_put(skewed, SPOT, RATE, YIELD, 100, dates)
    rows = [
        ["the fit's largest miss, in volatility points", f"{result.repricing['largest_error']:.4f}"],
        [f"the simulation's, of {len(errors)} quotes", f"{errors[:, 0].abs().max():.3f} ± {errors[:, 1].max():.3f}"],
        ["a Bermudan put", "[{:.4f}, {:.4f}]".format(*result.confidence_interval)],
        ["QuantLib's finite differences", f"{theirs:.4f}"],
    ]
    print_table(["", "found"], rows)


def main() -> None:
    studies = {study.__name__: study for study in (warm, chain, surface)}
    parser = argparse.ArgumentParser(sys.argv[0], description=__doc__)
    parser.add_argument("study", choices=studies, help=" ".join(f"{k}: {v.__doc__}" for k, v in studies.items()))
    parser.add_argument("--rows", nargs="+", choices=TOLERANCES, help="some of warm's contracts")
    parser.add_argument("--moves", type=int, choices=(1, 2, 3), default=3, help="how many of warm's moves to try")
    parser.add_argument("--repeats", type=int, default=3, help="seeds, of which the median is shown")
    parser.add_argument("--tolerance", type=float, default=0.005, help="the chain's; 0 for none")
    options = parser.parse_args()
    studies[options.study](options)
