"""Where the baseline's kinks and ridges lie. Checkpoints store the places, so these choices are free to change."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.networks.baseline import MONEYNESS

KINKS_ON_A_LINE = 21
DIRECTIONS, KINKS_ALONG_EACH, FAN_ROUNDING = 6, 6, 0.8  # of a fan; the last is in standard deviations of the states
REACH = 2.2  # of the evenly spaced ones, likewise
# Near the exercise boundary: each one's distance from it and its width, in standard deviations of one step.
NEAR_KINKS = [(distance, 1.2) for distance in (-2, -1, 0, 1, 2)]
NEAR_RIDGES = [(0, 0.05), (0, 0.3), (-0.7, 0.4), (0.7, 0.4), (-1.6, 0.6), (1.6, 0.6)]
STILL = 1e-3  # a direction with less deviation gets no kinks, which would be vast on the rare state that does differ
LEAST_WIDTH = 1e-4  # for states that hardly differ


class Bend(NamedTuple):
    """Where the next step's value bends most, along the first axis."""

    boundary: float | None  # of exercise, if there is just one
    move: float  # the standard deviation of one step


def kinks_on_a_line(affine: Tensor, axis: int, bend: Bend) -> Tensor:
    """Return kinks ``(kinks, size)`` along one ``axis`` of the states ``affine (size, paths)``."""
    level, width = _places(affine[axis], bend, KINKS_ON_A_LINE, NEAR_KINKS, rounding=1.0)
    kinks = affine.new_zeros(KINKS_ON_A_LINE, len(affine))
    kinks[:, 0], kinks[:, axis] = -level / width, 1 / width
    return kinks


def kinks_in_a_fan(affine: Tensor, linear_value: Tensor) -> Tensor:
    """Return kinks ``(kinks, size)`` for states ``affine (size, paths)`` that no one input describes.

    They fan out in the plane of the moneyness, which settles what exercise pays, and of the best linear forecast of the
    value, which settles what it gives up. ``linear_value (size,)`` has that forecast's coefficients.
    """

    def standardised(direction: Tensor) -> Tensor:
        deviation, mean = torch.std_mean(direction @ affine)
        return torch.cat([direction[:1] - mean, direction[1:]]) / (deviation if deviation > STILL else math.inf)

    along, forecast = standardised(torch.eye(len(affine), dtype=affine.dtype)[MONEYNESS]), standardised(linear_value)
    across = standardised(forecast - along * ((forecast @ affine) * (along @ affine)).mean())
    angles = torch.arange(DIRECTIONS, dtype=affine.dtype)[:, None, None] * math.pi / DIRECTIONS
    kinks = (angles.cos() * along + angles.sin() * across).repeat(1, KINKS_ALONG_EACH, 1)
    kinks[..., 0] -= torch.linspace(-REACH, REACH, KINKS_ALONG_EACH)
    return kinks.flatten(0, 1) / FAN_ROUNDING


def ridges(axes: Tensor, bend: Bend, count: int) -> Tensor:
    """Return the levels and widths ``(2, axes, count)`` of ridges, for rows that lie at ``axes (axes, ...)``."""
    first = _places(axes[0], bend, count, NEAR_RIDGES[: count // 2], rounding=0.5)
    return torch.stack([first, *(_places(other, bend, count, [], rounding=0.5) for other in axes[1:])], 1)


def _places(levels: Tensor, bend: Bend, count: int, near: Sequence[tuple[float, float]], rounding: float) -> Tensor:
    """Return levels and widths ``(2, count)``. Those that are not ``near`` a boundary are evenly spaced."""
    places = []
    if bend.boundary is not None:
        places = [(bend.boundary + distance * bend.move, width * bend.move) for distance, width in near]
    deviation, mean = (each.item() for each in torch.std_mean(levels))
    even = count - len(places)
    spacing = 2 * REACH * deviation / (even - 1)
    places += [(mean - REACH * deviation + number * spacing, rounding * spacing) for number in range(even)]
    return torch.tensor([(level, max(width, LEAST_WIDTH)) for level, width in places], dtype=torch.float32).T
