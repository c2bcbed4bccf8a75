"""The time to a width: on a desk's contracts and on random ones beside an earlier commit, and beside QuantLib."""

from __future__ import annotations

import argparse
import json
import random
import statistics
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks import speed
from benchmarks.published import variant
from benchmarks.runs import BOUNDS_ONLY, ROOT, Job, Runner, measure, print_table, width

DESK = {
    "desk_note": speed.DESK_NOTE,
    **{
        name: speed.CONTRACTS[name].but({"model.tolerance": float(f"{speed.PRICES[name] / 1e4:.2g}")})
        for name in ("note_5_0.6", "heston", "max_call_5", "put", "gas_year")
    },
    "flat_local_volatility_10": speed.OWN["flat_local_volatility_10"][1].but({"model.tolerance": 0.005}),
}
BOOK = "book_of_20_strikes"
FIVE_GREEKS = {"model.valuation.by_asset": False}  # those that every release gives
MAX_CALL_VALUE = 26.154  # to 0.002: see the known values in docs/benchmarks.md


def _book(runner: Runner, seed: int, flags: dict[str, Any]) -> dict[str, Any]:
    """Return the seconds and the memory of a book of 20 puts."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "puts.csv").write_text("\n".join(map(str, ["payoff.strike", *range(31, 51)])))
        command = [sys.executable, "-m", "lightning_amer", "book", f"--config={ROOT / 'configs' / 'put.yaml'}"]
        command += [f"--input={folder}/puts.csv", f"--output={folder}/prices.csv", f"--seed_everything={seed}"]
        flags = flags | {"model.tolerance": 0.005, "trainer.enable_progress_bar": False}
        return measure([*command, *(f"--{key}={json.dumps(x)}" for key, x in flags.items())], 1, runner.source)


def desk(runner: Runner, options: argparse.Namespace) -> None:
    """A desk's contracts to a width, on one thread and with the five Greeks, back to back with --commit."""
    runner = runner.on_threads(1)
    earlier, rows = runner.at_commit(options.commit), []
    for name in options.rows or [*DESK, BOOK]:
        then, now = list[dict[str, Any]](), list[dict[str, Any]]()
        for seed in range(runner.repeats):
            for runs, each, flags in ((then, earlier, {}), (now, runner, FIVE_GREEKS)):
                runs.append(_book(each, seed, flags) if name == BOOK else each.fit(DESK[name].but(flags), seed))
        seconds = [statistics.median(run["wall"] for run in runs) for runs in (then, now)]
        met = ["" if name == BOOK else sum(run["tolerance"]["met"] for run in runs) for runs in (then, now)]
        megabytes = max(run["megabytes"] for run in now)
        rows.append(
            [name, *(f"{each:.0f}" for each in seconds), f"{seconds[1] / seconds[0]:.2f}", *met, f"{megabytes:.0f}"]
        )
    print_table(["contract", f"seconds at {options.commit}", "now", "ratio", "seeds that met it", "now", "MB"], rows)


