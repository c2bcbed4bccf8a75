"""The paper's recursions for Y, the holder's value, and X, the seller's.

Every amount is discounted to time 0. An offer is the reward where exercise is in question, and minus infinity
elsewhere, so that one set of exercise dates serves both recursions.
"""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor


class Paths(NamedTuple):
    """What the recursions need to know of a set of paths."""

    offers: Tensor  # (steps + 1, paths)
    continuations: Tensor  # (steps, paths)
    increments: Tensor  # (steps, paths)


def holder_step(held: Tensor, offer: Tensor, continuation: Tensor) -> Tensor:
    """Return Y: the offer where the policy stops, else ``held``. All are ``(paths,)``."""
    return torch.where(offer > continuation, offer, held)


def seller_step(held: Tensor, offer: Tensor) -> Tensor:
    """Return X: the larger of the offer and ``held``. All are ``(paths,)``."""
    return torch.maximum(offer, held)


def holder_values(paths: Paths, trust: Tensor | None = None) -> Tensor:
    """Return Y at every time, ``(steps + 1, paths)``. The mean of its first row is the lower bound.

    ``trust (steps,)`` is for training targets only: it moves the held value that share of the way to Phi,
    which trades a little bias for much less noise.
    """
    values = [paths.offers[-1]]
    for step in reversed(range(len(paths.increments))):
        held = values[-1] - paths.increments[step]
        if trust is not None:
            held = held.lerp(paths.continuations[step], trust[step])
        values.append(holder_step(held, paths.offers[step], paths.continuations[step]))
    return torch.stack(values[::-1])


def seller_value(paths: Paths) -> Tensor:
    """Return X at time 0, ``(paths,)``. Its mean is the upper bound."""
    value = paths.offers[-1]
    for step in reversed(range(len(paths.increments))):
        value = seller_step(value - paths.increments[step], paths.offers[step])
    return value
