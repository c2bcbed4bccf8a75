"""A contract's term that changes by date, such as a strike by month."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.market.curves import Curve
from lightning_amer.market.delivery import month_ends, with_month_ends
from lightning_amer.market.schedules import day_at

T = TypeVar("T")


class DatedTerm(Generic[T]):
    """One value, or ``{times, values}``. As in a curve, each value holds up to and including its time, or its month.

    Attributes:
        items: The values, each as ``read`` gives it.
        ends: The time up to which each holds, as it was written. With one value for all times, there are none.
    """

    def __init__(self, given: Any, field: str, read: Callable[[Any, str], T]) -> None:
        self._field, self._first_day = field, None
        if not (isinstance(given, dict) and given.keys() & {"times", "values"}):
            self.items, self.ends = [read(given, field)], []
            return
        times, _ = values.mapping(given, field, ("times", "values"))
        if months := month_ends(values.listed(times, f"{field}.times", limits.DATES)[0]):
            self._first_day = months[0].replace(day=1)
        self.ends, items = values.mapping(with_month_ends(given, field), field, ("times", "values"))
        self.items = [read(item, field) for item in values.listed(items, f"{field}.values", limits.DATES)]
        if len(self.items) != len(self.ends):
            raise InputError(field, f"{len(self.ends)} times but {len(self.items)} values; give one value a time.")

    def on(self, times: Sequence[float], exercise: Exercise) -> list[T]:
        """Return the value at each of some increasing ``times``, for all of which it must have one."""
        if not len(self.ends):
            return self.items * len(times)
        today = exercise.valuation_date
        # A curve of prices knows how long a bare date lasts. With a knot at its last time too, it shows what is later.
        curve = Curve({"times": self.ends, "values": [1] * len(self.ends)}, self._field, values.positive)
        curve.anchor(today)
        curve.knots = curve.times
        places = [*map(curve.point_at, times)]
        if places[-1] == len(self.items):
            raise InputError(
                f"{self._field}.times",
                f"each value holds up to its time, so there is none after {self.ends[-1]}. Give the end of each "
                "period, up to the last exercise date.",
            )
        if self._first_day and today and (first := day_at(times[0], today)) < self._first_day:
            raise InputError(f"{self._field}.times", f"there is no value for {first}, an exercise date; add its month.")
        return [self.items[place] for place in places]
