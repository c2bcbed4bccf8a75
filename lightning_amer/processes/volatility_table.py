"""A local volatility that is given as a table."""

from __future__ import annotations

import bisect
import datetime
from typing import Any

import torch
from torch import Tensor

from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.constants import Constant
from lightning_amer.inputs.errors import InputError


def read_grid(
    given: Any, field: str, keys: tuple[str, str, str], most: int
) -> tuple[list[Any], list[float], list[list[Any]]]:
    """Return the times as written, the increasing prices, and a row of items for each time."""
    times, prices, rows = values.mapping(given, field, keys)
    of_times, of_prices, of_rows = (f"{field}.{key}" for key in keys)
    times = values.listed(times, of_times, most)
    if not any(map(values.is_date, times)):
        values.schedule(times, of_times, None)
    prices = [values.number(price, of_prices, 0) for price in values.listed(prices, of_prices, most)]
    values.increasing(prices, prices, of_prices)
    for labels, axis in ((arrays.row_labels(rows), times), (arrays.column_labels(rows), prices)):
        if labels and labels != axis and arrays.are_names(labels) and arrays.is_reordering(labels, axis):
            raise InputError(of_rows, f"its labels are in another order than times and {keys[1]}; sort it.")
    rows = values.listed(rows, of_rows, most)
    if len(rows) != len(times) or any(not values.is_list(row) or len(row) != len(prices) for row in rows):
        raise InputError(of_rows, f"expected {len(times)} rows, one a time, of {len(prices)} values each.")
    return times, prices, [arrays.as_python(row) for row in rows]


class VolatilityTable:
    """``{times, spots, values}``, interpolated bilinearly."""

    def __init__(self, given: Any, field: str) -> None:
        self.field = field
        self._written, levels, rows = read_grid(given, field, ("times", "spots", "values"), limits.DATES)
        table = [[values.as_volatility(x, f"{field}.values") for x in row] for row in rows]
        knots, level = torch.tensor(levels, dtype=torch.float64), torch.tensor(table, dtype=torch.float64)
        # One line for each stretch of spots, with a flat one beyond each end.
        slopes = torch.nn.functional.pad(level.diff() / knots.diff(), (1, 1))
        left = (torch.arange(len(levels) + 1) - 1).clamp(min=0)
        self.spots = Constant(knots)
        self.lines = Constant(torch.stack([slopes, level[:, left] - slopes * knots[left]], 1))
        self.times: list[float] = []
        if not any(map(values.is_date, self._written)):
            self.anchor(None)

    def anchor(self, today: datetime.date | None) -> None:
        """Measure calendar dates from ``today``."""
        self.times = values.schedule(self._written, f"{self.field}.times", today, ageing=True)

    def at(self, time: float, spot: Tensor) -> Tensor:
        """Return the volatility at ``time``, in the shape of ``spot``."""
        after = bisect.bisect(self.times, time)
        before, after = max(after - 1, 0), min(after, len(self.times) - 1)
        weight = (time - self.times[before]) / (self.times[after] - self.times[before]) if after > before else 0.0
        lines = self.lines.on(spot.device, torch.float64)
        slope, intercept = lines[before].lerp(lines[after], weight).to(spot.dtype)
        stretch = torch.bucketize(spot.contiguous(), self.spots.like(spot))
        return torch.addcmul(intercept.take(stretch), slope.take(stretch), spot)
