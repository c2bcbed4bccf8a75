"""What a floating leg earns over a period: from the fixings that are known, and from the rates that are not yet."""

from __future__ import annotations

import datetime
import functools
from typing import Any, NamedTuple

import numpy as np

from lightning_amer.contracts.known_prices import KnownPrices
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError, MissingFixing
from lightning_amer.inputs.values import DAYS_IN_YEAR
from lightning_amer.market.indices import RateIndex, index_named
from lightning_amer.market.schedules import DayCount, Period, bare_day, years_to
from lightning_amer.processes.model import Model, basis_of, rate_market


class Interest(NamedTuple):
    """What one unit earns: a ``known`` amount, and a ``multiple`` of what one grows to over a ``window`` of time.

    That growth is on the discount curve, since an index's basis over it is not random.
    """

    known: float
    multiple: float = 0.0
    window: tuple[float, float] | None = None
    fixed_at: float | None = None  # when a term rate is set, if that is before its window

    def as_forecast(self, model: Model) -> float:
        """Return all of it, if the rates turn out as today's forwards."""
        return self.known + (self.multiple * _growth(model, *self.window) if self.window else 0.0)

    def from_time(self, start: float, model: Model) -> Interest:
        """Return interest with the same mean, whose window starts later. It moves as far when all rates move."""
        assert self.window
        (first, last), forecast = self.window, self.as_forecast(model)
        if last <= start:
            return Interest(forecast)
        moving = (forecast - self.known) * (last - first) / (last - start)
        return Interest(forecast - moving, moving / _growth(model, start, last), (start, last))


class FloatingRate:
    """The rate of a leg that names no index. It accrues Actual/360, and is set for exactly its period.

    Attributes:
        fixing_lag: The business days from a term rate's fixing to the start of its period.
    """

    index: RateIndex | None = None
    day_count, fixing_lag = DayCount("ACT/360", ""), 0

    def __init__(self, is_compounded: bool) -> None:
        self.is_compounded = is_compounded

    def interest(self, period: Period, model: Model, today: datetime.date | None, so_far: float | None) -> Interest:
        """Return that of a period. If it has begun, its rate ``so_far`` may be given."""
        start, end = years_to(period.start, today), years_to(period.end, today)
        until = start if so_far is None else min(end, 0) if self.is_compounded else end
        days_in_year = self.index.days_in_year if self.index else 360
        grown = 1 + (so_far or 0) * (until - start) * DAYS_IN_YEAR / days_in_year
        if until >= end:
            return Interest(grown - 1)
        return Interest(-1.0, grown * basis_of(model, self.index)(until, end), (until, end))

    def as_last_seen(self, interest: Interest, prices: KnownPrices) -> float:
        """Return all the ``interest`` as the earlier of two runs forecast it, if that saw each rate that is set."""
        if interest.window:
            start, end = interest.window
            last_set = min(end, prices.elapsed) - 1 / DAYS_IN_YEAR if self.is_compounded else start
            if last_set > 0 and prices.run_at(last_set) != (prices.model, 0.0):
                raise MissingFixing(
                    "payoff", "a floating coupon depends on rates that were fixed between the two runs."
                )
        return interest.as_forecast(prices.model)

    def rate_so_far(self, interest: Interest, start: float, end: float, prices: KnownPrices) -> float:
        """Return the later run's ``current_fixing`` of a period, given its times and interest at the earlier."""
        growth = 1 + self.as_last_seen(interest, prices)
        if self.is_compounded and end > prices.elapsed:
            growth /= prices.model.basis(prices.elapsed, end) * _growth(prices.model, prices.elapsed, end)
            end = prices.elapsed
        return (growth - 1) / ((end - start) * DAYS_IN_YEAR / 360)

    def warnings(self, model: Model) -> list[str]:
        """Refuse a market that leaves the rate's curve in doubt, and warn if that may be another rate's."""
        market = rate_market(model)
        if named := [curve.index.name for curve in market.projections if curve.index]:
            raise InputError(
                "payoff.index", f"the market has curves by index; name the swap's, as in index: {named[0]}."
            )
        if self.is_compounded and market.projections:
            return [
                "payoff.floating_rate is overnight, and is projected off process.projection. If that is the curve of a "
                "term rate, name the swap's index as payoff.index, and the discount curve's as process.rate.index."
            ]
        return []


