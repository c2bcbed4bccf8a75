"""Volatility as a function of time and spot."""

from __future__ import annotations

import bisect
import datetime
import math
from typing import Any

import torch
from torch import Tensor

from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.constants import Constant
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items
from lightning_amer.processes.curves import TermStructure
from lightning_amer.processes.stepped import SteppedProcess

FIELD = "process.volatility"


class LocalVolatility(SteppedProcess):
    """Assets with ``dS = (r - q) S dt + sigma(t, S) S dW``, stepped by Euler's scheme in the logarithm.

    Give ``volatility`` as a table, or subclass and override :meth:`sigma`.

    Args:
        spot: Today's price, one for all assets or a list.
        rate: The continuously compounded interest rate: a number, or ``{times, values}``.
        volatility: ``{times, spots, values}``, with a row of values for each time. It is linear between its
            points and flat beyond them, and serves every asset.
        dividend_yield: A number or ``{times, values}``, one for all assets or a list.
        correlation: One correlation for every pair of assets, or a matrix.
        assets: The number of assets, where no list says it.
        dividends: Dividends, each ``{time, amount}`` or ``{time, fraction}``.
        max_step: The longest inner step in years.
    """

    def __init__(
        self,
        spot: float | Items,
        rate: TermStructure,
        volatility: dict | None = None,
        dividend_yield: TermStructure | Items = 0.0,
        correlation: float | Items = 0.0,
        assets: int | None = None,
        dividends: Items = (),
        max_step: float = 1 / 200,
    ) -> None:
        super().__init__(spot, rate, dividend_yield, correlation, assets, dividends)
        self.max_step = values.positive(max_step, "process.max_step")
        self._surface = None if volatility is None else _Surface(volatility)
        if self._surface is None and type(self).sigma is LocalVolatility.sigma:
            raise InputError(FIELD, "give a table {times, spots, values}, or subclass and override sigma(time, spot).")

    def sigma(self, time: float, spot: Tensor) -> Tensor:
        """Return each asset's volatility ``(paths, assets)`` at ``time`` and ``spot (paths, assets)``."""
        assert self._surface is not None
        return self._surface.at(time, spot)

    def inner_step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the spots ``(paths, assets)`` after a short step, given standard normals ``(paths, factors)``."""
        # A cash dividend can leave a spot at zero, where a volatility may well be infinite.
        deviation = self.sigma((start + end) / 2, state.clamp(min=1e-12)) * math.sqrt(end - start)
        drift = self.log_growth(start, end, state)
        return state * torch.addcmul(drift, deviation, self.correlate(noise) - deviation / 2).exp_()

    def _anchor(self, today: datetime.date | None) -> None:
        super()._anchor(today)
        if self._surface:
            self._surface.times = values.schedule(self._surface.written_times, f"{FIELD}.times", today)


class _Surface:
    """A table, interpolated bilinearly."""

    def __init__(self, given: Any) -> None:
        times, spots, rows = values.mapping(given, FIELD, ("times", "spots", "values"))
        self.written_times = values.listed(times, f"{FIELD}.times", limits.DATES)
        self.times = [] if any(map(values.is_date, times)) else values.schedule(times, f"{FIELD}.times", None)
        levels = [values.number(x, f"{FIELD}.spots", 0) for x in values.listed(spots, f"{FIELD}.spots", limits.DATES)]
        values.increasing(levels, levels, f"{FIELD}.spots")
        for labels, axis in ((arrays.row_labels(rows), self.written_times), (arrays.column_labels(rows), levels)):
            if labels and labels != axis and arrays.are_names(labels) and arrays.is_reordering(labels, axis):
                raise InputError(f"{FIELD}.values", "its labels are in another order than times and spots; sort it.")
        rows = values.listed(rows, f"{FIELD}.values", limits.DATES)
        if len(rows) != len(times) or any(not values.is_list(row) or len(row) != len(spots) for row in rows):
            raise InputError(f"{FIELD}.values", f"expected {len(times)} rows, one a time, of {len(spots)} values each.")
        table = [[values.as_volatility(x, f"{FIELD}.values") for x in row] for row in rows]
        knots, level = torch.tensor(levels, dtype=torch.float64), torch.tensor(table, dtype=torch.float64)
        # One line for each stretch of spots, with a flat one beyond each end.
        slopes = torch.nn.functional.pad(level.diff() / knots.diff(), (1, 1))
        left = (torch.arange(len(levels) + 1) - 1).clamp(min=0)
        self.spots, self.lines = (
            Constant(knots),
            Constant(torch.stack([slopes, level[:, left] - slopes * knots[left]], 1)),
        )

    def at(self, time: float, spot: Tensor) -> Tensor:
        """Return the volatility at ``time``, in the shape of ``spot``."""
        after = bisect.bisect(self.times, time)
        before, after = max(after - 1, 0), min(after, len(self.times) - 1)
        weight = (time - self.times[before]) / (self.times[after] - self.times[before]) if after > before else 0.0
        lines = self.lines.on(spot.device, torch.float64)
        slope, intercept = lines[before].lerp(lines[after], weight).to(spot.dtype)
        stretch = torch.bucketize(spot.contiguous(), self.spots.like(spot))
        return torch.addcmul(intercept.take(stretch), slope.take(stretch), spot)
