"""Andersen's quadratic-exponential scheme for a square-root variance."""

from __future__ import annotations

import torch
from torch import Tensor

SWITCH = 1.5  # Andersen's critical ratio of variance to squared mean
TINY = 1e-12


def quadratic_exponential(ratio: Tensor, normal: Tensor) -> Tensor:
    """Return Andersen's next variance, less its mean, over its standard deviation. All are ``(paths,)``.

    ``ratio`` is its variance over its squared mean. In this form nothing divides by the volatility of variance.
    """
    low = ratio.clamp(max=SWITCH)
    scale = (2 - low + (4 - 2 * low).sqrt_()).rsqrt_()
    skew = scale * low.sqrt_()
    shock = scale * (2 * normal + skew * (normal * normal - 1)) / (1 + skew * skew)
    if ratio.device.type != "cpu":  # picking out the few paths would make the host wait for the device
        return _exponential(ratio.clamp(min=SWITCH), normal).where(ratio > SWITCH, shock)
    wild = (ratio > SWITCH).nonzero()[:, 0]
    if len(wild):
        shock[wild] = _exponential(ratio[wild], normal[wild])
    return shock


def _exponential(ratio: Tensor, normal: Tensor) -> Tensor:
    """Return the same for a variance that may well hit zero: a point mass there, and an exponential tail."""
    above_zero = 2 / (ratio + 1)
    over_mean = (above_zero.log() - torch.special.log_ndtr(-normal)).clamp_(min=0) / above_zero
    return (over_mean - 1) / ratio.sqrt()