class _OnIndex(FloatingRate):
    """A published rate, whose fixings are known by their dates."""

    index: RateIndex

    def __init__(self, index: RateIndex) -> None:
        super().__init__(index.is_overnight)
        self.index, self.day_count = index, DayCount(index.day_count, "")

    def interest(self, period: Period, model: Model, today: datetime.date | None, so_far: float | None) -> Interest:
        if so_far is not None:
            return super().interest(period, model, today, so_far)
        if today is None or not isinstance(period.start, datetime.date) or not isinstance(period.end, datetime.date):
            raise InputError("payoff.index", "it needs exercise.valuation_date, and start and end as dates or tenors.")
        return self._from_fixings(period.start, period.end, model, today)

    def _from_fixings(self, start: datetime.date, end: datetime.date, model: Model, today: datetime.date) -> Interest:
        raise NotImplementedError

    def _fixings(self, days: list[datetime.date], model: Model, today: datetime.date) -> list[float]:
        """Return those of the first of some ordered ``days``, as far as they are known. Today's need not be."""
        fixings, today = rate_market(model).rates_of(self.index).fixings, bare_day(today)
        known = [day for day in days if day < today or (day == today and day in fixings)]
        if missing := sorted({day for day in known if day not in fixings}):
            name, rest = self.index.name, f", and {len(missing) - 1} more up to {missing[-1]}" if missing[1:] else ""
            raise MissingFixing(
                "process.fixings",
                f"the fixing of {name} on {missing[0]} is missing{rest}. Add it, as in "
                f"{{{name}: {{{missing[0]}: ...}}}}, or name a file of fixings.",
            )
        return [fixings[day] for day in known]

    def warnings(self, model: Model) -> list[str]:
        return list(rate_market(model).rates_of(self.index).warnings)


class TermRate(_OnIndex):
    """A rate that is fixed some business days before its period.

    Until then, it is the forward rate from that fixing's spot date to the next fixing's.
    """

    def __init__(self, index: RateIndex, fixing_lag: int) -> None:
        super().__init__(index)
        self.fixing_lag = fixing_lag

    def _from_fixings(self, start: datetime.date, end: datetime.date, model: Model, today: datetime.date) -> Interest:
        index, accrual = self.index, self.index.accrual(start, end)
        fixed_on, next_fixing = (_earlier(index, day, self.fixing_lag) for day in (start, end))
        if known := self._fixings([fixed_on], model, today):
            return Interest(known[0] * accrual)
        first, last = (_earlier(index, day, -index.spot_days) for day in (fixed_on, next_fixing))
        last = max(last, first + datetime.timedelta(1))
        window, scale = (years_to(first, today), years_to(last, today)), accrual / index.accrual(first, last)
        return Interest(-scale, scale * basis_of(model, index)(*window), window, years_to(fixed_on, today))


class OvernightRate(_OnIndex):
    """It is compounded in arrears.

    Each day takes the fixing of ``lookback`` business days before, and the last ``lockout`` days repeat the fixing
    before them. With an ``observation_shift``, each fixing counts for as long as it ran itself.
    """

    def __init__(self, index: RateIndex, lookback: int, lockout: int, observation_shift: bool) -> None:
        super().__init__(index)
        self._lookback, self._lockout, self._is_shifted = lookback, lockout, observation_shift

    def interest(self, period: Period, model: Model, today: datetime.date | None, so_far: float | None) -> Interest:
        if so_far is not None and (self._lookback or self._lockout):
            raise InputError("payoff.current_fixing", "a lookback or a lockout needs each day's; give process.fixings.")
        return super().interest(period, model, today, so_far)

    def _from_fixings(self, start: datetime.date, end: datetime.date, model: Model, today: datetime.date) -> Interest:
        index, rates = self.index, rate_market(model).rates_of(self.index)
        if not (self._lookback or self._lockout) and _earlier(index, start, 0) > bare_day(today):
            window = years_to(start, today), years_to(end, today)  # the daily forwards compound to the curve's growth
            return Interest(-1.0, rates.basis(*window), window)
        days = _compounding_days(index, start, end, self._lookback, self._lockout, self._is_shifted)
        known = self._fixings(days.fixings, model, today)
        count, scale = len(known), index.accrual(start, end) / float(days.accruals.sum())
        grown = scale * float(np.prod(1 + days.accruals[:count] * known))
        if count == len(days.fixings):
            return Interest(grown - scale)
        begins, ends = (each[count:] + years_to(start, today) for each in (days.begins, days.ends))
        forwards = (rates.growth(begins, ends) - 1) / ((ends - begins) * DAYS_IN_YEAR / index.days_in_year)
        forecast = grown * float(np.prod(1 + days.accruals[count:] * forwards))
        # The rest moves as the growth over the days of its fixings does, in proportion to the days that it accrues.
        window = years_to(days.fixings[count], today), years_to(days.last, today)
        moving = forecast * float(days.accruals[count:].sum()) / index.accrual(days.fixings[count], days.last)
        return Interest(forecast - moving - scale, moving / _growth(model, *window), window)


