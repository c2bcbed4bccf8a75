"""What every bond has: its coupons and repayments, and how its price is quoted."""

from __future__ import annotations

import datetime
import itertools
from collections.abc import Callable
from typing import Any

from lightning_amer.contracts.hints import BondQuote, Settlement
from lightning_amer.contracts.rates.bond_calls import clean_price
from lightning_amer.contracts.rates.leg import Leg, by_period, one_or_each
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.declarations import Argument, Unit
from lightning_amer.inputs.errors import ContractEnded, InputError
from lightning_amer.inputs.times import is_after
from lightning_amer.inputs.values import DAYS_IN_YEAR, Time
from lightning_amer.market.schedules import (
    DayCount,
    Roll,
    When,
    as_written,
    bare_day,
    short_stub_warning,
    tenor_of,
    years_to,
)

_RIGHT = Argument(
    keys={**dict.fromkeys(("date", "start", "end"), Argument(Unit.TIME)), "price": Argument(Unit.PER_HUNDRED)}
)
BOND_ARGUMENTS = {
    "coupon": Argument(Unit.RATE),
    "start": Argument(Unit.TIME),
    "end": Argument(Unit.TIME),
    "frequency": Argument(Unit.PER_YEAR),
    "calendar": Argument(Unit.CALENDAR),
    "notional": Argument(Unit.MONEY),
    "calls": _RIGHT,
    "puts": _RIGHT,
    "spread": Argument(Unit.RATE),
    "market_price": Argument(Unit.PER_HUNDRED),
    **dict.fromkeys(("notice_days", "settlement_days", "ex_coupon_days"), Argument(Unit.COUNT)),
}


