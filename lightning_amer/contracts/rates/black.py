"""Black's formula on paths, for an option that a bond's own terms hold."""

from __future__ import annotations

import torch
from torch import Tensor


def black_call(forward: Tensor, strike: float, deviation: float) -> Tensor:
    """Return the mean ``(paths,)`` of a call's payoff, given the ``forward (paths,)`` and the deviation of its log."""
    above = (forward / strike).log() / deviation + deviation / 2
    return forward * torch.special.ndtr(above) - strike * torch.special.ndtr(above - deviation)
