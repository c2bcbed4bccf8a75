"""The time to a width: on a desk's work and on random contracts, on a GPU, and beside QuantLib."""

from __future__ import annotations

import argparse
import json
import random
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from benchmarks import decision_cases, speed
from benchmarks.published import variant
from benchmarks.runs import BOUNDS_ONLY, Job, Runner, measure, print_table, width

BOUNDS = {"greeks": False, "hedge": False, "outcomes": False}
FIVE_GREEKS = {"by_asset": False}
_STORES = {name: job for name, (job, _) in decision_cases.KNOWN.items()}
PRICED = {  # each with its tolerance, which but for the desk note's is one basis point, and what is computed
    "hull_white_swaption": (speed.CONTRACTS["hull_white_swaption"], 0.045, BOUNDS),
    "g2_swaption": (speed.CONTRACTS["g2_swaption"], 0.04, BOUNDS),
    "take_or_pay": (_STORES["take_or_pay"], 0.017, BOUNDS),
    "storage": (_STORES["storage"], 0.14, BOUNDS),
    "put": (speed.CONTRACTS["put"], 0.00045, FIVE_GREEKS),
    "heston": (speed.CONTRACTS["heston"], 0.00016, BOUNDS),
    "desk_note": (speed.DESK_NOTE, 1.2, {}),
    "max_call_5": (speed.CONTRACTS["max_call_5"], 0.0026, FIVE_GREEKS),
}
OTHER_WORK: dict[str, dict[str, Any]] = {
    "book_of_20_strikes": {"work": "book"},
    "exposure_of_10_trades": {"work": "exposure", "bermudans": 2},
    "exposure_of_100_trades": {"work": "exposure", "bermudans": 20},
}
DESK = [*PRICED, *OTHER_WORK]
LARGE = {"max_call_100": (speed.CONTRACTS["max_call_100"], 0.017, FIVE_GREEKS)}
ON_A_GPU = [*PRICED, *LARGE, "exposure_of_10_trades"]
VALUES = {"hull_white_swaption": 452.0063, "g2_swaption": 398.1618, "max_call_5": 26.154}  # the last is good to 0.002


def pricing(job: Job, tolerance: float | None, valuation: dict[str, Any]) -> dict[str, Any]:
    """Return the task of pricing a job's contract, as timed.py takes it."""
    command = [sys.executable, "-m", "benchmarks.plain_contract", *job.arguments()]
    contract = json.loads(measure(command)["output"])
    return {"work": "price", "contract": contract, "tolerance": tolerance, "valuation": valuation}


def _task(name: str) -> dict[str, Any]:
    return OTHER_WORK.get(name) or pricing(*(PRICED | LARGE)[name])


def after_start_up(runner: Runner, task: dict[str, Any], seed: int) -> dict[str, Any]:
    """Return the outcome of a task in a process of its own, with its seconds ``after_start_up`` and its memory."""
    command = [sys.executable, "-m", "benchmarks.timed", json.dumps(task | {"seed": seed})]
    cost = measure(command, runner.threads, runner.source)
    return json.loads(cost["output"]) | {"megabytes": cost["megabytes"]}


def _seconds(runs: list[dict[str, Any]]) -> float:
    return statistics.median(run["after_start_up"] for run in runs)


