"""The terms that a swap and a swaption share, and the legs that follow from them."""

from __future__ import annotations

import bisect
import datetime
import itertools
from collections.abc import Sequence
from typing import Any, Self

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.known_prices import KnownPrices
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.rates.cash_flows import CashFlow, LinearPayoff, Notice, level_strikes, missed_notice
from lightning_amer.contracts.rates.even_periods import WEEK, met_by_exercise, whole_periods
from lightning_amer.contracts.rates.floating_rate import Interest, read_floating_rate
from lightning_amer.contracts.rates.leg import Leg, by_period, one_or_each
from lightning_amer.contracts.timetable import Amount
from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import ContractEnded, InputError
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.inputs.times import count_before, count_until, is_after
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME, Items, Time
from lightning_amer.market.observables import Selection, Underlying
from lightning_amer.market.schedules import (
    DayCount,
    Period,
    Roll,
    as_written,
    short_stub_warning,
    tenor_of,
    years_to,
)
from lightning_amer.processes.model import Model, parts_of

MOST_NOTICE = 800  # business days


@declares(
    strike=Argument(Unit.RATE),
    start=Argument(Unit.TIME),
    end=Argument(Unit.TIME),
    frequency=Argument(Unit.PER_YEAR),
    float_frequency=Argument(Unit.PER_YEAR),
    notional=Argument(Unit.MONEY),
    fee=Argument(Unit.MONEY),
    spread=Argument(Unit.RATE),
    calendar=Argument(Unit.CALENDAR),
    notice_days=Argument(Unit.COUNT),
    payment_lag=Argument(Unit.COUNT),
    fixing_lag=Argument(Unit.COUNT),
    lookback_days=Argument(Unit.COUNT),
    lockout_days=Argument(Unit.COUNT),
    current_fixing=Argument(Unit.RATE),
)
class SwapTerms(LinearPayoff):
    """The base of :class:`Swaption` and :class:`Swap`, whose arguments it reads."""

    _is_running = False  # whether its coupons are being paid, and not just on offer

    def __init__(
        self,
        strike: float | str | Items,
        start: Time,
        end: Time,
        frequency: int,
        side: str,
        notional: float | Items = 1.0,
        calendar: str | Items | dict | None = None,
        convention: str | None = None,
        stub: str | None = None,
        day_count: str = "ACT/365F",
        float_frequency: int | None = None,
        spread: float | str = 0.0,
        notice_days: int = 0,
        payment_lag: int = 0,
        fee: float | Items = 0.0,
        settlement: str = "physical",
        floating_rate: str = "term",
        end_of_month: bool = False,
        index: str | None = None,
        fixing_lag: int | None = None,
        lookback_days: int = 0,
        lockout_days: int = 0,
        observation_shift: bool = False,
        current_fixing: float | str | Items | None = None,
        currency: str | None = None,
    ) -> None:
        self._name_market(currency)
        self._fixings = []
        if current_fixing is not None:
            rates = arrays.as_python(current_fixing) if values.is_list(current_fixing) else [current_fixing]
            self._fixings = [values.as_rate(rate, "payoff.current_fixing") for rate in rates]
        self._floating_rate = read_floating_rate(
            floating_rate, index, fixing_lag, lookback_days, lockout_days, observation_shift
        )
        self._is_compounded, named = self._floating_rate.is_compounded, self._floating_rate.index
        calendar = named.calendar if named and calendar is None else calendar
        self.strike = one_or_each(strike, "payoff.strike", values.as_rate)
        self.frequency = values.count(frequency, "payoff.frequency", high=52)
        self.side = values.choice(side, "payoff.side", ("payer", "receiver"))
        self._sign = 1 if self.side == "payer" else -1  # of the floating coupons
        notionals = one_or_each(notional, "payoff.notional", _amount if values.is_list(notional) else values.positive)
        self._notionals = notionals if isinstance(notionals, list) else None
        self.notional = values.positive(max(self._notionals or [notionals]), "payoff.notional")
        self._start, self._end = start, end
        self._roll = Roll("payoff", calendar, convention, stub, end_of_month)
        self._day_count = DayCount(day_count, "payoff.day_count")
        self._has_default_day_count = day_count == "ACT/365F"
        usual = 12 // named.months if named and named.months else self.frequency
        self._float_frequency = values.count(
            usual if float_frequency is None else float_frequency, "payoff.float_frequency", high=52
        )
        if named and named.months and self._float_frequency != usual:
            raise InputError("payoff.float_frequency", f"{named.name} is paid {usual} time(s) a year; remove this key.")
        if self._float_frequency % self.frequency:
            raise InputError(
                "payoff.float_frequency",
                f"each fixed period must be a whole number of floating ones; use a multiple of {self.frequency}.",
            )
        self._margin = values.as_spread(spread, "payoff.spread")
        self._notice_days = values.count(notice_days, "payoff.notice_days", 0, MOST_NOTICE)
        self._payment_lag = values.count(payment_lag, "payoff.payment_lag", 0, limits.LAG)
        self._reach = max(self._notice_days, self._payment_lag)
        self._fee = one_or_each(fee, "payoff.fee", lambda given, field: values.number(given, field, -1e15, 1e15))
        self._is_delivered = values.choice(settlement, "payoff.settlement", ("physical", "cash")) == "physical"
        about_dates = calendar, stub, float_frequency, end_of_month or None, self._reach or None
        self._is_plain = self._day_count.name == "ACT/365F" and all(each is None for each in about_dates)
        if not any(values.is_date(time) or parse_tenor(time) for time in (start, end)):
            self._lay_out(None)

    # The periods

    def declare_selection(self, model: Model) -> Selection:
        selection, index = super().declare_selection(model), self._floating_rate.index
        if index and selection.currency not in (None, index.currency):
            raise InputError(
                "payoff.currency",
                f"it is {selection.currency}, but {index.name} is a rate of {index.currency}; correct one. A swap that "
                "pays one currency's rate in another is a TermSheet.",
            )
        return selection._replace(currency=index.currency) if index and parts_of(model) else selection

    def _lay_out(self, today: datetime.date | None, exercise: Exercise | None = None) -> None:
        """Find the periods of both legs. With the ``exercise`` dates, a plain swap's periods meet them."""
        self._today = today
        fixed, floating = self._periods_of_legs(exercise)
        notionals, strikes, self._fees = (
            by_period(given, name, len(fixed))
            for name, given in (
                ("notional", self._notionals or self.notional),
                ("strike", self.strike),
                ("fee", self._fee),
            )
        )
        rules = self._roll, self._payment_lag
        self._fixed = Leg(fixed, *rules, self._day_count, today, notionals, strikes)
        self._floating = Leg(floating, *rules, self._floating_rate.day_count, today)
        self._floating.notionals = [notionals[self._fixed_period_of(k)] for k in range(len(floating))]
        self._notices = [Notice(self._roll.notice(period.start, self._notice_days), period.start) for period in fixed]

    def _periods_of_legs(self, exercise: Exercise | None) -> tuple[list[Period], list[Period]]:
        today = self._today
        if values.is_date(self._end):
            last = self._roll.when(self._end, "end", today)
            last_paid = self._roll.advanced(self._roll.adjusted(last), self._payment_lag)
            if max(years_to(day, today, "payoff.end") for day in (last, last_paid)) < 0:
                raise ContractEnded("payoff.end", f"{self._end} is before the valuation date, so the swap has ended.")
        if self._is_plain and (times := whole_periods(self._start, self._end, self.frequency, today)):
            pairs = itertools.pairwise(met_by_exercise(times, exercise) if exercise else times)
            periods = [Period(*pair, pair) for pair in pairs]
            return periods, periods
        start, end = self._roll.ends(self._start, self._end, today)
        fixed, floating = (
            self._roll.periods(start, end, tenor_of(count, f"payoff.{name}", isinstance(start, datetime.date)))
            for name, count in (("frequency", self.frequency), ("float_frequency", self._float_frequency))
        )
        return fixed, floating

    def _time(self, when: Any) -> float:
        return years_to(when, self._today)

    def _fixed_period_of(self, floating: int) -> int:
        return count_until(self._fixed.starts, self._floating.starts[floating]) - 1

    def _period_decided_at(self, time: float) -> int:
        """Return the first fixed period that a decision at ``time`` bears on; one past the last if there is none."""
        place = bisect.bisect(self._notices, time - SAME_TIME, key=lambda notice: self._time(notice.given))
        if self._notices[place:] and self._time(self._notices[place].given) < time + SAME_TIME:
            return place
        return count_before(self._fixed.starts, time)

    # The cash flows

    def _coupons(self, model: Model, first: int = 0) -> list[CashFlow]:
        """Return the unpaid fixed coupons, and the floating ones that have yet to start, from period ``first`` on."""
        fixed, floating = self._fixed, self._floating
        flows = [
            CashFlow(fixed.counted(k), k, (Amount(-self._sign * fixed.coupon(k), fixed.paid[k]),))
            for k in fixed.unpaid
            if k >= first
        ]
        for k, start in enumerate(floating.starts):
            if start >= 0 and self._fixed_period_of(k) >= first and floating.notionals[k]:
                flows.append(self._floating_coupon(k, self._interest(k, model), model))
        return flows

    def _begun(self) -> list[int]:
        """Return the indices of the floating periods that have begun, and are not yet paid."""
        leg = self._floating
        return [k for k in leg.unpaid if leg.starts[k] <= 0 and leg.notionals[k]]

    def _interest(self, period: int, model: Model) -> Interest:
        """Return that of a floating period, going by any ``current_fixing``."""
        so_far = dict(zip(self._begun(), self._fixings, strict=False)).get(period) if self._fixings else None
        return self._floating_rate.interest(self._floating.periods[period], model, self._today, so_far)

    def _floating_coupon(self, period: int, interest: Interest, model: Model) -> CashFlow:
        """It is counted at its period's start, when its value follows from the market's state for the last time."""
        leg, k = self._floating, self._fixed_period_of(period)
        start, paid, size = leg.starts[period], leg.paid[period], self._sign * leg.notionals[period]
        rest = Amount(size * (self._margin * leg.accruals[period] + interest.known), paid)
        if interest.window is None:
            return CashFlow(start, k, (rest,))
        (first, last), stand_ins = interest.window, tuple[Amount, ...]()
        if first < start:  # as under a lookback
            late = interest.from_time(start, model)
            stand_ins = (
                Amount(late.multiple / interest.multiple, paid, late.window),
                Amount((late.known - interest.known) / interest.multiple, paid),
            )
        growth = interest.window, interest.fixed_at, stand_ins, self._is_compounded, period
        floating = Amount(size * interest.multiple, paid, *growth)
        is_a_bond = paid == last and first == start  # a unit that grows until it is paid is worth one at the start
        return CashFlow(start, k, (Amount(floating.size, start) if is_a_bond else floating, rest), floating)

    def _declare_underlying(self, decisions: Sequence[float], model: Model, fee_sign: int = 1) -> None:
        """The ``fee_sign`` is 1 if a fee makes the swap that is left worth less to the holder than going without it."""
        fixed, floating = self._fixed, self._floating
        entered = [(time, k) for time in decisions if (k := self._period_decided_at(time)) < len(fixed)]
        expiries, starts = [time for time, _ in entered], [fixed.starts[k] for _, k in entered]
        swap = Underlying(expiries, starts, fixed.edges, fixed.accruals, floating.edges, self._floating_rate.index)
        rates = list(fixed.rates)
        for period in range(len(floating)) if self._margin else ():
            k = self._fixed_period_of(period)
            paid, fixed_paid = (model.discount(max(end, 0)) for end in (floating.ends[period], fixed.ends[k]))
            rates[k] -= self._margin * floating.accruals[period] * paid / fixed_paid / (fixed.accruals[k] or 1)
        fees = [self._sign * fee_sign * self._fees[k] for _, k in entered]
        self._underlying = swap._replace(strikes=level_strikes(swap, rates, fixed.notionals, fees, model))

    def listed_periods(self) -> dict[str, list[dict[str, Any]]]:
        return {"fixed": self._fixed.listed(), "floating": self._floating.listed()}

    # Its life

    def _period_recorded(self, exercise: Exercise) -> int:
        """Lay out the legs, and return the first fixed period on which a recorded decision bears."""
        assert exercise.decision
        self._lay_out(exercise.valuation_date)
        exercise.require_decision_on([as_written(notice.given, self._today) for notice in self._notices])
        return self._period_decided_at(exercise.decision.time)

    def _notionals_of(self, kept: range, exercise: Exercise) -> list[float]:
        """Return a notional for each fixed period, which is zero unless a recorded decision has ``kept`` it."""
        assert exercise.decision
        notionals = [size if k in kept else 0.0 for k, size in enumerate(self._fixed.notionals)]
        if not any(notionals[k] for k in self._fixed.unpaid):
            raise exercise.decision.ended()
        return notionals

    def size_paid(self, amount: Amount, prices: KnownPrices) -> float:
        if amount.period is None:
            return amount.size
        period, rate = self._floating.periods[amount.period], self._floating_rate
        interest = self._interest(amount.period, prices.model)
        if rate.index and prices.later:
            paid = rate.interest(period, prices.later, prices.day(prices.elapsed), None).as_forecast(prices.later)
        else:
            paid = rate.as_last_seen(interest, prices)
        return amount.size * (paid - interest.known) / interest.multiple

    def carried_on(self, earlier: Self, life: Life, exercise: Exercise) -> dict[str, Any]:
        """A rate with no index has no dated fixings, and is set at what the last run's curve gave.

        With an index, a ``current_fixing`` lasts only as long as the period or the day for which it was given.
        """
        left = self.after_decision(exercise)[0] if exercise.decision else self
        assert isinstance(left, SwapTerms)
        if not left._is_running or (self._floating_rate.index and not self._fixings):
            return {}
        left = left.copy_to_bind()
        left._lay_out(exercise.valuation_date)
        if self._floating_rate.index:
            given = {} if self._is_compounded else dict(zip(earlier._begun(), earlier._fixings or (), strict=False))
            return {"current_fixing": [given[k] for k in left._begun() if k in given] or None}
        rates, prices = [], life.prices
        for k in (k for k in left._begun() if left._floating.starts[k] < 0):
            interest, leg = earlier._interest(k, prices.model), earlier._floating
            rates.append(self._floating_rate.rate_so_far(interest, leg.starts[k], leg.ends[k], prices))
        return {"current_fixing": rates or None}

    def _about_the_legs(self, model: Model, decisions: Sequence[float]) -> list[str]:
        """Return warnings about the floating rate, and about terms that are likely meant otherwise."""
        warnings, index = self._floating_rate.warnings(model), self._floating_rate.index
        if values.is_date(self._start) and parse_tenor(self._end) and self._fixed.starts[0] > WEEK:
            warnings.append(
                f"payoff.end is {self._end}, which runs from today and not from payoff.start. If it is the swap's "
                "length, give the date."
            )
        if index and self._has_default_day_count and index.fixed_day_count != self._day_count.name:
            warnings.append(
                f"payoff.day_count is ACT/365F, its default, but the fixed leg against {index.name} is usually "
                f"{index.fixed_day_count}. Set it. If it is right, writing ACT/365 Fixed removes this warning."
            )
        if (
            index
            and decisions
            and self._notice_days < self._floating_rate.fixing_lag
            and self._is_on_own_dates(decisions)
        ):
            warnings.append(
                f"payoff.notice_days is {self._notice_days}, so exercise comes after {index.name} has been fixed for "
                "the first period. That rate is taken to move until exercise. Most notices are for 2 days or more."
            )
        return warnings

    def _is_on_own_dates(self, decisions: Sequence[float]) -> bool:
        return bool({self._time(notice.given) for notice in self._notices} & set(decisions))

    def _warnings(self, decisions: Sequence[float]) -> list[str]:
        """Return warnings about terms and exercise dates that look like slips."""
        warnings = [*missed_notice(self._notices, self._today), *short_stub_warning(self._fixed.periods)]
        last = self._fixed.starts[-1]
        if useless := sum(is_after(time, last) for time in decisions):
            warnings.append(
                f"{useless} exercise date(s) come after the swap's last period has started, at {last:.6g} "
                "years, and so enter nothing. exercise.maturity is the last exercise date, not the swap's end."
            )
        notices = {self._time(notice.given) for notice in self._notices}
        for start in self._fixed.starts:
            near = decisions[bisect.bisect(decisions, start - WEEK) : bisect.bisect(decisions, start + WEEK)]
            if near and near[0] > start + SAME_TIME and near[0] not in notices:
                return [
                    *warnings,
                    f"Exercise at {near[0]:.6g} years comes {(near[0] - start) * DAYS_IN_YEAR:.2g} day(s) after a "
                    "period starts, and so does not enter it. If it should, list that date on or before that start.",
                ]
        return warnings


def _amount(given: Any, field: str) -> float:
    return values.number(given, field, 0, 1e15)
