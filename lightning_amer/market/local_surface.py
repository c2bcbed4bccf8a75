"""A local volatility as numbers: smiles that were fitted to quotes, or a table that was given.

A point's place on a surface is a logarithm: of the spot over its forward for smiles, and of the spot for a table.
A surface never changes, and equal ones are the same object, so that what is computed from one can be kept.
"""

from __future__ import annotations

import abc
import bisect
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lightning_amer.inputs.times import count_before
from lightning_amer.market import dupire
from lightning_amer.runtime.constants import Constant, OnHost

Array = NDArray[np.float64]

MARGIN = 0.25  # in the log spot: how far the range reaches beyond the knots, since a step looks to either side
DEEPEST = 1e-4  # of a table's highest spot: below that, the volatility is taken to be what it is there
DIGITS = 12  # to which two steps must agree in length to count as alike


class LocalSurface(OnHost, abc.ABC):
    """The volatility at each time and place. It is flat below ``lowest`` and above ``highest``."""

    lowest: float
    highest: float

    @abc.abstractmethod
    def at(self, time: float, prices: Tensor) -> Tensor:
        """Return the volatility at ``time``, in the shape of ``prices``, which are the exponentials of places."""

    @abc.abstractmethod
    def deviation(self, start: float, end: float, places: Array) -> Array:
        """Return the root of the squared volatility's integral from ``start`` to ``end``, at fixed ``places``."""

    @abc.abstractmethod
    def _still_since(self, start: float, end: float) -> float | None:
        """Return the time since which the volatility has been what it is all through a step, if it holds still."""

    def first_like(self, start: float, end: float) -> tuple[float, float]:
        """Return the earliest step that has the same law as this one."""
        since = self._still_since(start, end)
        return (start, end) if since is None else (since, since + round(end - start, DIGITS))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class Smiles(LocalSurface):
    """One smile up to each expiry. The last one holds for ever."""

    def __init__(self, expiries: Sequence[float], smiles: Sequence[dupire.Smile]) -> None:
        self.smiles, self._starts = smiles, [0.0, *expiries[:-1]]
        self._curves = [(smile.knots.numpy(), smile.logs.numpy()) for smile in smiles]
        self._lines = [_lines(*curve) for curve in self._curves]
        # Rounded outwards, so that the range stays still when a Greek moves the forwards a little.
        self.highest = MARGIN * math.ceil(max(abs(knots).max() for knots, _ in self._curves) / MARGIN + 1.3)
        self.lowest = -self.highest

    def at(self, time: float, prices: Tensor) -> Tensor:
        period = max(count_before(self._starts, time) - 1, 0)
        return _interpolated(prices.log(), self._lines[period]).exp_()

    def deviation(self, start: float, end: float, places: Array) -> Array:
        variance = np.zeros_like(places)
        for (left, right), curve in zip(itertools.pairwise([*self._starts, math.inf]), self._curves, strict=True):
            if (length := min(end, right) - max(start, left)) > 0:
                variance += length * np.exp(2 * np.interp(places, *curve))
        return np.sqrt(variance)

    def _still_since(self, start: float, end: float) -> float | None:
        period = bisect.bisect(self._starts, start)
        return self._starts[period - 1] if period == bisect.bisect_left(self._starts, end) else None


@functools.lru_cache(maxsize=256)  # a run, its Greeks and the rows of a book all ask for the same few
def fitted(expiries: tuple[dupire.Expiry, ...], finely: bool) -> Smiles:
    """Return the smiles that give back the quotes, fitted on the finer grid if ``finely``."""
    smiles = (dupire.finer_smiles if finely else dupire.fitted_smiles)(expiries)
    return Smiles([expiry.time for expiry in expiries], smiles)


def moved(expiries: tuple[dupire.Expiry, ...], unmoved: tuple[dupire.Expiry, ...]) -> Smiles:
    """Return the smiles of quotes that a Greek has moved from ``unmoved``, if it has moved them at all."""
    if expiries == unmoved:
        return fitted(unmoved, False)
    return Smiles([expiry.time for expiry in expiries], dupire.moved_smiles(expiries, unmoved))


class Bilinear(LocalSurface):
    """Volatilities with a row for each time and a column for each spot. They are linear in both, and flat beyond."""

    def __init__(self, times: Sequence[float], spots: Sequence[float], rows: Sequence[Sequence[float]]) -> None:
        self._times, self._spots, self._rows = list(times), np.array(spots), np.array(rows)
        top = spots[-1] or 1.0
        self.lowest, self.highest = math.log(max(spots[0], DEEPEST * top)) - MARGIN, math.log(top) + MARGIN

    def at(self, time: float, prices: Tensor) -> Tensor:
        return _interpolated(prices, _lines_of_table(self, time))

    def _row(self, time: float) -> Array:
        after = bisect.bisect(self._times, time)
        before, after = max(after - 1, 0), min(after, len(self._times) - 1)
        weight = (time - self._times[before]) / (self._times[after] - self._times[before]) if after > before else 0.0
        return (1 - weight) * self._rows[before] + weight * self._rows[after]

    def deviation(self, start: float, end: float, places: Array) -> Array:
        inner = self._times[bisect.bisect(self._times, start) : bisect.bisect_left(self._times, end)]
        spots, variance = np.exp(places), np.zeros_like(places)
        ends = [(time, np.interp(spots, self._spots, self._row(time))) for time in (start, *inner, end)]
        for (left, first), (right, last) in itertools.pairwise(ends):  # between two rows it is linear in time
            variance += (right - left) * (first**2 + first * last + last**2) / 3
        return np.sqrt(variance)

    def _still_since(self, start: float, end: float) -> float | None:
        if len(self._times) == 1 or end <= self._times[0]:
            return 0.0
        return self._times[-1] if start >= self._times[-1] else None


@functools.lru_cache(maxsize=256)
def bilinear(times: tuple[float, ...], spots: tuple[float, ...], rows: tuple[tuple[float, ...], ...]) -> Bilinear:
    """Return the surface of a table."""
    return Bilinear(times, spots, rows)


@functools.lru_cache(maxsize=4_096)
def _lines_of_table(table: Bilinear, time: float) -> Constant:
    return _lines(table._spots, table._row(time))


def _lines(knots: Array, levels: Array) -> Constant:
    """Return the knots, the levels there, and the slopes from there on, ``(3, knots)``."""
    return Constant(np.stack([knots, levels, np.append(np.diff(levels) / np.diff(knots), 0)]))


def _interpolated(points: Tensor, lines: Constant) -> Tensor:
    """Do as ``numpy.interp`` does, for ``points`` of any shape on any device."""
    knots, levels, slopes = lines.like(points)
    inside = points.nan_to_num().clamp(knots[0], knots[-1]).contiguous()
    line = (torch.bucketize(inside, knots, right=True) - 1).clamp_(min=0)
    return torch.addcmul(levels.take(line), slopes.take(line), inside - knots.take(line))
