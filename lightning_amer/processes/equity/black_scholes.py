"""Correlated geometric Brownian motions."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import ASSETS, Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items
from lightning_amer.market.curves import TermStructure, count_assets, per_asset
from lightning_amer.market.market_files import reads_files
from lightning_amer.processes.interfaces import Loadings, Score
from lightning_amer.processes.linear_driver import LinearDriver
from lightning_amer.processes.process import Process

BORROWING = "process.borrowing_rate"
ROUNDING = 1e-9  # of a yearly rate


@declares("the Black-Scholes model", quanto=Argument(Unit.FRACTION, ASSETS), borrowing_rate=Argument(Unit.RATE))
class BlackScholes(Process, Loadings, Score):
    """Any number of lognormal assets, sampled exactly.

    Args:
        spot: Today's price, one for all assets or a list.
        rate: The continuously compounded interest rate: a number, or ``{times, values}``.
        volatility: A number, ``{times, values}`` or ``{times, implied}``, one for all assets or a list.
        dividend_yield: A number or ``{times, values}``, one for all assets or a list.
        correlation: One correlation for every pair of assets, or a matrix.
        assets: The number of assets, where no list says it.
        dividends: Dividends, each ``{time, amount}`` or ``{time, fraction}``.
        names: A name for each asset, for the Greeks, the report and a saved model's columns.
        quanto: For assets of another currency, ``{rate, fx_volatility, correlation}``; one for all assets, or a list
            with None for a domestic one.
        borrowing_rate: The rate at which the hedger borrows cash, if it is above ``rate``, at which cash is lent.
            The price is then the seller's.
        fixings: Past closes, as ``{name: {date: price}}`` or a file, from which a contract works out its state.
    """

    _is_proportional = True

    @reads_files
    def __init__(
        self,
        spot: float | Items,
        rate: TermStructure,
        volatility: TermStructure | Items,
        dividend_yield: TermStructure | Items = 0.0,
        correlation: float | str | Items = 0.0,
        assets: int | None = None,
        dividends: Items = (),
        names: list[str] | None = None,
        quanto: dict | Items | None = None,
        borrowing_rate: TermStructure | None = None,
        fixings: dict | str | None = None,
    ) -> None:
        assets = count_assets(
            assets,
            spot=spot,
            volatility=volatility,
            dividend_yield=dividend_yield,
            correlation=correlation,
            names=names,
            quanto=quanto,
        )
        super().__init__(spot, rate, dividend_yield, correlation, assets, dividends, names)
        self._read_quantos(quanto)
        read = functools.partial(self._curve, check=values.as_volatility, takes_implied=True)
        self._volatilities = per_asset(volatility, "process.volatility", assets, read)
        self._borrowing = None if borrowing_rate is None else self._curve(borrowing_rate, BORROWING)
        self._read_fixings(fixings)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the spots ``(paths, assets)`` at ``end``, given standard normals ``(paths, factors)``."""
        drift, deviation = self._moments(start, end, state)
        return state * torch.addcmul(drift, self.correlate(noise), deviation).exp_()

    def linear_drivers(self, start: float, end: float) -> Sequence[LinearDriver]:
        """Return the drivers of a hedger who lends cash, and of one who borrows it, if there is a ``borrowing_rate``.

        To the one who borrows, the price is that of a market in which every asset grows at the borrowing rate.
        """
        if self._borrowing is None:
            return ()
        spread = (self._borrowing.integral(start, end) - self._rate.integral(start, end)) / (end - start)
        if spread < -ROUNDING:
            raise InputError(
                BORROWING,
                f"it is {-spread:.2%} below process.rate before {end:.3g} years, so borrowing in order to lend would "
                "earn without limit; give the borrowing rate itself, and not its spread.",
            )
        if spread < ROUNDING:
            return LinearDriver(), LinearDriver()
        volatility = self.volatilities_and_drifts(start, end)[0]
        if any(self._quantos) or self.factors < self.assets or not volatility.all():
            raise InputError(
                BORROWING, "it needs assets in the home currency, each with a volatility and a risk of its own."
            )
        inverse = self._asset_correlation.inverse_root
        return LinearDriver(), LinearDriver(
            spread, inverse.value @ (spread / volatility) if inverse else spread / volatility
        )

    def _quanto_drift(self, asset: int, start: float, end: float) -> float:
        quanto = self._quantos[asset]
        return quanto.drag * self._volatilities[asset].integral(start, end) if quanto else 0.0

    def _moments(self, start: float, end: float, like: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean and standard deviation of each log return, both ``(assets,)``."""
        key = ("moments", start, end, like.dtype, like.device)
        if key not in self._cache:
            variance = like.new_tensor([curve.integral(start, end, 2) for curve in self._volatilities])
            self._cache[key] = self.log_growth(start, end, like) - variance / 2, variance.sqrt()
        return self._cache[key]

    def _input_warnings(self) -> list[str]:
        if not (self._repriced() and any(dividend.in_cash for _, dividend in self._dividends)):
            return []
        return [
            "process.volatility is taken as that of the spot between its cash dividends, so options that span one are "
            "priced above their quotes. LocalVolatility fits the quotes with the dividends."
        ]

    def _step_ends(self) -> list[float]:
        # A step keeps the stated correlation only while the volatilities stay in proportion.
        curves = self._volatilities
        in_proportion = self._asset_correlation.root is None or all(
            (c.knots, c.values) == (curves[0].knots, curves[0].values) for c in curves
        )
        return [] if in_proportion else [knot for curve in curves for knot in curve.knots]

    def volatilities_and_drifts(self, start: float, end: float) -> Tensor:
        drift, deviation = self._moments(start, end, self.spot)
        return torch.stack([deviation / math.sqrt(end - start), drift / (end - start)])

    def replicating_shares(self, state: Tensor, start: float, end: float, exposure: Tensor) -> Tensor:
        drift, deviation = self._moments(start, end, state)
        if inverse := self._asset_correlation.inverse_root:
            exposure = exposure @ inverse.like(exposure)
        loading = state * (drift + deviation**2 / 2).exp() * deviation  # the share's covariance with its own normal
        return torch.where(loading > 0, exposure / loading, 0)

    def noise_per_log_spot(self, end: float, noise: Tensor) -> Tensor | None:
        _, deviation = self._moments(0, end, noise)
        if self.factors < self.assets or not deviation.all():
            return None
        inverse = self._asset_correlation.inverse_root
        return (inverse.like(noise) / deviation if inverse else torch.diag(1 / deviation))[None]