def desk(runner: Runner, options: argparse.Namespace) -> None:
    """A desk's work to a width, on one thread and after start-up. With --commit, beside that commit.

    The two then run back to back, or with --jobs 2 side by side.
    """
    runners = [runner.on_threads(1)]
    runners += [runners[0].at_commit(options.commit)] if options.commit else []
    header = ["work", "seconds", "seeds that met the width", "MB"]
    print_table([*header, f"seconds at {options.commit}", "ratio"] if options.commit else header, [], end="")
    for name in options.rows or DESK:
        task = _task(name)
        with ThreadPoolExecutor(runner.jobs) as pool:
            seeds = [list(pool.map(after_start_up, runners, [task] * 2, [seed] * 2)) for seed in range(runner.repeats)]
        now, *earlier = map(list, zip(*seeds, strict=True))
        met = sum(run["tolerance"]["met"] for run in now) if now[0].get("tolerance") else ""
        row = [name, f"{_seconds(now):.1f}", met, f"{max(run['megabytes'] for run in now):.0f}"]
        for then in earlier:
            ratio = statistics.median(a["after_start_up"] / b["after_start_up"] for a, b in seeds)
            row += [f"{_seconds(then):.1f}", f"{ratio:.2f}"]
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def gpu(runner: Runner, options: argparse.Namespace) -> None:
    """A desk's work to the same width on one CUDA device and on the CPU, side by side and after start-up."""
    import torch

    if not torch.cuda.is_available():
        print("There is no CUDA device, so nothing was measured.")
        return
    names, all_agree = options.rows or ON_A_GPU, True
    print(f"{torch.cuda.get_device_name()}, with torch {torch.__version__}")
    print_table(["work", "seconds, GPU", "seconds, CPU", "width, GPU", "width, CPU", "MB on the GPU", "agree"], [], "")
    with ThreadPoolExecutor(2) as pool:
        tasks = list(pool.map(_task, names))
        on_the_cpu = [pool.submit(after_start_up, runner, task, 0) for task in tasks]
        for name, task, other in zip(names, tasks, on_the_cpu, strict=True):
            runs = after_start_up(runner, task | {"device": "cuda"}, 0), other.result()
            (low, high), (other_low, other_high) = intervals = [_main_interval(run) for run in runs]
            slack = (high - low + other_high - other_low) / 2  # which makes two 95% intervals all but sure to meet
            agree = low - slack <= other_high and other_low - slack <= high
            all_agree &= agree
            row = [name, *(f"{run['after_start_up']:.1f}" for run in runs), *(f"{b - a:.2g}" for a, b in intervals)]
            print(f"| {' | '.join(row)} | {runs[0]['device_megabytes']:.0f} | {'yes' if agree else 'NO'} |", flush=True)
    if not all_agree:
        raise SystemExit("error: a result on the GPU differs from that on the CPU.")


def _main_interval(run: dict[str, Any]) -> tuple[float, float]:
    """Return the interval of a price, or that of an exposure's CVA."""
    return (run["cva"]["low"], run["cva"]["high"]) if "cva" in run else run["confidence_interval"]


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
    earlier, rows = runner.at_commit(options.commit or speed.FIRST_RELEASE), []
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
    header = ["contract", "tolerance", "seconds then", "now, over that", "narrower, over now", "met"]
    print_table(header, rows)


def accuracy(runner: Runner, options: argparse.Namespace) -> None:
    """The time to an accuracy on one, two and five factors: by QuantLib's grids and its regression, and by us."""
    efforts = {
        "hull_white_swaption": ([25, 100, 400], [0.45, 0.045, 0.0045]),
        "g2_swaption": ([25, 50, 100], [0.4, 0.04]),
        "max_call_5": ([10_000, 100_000], [0.026, 0.0026]),
    }
    rows = []
    for name, (sizes, tolerances) in efforts.items():
        for size in sizes:
            value, seconds = json.loads(
                measure([sys.executable, "-m", "oracles.quantlib_times", name, str(size)], 1)["output"]
            )
            effort = f"{size:,} pairs of paths" if name == "max_call_5" else f"{size} points a factor"
            rows.append([name, f"QuantLib, {effort}", f"{abs(value - VALUES[name]):.2g}", "none", f"{seconds:.2g}"])
        task = pricing(speed.CONTRACTS[name], None, BOUNDS)
        for tolerance in tolerances:
            run = after_start_up(runner.on_threads(1), task | {"tolerance": tolerance}, 0)
            figures = abs(run["price"] - VALUES[name]), width(run) / 2, run["after_start_up"]
            rows.append([name, f"ours, tolerance {tolerance}", *(f"{each:.2g}" for each in figures)])
    print_table(["contract", "pricer", "error", "bound on the error", "seconds"], rows)