class BondTerms:
    """Its dates are known once :meth:`_lay_out_coupons` has been told the valuation date."""

    notional: float  # the first, which is the largest

    _is_decided_at_its_end = False  # whether the holder has a choice on the last day, so that it still has a price

    def _read_coupons(
        self, coupon: Any, start: Time, end: Time, frequency: int, day_count: str, roll: Roll, notional: Any
    ) -> None:
        self._coupon = one_or_each(
            coupon, "payoff.coupon", lambda each, at: values.number(values.as_rate(each, at), at, 0)
        )
        self._start, self._end, self._roll = start, end, roll
        self._frequency = values.count(frequency, "payoff.frequency", high=52)
        self._day_count = DayCount(day_count, "payoff.day_count")
        self._notional = one_or_each(notional, "payoff.notional", values.positive)
        notionals = self._notional if isinstance(self._notional, list) else [self._notional]
        if any(later > earlier for earlier, later in itertools.pairwise(notionals)):
            raise InputError("payoff.notional", "a bond's can only fall; list what is outstanding in each period.")
        self.notional = notionals[0]

    def _read_quotation(self, spread: Any, market_price: Any, settlement_days: Any, ex_coupon_days: Any) -> None:
        self._spread = values.as_spread(spread, "payoff.spread")
        self._quote = None if market_price is None else clean_price(market_price, "payoff.market_price")
        self._settlement_days = values.count(settlement_days, "payoff.settlement_days", 0, limits.LAG)
        self._ex_coupon_days = values.count(ex_coupon_days, "payoff.ex_coupon_days", 0, limits.LAG)

    def _lay_out_coupons(self, today: datetime.date | None) -> None:
        first, last = self._roll.ends(self._start, self._end, today)
        tenor = tenor_of(self._frequency, "payoff.frequency", isinstance(first, datetime.date))
        periods = self._roll.periods(first, last, tenor)
        notionals = by_period(self._notional, "notional", len(periods))
        self._today, self._leg = (
            today,
            Leg(periods, self._roll, 0, self._day_count, today, notionals, self._rates(len(periods))),
        )
        if not self._leg.unpaid and not (self._is_decided_at_its_end and self._leg.ends[-1] == 0):
            raise ContractEnded(
                "payoff.end", f"{self._end} is not after the valuation date, so the bond has been repaid."
            )

    def _rates(self, periods: int) -> list[float]:
        return by_period(self._coupon, "coupon", periods)

    # Dates

    def _time(self, when: When) -> float:
        return years_to(when, self._today)

    def _paid(self, when: When) -> float:
        return self._time(self._roll.advanced(when, 0))

    def _day_at(self, time: float) -> When:
        """Return the day that is nearest to a time, or for a bond that is written in years, the time."""
        if self._today and isinstance(self._leg.periods[0].start, datetime.date):
            return bare_day(self._today) + datetime.timedelta(round(time * DAYS_IN_YEAR))
        return time

    # Amounts

    def _interest(self, period: int, until: When | None = None) -> float:
        """Return a period's coupon, or what has accrued of it by a day within it."""
        return self._leg.coupon(period) if until is None else self._leg.accrued(until)

    def _instalment(self, period: int) -> float:
        """Return what is repaid with a period's coupon. The last repayment is no instalment."""
        notionals = self._leg.notionals
        return notionals[period] - notionals[min(period + 1, len(notionals) - 1)]

    def _due(self, period: int) -> float:
        return self._interest(period) + self._instalment(period)

    def _outstanding(self, time: float) -> float:
        """Return the notional that is left at a time, after any instalment that is then due."""
        return self._leg.notionals[min(self._leg.running(time), len(self._leg) - 1)]

    def _redemption_price(self, date: When, price: float) -> float:
        """Return what a call or a put pays, given its clean ``price`` per 100."""
        return price * self._outstanding(self._time(date)) / 100 + self._leg.accrued(date)

    # The quote

    def _settle(self, discount: Callable[[float], float], end: When | None = None) -> None:
        """Work out what a buyer would get and pay for, given the bond's own ``discount`` and any announced ``end``."""
        leg, day = self._leg, self._settlement_day(self._leg.periods[-1].end if end is None else end)
        time, running = self._time(day), leg.running(self._time(day))
        self._settles_on, self._kept = day, [k for k in leg.unpaid if self._stays_with_seller(k, time)]
        ended = [k for k in leg.unpaid if k < running]
        self._accrued = sum(self._interest(k) for k in ended if k not in self._kept)
        if running < len(leg) and leg.starts[running] < time:
            self._accrued += self._interest(running, day)
        if running in self._kept:
            self._accrued -= self._interest(running)
        kept = sum(self._interest(k) * discount(leg.paid[k]) for k in self._kept)
        kept += sum(self._instalment(k) * discount(leg.paid[k]) for k in ended)
        self._settlement = Settlement(as_written(day), discount(time), kept) if time or kept else None

    def _settlement_day(self, end: When) -> When:
        today, self._about_settlement = self._day_at(0.0), list[str]()
        if not self._settlement_days:
            return today
        day = self._roll.advanced(today, self._settlement_days)
        if self._time(day) < self._time(end):
            return day
        if self._quote is not None:
            raise InputError(
                "payoff.market_price", f"a trade would settle on {day}, when the bond has ended; remove it."
            )
        self._about_settlement = [f"A trade would settle on {day}, when the bond has ended, so it is quoted for today."]
        return today

    def _stays_with_seller(self, period: int, settlement: float) -> bool:
        """Tell whether a coupon is paid by the time of a ``settlement``, or has gone ex by then."""
        paid_on = self._roll.advanced(self._leg.periods[period].end, 0)
        return not is_after(self._time(self._roll.notice(paid_on, self._ex_coupon_days)), settlement)

    def declare_quote(self) -> BondQuote:
        """Return the accrued interest, with any coupon that is due and not yet paid, and the market price in money."""
        outstanding = self._outstanding(self._time(self._settles_on))
        return BondQuote(self._accrued, self._quote and self._quote * outstanding / 100, settlement=self._settlement)

    def listed_periods(self) -> dict[str, list[dict[str, Any]]]:
        """Return the coupon periods, as the result's ``periods``."""
        return {"fixed": self._leg.listed()}

    def _about_coupons(self) -> list[str]:
        warnings = [*short_stub_warning(self._leg.periods), *self._about_settlement]
        if self._roll.calendar.is_given and not self._roll.names_convention and self._leg.rates:
            warnings.append(
                "With payoff.calendar, interest accrues between adjusted dates, which it seldom does on a bond. To "
                "move only the payments, set payoff.convention to unadjusted; to keep this, to modified_following."
            )
        if self._day_count.name == "ACT/ACT":
            warnings.append(
                "payoff.day_count is ACT/ACT, which is read as ISDA's. Most bonds use ICMA's, whose regular coupons "
                "are equal. Write ACT/ACT ICMA or ACT/ACT ISDA."
            )
        if (self._settlement_days or self._ex_coupon_days) and not self._roll.calendar.is_given:
            warnings.append(
                "Without payoff.calendar, weekends count among payoff.settlement_days and ex_coupon_days; name one."
            )
        return warnings