def random_contract(number: int) -> tuple[str, Job]:
    """Return a seeded contract, with the config that it varies. Ten kinds take turns."""
    source = random.Random(number)

    def between(low: float, high: float) -> float:
        return round(source.uniform(low, high), 3)

    def shares(**others: object) -> dict[str, object]:
        return {"rate": between(0.01, 0.07), "volatility": between(0.15, 0.4), **others}

    def option(spot: float) -> dict[str, dict[str, object]]:
        dates: dict[str, object] = {"maturity": between(0.5, 2), "dates": source.randint(4, 20)}
        return {"payoff": {"strike": spot * between(0.9, 1.15)}, "exercise": dates}

    def swaption() -> dict[str, dict[str, object]]:
        end, side = source.randint(5, 12), source.choice(["payer", "receiver"])
        terms: dict[str, object] = {"strike": between(0.03, 0.045), "end": end, "side": side}
        return {"payoff": terms, "exercise": {"maturity": end - 1, "dates": end - 1}}

    kinds: dict[str, Callable[[], dict[str, dict[str, object]]]] = {
        "put": lambda: {"process": shares(), **option(36)},
        "max_call": lambda: {
            "process": shares(assets=source.randint(2, 8), correlation=between(0, 0.6)),
            **option(100),
        },
        "heston": lambda: {
            "process": {"variance": between(0.02, 0.08), "long_run_variance": 0.04, "vol_of_vol": between(0.2, 0.7)},
            **option(100),
        },
        "merton": lambda: {
            "process": shares(jump_intensity=between(0.1, 1), jump_mean=-between(0, 0.3)),
            **option(100),
        },
        "local_volatility": lambda: {"process": {"rate": between(0.01, 0.07)}, **option(100)},
        "note": lambda: {"process": shares(assets=source.randint(1, 4)), "payoff": {"knock_in": between(0.55, 0.8)}},
        "autocall": lambda: {
            "process": shares(assets=source.randint(1, 3), correlation=between(0.2, 0.7)),
            "payoff": {"coupon_barrier": between(0.6, 0.85), "observations": source.choice([12, 756])},
        },
        "barrier": lambda: {"process": shares(), "payoff": {"lower": between(60, 85)}},
        "g2": lambda: {"process": {"correlation": -between(0.3, 0.8)}, **swaption()},
        "swing": lambda: {
            "process": {"volatility": between(0.5, 1)},
            "exercise": {"dates": source.randint(30, 90), "rights": 20, "min_rights": source.randint(0, 15)},
        },
    }
    config = list(kinds)[number % len(kinds)]
    return config, variant(config, **kinds[config]()).but(BOUNDS_ONLY)


def narrower(runner: Runner, options: argparse.Namespace) -> None:
    """Twenty random contracts, for their bounds alone: to a tolerance beside --commit, and to 0.8 of that tolerance.

    The tolerance is the width that --commit reaches with none.
    """
    runner = runner.on_threads(1)
    earlier, rows = runner.at_commit(options.commit), []
    for number in range(20):
        kind, job = random_contract(number)
        tolerance = width(earlier.fit(job, number))
        then, same, less = (
            each.fit(job.but({"model.tolerance": share * tolerance}), number)
            for each, share in ((earlier, 1), (runner, 1), (runner, 0.8))
        )
        ratios = same["wall"] / then["wall"], less["wall"] / same["wall"]
        met = " ".join("yes" if run["tolerance"]["met"] else "no" for run in (then, same, less))
        rows.append([kind, f"{tolerance:.2g}", f"{then['wall']:.0f}", *(f"{each:.2f}" for each in ratios), met])
    header = ["contract", "tolerance", f"seconds at {options.commit}", "now, over that", "narrower, over now", "met"]
    print_table(header, rows)


def accuracy(runner: Runner, options: argparse.Namespace) -> None:
    """The max-call by QuantLib's Longstaff-Schwartz on more and more paths, and by us to smaller tolerances."""
    rows = []
    for paths in (10_000, 100_000, 500_000):
        run = measure([sys.executable, "-m", "oracles.quantlib_engines", "max_call", "longstaff_schwartz", str(paths)])
        value, error = json.loads(run["output"])
        found = f"{value:.3f} ± {error:.3f}", f"{abs(value - MAX_CALL_VALUE):.3f}", "none"
        rows.append([f"QuantLib, {paths:,} pairs of paths", *found, f"{run['wall']:.1f}"])
    for tolerance in (0.1, 0.01, 0.0026):
        run = runner.on_threads(1).fit(speed.TARGETS["max_call_5"].but(BOUNDS_ONLY | {"model.tolerance": tolerance}))
        found = f"{run['price']:.3f}", f"{abs(run['price'] - MAX_CALL_VALUE):.3f}", f"{width(run) / 2:.4f}"
        rows.append([f"ours, tolerance {tolerance}", *found, f"{run['wall']:.1f}"])
    print_table(["pricer", "price", "error", "bound on the error", "seconds"], rows)
