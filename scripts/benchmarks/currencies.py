"""Several currencies: known values, coverage on random contracts, and the time of a netting set by its size."""

from __future__ import annotations

import argparse
import datetime
import resource
import time
from typing import Any

import numpy as np
from oracles import cross_asset as exact

import lightning_amer as la
from benchmarks import random_hybrids
from benchmarks.runs import Job, Runner, print_table, width
from benchmarks.times_to_width import after_start_up, pricing

TODAY = datetime.date(2027, 1, 4)
INDICES = {"EUR": "EURIBOR6M", "USD": "SOFR", "GBP": "SONIA"}
SPOTS = {"EURUSD": 1.08, "EURGBP": 0.86}
YEN = exact.Market(
    {"JPY": exact.Rates(0.02, 0.01, 0.007), "USD": exact.Rates(0.05, 0.05, 0.012)},
    {"USD": (105.0, 0.1)},
    {},
    np.array([[1, 0.25, -0.15], [0.25, 1, -0.15], [-0.15, -0.15, 1]]),
)
NOTE = Job("currencies/dual_currency_note")
THIRTY_YEARS = [
    {"dates": 30, "do": 'pay(max(12 * fx("USDJPY") / 105 - 8, 0))'},
    {"dates": list(range(1, 30)), "issuer_may": 100},
    {"dates": [30], "do": "pay(100)"},
]
KNOWN = {  # each with its tolerance, and its value on a grid
    "a Bermudan put under random rates": (Job("currencies/hybrid_put"), 0.01, 18.6789),
    "a callable dual-currency note": (NOTE, 0.03, 97.4973),
    "the same over 30 years": (NOTE.but({"payoff.events": THIRTY_YEARS, "exercise.maturity": 30}), 0.1, None),
}
ONLY_BOUNDS = la.Valuation(greeks=False, hedge=False, outcomes=False)


def desk_market() -> la.CrossAsset:
    """Return three currencies on par quotes, with two exchange rates on implied volatilities, and two shares."""

    def curve(index: str, level: float) -> dict[str, Any]:
        rates = [level + slope for slope in (0.0, -0.001, 0.0005, 0.002, 0.003)]
        return {"index": index, "tenors": ["1Y", "2Y", "5Y", "10Y", "20Y"], "par_rates": rates}

    rates: dict[str, dict[str, Any]] = {
        "EUR": {"rate": curve("ESTR", 0.024), "projection": {"EURIBOR6M": curve("EURIBOR6M", 0.026)}},
        "USD": {"rate": curve("SOFR", 0.04)},
        "GBP": {"rate": curve("SONIA", 0.038)},
    }
    implied = {"times": ["1Y", "5Y", "10Y"], "implied": [0.08, 0.09, 0.11]}
    return la.CrossAsset(
        {code: each | {"mean_reversion": 0.03, "volatility": 0.009} for code, each in rates.items()},
        {pair: {"spot": spot, "volatility": implied} for pair, spot in SPOTS.items()},
        {"A": {"spot": 100, "volatility": 0.25}, "B": {"spot": 40, "volatility": 0.3, "dividend_yield": 0.02}},
        [["EUR", "USD", 0.5], ["EUR", "GBP", 0.6], ["USD", "GBP", 0.5], ["EURUSD", "EURGBP", 0.5], ["A", "B", 0.6]],
    )


