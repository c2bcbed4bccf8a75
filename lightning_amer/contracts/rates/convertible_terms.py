"""A convertible's dates, and what each side can do on each of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from lightning_amer.contracts.default_risk import Default
from lightning_amer.contracts.exercise import Exercise, RecordedDecision
from lightning_amer.contracts.rates.bond_calls import CallSchedule, NoticePeriod, Provision
from lightning_amer.contracts.rates.bond_terms import BondTerms
from lightning_amer.contracts.rates.call_notice import Called, growth_and_deviation
from lightning_amer.contracts.rates.cash_flows import listed_dates
from lightning_amer.contracts.rates.conversion import Conversion, ConversionTerms
from lightning_amer.contracts.rates.soft_call import TriggerDays
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.market.schedules import When, as_written
from lightning_amer.processes.model import Model

ROLLED = 5 / DAYS_IN_YEAR  # how far a date may move for being no business day
BEFORE_CONVERSION = "a call or a put comes before it, which is not priced; open earlier."

Discount = Callable[[float], float]


class OnDate(NamedTuple):
    """What ending the bond gives on one exercise date. Cash includes the accrued interest."""

    put: float  # minus infinity if the holder may not; at maturity, the principal
    call: Called
    shares: float  # that the bond is worth in shares, whether or not it may be converted
    may_convert: bool
    trigger: float | None


class ConvertibleTerms(BondTerms):
    """The part of ``Convertible`` that lays out its dates."""

    _rights: dict[str, list[Provision]]
    _conversion: ConversionTerms
    _notice: NoticePeriod
    _days: TriggerDays | None
    _default: Default
    _principal: float  # at maturity, in money of that day

    def _schedules(self, exercise: Exercise) -> tuple[CallSchedule, CallSchedule]:
        """Lay out the coupons, and return the schedules of the puts and of the calls.

        A call that has been announced becomes a call and a put at one price, which end the bond for certain.
        """
        self._lay_out_coupons(today := exercise.valuation_date)
        no_notice, periods = NoticePeriod(self._roll), self._leg.periods
        puts = CallSchedule(self._rights["puts"], "puts", no_notice, periods, today)
        self._calls = CallSchedule(self._rights["calls"], "calls", self._notice, periods, today)
        self._called_for = exercise.decision and self._announced(exercise.decision)
        if not self._called_for:
            return puts, self._calls
        date, price = self._called_for
        self._notice, certain = no_notice, [Provision(price, as_written(date))]
        self._calls = CallSchedule(certain, "calls", no_notice, periods, today)
        return self._calls, self._calls

    def _announced(self, decision: RecordedDecision) -> tuple[When, float]:
        return self._calls.announced(self._day_at(decision.time), decision.field)

    def _ends_elsewhere(self) -> InputError:
        last = as_written(self._leg.periods[-1].end)
        return InputError("exercise.maturity", f"the bond ends on {last}, so the dates must end then too.")

    def _with_own_dates(self, exercise: Exercise, schedules: tuple[CallSchedule, CallSchedule]) -> Exercise:
        last = self._leg.periods[-1].end
        if self._leg.ends[-1] <= 0 == exercise.maturity:
            return exercise
        if abs(exercise.maturity - self._leg.ends[-1]) > ROLLED:
            raise self._ends_elsewhere()
        before = min(exercise.maturity, self._leg.ends[-1])
        dates = dict(zip(exercise.times, listed_dates(exercise, before), strict=False))
        puts, calls = schedules
        named = [*puts.named_dates, *map(self._notice.given_for, calls.named_dates)]
        named += self._conversion.named_dates(exercise)
        for date in (date for date in named if 0 <= self._time(date) < before - SAME_TIME):
            if all(abs(self._time(date) - time) > SAME_TIME for time in dates):
                dates[self._time(date)] = as_written(date)
        if min(dates, default=math.inf) < exercise.opens - SAME_TIME:
            raise InputError("exercise.opens", BEFORE_CONVERSION)
        if len(dates) == len(exercise.times) - 1 and abs(exercise.maturity - self._leg.ends[-1]) < SAME_TIME:
            return exercise
        is_past_counted = self._days and exercise.passed
        passed = specs.plain(specs.arguments(exercise)["dates"])[: exercise.passed] if is_past_counted else []
        written = [*passed, *(dates[time] for time in sorted(dates)), as_written(last)]
        return specs.varied(exercise, dates=written, maturity=written[-1], opens=None, at_start=False)

    def _redeemed_after(self, time: float) -> float:
        """Return when a call that is announced at a time is paid."""
        return self._time(self._calls.date_for_notice(self._day_at(time))) if self._notice.days else time

    def _shares(self, conversion: Conversion, time: float) -> float:
        return conversion.ratio * self._outstanding(time) / self.notional

    def _terms_by_date(
        self, process: Model, exercise: Exercise, puts: CallSchedule, calls: CallSchedule, discount: Discount
    ) -> Iterator[OnDate]:
        times, maturity = exercise.times, exercise.maturity
        redemptions = [min(self._redeemed_after(time), maturity) for time in times]
        conversions = (self._conversion.on(each, exercise) for each in (times, redemptions))
        for time, paid, now, then in zip(times, redemptions, *conversions, strict=True):
            price = calls.price_at(paid) if paid < maturity else None
            called = Called(math.inf if price is None else self._redemption_price(self._day_at(paid), price))
            if price and paid > time:
                shares = self._shares(then, paid) if then.is_open else 0.0
                called = self._during_notice(called.cash, shares, time, paid, process, discount)
            price = puts.price_at(time)
            put = -math.inf if price is None else self._redemption_price(self._day_at(time), price)
            put = max(put, self._principal) if time == maturity else put
            yield OnDate(put, called, self._shares(now, time), now.is_open, None if self._called_for else now.trigger)

    def _during_notice(
        self, cash: float, shares: float, start: float, end: float, process: Model, discount: Discount
    ) -> Called:
        """Return what a call is worth, given the ``cash`` and the ``shares`` on offer at the end of its notice."""
        leg = self._leg
        growth, deviation = growth_and_deviation(process, start, end)
        sure = sum(self._due(k) * discount(leg.paid[k]) for k in range(leg.running(start), leg.running(end)))
        sure += self._default.value_of_recovery(discount, start, end)
        factor = discount(end) / discount(start)
        shares *= growth / self._default.survival(end, start)
        return Called(cash * factor, sure / discount(start), shares * factor, deviation)
