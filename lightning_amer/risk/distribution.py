"""The mean, the standard deviation and the quantiles of a sample of independent paths, each with its error."""

from __future__ import annotations

import math
from typing import Any

import torch
from torch import Tensor

QUANTILES = (0.001, 0.01, 0.05, 0.5, 0.95, 0.99, 0.999)
MISS_AT_EACH_END = 0.025


def describe(sample: Tensor) -> dict[str, Any]:
    """Return a result's entry for ``sample (paths,)``."""
    deviation, mean = (x.item() for x in torch.std_mean(sample))
    quantiles, ordered = sample.quantile(sample.new_tensor(QUANTILES)).tolist(), sample.sort().values
    return {
        "mean": mean,
        "stderr": deviation / math.sqrt(len(sample)),
        "std": deviation,
        "std_stderr": stderr_of_deviation(sample),
        "quantiles": dict(zip(map(str, QUANTILES), quantiles, strict=True)),
        "quantile_intervals": {str(level): quantile_interval(ordered, level) for level in QUANTILES},
    }


def stderr_of_deviation(sample: Tensor) -> float:
    """Return the standard error of the S.D. of ``sample (paths,)``, however heavy its tails."""
    spread, variance = (x.item() for x in torch.std_mean((sample.double() - sample.mean()).square()))
    return spread / math.sqrt(4 * variance * len(sample)) if variance else 0.0


def quantile_interval(ordered: Tensor, level: float) -> list[float | None]:
    """Return a 95% interval for a quantile, from the sorted sample ``ordered (paths,)``.

    The number of paths below the true quantile is binomial, so two order statistics bracket it whatever the
    distribution. An end is None where the sample is too small to reach that far into the tail.
    """
    counts = torch.arange(len(ordered), dtype=torch.float64)
    at_most = torch.distributions.Binomial(len(ordered), counts.new_tensor(level)).log_prob(counts).exp().cumsum(0)
    # at_most[k] is the chance that ordered[k] lies above the quantile.
    low, high = int((at_most <= MISS_AT_EACH_END).sum()) - 1, int((at_most < 1 - MISS_AT_EACH_END).sum())
    return [ordered[rank].item() if 0 <= rank < len(ordered) else None for rank in (low, high)]