def desk_trades(count: int, seed: int = 0) -> dict[str, la.Trade]:
    """Return a set in which every 30 trades are five Bermudans, a callable note, four forwards and 20 swaps."""
    rng, trades, today = np.random.default_rng(seed), {}, la.Exercise(valuation_date=str(TODAY))
    for k in range(count):
        code, years, held = list(INDICES)[k % 3], int(rng.integers(2, 11)), int(rng.choice([1, 1, -1]))
        start = TODAY + datetime.timedelta(int(rng.integers(10, 300)))
        end, level = str(start.replace(year=start.year + years)), 0.026 if code == "EUR" else 0.04
        swap = round(level + rng.uniform(-0.005, 0.005), 4), str(start), end, 1, str(rng.choice(["payer", "receiver"]))
        terms: dict[str, Any] = {
            "notional": 1e6 * int(rng.integers(1, 11)),
            "index": INDICES[code],
            "day_count": "ACT/360",
        }
        if k % 30 < 5:
            trades[f"Bermudan {k}"] = la.Trade(la.Swaption(*swap, **terms, notice_days=5), today, held)
        elif k % 30 == 5:
            note = la.WorstOfNote(rng.uniform(4e4, 5e4), 12, 2e6, coupon_barrier=0.7, knock_in=0.6)
            trades[f"note {k}"] = la.Trade(note, la.Exercise(3, 12, by="issuer", valuation_date=str(TODAY)), -1)
        elif k % 30 < 10:
            pair = list(SPOTS)[k % 2]
            events = [
                {"dates": [end], "do": "pay(3e6)"},
                {"dates": [end], "do": f"pay(-3e6 * {SPOTS[pair] * 1.013**years:.4f})", "currency": pair[3:]},
            ]
            trades[f"forward {k}"] = la.Trade(la.TermSheet(events), today, held)
        else:
            trades[f"swap {k}"] = la.Trade(la.Swap(*swap, **terms), today)
    return trades


def known(options: argparse.Namespace) -> None:
    runner, rows = Runner(options), []
    for name, (job, tolerance, value) in KNOWN.items():
        runs = [after_start_up(runner, pricing(job, tolerance, {}), seed) for seed in range(options.repeats)]
        held = sum(low <= value <= high for low, high in (run["confidence_interval"] for run in runs)) if value else ""
        interval = "[{:.4f}, {:.4f}]".format(*runs[0]["confidence_interval"])
        met, seconds = sum(width(run) <= tolerance for run in runs), np.median([run["after_start_up"] for run in runs])
        rows.append([name, tolerance, value or "", interval, held, met, f"{seconds:.0f}"])
    print_table(["contract", "tolerance", "true value", "first interval", "held", "met", "seconds, with Greeks"], rows)


def coverage(options: argparse.Namespace) -> None:
    rows: list[list[Any]] = []
    for seed in range(options.cases):
        case = random_hybrids.random_case(seed)
        low, high = la.price(*case.contract, valuation=ONLY_BOUNDS, seed=seed).confidence_interval
        held = low <= case.value <= high
        rows.append([seed, case.kind, f"{case.value:.6g}", f"[{low:.6g}, {high:.6g}]", held, (high - low) / case.value])
    print_table(["seed", "kind", "true value", "interval", "held", "relative width"], rows)
    print(f"{sum(row[4] for row in rows)} of {len(rows)} held; median width {np.median([row[5] for row in rows]):.3%}")


def _timed_row(name: str, market: la.CrossAsset, trades: dict[str, la.Trade], dates: int, seed: int) -> list[object]:
    started = time.perf_counter()
    cva = la.exposure(market, trades, dates, hazard=0.02, seed=seed).to_dict()["cva"]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    interval, share = f"[{cva['low']:,.7g}, {cva['high']:,.7g}]", (cva["high"] - cva["low"]) / cva["value"]
    return [name, interval, f"{share:.2%}", f"{time.perf_counter() - started:.0f}", f"{megabytes:,.0f}"]


def sets(options: argparse.Namespace) -> None:
    sheet = la.TermSheet([{"dates": [10], "do": "pay(1)", "currency": "USD"}, {"dates": [10], "do": "pay(-80)"}])
    name = f"a currency forward, whose true CVA is {exact.cva_of_forward(YEN, 'USD', 80, 10, 0.02, 0.4):.6f}"
    forward = la.CrossAsset(**YEN.arguments()), {"forward": la.Trade(sheet, la.Exercise())}
    rows = [_timed_row(name, *forward, 10, seed) for seed in range(options.repeats)]
    rows += [_timed_row(f"{count} trades", desk_market(), desk_trades(count), 40, 0) for count in options.trades]
    print_table(["netting set", "CVA", "width", "seconds", "peak MB so far"], rows)


def main() -> int:
    studies = {study.__name__: study for study in (known, coverage, sets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--cases", type=int, default=30, help="random contracts, for coverage")
    parser.add_argument("--trades", type=int, nargs="*", default=[30, 300], help="the sizes of the sets")
    Runner.add_options(parser)
    options = parser.parse_args()
    studies[options.study](options)
    return 0
