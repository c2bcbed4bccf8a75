"""What models of interest rates share: they have no assets, and their state gives the prices of bonds."""

from __future__ import annotations

import abc
import bisect
import copy
from typing import Any, Self

import torch
from torch import Tensor

from lightning_amer.inputs import specs
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.times import count_before
from lightning_amer.market.curves import TermStructure
from lightning_amer.market.indices import index_named
from lightning_amer.market.observables import (
    ForwardRates,
    LaggedGrowth,
    Observable,
    OnRates,
    Request,
    bonds_behind,
)
from lightning_amer.market.rate_market import RateMarket
from lightning_amer.processes.interfaces import RandomRates
from lightning_amer.processes.model import Model, basis_of
from lightning_amer.processes.process import Process
from lightning_amer.processes.rates.curve_risks import CurveRisks
from lightning_amer.processes.risks import Ladder, MarketMove, Quotation, Risks

ALONG_THE_FORWARDS = Quotation(1, "per year, as the curves roll to their forwards")


@Process.register  # to users, every model is a Process
@declares(rate=Argument(Unit.RATE), projection=Argument(Unit.RATE), fixings=Argument(Unit.RATE))
class RatesModel(Model, RandomRates):
    """The base of :class:`HullWhite` and :class:`LiborMarket`. ``rate`` is today's curve, which both fit exactly.

    A floating rate follows a curve in ``projection``, whose basis over that curve is not random.
    """

    supplied_observables = OnRates

    _follows_the_trade = True  # in its fit, or in its dates

    def __init__(self, rate: TermStructure, projection: TermStructure | None, fixings: Any) -> None:
        super().__init__(rate)
        self._rate_market = RateMarket(self._rate, projection, fixings)
        self._curves += self._rate_market.projections
        self._maturities: tuple[float, ...] = ()
        self._horizon = 0.0
        self._felt = self._rate_market.curves  # those that the contract's value may depend on
        self._skipped = 0.0  # how much of the first instant's variance is left out, in years; theta moves this

    def prepare_to_supply(self, request: Request) -> None:
        bonds = bonds_behind(request.observables)
        self._maturities, self._horizon = bonds.dates if bonds else (), request.horizon
        named = [each.index for each in request.observables if isinstance(each, ForwardRates) and each.index]
        rates = [self._rate_market.rates_of(index_named(name, "payoff")) for name in named]
        index = request.underlying.rate_index if request.underlying else None
        rates.append(self._rate_market.rates_of(index) if index else self._rate_market.usual_rates)
        self._felt = [self._rate, *(each.curve for each in rates)]

    def _apart_from_trades(self) -> Self:
        model = copy.copy(self)
        specs.set_attribute(model, "_follows_the_trade", False, is_saved=False)
        return model

    def observed_value(self, observable: Observable, state: Tensor, time: float) -> Tensor:
        assert isinstance(observable, OnRates)
        dates = self._maturities if isinstance(observable, LaggedGrowth) else observable.dates
        first = count_before(dates, time)
        bonds = torch.nn.functional.pad(self._bonds(state, time, dates[first:]), (first, 0))
        if isinstance(observable, LaggedGrowth):
            return self._lagged_growth(observable, bonds, time)
        if isinstance(observable, ForwardRates) and observable.index:
            basis = basis_of(self, index_named(observable.index, "payoff"))
            (by_period,) = self._once(observable, bonds, lambda: ([*map(basis, dates, dates[1:])],))
            return observable.from_bonds(bonds, by_period)
        return observable.from_bonds(bonds)

    def _lagged_growth(self, growth: LaggedGrowth, bonds: Tensor, time: float) -> Tensor:
        """A high rate comes with heavy discounting over the lag, so the value is a little under their product."""
        begun = count_before(tuple(start for start, _, _ in growth.periods), time)
        if not (periods := growth.periods[begun:]):
            return bonds.new_zeros(len(bonds), begun)

        def places() -> tuple[list[int], ...]:
            return tuple([bisect.bisect_left(self._maturities, period[k]) for period in periods] for k in range(3))

        start, end, paid = (bonds.index_select(1, each.long()) for each in self._once(("lagged", begun), bonds, places))
        dates, lag = torch.tensor(periods, dtype=torch.float64), paid / end
        covariance = self._lag_covariance(dates, growth.is_compounded, time, end / start, lag)
        return torch.nn.functional.pad(start * lag * (-covariance).exp(), (begun, 0))

    def declare_risks(self) -> Risks:
        curves = CurveRisks(self, self._valuation_date, self._felt, self._horizon)
        factors = {
            "vega": self._volatility_factor(),
            "rho": MarketMove("rate", Unit.RATE, curves.all_moved),
            "theta": MarketMove("time", Unit.YEARS, self._with_variance_skipped, quoted=ALONG_THE_FORWARDS),
        }
        return Risks(
            factors=factors,
            ladders=[*curves.ladders(), *self._quote_risks()],
            why_no_shares="a model of rates has no spot",
            instruments="swaps",
        )

    def _with_variance_skipped(self, shift: float) -> Self:
        """If the curves roll to their forwards, all that passing time takes from an option is some variance."""
        model = copy.copy(self)
        model._skipped = shift
        return model

    def _quote_risks(self) -> list[Ladder]:
        """Return the Greeks by quote, for a model that is fitted to some."""
        return []

    @abc.abstractmethod
    def _bonds(self, state: Tensor, time: float, dates: tuple[float, ...]) -> Tensor:
        """Return the prices ``(paths, bonds)`` at ``time`` of the bonds that mature on some ``dates`` from then on."""

    @abc.abstractmethod
    def _lag_covariance(self, periods: Tensor, is_compounded: bool, time: float, ahead: Tensor, lag: Tensor) -> Tensor:
        """Return the covariance, from ``time`` on, of the logs of each period's growth and of the growth over its lag.

        ``periods`` is ``(periods, 3)``, as in :class:`LaggedGrowth`. ``ahead`` and ``lag`` are the forward discount
        factors ``(paths, periods)`` over those two spans, and the result broadcasts to that shape.
        """

    @abc.abstractmethod
    def _volatility_factor(self) -> MarketMove:
        """Return what vega moves."""
