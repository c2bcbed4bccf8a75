"""Gaussian short rates, with one factor or several."""

from __future__ import annotations

import datetime
import functools
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.declarations import FACTORS, Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items
from lightning_amer.market.correlation import symmetric_root
from lightning_amer.market.curves import Curve, TermStructure
from lightning_amer.market.market_files import reads_files
from lightning_amer.market.observables import Request
from lightning_amer.market.quotes import Repriced
from lightning_amer.market.swaption_grid import FIELD, Place, SwaptionGrid, is_grid
from lightning_amer.processes.rates.rates_model import RatesModel
from lightning_amer.processes.rates.volatility_fit import VolatilityFit
from lightning_amer.processes.reverting_factors import RevertingFactors, decayed_length, decayed_lengths
from lightning_amer.processes.risks import BASIS_POINT_OF_VOLATILITY, Ladder, MarketMove, argument_factor

DOUBTFUL, IMPOSSIBLE = 0.1, 0.5  # volatilities of a rate that were more likely meant as relative ones
DAILY = 1e-4, 15e-4  # volatilities between these were more likely quoted for a day than for a year
TRADING_DAYS = 252
MIDPOINTS = [(k + 0.5) / 4 for k in range(4)]  # enough for a correction that is itself a few parts in ten million
QUOTE_LEVERAGE = 4.0  # one quote moves the volatility between two expiries several times as far as itself


