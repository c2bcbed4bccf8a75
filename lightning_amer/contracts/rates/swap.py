"""An interest rate swap, plain or cancellable."""

from __future__ import annotations

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.rates.cash_flows import (
    CashFlow,
    TerminablePayoff,
    Termination,
    listed_dates,
    on_dates,
    own_dates,
)
from lightning_amer.contracts.rates.swap_terms import MONEY_MARKET, SwapTerms
from lightning_amer.contracts.settlement import Amount
from lightning_amer.inputs import arrays, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import DAYS_IN_YEAR, Items, Time
from lightning_amer.market.schedules import as_written, short_stub_warning
from lightning_amer.processes.model import Model

SPOT_START = 14 / DAYS_IN_YEAR  # a swap that starts within this long is seldom meant to be cancellable before it does


@declares(
    "a {side} swap at a fixed rate of {strike}, on a notional of {notional}, which ends at {end}",
    current_fixing=Argument(Unit.RATE),
)
class Swap(SwapTerms, TerminablePayoff):
    """A swap of a fixed rate against a floating one. Its other arguments are those of :class:`Swaption`.

    A swap that cannot be cancelled is valued from today's curves, with no simulation.

    Args:
        cancellable: Whether the periods that are left can be cancelled, with notice before the start of any fixed one.
            ``exercise.by`` says who may do so, and pays the ``fee``. Listed exercise dates make it cancellable too.
        current_fixing: The floating rate of the period that has begun, Actual/360 and without the spread. For an
            overnight rate it is compounded up to today. If an earlier period is still unpaid, give a list of both.
    """

    _event = "cancellation"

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
    ) -> None:
        super().__init__(
            strike, start, end, frequency, side, notional, calendar, convention, stub, day_count, float_frequency,
            spread, notice_days, payment_lag, fee, settlement, floating_rate, end_of_month,
        )  # fmt: skip
        self._is_cancellable = values.flag(cancellable, "payoff.cancellable")
        fixings = (
            [] if current_fixing is None else current_fixing if values.is_list(current_fixing) else [current_fixing]
        )
        self._fixings = [values.as_rate(rate, "payoff.current_fixing") for rate in arrays.as_python(fixings)]

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        bound = self.copy_to_bind()
        bound._lay_out(exercise.valuation_date)
        end = bound._fixed[-1].end
        if exercise.has_dates:
            dates = listed_dates(exercise, before=bound._time(end))
        else:
            dates = own_dates(bound._notices, exercise) if self._is_cancellable else []
        return on_dates(exercise, dates, as_written(end, exercise.valuation_date), exercise.by)

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        self._lay_out(exercise.valuation_date)
        decisions, payer = exercise.times[:-1], -1 if exercise.by == "holder" else 1
        periods = [self._period_decided_at(time) for time in decisions]
        terminations = [
            Termination(time, k, tuple(Amount(payer * fee, time) for fee in self._fees[k : k + 1]))
            for time, k in zip(decisions, periods, strict=True)
        ]
        to_start = [flow for flow in self._coupons(process) if flow.counted > 0]
        flows = [
            flow._replace(counted=min(flow.counted, exercise.maturity or flow.counted))
            for flow in (*self._begun(process, is_valued_today=not decisions), *to_start)
        ]
        self._declare_underlying(decisions)
        self._schedule(flows, terminations)
        warnings = self._warnings(decisions) if decisions or self._is_cancellable else short_stub_warning(self._fixed)
        if periods[:1] == [0] and self._starts[0] < SPOT_START:
            warnings.append(
                "The swap can be cancelled before its first period, which is about to start. If it cannot, set "
                "exercise.opens to a later date."
            )
        return warnings

    def _begun(self, model: Model, is_valued_today: bool) -> list[CashFlow]:
        """Return the floating coupons of the periods that have begun, and are not yet paid."""
        periods = [each for each in self._floating if self._time(each.start) <= 0 < self._time(self._paid(each))]
        starts_today = bool(periods) and self._time(periods[-1].start) == 0
        if len(self._fixings) not in (len(periods), len(periods) - starts_today):
            begun = " and ".join(str(as_written(period.start, self._today)) for period in periods)
            raise InputError(
                "payoff.current_fixing",
                f"give one rate for each unpaid floating period that has begun, which is from {begun}."
                if periods
                else "no floating period has begun; remove this key.",
            )
        flows = []
        for period, fixing in zip(periods, [*self._fixings, None], strict=False):
            k, (start, end, paid) = self._fixed_period_of(period), map(self._time, (*period[:2], self._paid(period)))
            size = self._sizes[k] * (1 if self.side == "payer" else -1)
            known_until = start if fixing is None else min(end, 0) if self._is_compounded else end
            grown = Amount(size * (1 + (fixing or 0) * (known_until - start) * DAYS_IN_YEAR / 360), paid)
            floating = Amount(grown.size * model.basis(0, end), paid, (0.0, end)) if known_until < end else None
            if floating:  # where paths are simulated, the rest of the period counts at its forward rate
                grown = floating if is_valued_today else Amount(floating.size / model.discount(end), paid)
            rest = Amount(size * (self._margin * MONEY_MARKET.accrual(period) - 1), paid)
            flows.append(CashFlow(self._counted(period), k, (grown, rest), floating))
        return flows
