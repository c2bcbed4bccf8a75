"""An interest rate swap, plain or cancellable."""

from __future__ import annotations

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.rates.cash_flows import (
    CashFlow,
    TerminablePayoff,
    Termination,
    listed_dates,
    on_dates,
    own_dates,
)
from lightning_amer.contracts.rates.swap_terms import SwapTerms
from lightning_amer.contracts.timetable import Amount
from lightning_amer.inputs import specs, values
from lightning_amer.inputs.declarations import declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import DAYS_IN_YEAR, Items, Time
from lightning_amer.market.schedules import as_written, short_stub_warning
from lightning_amer.processes.model import Model

SPOT_START = 14 / DAYS_IN_YEAR  # a swap that starts within this long is seldom meant to be cancellable before it does


@declares(
    "a {side} swap at a fixed rate of {strike}, on a notional of {notional}, which ends at {end}",
)
class Swap(SwapTerms, TerminablePayoff):
    """A swap of a fixed rate against a floating one. Its other arguments are those of :class:`Swaption`.

    A swap that cannot be cancelled is valued from today's curves, with no simulation.

    Args:
        cancellable: Whether the periods that are left can be cancelled, with notice before the start of any fixed one.
            ``exercise.by`` says who may do so, and pays the ``fee``. Listed exercise dates make it cancellable too.
        current_fixing: The floating rate of the period that has begun, without the spread. For an overnight rate it is
            compounded up to today. If an earlier period is still unpaid, give a list of both. A swap with an ``index``
            needs none, since it reads the model's dated ``fixings``.
    """

    _event, _is_running = "cancellation", True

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
        cancellable: bool = False,
        current_fixing: float | str | Items | None = None,
        index: str | None = None,
        fixing_lag: int | None = None,
        lookback_days: int = 0,
        lockout_days: int = 0,
        observation_shift: bool = False,
        currency: str | None = None,
    ) -> None:
        super().__init__(
            strike, start, end, frequency, side, notional, calendar, convention, stub, day_count, float_frequency,
            spread, notice_days, payment_lag, fee, settlement, floating_rate, end_of_month,
            index, fixing_lag, lookback_days, lockout_days, observation_shift, current_fixing, currency,
        )  # fmt: skip
        self._is_cancellable = values.flag(cancellable, "payoff.cancellable")

    def after_decision(self, exercise: Exercise) -> tuple[Contract, Exercise]:
        bound = self.copy_to_bind()
        notionals = bound._notionals_of(range(bound._period_recorded(exercise)), exercise)
        assert exercise.decision
        if not (self._is_cancellable or exercise.has_dates):
            raise InputError(exercise.decision.field, "the swap is not cancellable; remove this key, or the trade.")
        return specs.varied(self, notional=notionals, cancellable=False), exercise.without_dates()

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        bound = self.copy_to_bind()
        bound._lay_out(exercise.valuation_date)
        end = bound._fixed.periods[-1].end
        if exercise.has_dates:
            dates = listed_dates(exercise, before=bound._time(end))
        else:
            dates = own_dates(bound._notices, exercise) if self._is_cancellable else []
        return on_dates(exercise, dates, as_written(end, exercise.valuation_date), exercise.by)

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        self._lay_out(exercise.valuation_date)
        decisions, payer = exercise.times[:-1], -1 if exercise.by == "holder" else 1
        about_the_legs = self._about_the_legs(process, decisions)
        periods = [self._period_decided_at(time) for time in decisions]
        terminations = [
            Termination(time, k, tuple(Amount(payer * fee, time) for fee in self._fees[k : k + 1]))
            for time, k in zip(decisions, periods, strict=True)
        ]
        to_start = [flow for flow in self._coupons(process) if flow.counted > 0]
        flows = [
            flow._replace(counted=min(flow.counted, exercise.maturity or flow.counted))
            for flow in (*self._begun_coupons(process, is_valued_today=not decisions), *to_start)
        ]
        self._declare_underlying(decisions, process, fee_sign=payer)
        self._schedule(flows, terminations)
        warnings = (
            self._warnings(decisions) if decisions or self._is_cancellable else short_stub_warning(self._fixed.periods)
        )
        if periods[:1] == [0] and self._fixed.starts[0] < SPOT_START:
            warnings.append(
                "The swap can be cancelled before its first period, which is about to start. If it cannot, set "
                "exercise.opens to a later date."
            )
        return [*about_the_legs, *self._about_current_fixing(), *warnings]

    def _begun_coupons(self, model: Model, is_valued_today: bool) -> list[CashFlow]:
        """Return the floating coupons of the periods that have begun, and are not yet paid."""
        leg, periods, flows = self._floating, self._begun(), []
        starts_today = bool(periods) and leg.starts[periods[-1]] == 0
        reads_fixings = self._floating_rate.index and not self._fixings
        if leg.unpaid and len(self._fixings) not in (len(periods), len(periods) - starts_today) and not reads_fixings:
            begun = " and ".join(str(as_written(leg.periods[k].start, self._today)) for k in periods)
            raise InputError(
                "payoff.current_fixing",
                f"give one rate for each unpaid floating period that has begun, which is from {begun}. Or name "
                "payoff.index, and give process.fixings by date."
                if periods
                else "no floating period has begun; remove this key.",
            )
        for k in periods:
            interest = self._interest(k, model)
            flow = self._floating_coupon(k, interest, model)._replace(counted=leg.counted(k))
            if flow.floating:  # where paths are simulated, the rest of the period counts at its forward rate
                forecast = interest._replace(known=0.0).as_forecast(model) / interest.multiple
                growth = flow.floating if is_valued_today else Amount(flow.floating.size * forecast, flow.floating.paid)
                flow = flow._replace(amounts=(growth, *flow.amounts[1:]))
            flows.append(flow)
        return flows

    def _about_current_fixing(self) -> list[str]:
        periods = self._begun()
        if self._fixings and self._floating_rate.index:
            return [f"payoff.current_fixing is used in place of any dated fixings of {self._floating_rate.index.name}."]
        if self._fixings and len(self._fixings) == len(periods) and self._floating.starts[periods[-1]] == 0:
            return [
                "A floating period starts today, and payoff.current_fixing is taken for its rate. If that is still the "
                "last period's, replace it or remove it. With payoff.index, each fixing is found by its date."
            ]
        return []
