"""Times one piece of work after start-up, in a process of its own. It uses only what every release of the package has.

``python -m benchmarks.timed TASK`` takes the task as JSON, and prints the outcome as JSON.
"""

from __future__ import annotations

import datetime
import gc
import json
import sys
import time
from typing import Any

import numpy as np
import pandas as pd  # type: ignore[import-untyped]
import torch
import yaml

import lightning_amer as la
from benchmarks.runs import ROOT
from lightning_amer.cli.main import keep_freed_memory
from lightning_amer.inputs import specs

CURVE: dict[str, Any] = {"times": [1, 5, 10, 30], "zero_rates": [0.03, 0.034, 0.037, 0.039]}
TODAY = datetime.date(2027, 1, 4)


def swaps_and_bermudans(bermudans: int, seed: int) -> list[la.Trade]:
    """Return some Bermudans and four times as many swaps, each on dates of its own."""
    rng, trades = np.random.default_rng(seed), []
    for number in range(5 * bermudans):
        is_option = number % 5 == 0
        start = TODAY + datetime.timedelta(int(rng.integers(200, 1800) if is_option else rng.integers(5, 360)))
        start = start.replace(day=min(start.day, 28))
        end = start.replace(start.year + int(rng.integers(3, 11) if is_option else rng.integers(2, 15)))
        terms = (
            rng.uniform(0.03, 0.045),
            str(start),
            str(end),
            1,
            str(rng.choice(["payer", "receiver"])),
            1e6 * rng.integers(1, 20),
        )
        conventions: dict[str, Any] = {"calendar": "TARGET", "day_count": "30/360", "float_frequency": 2}
        payoff = la.Swaption(*terms, **conventions, notice_days=2) if is_option else la.Swap(*terms, **conventions)
        quantity = rng.choice([1, 1, -1]) if is_option else 1
        trades.append(la.Trade(payoff, la.Exercise(valuation_date=str(TODAY)), quantity))
    return trades


def price(
    seed: int, contract: dict[str, Any], tolerance: float | None, valuation: dict[str, Any], device: str = "cpu"
) -> dict[str, Any]:
    """Price a contract that is given as plain data."""
    process, payoff = (specs.build(contract[name], name) for name in ("process", "payoff"))
    exercise = la.Exercise(**contract["exercise"])
    settings = la.Valuation(**valuation)
    result = la.price(process, payoff, exercise, tolerance=tolerance, valuation=settings, seed=seed, device=device)
    return result.to_dict()


def book(seed: int, device: str = "cpu") -> dict[str, Any]:
    """Price the README's put at 20 strikes, with their Greeks."""
    config = yaml.safe_load((ROOT / "configs" / "put.yaml").read_text())
    config |= {"model": {"tolerance": 0.005}, "seed_everything": seed, "trainer": {"accelerator": device}}
    prices = la.book(pd.DataFrame({"payoff.strike": range(31, 51)}), config).prices
    return {"tolerance": {"met": bool((prices["high"] - prices["low"] <= 0.005).all())}}


def exposure(seed: int, bermudans: int, device: str = "cpu") -> dict[str, Any]:
    """Measure the exposure of a large set on 60 dates."""
    trades = swaps_and_bermudans(bermudans, seed)
    return la.exposure(la.HullWhite(CURVE, 0.03, 0.01), trades, 60, 0.02, seed=seed, device=device).to_dict()


def start_up(device: str = "cpu") -> None:
    """Do what the command line does before any work, and have PyTorch and Lightning load what they put off."""
    keep_freed_memory()
    contract = la.BlackScholes(100, 0.05, 0.2), la.Put(100), la.Exercise(1, 2)
    la.price(*contract, device=device, data=la.PathData(64, 2), training=la.Training(1), valuation=la.Valuation(64, 64))
    gc.freeze()


def main() -> None:
    task = json.loads(sys.argv[1])
    work = {"price": price, "book": book, "exposure": exposure}[task.pop("work")]
    start_up(task.get("device", "cpu"))
    started = time.perf_counter()
    found = work(**task)  # type: ignore[operator]
    found["after_start_up"] = time.perf_counter() - started
    if torch.cuda.is_initialized():
        found["device_megabytes"] = torch.cuda.max_memory_allocated() / 2**20
    print(json.dumps(found))


if __name__ == "__main__":
    main()
