"""Does a tuning constant earn its place? Each run is made with it, and with the value at which it would do nothing."""

from __future__ import annotations

import argparse
import importlib
import math
import statistics
import sys
import time
from typing import Any
from unittest import mock

import torch

from benchmarks.runs import ROOT, print_table
from lightning_amer.configuration import building
from lightning_amer.configuration.config import Arguments
from lightning_amer.methods.solo import fit_alone

BOUNDS_ONLY = [f"--model.valuation.{name}=false" for name in ("greeks", "hedge", "outcomes")]


def cost(config: str, flags: list[str], seed: int) -> tuple[float, float]:
    """Return the processor's seconds and the width of one run, on one thread."""
    settings = Arguments([f"--config={ROOT / 'configs' / config}.yaml", *BOUNDS_ONLY, *flags]).settings
    started = time.process_time()
    method = building.method(settings, {**building.contract(settings), "seed": seed})
    fit_alone(method, building.data(settings), torch.device("cpu"))
    assert method.result is not None
    return time.process_time() - started, method.result.width


def main() -> None:
    parser = argparse.ArgumentParser(sys.argv[0], description=__doc__, epilog="Further flags go to the config.")
    parser.add_argument("constant", help="such as methods.method_two.EPOCHS_WITH_TOLERANCE")
    parser.add_argument("value", type=float, help="the value to set beside its own")
    parser.add_argument("config", help="one of configs/, such as put")
    parser.add_argument("--repeats", type=int, default=4, help="seeds")
    options, flags = parser.parse_known_args()
    module, _, name = options.constant.rpartition(".")
    value: Any = int(options.value) if math.isfinite(options.value) and options.value.is_integer() else options.value
    torch.set_num_threads(1)
    ratios = []
    for seed in range(options.repeats):
        seconds, width = cost(options.config, flags, seed)
        with mock.patch.object(importlib.import_module(f"lightning_amer.{module}"), name, value):
            other_seconds, other_width = cost(options.config, flags, seed)
        ratios.append((other_seconds / seconds, other_width / width))
    columns = [
        f"{statistics.geometric_mean(each):.2f} ({min(each):.2f} to {max(each):.2f})"
        for each in zip(*ratios, strict=True)
    ]
    print_table(
        ["constant", "set to", "contract", "time, as a ratio", "width, as a ratio"],
        [[name, value, options.config, *columns]],
    )
