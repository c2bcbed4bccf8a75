"""The periods over which a swap or a bond pays interest."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from typing import Any

from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import count_until
from lightning_amer.market.schedules import DayCount, Period, Roll, When, as_written, years_to


class Leg:
    """Lists with an item for each period, including any that have passed. Times are in years from ``today``.

    A period's interest is paid ``lag`` business days after its end. A floating leg has no ``rates``.
    """

    def __init__(
        self,
        periods: list[Period],
        roll: Roll,
        lag: int,
        day_count: DayCount,
        today: datetime.date | None,
        notionals: Sequence[float] = (),
        rates: Sequence[float] = (),
    ) -> None:
        self.periods, self.notionals, self.rates = periods, notionals, rates
        self.day_count, self._today = day_count, today
        self._paid_on = [roll.advanced(period.end, lag) for period in periods]
        self.starts = [years_to(period.start, today) for period in periods]
        self.ends = [years_to(period.end, today) for period in periods]
        self.paid = [years_to(day, today) for day in self._paid_on]
        self.accruals = [*map(day_count.accrual, periods)]

    def __len__(self) -> int:
        return len(self.periods)

    @property
    def edges(self) -> list[float]:
        """The start of each period, and then the end of the last."""
        return [*self.starts, self.ends[-1]]

    @property
    def unpaid(self) -> range:
        """The indices of the periods that are paid after today."""
        return range(count_until(self.paid, 0.0), len(self))

    def coupon(self, period: int) -> float:
        """Return the fixed interest of a period."""
        return self.notionals[period] * self.rates[period] * self.accruals[period]

    def running(self, time: float) -> int:
        """Return the index of the period in which a time lies. On a coupon date, that is the one which then starts."""
        return count_until(self.ends, time)

    def accrued(self, date: When) -> float:
        """Return the fixed interest of the running period up to a date."""
        time = years_to(date, self._today)
        k = self.running(time)
        if k == len(self) or self.starts[k] >= time:
            return 0.0
        return self.notionals[k] * self.rates[k] * self.day_count.accrual(self.periods[k], date)

    def counted(self, period: int) -> float:
        """Return when a known coupon is counted: at its period's end, or if that has passed, when it is paid."""
        return self.ends[period] if self.ends[period] > 0 else self.paid[period]

    def listed(self) -> list[dict[str, Any]]:
        """Return the periods as a result lists them."""
        entries = []
        for k, (period, paid) in enumerate(zip(self.periods, self._paid_on, strict=True)):
            dates = {"start": period.start, "end": period.end, "paid": paid}
            entry = {name: as_written(when, self._today) for name, when in dates.items()}
            entry |= {"accrual": self.accruals[k], "notional": self.notionals[k]}
            entries.append(entry | {"rate": self.rates[k]} if self.rates else entry)
        return entries


def by_period(given: Any, name: str, periods: int) -> list[float]:
    """Return what :func:`one_or_each` read for the argument ``name``, as a list for so many ``periods``."""
    if isinstance(given, list) and len(given) != periods:
        raise InputError(
            f"payoff.{name}",
            f"has {len(given)} items for {periods} periods; give one value, or one for each period "
            "from payoff.start on, including any that have passed.",
        )
    return given if isinstance(given, list) else [given] * periods


def one_or_each(given: Any, field: str, read: Callable[[Any, str], float]) -> Any:
    """Read one value, or a list with one for each period."""
    if not values.is_list(given):
        return read(given, field)
    labels = arrays.row_labels(given) or []
    if all(map(values.is_date, labels)) and labels != sorted(labels):
        raise InputError(field, "its dates are not in order; sort it, so that its items follow the periods.")
    return [read(item, field) for item in values.listed(given, field, limits.DATES)]
