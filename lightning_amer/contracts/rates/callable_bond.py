"""A bond with a fixed coupon, which its issuer may call and its holder may put."""

from __future__ import annotations

import datetime
import math

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise, RecordedDecision
from lightning_amer.contracts.rates.bond_calls import CallSchedule, read_rights
from lightning_amer.contracts.rates.bond_terms import BOND_ARGUMENTS, BondTerms
from lightning_amer.contracts.rates.cash_flows import (
    CashFlow,
    Notice,
    TerminablePayoff,
    Termination,
    level_strikes,
    listed_dates,
    missed_notice,
    on_dates,
    own_dates,
)
from lightning_amer.contracts.rates.swap_terms import MOST_NOTICE
from lightning_amer.contracts.timetable import Amount, Right
from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME, Items, Time
from lightning_amer.market.observables import Underlying
from lightning_amer.market.schedules import Roll, When, as_written
from lightning_amer.processes.model import Model


@declares("a bond with a coupon of {coupon} and a notional of {notional}", **BOND_ARGUMENTS)
class CallableBond(BondTerms, TerminablePayoff):
    """A bond with a fixed coupon, and with calls, puts, both or neither. It supplies its own exercise dates.

    A call or a put pays its clean price and the accrued interest. A coupon that is due on that date is paid first.
    If both sides may end the bond on one date, the holder has the last word. The result's ``price`` is dirty.

    Args:
        coupon: The yearly rate.
        start: When interest starts to accrue, before any adjustment. It may have passed.
        end: When the principal is repaid, before any adjustment.
        frequency: The coupons in a year.
        day_count: How a coupon accrues.
        calendar: A name such as ``TARGET``, or a list of names. Without one, no date is adjusted.
        convention: How a date rolls to a business day; ``modified_following`` by default. With ``unadjusted``,
            interest accrues between the unadjusted dates and is paid on the next business day.
        notional: The principal.
        calls: The issuer's rights, each ``{date, price}`` or a window ``{start, end, price}``. A price is per 100 of
            the notional. A window may have a ``tenor``, which spaces its dates.
        puts: The holder's rights, likewise.
        notice_days: The business days from the decision to the call or put.
        spread: The bond's payments are discounted at this much over the curve, continuously compounded.
        market_price: A clean price per 100. The result then has the option-adjusted spread at which it is the price.
        stub: ``short_first`` (the default), ``long_first``, ``short_last`` or ``long_last``.
        end_of_month: Whether dates roll from one month's end to the next.
        currency: That in which it pays, under ``CrossAsset``; by default the domestic one.
    """

    nonnegative = True
    notional: float

    def __init__(
        self,
        coupon: float | str,
        start: Time,
        end: Time,
        frequency: int,
        day_count: str = "ACT/365F",
        calendar: str | Items | dict | None = None,
        convention: str | None = None,
        notional: float = 100.0,
        calls: Items = (),
        puts: Items = (),
        notice_days: int = 0,
        spread: float | str = 0.0,
        market_price: float | None = None,
        stub: str | None = None,
        end_of_month: bool = False,
        currency: str | None = None,
    ) -> None:
        self._name_market(currency)
        roll = Roll("payoff", calendar, convention, stub, end_of_month)
        self._read_coupons(coupon, start, end, frequency, day_count, roll, notional)
        self._rights = {"call": read_rights(calls, "payoff.calls"), "put": read_rights(puts, "payoff.puts")}
        self._reach = values.count(notice_days, "payoff.notice_days", 0, MOST_NOTICE)
        self._read_quotation(spread, market_price)

    def _lay_out(self, today: datetime.date | None) -> None:
        """Find the dates. A side whose rights have all passed no longer decides."""
        self._lay_out_coupons(today)
        given = {event: rights for event, rights in self._rights.items() if rights} or {"call": []}
        every = {
            event: CallSchedule(rights, f"{event}s", self._roll, self._leg.periods, today, self._reach)
            for event, rights in given.items()
        }
        self._schedules = {event: each for event, each in every.items() if each.prices} or every
        self._event = "put" if "put" in self._schedules else "call"
        dates = sorted({date for each in self._schedules.values() for date in each.prices}, key=self._time)
        self._notices = [Notice(self._roll.notice(date, self._reach), date) for date in dates]

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        bound = self.copy_to_bind()
        bound._lay_out(exercise.valuation_date)
        if exercise.by == "issuer" and bound._event == "put":
            raise InputError("exercise.by", "it is the holder who puts a bond; remove this key.")
        if exercise.decision:
            return on_dates(exercise, [], 0, "holder")
        dates = (
            listed_dates(exercise, bound._leg.ends[-1]) if exercise.has_dates else own_dates(bound._notices, exercise)
        )
        by = "holder" if bound._event == "put" else "issuer"
        return on_dates(exercise, dates, as_written(bound._leg.periods[-1].end), by)

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        self._lay_out(exercise.valuation_date)
        leg = self._leg
        flows = [CashFlow(leg.counted(k), k, (Amount(leg.coupon(k), leg.paid[k]),)) for k in leg.unpaid]
        principal = CashFlow(math.inf, len(leg) - 1, (Amount(self.notional, leg.paid[-1]),))
        if exercise.decision:
            end = self._recorded(exercise.decision)
            kept = [flow for flow in flows if flow.period < end.first_cancelled]
            self._schedule([*kept, CashFlow(math.inf, 0, end.amounts)], [])
            return []
        by_notice = {round(self._time(notice.given) / SAME_TIME): notice.effective for notice in self._notices}
        decisions = exercise.times[:-1]
        dates = [by_notice.get(round(time / SAME_TIME)) or self._date_for_notice_at(time) for time in decisions]
        self._declare_underlying(decisions, dates, process)
        ends = {
            event: [
                self._termination(time, date, price)
                for time, date in zip(decisions, dates, strict=True)
                if (price := schedule.price_on(date)) and self._is_open(schedule, date)
            ]
            for event, schedule in self._schedules.items()
        }
        self._schedule([*flows, principal], ends.pop(self._event), ends.get("call", ()))
        warnings = [warning for each in self._schedules.values() for warning in each.warnings]
        return [*warnings, *missed_notice(self._notices, self._today), *self._about_coupons()]

    def _is_open(self, schedule: CallSchedule, date: When) -> bool:
        """Tell whether a date counts for a schedule. One side's own date adds nothing to the other side's windows."""
        return date in schedule.prices or not any(date in each.prices for each in self._schedules.values())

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
        """Return the call or the put of which notice has been given."""
        event = "call" if self._rights["call"] and (decision.is_call or not self._rights["put"]) else "put"
        schedule = CallSchedule(
            self._rights[event], f"{event}s", self._roll, self._leg.periods, self._today, self._reach
        )
        given = self._day_at(decision.time)
        date = self._roll.advanced(given, self._reach) if self._reach else given
        if (price := schedule.price_on(date)) is None:
            notice = f", which is {self._reach} business day(s) before the {event}" if self._reach else ""
            raise InputError(
                decision.field, f"payoff.{event}s has no price for {date}; give the day of the decision{notice}."
            )
        return self._termination(decision.time, date, price)

    def _date_for_notice_at(self, time: float) -> When:
        """Return the date of the call or put that a listed exercise date gives notice of."""
        given = self._day_at(time)
        date = self._roll.advanced(given, self._reach) if self._reach else given
        if (
            all(each.price_on(date) is None for each in self._schedules.values())
            or self._time(date) >= self._leg.ends[-1]
            or abs(self._time(given) - time) > SAME_TIME
        ):
            raise InputError(
                "exercise.dates",
                f"payoff.{self._event}s has no price for a notice on {as_written(given)}; remove exercise.dates, and "
                "the bond supplies its own.",
            )
        return date

    def _termination(self, notice: float, date: When, price: float) -> Termination:
        amount = price * self.notional / 100 + self._leg.accrued(date)
        return Termination(notice, self._leg.running(self._time(date)), (Amount(amount, self._paid(date)),))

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
            (self._leg.coupon(k) / self.notional + model.basis(start, end) - 1 - self._spread * (end - start)) / accrual
            if accrual
            else 0.0
            for k, (accrual, start, end) in enumerate(zip(accruals, times, times[1:], strict=False))
        ]
        prices = [max(each.price_on(date) or 0 for each in self._schedules.values()) or 100 for *_, date in calls]
        strikes = level_strikes(swap, rates, [1.0] * len(rates), [1 - price / 100 for price in prices], model)
        self._underlying = swap._replace(strikes=strikes)
