"""The right to enter an interest rate swap."""

from __future__ import annotations

import bisect
import functools

from torch import Tensor

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.rates.cash_flows import own_dates
from lightning_amer.contracts.rates.swap import Swap
from lightning_amer.contracts.rates.swap_terms import SwapTerms
from lightning_amer.contracts.timetable import Amount, Right
from lightning_amer.inputs import specs, values
from lightning_amer.inputs.declarations import declares
from lightning_amer.inputs.errors import ContractEnded, InputError
from lightning_amer.inputs.times import is_after
from lightning_amer.market.schedules import as_written
from lightning_amer.processes.model import Model


@declares("a {side} swaption struck at {strike}, on a notional of {notional}, into a swap that ends at {end}")
class Swaption(SwapTerms):
    """The right to enter what is left of a swap, with notice before the start of any of its fixed periods.

    It supplies those exercise dates itself. On a date that is listed instead, exercise enters the periods that start
    then or later.

    Args:
        strike: The fixed rate, or a list with one for each fixed period.
        start: When the first period starts, before any adjustment. It may have passed.
        end: When the last period ends, before any adjustment.
        frequency: The fixed periods in a year.
        side: ``payer`` or ``receiver`` of the fixed rate.
        notional: The amount on which interest is paid, or a list with one for each fixed period.
        calendar: A name such as ``TARGET``, or a list of names. Without one, no date is adjusted.
        convention: How a date rolls to a business day; ``modified_following`` by default.
        stub: ``short_first`` (the default), ``long_first``, ``short_last`` or ``long_last``.
        day_count: That of the fixed leg.
        float_frequency: The floating periods in a year; by default ``frequency``.
        spread: What is added to the floating rate. It accrues as that does, which is Actual/360 without an index.
        notice_days: The business days from an exercise date to the start of its period.
        payment_lag: The business days from a period's end to its payment, on both legs.
        fee: What the holder pays on exercise, or a list with an amount for each period that may be entered first.
        settlement: ``physical`` or ``cash``. Both are worth the swap, but only the first is exposed to it afterwards.
        floating_rate: ``term``, which is set at a period's start, or ``overnight``, which is compounded over it.
        end_of_month: Whether dates roll from one month's end to the next.
        index: The floating rate's name, such as ``ESTR``, ``SOFR`` or ``EURIBOR6M``. It chooses the curve and the
            fixings, and supplies the floating leg's conventions and the default calendar.
        fixing_lag: The business days from a term rate's fixing to the start of its period; by default the index's own.
        lookback_days: Each day of an overnight period takes the fixing of so many business days before.
        lockout_days: So many fixings at the end of an overnight period repeat the one before them.
        observation_shift: Whether the days' weights are looked back too.
        current_fixing: That of the :class:`Swap` that it has entered, once ``exercise.exercised_on`` is given.
        currency: That of the swap, under ``CrossAsset``; by default that of its ``index``, or else the domestic one.
    """

    nonnegative = True

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        if self._fixings:
            raise InputError("payoff.current_fixing", "it is for a swap that has been entered; remove this key.")
        if exercise.has_dates:
            return super().completed_exercise(exercise)
        bound = self.copy_to_bind()
        bound._lay_out(exercise.valuation_date)
        if not (dates := own_dates(bound._notices, exercise)):
            last, has_started = as_written(bound._notices[-1].given), bound._fixed.starts[-1] < 0
            is_windowed = bound._time(bound._notices[-1].given) >= 0
            closes = specs.arguments(exercise)["maturity"]
            has_closed = values.is_date(closes) and values.ageing_years(closes, "exercise.maturity", bound._today) < 0
            has_lapsed = has_closed or (not is_windowed and values.is_date(self._end))
            first, where = (
                as_written(bound._notices[0].given),
                " between exercise.opens and this" if is_windowed else "",
            )
            raise (ContractEnded if has_lapsed else InputError)(
                "exercise.maturity" if is_windowed else "payoff.end" if has_started else "payoff.notice_days",
                f"no exercise date is left{where}. The swaption's own run from {first} to {last}.",
            )
        return specs.varied(exercise, dates=dates, maturity=dates[-1], opens=None)

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        if exercise.by != "holder":
            raise InputError("exercise.by", "a swaption is exercised by its holder; remove this key.")
        self._lay_out(exercise.valuation_date, exercise)
        if is_after(exercise.times[0], last := self._fixed.starts[-1]):
            raise InputError(
                "exercise.dates",
                f"none is at or before {last:.6g} years, when the swap's last period starts, so there is "
                "nothing to enter; exercise earlier, or move payoff.end.",
            )
        about_the_legs, first = self._about_the_legs(process, exercise.times), bisect.bisect_left(self._fixed.starts, 0)
        if self._floating_rate.index:  # a period that can no longer be entered needs no fixing
            first = min(self._period_decided_at(exercise.times[0]), len(self._fixed.starts) - 1)
        self._flows = self._coupons(process, first)
        self._declare_underlying(exercise.times, process)
        self._ask_for(each for flow in self._flows for each in flow.amounts)
        return [*about_the_legs, *self._warnings(exercise.times)]

    def moneyness(self, bonds: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return the value ``(paths,)`` of the swap that exercise at ``time`` enters, less any fee."""

        def amounts() -> list[Amount]:
            first = self._period_decided_at(time)
            entered = [each for flow in self._flows if flow.period >= first for each in flow.amounts]
            return [*entered, *(Amount(-fee, time) for fee in self._fees[first : first + 1])]

        return self._worth(bonds, "swap", time, amounts)

    def forward(self, bonds: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        return self.moneyness(bonds, memory, time).relu()

    def _rights_on(self, time: float) -> tuple[Right, ...]:
        is_delivered = self._is_delivered and self._pays_its_amounts
        return (Right(time, functools.partial(self._entered, time) if is_delivered else None),)

    def _entered(self, time: float) -> list[Amount]:
        first = self._period_decided_at(time)
        fees = [Amount(-fee, time) for fee in self._fees[first : first + 1]]
        return [*fees, *(each for flow in self._flows if flow.period >= first for each in flow.payments)]

    def after_decision(self, exercise: Exercise) -> tuple[Contract, Exercise]:
        """A swaption that is settled physically has become the swap that it entered."""
        bound = self.copy_to_bind()
        first = bound._period_recorded(exercise)
        assert exercise.decision
        if not self._is_delivered:
            raise exercise.decision.ended()
        if not specs.is_ours(type(self)):
            raise InputError(exercise.decision.field, f"{type(self).__name__} has delivered a swap; book that instead.")
        notionals = bound._notionals_of(range(first, len(bound._fixed)), exercise)
        return specs.varied(Swap(**specs.arguments(self)), notional=notionals), exercise.without_dates()
