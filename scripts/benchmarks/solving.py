"""Time a solve beside a cold price of the same contract, in one process."""

from __future__ import annotations

import argparse
import time
from typing import Any

import lightning_amer as la
from benchmarks.runs import print_table
from benchmarks.speed import DESK_NOTE
from lightning_amer.configuration import building
from lightning_amer.configuration.config import Arguments


def questions() -> dict[str, tuple[dict[str, Any], dict[str, Any], float]]:
    """Return each contract, what is asked of it, and the tolerance of a price that is as close."""
    put = {"process": la.BlackScholes(36, 0.06, 0.3), "payoff": la.Put(40), "exercise": la.Exercise(1, 50)}
    note = building.contract(Arguments(DESK_NOTE.arguments()).settings)
    return {
        "put": (put, {"key": "process.volatility", "price": 4.477811, "tolerance": 0.0002}, 0.0022),
        "desk note": (note, {"key": "payoff.coupon", "price": 980, "tolerance": 0.5}, 2),
    }


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark solving", description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    rows = []
    for seed in range(parser.parse_args().seeds):
        for name, (contract, question, tolerance) in questions().items():
            started = time.perf_counter()
            la.price(
                **contract,
                tolerance=tolerance,
                valuation=la.Valuation(greeks=False, hedge=False, outcomes=False),
                seed=seed,
            )
            bare = time.perf_counter()
            la.price(**contract, tolerance=tolerance, seed=seed)
            whole = time.perf_counter()
            found = la.solve(**contract, **question, seed=seed).to_dict()
            seconds = bare - started, whole - bare, time.perf_counter() - whole
            rows.append([name, seed, "[{low:.6g}, {high:.6g}]".format(**found), *(f"{each:.1f}" for each in seconds)])
    print_table(["contract", "seed", "answer", "interval alone, s", "cold price, s", "solve, s"], rows)
