"""The LIBOR market model: a curve of forward rates, each lognormal."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import count_before, count_until
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME, Items
from lightning_amer.market.curves import TermStructure
from lightning_amer.market.loadings import LoadingTable
from lightning_amer.market.market_files import reads_files
from lightning_amer.market.observables import Request
from lightning_amer.processes.rates.rates_model import RatesModel
from lightning_amer.processes.risks import MarketMove
from lightning_amer.processes.stepped import InnerSteps, SteppedProcess, read_max_step

LONGEST_STEP, STEP_VARIANCE = 0.26, 0.015  # the default inner step: a calendar quarter, or less if rates are wild
ROUNDED, CALENDAR_SLACK = 1e-3, 10 / DAYS_IN_YEAR  # how far from a whole number of periods two dates may lie
HIGHEST_RATE = 1e4  # under this measure a rate can explode, where cash is worth nothing; the cap keeps it finite


@SteppedProcess.register
@declares(
    "a LIBOR market model",
    frequency=Argument(Unit.PER_YEAR),
    loadings=Argument(Unit.VOLATILITY),
    shift=Argument(Unit.RATE),
)
class LiborMarket(RatesModel, InnerSteps):
    """Simple forward rates that are lognormal after a shift, under the spot measure.

    The state is every forward up to the contract's last date. One that has been fixed keeps its value.
    Logarithms are stepped by the predictor-corrector of Hunter, Jaeckel and Joshi.

    Args:
        rate: Today's curve, as for :class:`HullWhite`.
        frequency: How many forwards there are in a year.
        loadings: One volatility, or a list with a loading for each factor, or ``{times, values}`` with such a list
            for each time to fixing, linear between them.
        shift: What is added to a forward to make it lognormal. Forwards stay above minus this.
        max_step: The longest inner step in years; by default a quarter, or less for volatilities over 24%.
        projection: The curves of the floating rates, likewise.
        fixings: Their published fixings, likewise.
    """

    mirrors_fine_noise = True

    @reads_files
    def __init__(
        self,
        rate: TermStructure,
        frequency: int,
        loadings: TermStructure | Items,
        shift: float | str = 0.0,
        max_step: float | None = None,
        projection: TermStructure | None = None,
        fixings: dict | str | None = None,
    ) -> None:
        super().__init__(rate, projection, fixings)
        self._frequency = values.count(frequency, "process.frequency", high=52)
        self._loadings = LoadingTable(loadings)
        self._shift = values.number(values.as_rate(shift, "process.shift"), "process.shift", -1, 0.9)
        self.factors = self._loadings.rows.shape[1]
        variance = self._loadings.rows.square().sum(1).max().item()
        self.max_step = read_max_step(max_step, STEP_VARIANCE / max(variance, STEP_VARIANCE / LONGEST_STEP))
        self._dates: list[float] = []  # forward k runs from _dates[k] to _dates[k + 1]
        self._accruals: list[float] = []
        self._forwards: list[float] = []  # today's

    def prepare_to_supply(self, request: Request) -> None:
        super().prepare_to_supply(request)
        followed = self._maturities if self._follows_the_trade else ()
        horizon, has_calendar = request.shared_horizon or request.horizon, self._valuation_date is not None
        self._dates = _fixing_dates(followed, horizon, self._frequency, has_calendar)
        periods = list(itertools.pairwise(self._dates))
        self._horizon, self._accruals = self._dates[-1], [end - start for start, end in periods]
        self._forwards = [math.expm1(self._rate.integral(start, end)) / (end - start) for start, end in periods]
        self.extra_state = tuple(f"forward_{k + 1}" for k in range(len(periods)))
        lowest, time = min(zip(self._forwards, self._dates, strict=False))
        if lowest + self._shift <= 0:
            raise InputError(
                "process.shift",
                f"the forward rate from {time:.4g} years is {lowest:.3%}, and must be above minus the shift to be "
                f"lognormal; set the shift well above {-lowest + 0.0:.3%}.",
            )

    def _for_any_trade(self) -> Self:
        return self._apart_from_trades()

    def _step_ends(self) -> list[float]:
        return self._dates[1:]  # cash is rolled over there, at a rate that was not known before

    def _period(self, time: float) -> int:
        """Return the index of the forward that is accruing just after ``time``; past the last date, of the last."""
        return min(count_until(self._dates, time), len(self._forwards)) - 1

    def last_moved(self, time: float) -> float:
        return self._dates[self._period(time)]

    def initial_state(self) -> Tensor:
        """Return today's forwards, ``(forwards,)``."""
        return torch.tensor(self._forwards, dtype=torch.float64)

    def inner_step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the forwards ``(paths, forwards)`` after a short step, given standard normals ``(paths, factors)``."""
        first = self._period(start) + 1

        def law() -> tuple[Tensor, Tensor, Tensor]:
            fixings = torch.tensor(self._dates[first:-1], dtype=torch.float64)
            loadings = self._loadings.over_step(fixings - start, end - start)
            if self._skipped and not start:
                loadings = loadings * math.sqrt(max(1 - self._skipped / end, 0))
            accruals = loadings.new_tensor(self._accruals[first:])
            return loadings.T, -loadings.square().sum(1) / 2, 1 / accruals - self._shift

        loadings, ito, offset = self._once(("step", start, end), state, law)
        # Each forward drifts by its covariance with itself and with every earlier one that still moves.
        covariance = (loadings.T @ loadings).triu_()
        shifted = state[:, first:] + self._shift
        weight = shifted / (shifted + offset)  # a (L + shift) / (1 + a L), for the accrual a
        predicted = torch.addmm(ito, noise, loadings).addmm_(weight, covariance).exp_().mul_(shifted)
        change = (predicted / (predicted + offset)).sub_(weight)
        corrected = (change @ (covariance / 2)).exp_().mul_(predicted).clamp_(max=HIGHEST_RATE)
        return torch.cat([state[:, :first], corrected.sub_(self._shift)], 1)

    def _growth_to_next_date(self, state: Tensor, time: float, period: int) -> Tensor:
        """Return what one unit at ``time`` grows to ``(paths,)`` by the end of ``period``, whose rate is fixed.

        The model does not say. This choice is linear in that rate, so it fits today's curve at every time.
        """
        end = self._dates[period + 1]
        return (state[:, period] - self._forwards[period]) * (end - time) + math.exp(self._rate.integral(time, end))

    def under_measure_of(self, last: float, state: Tensor, start: float, end: float) -> Tensor:
        """A step lies within one period, whose rate is fixed, so all the forward measures of its times are one."""
        return state

    def step_discount(self, state: Tensor, start: float, end: float) -> Tensor:
        """Return the value ``(paths,)`` at ``start`` of one unit of cash at ``end``, within one period."""
        period = self._period(start)
        return self._growth_to_next_date(state, end, period) / self._growth_to_next_date(state, start, period)

    def _bonds(self, state: Tensor, time: float, dates: tuple[float, ...]) -> Tensor:
        period = self._period(time)

        def terms() -> tuple[Sequence[float], ...]:
            ends = [count_before(self._dates, date) for date in dates]  # the model's next date for each
            inside = [max(end - 1, 0) for end in ends]
            slopes = [self._dates[end] - date for end, date in zip(ends, dates, strict=True)]
            levels = [
                math.exp(self._rate.integral(date, date + slope)) - self._forwards[k] * slope
                for date, slope, k in zip(dates, slopes, inside, strict=True)
            ]
            levels = levels if any(slope > SAME_TIME for slope in slopes) else []
            return [0.0, *self._accruals[period:]], [end - period for end in ends], inside, slopes, levels

        accruals, places, inside, slopes, levels = self._once(("bonds", time, dates), state, terms)
        growth = torch.nn.functional.pad(state[:, period:], (1, 0)).mul_(accruals).add_(1)
        growth[:, 1] = self._growth_to_next_date(state, time, period)
        bonds = growth.reciprocal_().cumprod_(1)  # one that matures now, then one for each later date
        bonds = bonds.gather(1, places.long().expand(len(state), -1))
        if len(levels):  # some mature inside a period, and so grow to its end as _growth_to_next_date says
            bonds *= torch.addcmul(levels, state.index_select(1, inside.long()), slopes)
        return bonds

    def _lag_covariance(self, periods: Tensor, is_compounded: bool, time: float, ahead: Tensor, lag: Tensor) -> Tensor:
        """Each span is taken to move as one lognormal forward. That is close enough for so small a correction."""

        def terms() -> tuple[Tensor, Tensor, Tensor]:
            start, end, paid = periods.T
            middle = start + (end - start - 1 / self._frequency).clamp(min=0) / 2  # of the fixings within the period
            of_logs = self._loadings.covariance(middle - time, end - time, (middle if is_compounded else start) - time)
            return of_logs.expm1(), 1 - self._shift * (end - start), 1 - self._shift * (paid - end)

        covariance, of_period, of_lag = self._once(("lag", time), ahead, terms)
        return (1 - ahead * of_period) * (1 - lag * of_lag) * covariance

    def factor_features(self, factors: Tensor, time: float) -> Tensor:
        """Return the level of the curve and three of its slopes ``(paths, 4)``, as changes of a log since today.

        They come from means of the forwards that are left, with weights that fall off ever faster.
        """
        period = self._period(time)

        def terms() -> tuple[Tensor, Tensor]:
            waits = torch.tensor(self._dates[period:-1], dtype=torch.float64) - self._dates[period]
            reaches = waits.new_tensor([math.inf, self._horizon / 3, self._horizon / 10, 1 / self._frequency])
            weights = (-waits[:, None] / reaches).softmax(0)
            return weights, self.initial_state()[period:] @ weights + self._shift

        weights, today = self._once(("features", period), factors, terms)
        logs = (factors[:, period:] @ weights).add_(self._shift).div_(today).clamp_(min=1e-6).log_()
        return torch.cat([logs[:, :1], logs.diff()], 1)

    def _volatility_factor(self) -> MarketMove:
        least = self._loadings.rows.norm(dim=1).min().item()
        return MarketMove("volatility", Unit.VOLATILITY, self._with_volatility_moved, least)

    def _with_volatility_moved(self, shift: float) -> Self:
        return specs.varied(self, loadings=self._loadings.with_volatility_moved(shift))


def _fixing_dates(maturities: tuple[float, ...], horizon: float, frequency: int, has_calendar: bool) -> list[float]:
    """Return the ends of the model's periods, from today on.

    Without a calendar they are the multiples of the period. With one, they follow the contract's own dates,
    which weekends and leap years move by some days, and the first period is whatever is left from today.
    A maturity that is no whole number of periods after the last of them falls inside a period.
    """
    period = 1 / frequency
    if horizon * frequency > limits.FORWARDS:
        raise InputError("process.frequency", f"it gives over {limits.FORWARDS:,} forwards, the limit; lower it.")
    slack = min(CALENDAR_SLACK, period / 3) if has_calendar else ROUNDED
    dates = [0.0]
    for maturity in (time for time in maturities if time >= SAME_TIME):
        start, count = dates[-1], round((maturity - dates[-1]) / period)
        if count and abs(maturity - start - count * period) <= slack:
            dates += [start + (maturity - start) * k / count for k in range(1, count)]
        elif has_calendar and not start:
            dates += [maturity - k * period for k in range(int(maturity / period), 0, -1)]
        else:
            continue
        dates.append(maturity)
    while dates[-1] < horizon - SAME_TIME or len(dates) < 2:
        dates.append(dates[-1] + period)
    return dates
