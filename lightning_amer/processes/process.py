"""The base class of market models."""

from __future__ import annotations

import copy
import datetime
import math
from typing import Any

import torch
from torch import Tensor

from lightning_amer.inputs import specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items
from lightning_amer.processes.correlation import correlation_root
from lightning_amer.processes.curves import Curve, TermStructure, cash_dividends, count_assets, per_asset, shifted

SAME_TIME = 1e-7
"""Times closer than this many years (three seconds) are one time."""


class Process(specs.Recorded):
    """Turns independent standard normals into the next state, under the pricing measure.

    A state is a row of spot prices, then any other factors. A subclass implements :meth:`step`, and sets
    ``factors`` if it needs other than one normal per asset. One that cannot step exactly subclasses
    :class:`SteppedProcess` instead.

    Args:
        spot: Today's price, one for all assets or a list.
        rate: The continuously compounded interest rate.
        dividend_yield: The continuous yield, one for all assets or a list.
        correlation: One correlation for every pair of assets, or a matrix. See :meth:`correlate`.
        assets: The number of assets, where no list says it.
        dividends: Cash dividends, each ``{time, amount}``. They are paid outside :meth:`step`.
    """

    extra_state: tuple[str, ...] = ()
    """Names of the state's columns after the spots."""

    def __init__(
        self,
        spot: float | Items,
        rate: TermStructure,
        dividend_yield: TermStructure | Items = 0.0,
        correlation: float | Items = 0.0,
        assets: int | None = None,
        dividends: Items = (),
    ) -> None:
        self.assets = count_assets(assets, spot=spot, dividend_yield=dividend_yield, correlation=correlation)
        self.spot = torch.tensor(per_asset(spot, "process.spot", self.assets, values.positive), dtype=torch.float64)
        self._curves: list[Curve] = []
        self._rate = self._curve(rate, "process.rate")
        self._yields = per_asset(dividend_yield, "process.dividend_yield", self.assets, self._curve)
        self._root = correlation_root(correlation, self.assets)
        self.factors = self.assets if self._root is None else self._root.shape[1]
        self._written_dividends = cash_dividends(dividends, self.assets)
        self._dividends: list[tuple[float, list[float]]] = []
        self._today: datetime.date | None = None
        self._cache: dict[tuple[Any, ...], Any] = {}

    def initial_state(self) -> Tensor:
        """Return today's state, ``(state,)``."""
        return self.spot

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the state ``(paths, state)`` at ``end``, given standard normals ``(paths, noise)``."""
        raise NotImplementedError(f"{type(self).__name__} must define step(state, start, end, noise).")

    def noise_size(self, start: float, end: float) -> int:
        """Return how many normals a step takes. The martingale sees the first ``factors`` of them."""
        return self.factors

    def discount(self, time: float) -> float:
        """Return today's value of one unit of cash at ``time``."""
        return math.exp(-self._rate.integral(0, time))

    def log_growth(self, start: float, end: float, like: Tensor) -> Tensor:
        """Return the integral of rate less dividend yield, ``(assets,)``, in the type and place of ``like``."""
        key = ("growth", start, end, like.dtype, like.device)
        if key not in self._cache:
            rate = self._rate.integral(start, end)
            self._cache[key] = like.new_tensor([rate - curve.integral(start, end) for curve in self._yields])
        return self._cache[key]

    def correlate(self, noise: Tensor) -> Tensor:
        """Turn normals ``(..., factors)`` into one for each asset, with the assets' correlation."""
        return noise if self._root is None else noise @ self._root.to(noise).T

    # The rest serves the library. Overriding it is optional, and makes a process faster or its bounds tighter.

    def _curve(self, given: Any, field: str, check: Any = values.as_rate) -> Curve:
        self._curves.append(Curve(given, field, check))
        return self._curves[-1]

    def _to_factors(self, coefficients: Tensor) -> Tensor:
        """Turn coefficients ``(paths, assets)`` of the assets' normals into ones ``(paths, factors)`` of the noise."""
        return coefficients if self._root is None else coefficients @ self._root.to(coefficients)

    def _anchored(self, today: datetime.date | None) -> Process:
        """Return a copy whose calendar dates are measured from ``today``."""
        if not hasattr(self, "_curves"):
            raise InputError("process", f"{type(self).__name__}.__init__ must call super().__init__(spot, rate).")
        process = copy.deepcopy(self)
        process._anchor(today)
        return process

    def _anchor(self, today: datetime.date | None) -> None:
        self._today, self._cache = today, {}
        for curve in self._curves:
            curve.anchor(today)
        if self._written_dividends:
            written, amounts = zip(*self._written_dividends, strict=True)
            times = values.schedule(written, "process.dividends", today)
            if times[0] < SAME_TIME:
                raise InputError("process.dividends", "today's spot is already ex-dividend; remove the one at time 0.")
            self._dividends = list(zip(times, amounts, strict=True))

    def _event_times(self) -> list[float]:
        """Return the times at which a step must end."""
        return [time for time, _ in self._dividends]

    def _cash_dividend(self, time: float, spot: Tensor) -> Tensor | None:
        """Return the cash ``(paths, assets)`` paid at ``time`` on shares worth ``spot``, if any is."""
        for when, amounts in self._dividends:
            if abs(when - time) < SAME_TIME:
                return torch.minimum(spot, spot.new_tensor(amounts))
        return None

    def _asset_traits(self, start: float, end: float) -> Tensor | None:
        """Return each asset's volatility and drift over a period, ``(2, assets)``, if the state does not matter."""
        return None

    def _features(self, extra: Tensor) -> Tensor:
        """Return what the networks see of the state's extra columns, ``(paths, extra)``."""
        return extra

    def _controls(self, start: float, end: float, noise: Tensor) -> Tensor:
        """Return further martingale terms ``(paths, terms)``: functions of the noise alone, each of mean zero."""
        return noise[:, :0]

    def _spot_shift(self, end: float, noise: Tensor) -> Tensor | None:
        """Return how far the first step's normals would have to move to match a unit move of each log spot.

        The result is ``(paths, factors, assets)``, or has one row if the noise does not matter. It must not depend
        on the normals that it moves. None means that no move of the normals will do.
        """
        return None

    def _holdings(self, state: Tensor, start: float, end: float, exposure: Tensor) -> Tensor:
        """Return the shares ``(paths, assets)`` whose gain best matches ``exposure (paths, factors)`` to the noise."""
        columns = []
        for factor in range(self.factors):
            noise = state.new_zeros(len(state), self.noise_size(start, end))
            noise[:, factor] = node = math.sqrt(3)  # Gauss-Hermite's three points give the covariance
            columns.append((self.step(state, start, end, noise) - self.step(state, start, end, -noise)) / (2 * node))
        loadings = torch.stack(columns, -1)[:, : self.assets]
        gram = loadings @ loadings.mT
        gram.diagonal(dim1=1, dim2=2).mul_(1 + 1e-5).add_(1e-30)  # keeps still or redundant assets solvable
        return torch.linalg.solve(gram, (loadings * exposure[:, None]).sum(-1))

    def _refined(self) -> Process | None:
        """Return this process on a finer inner grid whose noise extends this one's. None means exact stepping."""
        return None

    def _bumped(self, name: str, shift: float) -> Process | None:
        """Return this process with its ``rate`` or ``volatility`` moved in parallel, if it has one."""
        given = specs.arguments(self).get(name)
        return None if given is None else specs.varied(self, **{name: shifted(given, shift)})
