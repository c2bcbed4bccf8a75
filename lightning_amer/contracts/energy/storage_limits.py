"""The limits of a storage facility: on what it moves in a day, and on what it holds."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lightning_amer.contracts.energy.outages import lies_within
from lightning_amer.contracts.energy.volumes import SLACK, read_volume
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.limits import MODES
from lightning_amer.inputs.times import count_until
from lightning_amer.inputs.values import SAME_TIME


class Ratchets(NamedTuple):
    """The most that can be moved on one date. Each rate holds from its inventory up, unless they slope between."""

    inventories: tuple[float, ...]
    rates: tuple[float, ...]
    slopes: bool = False

    @classmethod
    def read(cls, given: Any, field: str, capacity: float) -> Ratchets:
        """Read a number, or ``{inventories, rates}`` with perhaps ``between``."""
        if not isinstance(given, dict):
            return cls((0.0,), (read_volume(given, field),))
        *lists, between = values.mapping({"between": "steps"} | given, field, ("inventories", "rates", "between"))
        is_linear = values.choice(between, f"{field}.between", ("steps", "linear")) == "linear"
        inventories, rates = (
            tuple(read_volume(each, f"{field}.{key}") for each in values.listed(items, f"{field}.{key}", MODES))
            for key, items in zip(("inventories", "rates"), lists, strict=True)
        )
        values.increasing(inventories, inventories, f"{field}.inventories")
        if len(rates) != len(inventories):
            raise InputError(
                f"{field}.rates", f"has {len(rates)} items for {len(inventories)} inventories; match them."
            )
        if inventories[0]:
            raise InputError(f"{field}.inventories", "each rate holds from its inventory up, so the first must be 0.")
        if inventories[-1] > capacity:
            raise InputError(
                f"{field}.inventories", "the last is above payoff.capacity; give volumes, not percentages."
            )
        return cls(inventories, rates, is_linear and len(set(rates)) > 1)

    def rates_at(self, levels: np.ndarray, unit: float) -> np.ndarray:
        """Return the most ``(levels,)`` that can be moved from each of the inventories ``levels``."""
        if self.slopes:
            return np.interp(levels, self.inventories, self.rates)
        return np.array(self.rates)[np.searchsorted(self.inventories, levels + SLACK * unit, side="right") - 1]


class Limit(NamedTuple):
    """The least and the most inventory over a period, with its two ends as they were written."""

    start: Any
    end: Any
    least: float
    most: float

    @classmethod
    def read(cls, given: Any, capacity: float) -> Limit:
        """Read ``{date, least, most}`` or ``{start, end, least, most}``. One of the two volumes will do."""
        field, ends = "payoff.limits", ("date",) if isinstance(given, dict) and "date" in given else ("start", "end")
        filled = {"least": 0, "most": capacity} | given if isinstance(given, dict) else given
        *dates, least, most = values.mapping(filled, field, (*ends, "least", "most"))
        least, most = read_volume(least, f"{field}.least"), read_volume(most, f"{field}.most")
        if least > min(most, capacity):
            raise InputError(field, f"on {dates[0]} the least is above the most or the capacity; lower it.")
        return cls(dates[0], dates[-1], least, most)

    def decisions(self, exercise: Exercise) -> range:
        """Return the dates whose decision sets the inventory within the period. -1 stands for today's inventory."""
        start, end = (values.ageing_years(each, "payoff.limits", exercise.valuation_date) for each in self[:2])
        if end < start:
            raise InputError("payoff.limits", f"the period from {self.start} ends before it starts; correct it.")
        if start > exercise.maturity + SAME_TIME:
            raise InputError("payoff.limits", f"{self.start} is after the last exercise date; remove it.")
        first, last = (count_until(exercise.times, time) - 1 for time in (start, end))
        today = exercise.valuation_date
        if within := [k for k, time in enumerate(exercise.times) if lies_within(time, self.start, self.end, today)]:
            first, last = min(first, within[0]), max(last, within[-1])  # a bare date has all of its hours
        return range(0 if start < 0 else first, last + 1)
