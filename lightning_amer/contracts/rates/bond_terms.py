"""The coupons of a bond with a fixed rate, and how its price is quoted."""

from __future__ import annotations

import datetime
from typing import Any

from lightning_amer.contracts.hints import BondQuote
from lightning_amer.contracts.rates.bond_calls import clean_price
from lightning_amer.contracts.rates.leg import Leg
from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import Argument, Unit
from lightning_amer.inputs.errors import ContractEnded
from lightning_amer.inputs.values import DAYS_IN_YEAR, Time
from lightning_amer.market.schedules import (
    DayCount,
    Roll,
    When,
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
    "notice_days": Argument(Unit.COUNT),
    "market_price": Argument(Unit.PER_HUNDRED),
}


class BondTerms:
    """What every bond has. Its dates are known once :meth:`_lay_out_coupons` has been told the valuation date."""

    notional: float

    _is_decided_at_its_end = False  # whether the holder has a choice on the last day, so that it still has a price

    def _read_coupons(
        self, coupon: Any, start: Time, end: Time, frequency: int, day_count: str, roll: Roll, notional: float
    ) -> None:
        self._coupon = values.number(values.as_rate(coupon, "payoff.coupon"), "payoff.coupon", 0)
        self._start, self._end, self._roll = start, end, roll
        self._frequency = values.count(frequency, "payoff.frequency", high=52)
        self._day_count = DayCount(day_count, "payoff.day_count")
        self.notional = values.positive(notional, "payoff.notional")

    def _read_quotation(self, spread: Any, market_price: float | None) -> None:
        self._spread = values.as_spread(spread, "payoff.spread")
        self._quote = None if market_price is None else clean_price(market_price, "payoff.market_price")

    def _lay_out_coupons(self, today: datetime.date | None) -> None:
        first, last = self._roll.ends(self._start, self._end, today)
        tenor = tenor_of(self._frequency, "payoff.frequency", isinstance(first, datetime.date))
        periods = self._roll.periods(first, last, tenor)
        notionals, rates = [self.notional] * len(periods), [self._coupon] * len(periods)
        self._today, self._leg = today, Leg(periods, self._roll, 0, self._day_count, today, notionals, rates)
        if not self._leg.unpaid and not (self._is_decided_at_its_end and self._leg.ends[-1] == 0):
            raise ContractEnded(
                "payoff.end", f"{self._end} is not after the valuation date, so the bond has been repaid."
            )

    def _time(self, when: When) -> float:
        return years_to(when, self._today)

    def _paid(self, when: When) -> float:
        return self._time(self._roll.advanced(when, 0))

    def _day_at(self, time: float) -> When:
        """Return the day that is nearest to a time, or for a bond that is written in years, the time."""
        if self._today and isinstance(self._leg.periods[0].start, datetime.date):
            return bare_day(self._today) + datetime.timedelta(round(time * DAYS_IN_YEAR))
        return time

    def declare_quote(self) -> BondQuote:
        """Return the accrued interest, with any coupon that is due and not yet paid, and the dirty market price."""
        leg = self._leg
        accrued = sum(leg.coupon(k) for k in leg.unpaid if leg.ends[k] <= 0) + leg.accrued(self._day_at(0.0))
        return BondQuote(accrued, None if self._quote is None else self._quote * self.notional / 100 + accrued)

    def listed_periods(self) -> dict[str, list[dict[str, Any]]]:
        """Return the coupon periods, as the result's ``periods``."""
        return {"fixed": self._leg.listed()}

    def _about_coupons(self) -> list[str]:
        warnings = short_stub_warning(self._leg.periods)
        if self._roll.calendar.is_given and not self._roll.names_convention:
            warnings.append(
                "With payoff.calendar, interest accrues between adjusted dates, which it seldom does on a bond. To "
                "move only the payments, set payoff.convention to unadjusted; to keep this, to modified_following."
            )
        if self._day_count.name == "ACT/ACT":
            warnings.append(
                "payoff.day_count is ACT/ACT, which is read as ISDA's. Most bonds use ICMA's, whose regular coupons "
                "are equal. Write ACT/ACT ICMA or ACT/ACT ISDA."
            )
        return warnings
