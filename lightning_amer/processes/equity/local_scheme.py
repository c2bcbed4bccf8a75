"""Stepping a spot under a local volatility that is known as numbers, by looking each step up in a table.

The scheme is Platen's explicit one of weak order two (Kloeden and Platen, 1992). Euler's would lose one
part in n of the skew at an expiry that is n steps away. A step moves the log spot by a quadratic in its normal, whose
three coefficients depend on the log spot alone. They are tabulated once, so a step is one look-up and a few products.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from lightning_amer.market.local_surface import LocalSurface
from lightning_amer.runtime.constants import Constant

POINTS = 2_048  # of a table. A finer inner grid has more, so that their spacing is part of the measured bias
STEEPEST = 0.2  # the square term of a step, whose exponential has no mean from a half on
CHANGE_WITH_SPOT, CHANGE_WITH_TIME = 0.12, 0.05  # the usual shares by which the volatility changes in an inner step
KEPT_TABLES = 1_024  # of 150 kB each. The moved markets of the Greeks share those of the assets that did not move


def log_move(
    surface: LocalSurface,
    place: Tensor,
    times: Sequence[float],
    normals: Tensor,
    drifts: Sequence[Tensor] | None = None,
    points: int = POINTS,
) -> Tensor:
    """Return the move ``(assets, paths)`` of the log of spot over forward, from the first of ``times`` to the last.

    Args:
        surface: The local volatility, which the assets share.
        place: Where each path begins on that surface, ``(assets, paths)``.
        times: The ends of the inner steps.
        normals: Those of each inner step, ``(steps, assets, paths)``.
        drifts: For a surface that does not move with the forward, the forward's log growth ``(assets, 1)`` in each
            inner step. Half of it comes before the look-up, which keeps the order of the scheme.
        points: The size of the tables.
    """
    density = (points - 1) / (surface.highest - surface.lowest)
    origin, move = (place - surface.lowest).mul_(density).nan_to_num_(), torch.zeros_like(place)
    for k, period in enumerate(itertools.pairwise(times)):
        position = origin.add(move, alpha=density)
        if drifts:
            position.add_(drifts[k], alpha=density / 2)
            origin.add_(drifts[k], alpha=density)
        position = position.view(-1).clamp_(0, points - 1)
        rows = _table(surface, *surface.first_like(*period), points).like(place).index_select(1, position.int())
        constant, linear, square = rows[:3].addcmul_(rows[3:], position.frac_()).view(3, *place.shape)
        move.add_(constant).addcmul_(linear.addcmul_(square, normals[k]), normals[k])
    return move


def steps_wanted(surface: LocalSurface, place: float, start: float, end: float) -> float:
    """Return how many inner steps keep the volatility nearly constant in each, for paths spread around ``place``."""
    scores = np.linspace(-4, 4, 65)
    places = place + scores * max(surface.deviation(0, end, np.array([place])).item(), 1e-6)
    slopes = np.diff(surface.deviation(start, end, places)) / np.diff(places)
    change = np.average(slopes**2, weights=np.exp(-((scores[1:] + scores[:-1]) ** 2) / 8)) ** 0.5 / CHANGE_WITH_SPOT
    by_spot = change * max(change, 4)  # a few steps cost next to nothing, so even a slight slope gets them
    quarters = itertools.pairwise(np.linspace(start, end, 5).tolist())
    deviations = np.concatenate([surface.deviation(*quarter, np.array([place])) for quarter in quarters])
    return max(float(by_spot), float(np.ptp(deviations) / (deviations.mean() or 1)) / CHANGE_WITH_TIME)


@functools.lru_cache(maxsize=KEPT_TABLES)
def _table(surface: LocalSurface, start: float, end: float, points: int) -> Constant:
    """Return a step's three coefficients, and then their changes to the next point, ``(6, points)``.

    The constant term makes the spot over its forward a martingale.
    """
    places = np.linspace(surface.lowest, surface.highest, points)
    here = surface.deviation(start, end, places)
    up, down = (surface.deviation(start, end, places - here**2 / 2 + sign * here) for sign in (1, -1))
    linear = (up + down + 2 * here) / 4 - (up**2 - down**2) / 8
    square = STEEPEST * np.tanh((up - down) / 4 / STEEPEST)
    levels = np.stack([np.log1p(-2 * square) / 2 - linear**2 / (2 - 4 * square), linear, square])
    return Constant(np.concatenate([levels, np.diff(levels, append=levels[:, -1:])]))