@declares(
    "the Hull-White model of interest rates",
    mean_reversion=Argument(Unit.PER_YEAR, FACTORS),
    volatility=Argument(Unit.VOLATILITY, FACTORS),
    correlation=Argument(Unit.NUMBER, FACTORS),
)
class HullWhite(RatesModel):
    """The Hull-White model, sampled exactly. With two factors it is G2++.

    The short rate is today's forward rate for that time, plus the sum of the factors, which start at zero. This is
    the form of Andersen and Piterbarg (Interest Rate Modeling, 10.1 and 12.1), in which today's curve is fitted
    without being differentiated. Each step moves under the forward measure of its own end.

    Args:
        rate: Today's curve: a number, ``{index, tenors, par_rates}``, ``{times, zero_rates}``,
            ``{times, discount_factors}`` or ``{times, values}``.
        mean_reversion: The speed at which a factor reverts, or a list with one for each factor.
        volatility: A factor's absolute volatility (0.01 is 100 basis points a year), as a number or
            ``{times, values}``; or a list with one for each factor. With one or two factors it may be a grid of
            at-the-money quotes, ``{expiries, tenors, normal}``, or a cube, ``{expiries, tenors, offsets, normal}``.
            The model then fits itself to the trade's co-terminal swaptions.
        correlation: One correlation for every pair of factors, or a matrix.
        projection: The curve of each index, as ``{EURIBOR6M: ...}``, or one curve for every floating rate. Each is
            written as ``rate`` is.
        fixings: The published fixings of each index, as ``{EURIBOR6M: {date: rate}}``, or a file.
    """

    @reads_files
    def __init__(
        self,
        rate: TermStructure,
        mean_reversion: float | Items,
        volatility: TermStructure | Items,
        correlation: float | str | Items = 0.0,
        projection: TermStructure | None = None,
        fixings: dict | str | None = None,
    ) -> None:
        super().__init__(rate, projection, fixings)
        self._grid: SwaptionGrid | None = None
        self._fit: VolatilityFit | None = None
        items: list[Any] = (
            values.listed(volatility, FIELD, limits.FACTORS) if values.is_list(volatility) else [volatility]
        )
        if any(map(is_grid, items)):
            if items[1:]:
                raise InputError(FIELD, "one grid of quotes serves for all the factors; give it in place of the list.")
            self._grid, volatility = SwaptionGrid(items[0], functools.partial(_rate_volatility, most=DOUBTFUL)), 0.0
        self._factors = RevertingFactors(
            mean_reversion, volatility, correlation, lambda given, field: self._curve(given, field, _rate_volatility)
        )
        self.factors, self.extra_state = self._factors.count, self._factors.names
        if self._grid and self.factors > 2:
            raise InputError(FIELD, "a grid of quotes fixes one or two factors; give at most two mean reversions.")

    def _anchor(self, today: datetime.date | None) -> None:
        super()._anchor(today)
        self._factors.skipped = self._skipped
        if self._grid:
            self._grid.anchor(today)

    def prepare_to_supply(self, request: Request) -> None:
        super().prepare_to_supply(request)
        if not self._grid:
            return
        if self._follows_the_trade and request.underlying:
            self._grid.anchor(self._valuation_date, request.underlying.rate_index)
        self._fit = fit = VolatilityFit(
            self._grid, self, self._factors.speeds.numpy(), self._factors.correlation.numpy()
        )
        if self._follows_the_trade:
            fit.to_coterminals(request)
        else:
            fit.to_whole_grid()
        fitted = ({"times": fit.expiries, "values": each} if each else 0.0 for each in fit.volatilities)
        self._factors.volatilities = [Curve(each, FIELD, values.number) for each in fitted]

    def _for_any_trade(self) -> Self:
        return self._apart_from_trades() if self._grid else self

    def initial_state(self) -> Tensor:
        """Return today's factors ``(factors,)``, which are zero."""
        return torch.zeros(self.factors, dtype=torch.float64)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the factors ``(paths, factors)`` at ``end``, given standard normals ``(paths, factors)``."""
        decay, drift, root = self._law(start, end, state)
        return torch.addmm(torch.addcmul(drift, state, decay), noise, root)

    def _law(self, start: float, end: float, like: Tensor) -> list[Tensor]:
        def law() -> tuple[Tensor, Tensor, Tensor]:
            return *self._decay_and_drift(start, end), symmetric_root(self._factors.covariance(start, end))

        return self._once(("step", start, end), like, law)

    def unforeseen_interest(self, start: float, end: float) -> Tensor:
        earned = torch.from_numpy(self._factors.share_earned(end - start))
        return earned[None] @ self._law(start, end, earned)[2]

    def variance_of_interest(self, start: float, end: float) -> float:
        """A day's move of the factors reaches the fixings of the days that are left after it."""
        day, total = 1 / values.DAYS_IN_YEAR, 0.0
        for passed in range(round((end - start) / day)):
            time = start + (passed + 0.5) * day
            reach = decayed_length(self._factors.speeds, max(end - time - day / 2, 0.0))
            total += day * (reach @ self._factors.covariance_rate(time) @ reach).item()
        return total

    def _decay_and_drift(self, start: float, end: float) -> tuple[Tensor, Tensor]:
        """Return what a step multiplies the factors by, and what it then adds to their mean, both ``(factors,)``."""
        decay = (-self._factors.speeds * (end - start)).exp()
        return decay, decay * (self._covariance_at(start) @ decayed_length(self._factors.speeds, end - start))

    def under_measure_of(self, last: float, state: Tensor, start: float, end: float) -> Tensor:
        """Each factor's mean falls by its covariance with minus the log of the bond that runs on to ``last``."""

        def drift() -> tuple[Tensor]:
            return (self._factors.covariance(start, end) @ decayed_length(self._factors.speeds, last - end),)

        return state - self._once(("measure", start, end, last), state, drift)[0]

    def step_discount(self, state: Tensor, start: float, end: float) -> Tensor:
        """Return the price ``(paths,)`` at ``start`` of the bond that matures at ``end``."""
        level, slopes = self._once(("discount", start, end), state, lambda: self._log_bonds(start, [end]))
        return (level + (state * slopes.T).sum(1)).exp_()

    def _bonds(self, state: Tensor, time: float, dates: tuple[float, ...]) -> Tensor:
        levels, slopes = self._once(("bonds", time, dates), state, lambda: self._log_bonds(time, dates))
        return torch.addmm(levels, state, slopes).exp_()

    def _log_bonds(self, time: float, maturities: Items) -> tuple[Tensor, Tensor]:
        """Return the log prices ``(bonds,)`` where the factors are zero, and their slopes ``(factors, bonds)``."""
        durations = decayed_lengths(self._factors.speeds.numpy()[:, None], np.subtract(maturities, time))
        convexity = (durations * (self._covariance_at(time).numpy() @ durations)).sum(0) / 2
        return torch.from_numpy(-self._rate.integrals(time, maturities) - convexity), torch.from_numpy(-durations)

    def _lag_covariance(self, periods: Tensor, is_compounded: bool, time: float, ahead: Tensor, lag: Tensor) -> Tensor:
        factors, speeds, (start, end, paid) = self._factors, self._factors.speeds, periods.T[:, :, None]

        def covariances() -> tuple[Tensor]:
            at_starts = torch.stack([self._covariance_at(each) for each in start[:, 0].tolist()])
            decay = (-speeds * (start - time)).exp()
            to_come = at_starts - decay[:, :, None] * self._covariance_at(time) * decay[:, None]
            of_lag = decayed_length(speeds, paid - end)
            of_period, at_start = decayed_length(speeds, end - start), of_lag * (-speeds * (end - start)).exp()
            total = torch.einsum("pi,pij,pj->p", of_period, to_come, at_start)
            for share in MIDPOINTS if is_compounded else ():  # the rate goes on moving through its own period
                left = (end - start) * share
                rates = torch.stack([factors.covariance_rate(each) for each in (end - left)[:, 0].tolist()])
                parts = decayed_length(speeds, left), rates, of_lag * (-speeds * left).exp()
                total += torch.einsum("pi,pij,pj->p", *parts) * (end - start)[:, 0] / len(MIDPOINTS)
            return (total,)

        return self._once(("lag", time), ahead, covariances)[0]

    def _covariance_at(self, time: float) -> Tensor:
        """Return the covariance ``(factors, factors)`` of the factors at ``time``, as seen from today."""
        return self._once(("covariance", time), self._factors.speeds, lambda: (self._factors.covariance(0, time),))[0]

    def _repriced(self) -> dict[str, list[Repriced]]:
        return {FIELD: self._fit.repriced} if self._fit and self._fit.repriced else {}

    def _with_quotes_moved(self, place: Place | None, shift: float) -> Self | None:
        assert self._grid
        is_argument = "volatility" in specs.arguments(self)  # a subclass may have it from elsewhere
        return specs.varied(self, volatility=self._grid.moved(shift, place)) if is_argument else None

    def _quote_risks(self) -> list[Ladder]:
        if not (self._grid and self._fit):
            return []
        points = []
        for place in self._grid.quotes:
            moved = functools.partial(self._with_quotes_moved, place)
            leverage = QUOTE_LEVERAGE if place in self._fit.used else 0.0
            points.append(
                MarketMove("volatility", Unit.VOLATILITY, moved, label=self._grid.label(place), leverage=leverage)
            )
        return [Ladder("vega_by_quote", lambda _: points, BASIS_POINT_OF_VOLATILITY, is_curve=True)]

    def _volatility_factor(self) -> MarketMove:
        if self._grid:
            moved, least = functools.partial(self._with_quotes_moved, None), min(self._grid.quotes.values())
            return MarketMove("volatility", Unit.VOLATILITY, moved, least, BASIS_POINT_OF_VOLATILITY)
        factor = argument_factor(self, "volatility", Unit.VOLATILITY, self._factors.least_volatility)
        return factor._replace(quoted=BASIS_POINT_OF_VOLATILITY)

    def _input_warnings(self) -> list[str]:
        levels = [max(curve.values) for curve in self._factors.volatilities]
        about_fit = self._fit.warnings if self._fit else []
        quoted = max(self._grid.quotes.values() if self._grid else levels)
        if DAILY[0] < quoted < DAILY[1]:
            return [
                *about_fit,
                f"process.volatility is at most {1e4 * quoted:.3g} basis points a year, which looks like a day's. If "
                f"it is, multiply it by the square root of {TRADING_DAYS}, which is {TRADING_DAYS**0.5:.4g}.",
            ]
        if (highest := max(levels)) < DOUBTFUL:
            return about_fit
        return [
            *about_fit,
            f"process.volatility is {highest:g}, which moves the short rate by {1e4 * highest:,.0f} basis "
            "points a year. It is an absolute volatility, such as 0.01, and not a Black one.",
        ]


def _rate_volatility(value: Any, field: str, most: float = IMPOSSIBLE) -> float:
    volatility = values.number(value, field, 0)
    if volatility >= most:
        raise InputError(
            field,
            f"{volatility:g} would move the short rate by {volatility:.0%} a year. It is an absolute volatility, and "
            "not a Black one: for 100 basis points, write 0.01 or 1%, or 100bp. For a file in basis points, give "
            "{file, unit: bp}.",
        )
    return volatility
