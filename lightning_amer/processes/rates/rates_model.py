"""What models of interest rates share: they have no assets, and their state gives the prices of bonds."""

from __future__ import annotations

import abc
import bisect
import copy
import math
from typing import Any, Self

import torch
from torch import Tensor

from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.market.curves import TermStructure
from lightning_amer.market.observables import LaggedGrowth, Observable, OnRates, Request, bonds_behind, first_alive
from lightning_amer.processes.interfaces import RandomRates
from lightning_amer.processes.model import Model
from lightning_amer.processes.process import Process
from lightning_amer.processes.risks import BASIS_POINT, Ladder, MarketMove, Quotation, Risks, rate_factor

ALONG_THE_FORWARDS = Quotation(1, "per year, as the curves roll to their forwards")


@Process.register  # to users, every model is a Process
@declares(rate=Argument(Unit.RATE), projection=Argument(Unit.RATE))
class RatesModel(Model, RandomRates):
    """The base of :class:`HullWhite` and :class:`LiborMarket`. ``rate`` is today's curve, which both fit exactly.

    The floating rate follows ``projection``, whose basis over that curve is not random.
    """

    supplied_observables = OnRates

    def __init__(self, rate: TermStructure, projection: TermStructure | None) -> None:
        super().__init__(rate)
        self._projection = None if projection is None else self._curve(projection, "process.projection")
        self._maturities: tuple[float, ...] = ()
        self._horizon = 0.0
        self._skipped = 0.0  # how much of the first instant's variance is left out, in years; theta moves this

    def basis(self, start: float, end: float) -> float:
        if not self._projection:
            return 1.0
        return math.exp(self._projection.integral(start, end) - self._rate.integral(start, end))

    def prepare_to_supply(self, request: Request) -> None:
        bonds = bonds_behind(request.observables)
        self._maturities, self._horizon = bonds.dates if bonds else (), request.horizon

    def observed_value(self, observable: Observable, state: Tensor, time: float) -> Tensor:
        assert isinstance(observable, OnRates)
        first = first_alive(self._maturities, time)
        bonds = torch.nn.functional.pad(self._bonds(state, time, first), (first, 0))
        if isinstance(observable, LaggedGrowth):
            return self._lagged_growth(observable, bonds, time)
        if observable.dates != self._maturities:
            bonds = bonds[:, [bisect.bisect_left(self._maturities, date) for date in observable.dates]]
        return observable.from_bonds(bonds)

    def _lagged_growth(self, growth: LaggedGrowth, bonds: Tensor, time: float) -> Tensor:
        """A high rate comes with heavy discounting over the lag, so the value is a little under their product."""
        begun = first_alive(tuple(start for start, _, _ in growth.periods), time)
        if not (periods := growth.periods[begun:]):
            return bonds.new_zeros(len(bonds), begun)

        def places() -> tuple[list[int], ...]:
            return tuple([bisect.bisect_left(self._maturities, period[k]) for period in periods] for k in range(3))

        start, end, paid = (bonds.index_select(1, each.long()) for each in self._once(("lagged", begun), bonds, places))
        dates, lag = torch.tensor(periods, dtype=torch.float64), paid / end
        covariance = self._lag_covariance(dates, growth.is_compounded, time, end / start, lag)
        return torch.nn.functional.pad(start * lag * (-covariance).exp(), (begun, 0))

    def declare_risks(self) -> Risks:
        curves = {"rate": self._rate} | ({"projection": self._projection} if self._projection else {})
        points = [
            rate_factor(self, self._valuation_date, point, name)._replace(
                name="rate",
                label=f"{name} {label}" if self._projection else label,
                leverage=leverage,
                per=BASIS_POINT.size,
            )
            for name, curve in curves.items()
            for point, (label, leverage) in enumerate(zip(curve.labels, curve.leverages(self._horizon), strict=True))
        ]
        dv01 = Ladder("dv01", lambda _: points, BASIS_POINT._replace(size=1), is_curve=True)
        factors = {
            "vega": self._volatility_factor(),
            "rho": MarketMove("rate", Unit.RATE, self._with_curves_moved),
            "theta": MarketMove("time", Unit.YEARS, self._with_variance_skipped, quoted=ALONG_THE_FORWARDS),
        }
        return Risks(
            factors=factors,
            ladders=[dv01, *self._quote_risks()],
            why_no_shares="a model of rates has no spot",
            instruments="swaps",
        )

    def _with_curves_moved(self, shift: float) -> Any:
        moved = rate_factor(self, self._valuation_date).moved(shift)
        if moved is None or not self._projection:
            return moved
        return rate_factor(moved, self._valuation_date, argument="projection").moved(shift)

    def _with_variance_skipped(self, shift: float) -> Self:
        """If the curves roll to their forwards, all that passing time takes from an option is some variance."""
        model = copy.copy(self)
        model._skipped = shift
        return model

    def _quote_risks(self) -> list[Ladder]:
        """Return the Greeks by quote, for a model that is fitted to some."""
        return []

    @abc.abstractmethod
    def _bonds(self, state: Tensor, time: float, first: int) -> Tensor:
        """Return the prices ``(paths, bonds)`` at ``time`` of the bonds that were prepared, from ``first`` on."""

    @abc.abstractmethod
    def _lag_covariance(self, periods: Tensor, is_compounded: bool, time: float, ahead: Tensor, lag: Tensor) -> Tensor:
        """Return the covariance, from ``time`` on, of the logs of each period's growth and of the growth over its lag.

        ``periods`` is ``(periods, 3)``, as in :class:`LaggedGrowth`. ``ahead`` and ``lag`` are the forward discount
        factors ``(paths, periods)`` over those two spans, and the result broadcasts to that shape.
        """

    @abc.abstractmethod
    def _volatility_factor(self) -> MarketMove:
        """Return what vega moves."""
