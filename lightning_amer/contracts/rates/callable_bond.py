"""A bond with a fixed coupon, which its issuer may call and its holder may put."""

from __future__ import annotations

import itertools
import math
from typing import Any

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise, RecordedDecision
from lightning_amer.contracts.rates.bond_rights import BondRights
from lightning_amer.contracts.rates.bond_terms import BOND_ARGUMENTS
from lightning_amer.contracts.rates.cash_flows import (
    CashFlow,
    TerminablePayoff,
    Termination,
    level_strikes,
    on_dates,
)
from lightning_amer.contracts.rates.yields import yield_of
from lightning_amer.contracts.timetable import Amount, Right
from lightning_amer.inputs.declarations import declares
from lightning_amer.inputs.values import Items, Time
from lightning_amer.market.observables import Underlying
from lightning_amer.market.schedules import Roll, When, as_written
from lightning_amer.processes.model import Model


@declares("a bond with a coupon of {coupon} and a notional of {notional}", **BOND_ARGUMENTS)
class CallableBond(BondRights, TerminablePayoff):
    """A bond with a fixed coupon, and with calls, puts, both or neither. It supplies its own exercise dates.

    A call or a put pays its clean price and the accrued interest. A coupon that is due on that date is paid first.
    If both sides may end the bond on one date, the holder has the last word. The result's ``price`` is dirty.

    Args:
        coupon: The yearly rate, or a list with one for each period, including any that have passed.
        start: When interest starts to accrue, before any adjustment. It may have passed.
        end: When the principal is repaid, before any adjustment.
        frequency: The coupons in a year.
        day_count: How a coupon accrues.
        calendar: A name such as ``TARGET``, or a list of names. Without one, no date is adjusted.
        convention: How a date rolls to a business day; ``modified_following`` by default. With ``unadjusted``,
            interest accrues between the unadjusted dates and is paid on the next business day.
        notional: The principal, or a list of what is outstanding in each period. A fall is repaid at par.
        calls: The issuer's rights, each ``{date, price}`` or a window ``{start, end, price}``. A price is per 100 of
            what is outstanding. A window may have a ``tenor``, which spaces its dates.
        puts: The holder's rights, likewise.
        notice_days: The days from the decision to the call or put.
        spread: The bond's payments are discounted at this much over the curve, continuously compounded.
        market_price: A clean price per 100. The result then has the option-adjusted spread at which it is the price.
        stub: ``short_first`` (the default), ``long_first``, ``short_last`` or ``long_last``.
        end_of_month: Whether dates roll from one month's end to the next.
        currency: That in which it pays, under ``CrossAsset``; by default the domestic one.
        settlement_days: The business days from a trade to its settlement, for which the clean price is quoted.
        ex_coupon_days: A trade that settles so many business days before a coupon, or later, leaves it to the seller.
        notice_basis: Whether ``notice_days`` are ``business`` or ``calendar`` days.
    """

    nonnegative = True
    notional: float

    def __init__(
        self,
        coupon: float | str | Items,
        start: Time,
        end: Time,
        frequency: int,
        day_count: str = "ACT/365F",
        calendar: str | Items | dict | None = None,
        convention: str | None = None,
        notional: float | Items = 100.0,
        calls: Items = (),
        puts: Items = (),
        notice_days: int = 0,
        spread: float | str = 0.0,
        market_price: float | None = None,
        stub: str | None = None,
        end_of_month: bool = False,
        currency: str | None = None,
        settlement_days: int = 0,
        ex_coupon_days: int = 0,
        notice_basis: str = "business",
    ) -> None:
        self._name_market(currency)
        roll = Roll("payoff", calendar, convention, stub, end_of_month)
        self._read_coupons(coupon, start, end, frequency, day_count, roll, notional)
        self._read_rights(calls, puts, notice_days, notice_basis)
        self._read_quotation(spread, market_price, settlement_days, ex_coupon_days)
        self._reach = max(self._notice.days, self._settlement_days)

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        bound = self.copy_to_bind()
        dates, by = bound._exercise_dates(exercise)
        return on_dates(exercise, dates, as_written(bound._leg.periods[-1].end), by)

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        self._lay_out(exercise.valuation_date)
        self._called_for = exercise.decision and self._announced(exercise.decision)
        last_day = self._called_for[0] if self._called_for else None
        self._settle(lambda time: process.discount(time) * math.exp(-self._spread * time), last_day)
        leg = self._leg
        flows = [CashFlow(leg.counted(k), k, (Amount(self._due(k), leg.paid[k]),)) for k in leg.unpaid]
        principal = CashFlow(math.inf, len(leg) - 1, (Amount(leg.notionals[-1], leg.paid[-1]),))
        if exercise.decision:
            end = self._recorded(exercise.decision)
            kept = [flow for flow in flows if flow.period < end.first_cancelled]
            self._schedule([*kept, CashFlow(math.inf, 0, end.amounts)], [])
            return self._about_settlement
        decisions = exercise.times[:-1]
        dates = self._dates_decided_at(decisions)
        self._declare_underlying(decisions, dates, process)
        ends = {
            event: [
                self._termination(time, date, price)
                for time, date in zip(decisions, dates, strict=True)
                if (price := self._price_on(event, date))
            ]
            for event in self._schedules
        }
        self._call_dates = dates if "call" in self._schedules else []
        self._schedule([*flows, principal], ends.pop(self._event), ends.get("call", ()))
        return [*self._about_rights(), *self._about_coupons()]

    def after_decision(self, exercise: Exercise) -> tuple[Contract, Exercise]:
        bound = self.copy_to_bind()
        bound._lay_out(exercise.valuation_date)
        assert exercise.decision
        if bound._recorded(exercise.decision).amounts[0].paid <= 0:
            raise exercise.decision.ended()
        return self, exercise

    def right_used(self, decision: RecordedDecision) -> Right:
        return self._right(decision.time, self._recorded(decision))

    def _recorded(self, decision: RecordedDecision) -> Termination:
        return self._termination(decision.time, *self._announced(decision))

    def _termination(self, notice: float, date: When, price: float) -> Termination:
        amount = Amount(self._redemption_price(date, price), self._paid(date))
        return Termination(notice, self._leg.running(self._time(date)), (amount,))

    def listed_yields(self, dirty_price: float) -> list[dict[str, Any]]:
        """A window is listed by its two ends. The last entry is for the bond's end, or for a call that is announced."""
        if not self._pays_its_amounts or dirty_price <= 0:
            return []
        ends, named = [self._called_for or (self._leg.periods[-1].end, 100.0)], list[When]()
        if not self._called_for and self._call_dates:
            named = self._schedules["call"].named_dates
            ends[:0] = [(date, price) for date in self._call_dates if (price := self._price_on("call", date))]
        rates = [(date, price, self._yield_to(date, price, dirty_price)) for date, price in ends]
        found = [each for each in rates if each[2] is not None]
        return [
            {"date": as_written(date), "price": price, "yield": rate, "is_listed": date in (*named, found[0][0])}
            for date, price, rate in found
        ]

    def _yield_to(self, date: When, price: float, dirty_price: float) -> float | None:
        """Return the yield if the bond is repaid on a date; None if no time runs from the settlement until then."""
        leg, last = self._leg, self._leg.running(self._time(date))

        def years_to_day(day: When) -> float:
            """Return the bond's age by its day count, which is negative before it starts."""
            k = leg.running(self._time(day))
            if k < len(leg) and self._time(day) < leg.starts[k]:
                return self._time(day) - leg.starts[k]
            return sum(leg.accruals[:k]) + (leg.day_count.accrual(leg.periods[k], day) if k < len(leg) else 0.0)

        now, ages = years_to_day(self._settles_on), list(itertools.accumulate(leg.accruals))
        if (life := years_to_day(date) - now) <= 0:
            return None
        periods, first = range(leg.unpaid.start, last), leg.running(self._time(self._settles_on))
        amounts = [0.0 if k in self._kept else self._interest(k) for k in periods]
        amounts = [
            amount + (self._instalment(k) if k >= first else 0) for k, amount in zip(periods, amounts, strict=True)
        ]
        repaid = self._redemption_price(date, price) - (self._interest(last) if last in self._kept else 0)
        return yield_of(dirty_price, [*(ages[k] - now for k in periods), life], [*amounts, repaid], self._frequency)

    def _declare_underlying(self, decisions: tuple[float, ...], dates: list[When], model: Model) -> None:
        """A model is fitted to the first call of each coupon period, since a window has too many to tell apart.

        The swap's strike is that at which it is as far from the money as the call.
        """
        first_in = {
            self._leg.running(self._time(date)): (time, self._time(date), date)
            for time, date in reversed([*zip(decisions, dates, strict=True)])
        }
        calls, times = sorted(first_in.values()), self._leg.edges
        accruals = self._leg.accruals
        swap = Underlying([each[0] for each in calls], [each[1] for each in calls], times, accruals, times)
        rates = [
            (self._leg.rates[k] * accrual + model.basis(start, end) - 1 - self._spread * (end - start)) / accrual
            if accrual
            else 0.0
            for k, (accrual, start, end) in enumerate(zip(accruals, times, times[1:], strict=False))
        ]
        prices = [max(each.price_on(date) or 0 for each in self._schedules.values()) or 100 for *_, date in calls]
        fees = [(1 - price / 100) * self._outstanding(start) for price, start in zip(prices, swap.starts, strict=True)]
        strikes = level_strikes(swap, rates, self._leg.notionals, fees, model)
        self._underlying = swap._replace(strikes=strikes)
