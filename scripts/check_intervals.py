"""Does the 95% interval hold the truth 95% of the time? Random contracts with exact values, at small budgets."""

from __future__ import annotations

import argparse
import json
import math
import multiprocessing
import sys
from pathlib import Path
from typing import Any

import numpy as np
import oracles
import torch
from runs import print_table

import lightning_amer as la

# From networks that have hardly left their random weights to ones whose gap is below the sampling error,
# where the interval has no slack to hide behind. Each is (epochs of Method II, batches in an epoch).
BUDGETS = {"untrained": (1, 1), "poor": (3, 10), "good": (10, 30), "tolerance": (10, 30)}
FARTHEST = 4.5


def random_case(seed: int) -> tuple[tuple[la.Process, la.Payoff, la.Exercise], float, str]:
    """Return a contract, its exact value and its kind."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(["put", "call", "geometric basket", "rarely paid"], p=[0.3, 0.2, 0.3, 0.2])
    assets = int(rng.integers(2, 8)) if kind == "geometric basket" else 1
    spots = (10 ** rng.uniform(-0.5, 3.5) * rng.uniform(0.8, 1.25, assets)).tolist()
    volatilities, yields = rng.uniform(0.08, 0.6, assets).tolist(), rng.uniform(0, 0.1, assets).tolist()
    rate, correlation, maturity = rng.uniform(-0.02, 0.1), rng.uniform(-0.1, 0.9), rng.uniform(0.1, 3)
    gaps = rng.uniform(0.2, 1, rng.integers(2, 11))
    dates = (maturity * np.cumsum(gaps) / gaps.sum()).tolist()
    one = oracles.geometric_mean(spots, volatilities, yields, correlation)
    distance = -rng.uniform(2.5, 4.5) if kind == "rarely paid" else rng.uniform(-1, 1)
    deviation = one["volatility"] * math.sqrt(maturity)
    strike = one["spot"] * math.exp((rate - one["dividend_yield"]) * maturity - deviation**2 / 2 + distance * deviation)
    payoff = la.Call(strike) if kind == "call" else la.GeometricPut(strike) if assets > 1 else la.Put(strike)
    paid = oracles.call(strike) if kind == "call" else oracles.put(strike)
    truth = oracles.Lattice(paid, one["spot"], rate, one["volatility"], dates, one["dividend_yield"]).value
    process = la.BlackScholes(spots, rate, volatilities, yields, correlation)
    return (process, payoff, la.Exercise(dates[-1], dates)), truth, str(kind)


def run_case(seed: int) -> dict[str, Any]:
    torch.set_num_threads(1)
    contract, truth, kind = random_case(seed)
    method, budget = (la.MethodII, la.MethodI)[seed % 2], list(BUDGETS)[seed // 2 % len(BUDGETS)]
    epochs, batches = BUDGETS[budget]
    if method is la.MethodI:
        epochs, batches = 1, max(batches // 2, 1)
    sizes: dict[str, Any] = {"max_paths": 100_000} if budget == "tolerance" else {"paths": 8_192, "gap_paths": 256}
    result = la.price(
        *contract,
        model=method,
        data=la.PathData(batch_size=512, batches=batches, validation_paths=256),
        tolerance=0.002 * truth if budget == "tolerance" else None,
        training=la.Training(epochs=epochs, rounds=1, learning_rate=1e-9 if budget == "untrained" else None),
        valuation=la.Valuation(**sizes, greeks=False, hedge=False),
        seed=seed,
    )
    low, high = result.confidence_interval
    lower, upper, slack = result.lower_bound, result.upper_bound, 2e-6 * truth  # the lattice's own error
    outside = max(
        (lower.value - truth - slack) / (lower.stderr or 1e-300),
        (truth - upper.value - slack) / (upper.stderr or 1e-300),
    )
    groups = [kind, method.__name__, f"{budget} budget", "all"]
    return {
        "seed": seed,
        "groups": groups,
        "covered": low <= truth <= high,
        "outside": outside,
        "width": result.width / truth,
    }


def chance_of_so_few(covered: int, total: int) -> float:
    """Return the chance of this coverage or worse, if the true rate is 95%."""
    log_total = math.lgamma(total + 1)
    return sum(
        math.exp(
            log_total
            - math.lgamma(k + 1)
            - math.lgamma(total - k + 1)
            + k * math.log(0.95)
            + (total - k) * math.log(0.05)
        )
        for k in range(covered + 1)
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=240)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--output", default="results", help="where cases are kept; empty it to measure afresh")
    options = parser.parse_args()
    record = Path(options.output) / "intervals.jsonl"
    record.parent.mkdir(parents=True, exist_ok=True)
    lines = record.read_text().splitlines() if record.exists() else []
    done = {case["seed"]: case for case in (json.loads(line) for line in lines if line.endswith("}"))}
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool, record.open("a") as file:
        for case in pool.imap_unordered(run_case, [seed for seed in range(options.cases) if seed not in done]):
            done[case["seed"]] = case
            print(json.dumps(case), file=file, flush=True)

    cases, rows = [done[seed] for seed in range(options.cases)], []
    for group in dict.fromkeys(case["groups"][k] for k in range(4) for case in cases):
        members = [case for case in cases if group in case["groups"]]
        covered, outside = sum(case["covered"] for case in members), max(case["outside"] for case in members)
        typical = np.median([case["width"] for case in members])
        rows.append([group, len(members), f"{covered / len(members):.1%}", f"{max(outside, 0):.1f}", f"{typical:.2%}"])
    print_table(["", "contracts", "covered", "farthest outside, in standard errors", "median width / value"], rows)
    chance = chance_of_so_few(sum(case["covered"] for case in cases), len(cases))
    print(f"The chance of so few covered, at a true rate of 95%, is {chance:.2f}.")
    return int(chance < 0.05 or max(case["outside"] for case in cases) > FARTHEST)


if __name__ == "__main__":
    sys.exit(main())