class _Days(NamedTuple):
    """The days of a compounded period. ``begins`` and ``ends`` are each fixing's own, in years from the start."""

    fixings: list[datetime.date]
    accruals: np.ndarray
    begins: np.ndarray
    ends: np.ndarray
    last: datetime.date  # when the last fixing would end, without a lockout


@functools.lru_cache(4_096)  # each move of the market asks again
def _compounding_days(
    index: RateIndex, start: datetime.date, end: datetime.date, lookback: int, lockout: int, is_shifted: bool
) -> _Days:
    one_day = datetime.timedelta(1)
    edges = [start, *index.business_days.business_days(start + one_day, end - one_day), end]
    fixings = [_earlier(index, _earlier(index, day, 0), lookback) for day in edges[:-1]]
    last = _earlier(index, fixings[-1], -1)
    accruals = np.diff([day.toordinal() for day in ([*fixings, last] if is_shifted else edges)]) / index.days_in_year
    last_free = max(len(fixings) - lockout, 1) - 1
    own = np.array([(day - start).days for day in (*fixings, last)]) / DAYS_IN_YEAR
    places = np.arange(len(fixings)).clip(max=last_free)
    return _Days([fixings[place] for place in places], accruals, own[places], own[places + 1], last)


@functools.lru_cache(65_536)
def _earlier(index: RateIndex, day: datetime.date, business_days: int) -> datetime.date:
    """Return the date so many business days before. With none, it is the last business day up to ``day``."""
    calendar = index.business_days
    return calendar.advanced(day, -business_days) if business_days else calendar.adjusted(day, "preceding")


def _growth(model: Model, start: float, end: float) -> float:
    return model.discount(start) / model.discount(end)


def read_floating_rate(
    kind: Any, name: Any, fixing_lag: Any, lookback_days: Any, lockout_days: Any, observation_shift: Any
) -> FloatingRate:
    """Read a swap's arguments ``floating_rate``, ``index`` and those that follow it."""
    is_compounded = values.choice(kind, "payoff.floating_rate", ("term", "overnight")) != "term"
    index = None if name is None else index_named(name, "payoff.index")
    lookback = values.count(lookback_days, "payoff.lookback_days", 0, limits.LAG)
    lockout = values.count(lockout_days, "payoff.lockout_days", 0, limits.LAG)
    is_shifted = values.flag(observation_shift, "payoff.observation_shift")
    for key, given in (("lookback_days", lookback), ("lockout_days", lockout), ("observation_shift", is_shifted)):
        if given and not (index and index.is_overnight):
            raise InputError(f"payoff.{key}", "it needs an overnight index; name one, as in index: SOFR.")
    if fixing_lag is not None and (index is None or index.is_overnight):
        raise InputError("payoff.fixing_lag", "it needs a term index, such as EURIBOR6M; others take lookback_days.")
    if is_shifted and not lookback:
        raise InputError("payoff.observation_shift", "it shifts by payoff.lookback_days; give those.")
    if index is None:
        return FloatingRate(is_compounded)
    if index.is_overnight:
        return OvernightRate(index, lookback, lockout, is_shifted)
    if is_compounded:
        raise InputError("payoff.floating_rate", f"{index.name} is a term rate; remove this key.")
    lag = index.spot_days if fixing_lag is None else values.count(fixing_lag, "payoff.fixing_lag", 0, limits.LAG)
    return TermRate(index, lag)
