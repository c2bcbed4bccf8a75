"""The rough Bergomi model of Bayer, Friz and Gatheral (2016)."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from lightning_amer.inputs import limits, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.values import Items
from lightning_amer.market.curves import TermStructure
from lightning_amer.market.market_files import reads_files
from lightning_amer.market.observables import Request
from lightning_amer.processes.forecasts import Forecasts, later_times, lower_root
from lightning_amer.processes.process import Process
from lightning_amer.processes.risks import Risks, root_of_variance_factor

NODES = 48  # of the quadrature for a covariance, which is then right to about ten digits


@declares(
    "the rough Bergomi model, on a grid of at least {steps} steps",
    variance=Argument(Unit.PER_YEAR),
    vol_of_vol=Argument(Unit.VOLATILITY),
    hurst=Argument(Unit.NUMBER),
    steps=Argument(Unit.COUNT),
)
class RoughBergomi(Process):
    """One asset whose variance is ``variance * exp(vol_of_vol * Y - vol_of_vol**2 * t**(2 * hurst) / 2)``.

    ``Y`` is the integral of ``sqrt(2 * hurst) * (t - s)**(hurst - 1/2)`` against a Brownian motion, and is sampled
    exactly at each grid time. The spot's variance is held from one grid time to the next. The interval is for the model
    on that grid, and leaves out what a finer grid would change.

    Args:
        spot: Today's price.
        rate: The continuously compounded interest rate: a number, or ``{times, values}``.
        variance: Today's variance, which is also the forward variance of every date.
        hurst: The Hurst exponent, at most 0.5. A lower one is rougher.
        vol_of_vol: The volatility of the log of the variance.
        correlation: The correlation of the spot's and the variance's Brownian motions.
        steps: The least number of steps up to maturity. Each exercise interval is cut into equal parts.
        dividend_yield: A number, or ``{times, values}``.
        dividends: Dividends, each ``{time, amount}`` or ``{time, fraction}``.
        fixings: Past closes, as ``{name: {date: price}}`` or a file, from which a contract works out its state.
    """

    fixed_grid = True

    _is_proportional = True

    @reads_files
    def __init__(
        self,
        spot: float,
        rate: TermStructure,
        variance: float | str,
        hurst: float,
        vol_of_vol: float,
        correlation: float,
        steps: int,
        dividend_yield: TermStructure = 0.0,
        dividends: Items = (),
        fixings: dict | str | None = None,
    ) -> None:
        super().__init__(spot, rate, dividend_yield, assets=1, dividends=dividends)
        self._variance = values.fraction(variance, "process.variance", 0, values.BARE_LIMITS["variance"])
        self._hurst = values.number(hurst, "process.hurst", 0.001, 0.5)
        self._vol_of_vol = values.fraction(vol_of_vol, "process.vol_of_vol", 0, 10)
        self._correlation = values.number(correlation, "process.correlation", -1, 1)
        self._steps = values.count(steps, "process.steps", high=limits.REMEMBERED_STEPS)
        self.factors = 3  # the spot's normal, the rest of the variance's Brownian move, and its path inside the step
        self._read_fixings(fixings)

    def prepare_to_supply(self, request: Request) -> None:
        self._exercise_times = [0.0, *(time for time in request.exercise_times if time > 0)]

    def _step_ends(self) -> list[float]:
        ends, maturity = [], self._exercise_times[-1]
        for start, end in itertools.pairwise(self._exercise_times):
            parts = math.ceil(self._steps * (end - start) / maturity - 1e-6)
            ends += [start + (end - start) * k / parts for k in range(1, parts)]
        return ends

    def prepare_for_grid(self, times: Sequence[float]) -> None:
        later, power = later_times(times), self._hurst + 0.5
        grid = torch.nn.functional.pad(later, (1, 0))
        # The covariance of Y with each step's Brownian move, over that move's deviation; and a root of what is left.
        reach = (later[:, None] - grid).clamp(min=0) ** power * math.sqrt(2 * self._hurst) / power
        by_move = -reach.diff() / grid.diff().sqrt()
        by_path = lower_root(volterra_covariance(later, self._hurst) - by_move @ by_move.T)
        parts = [self._correlation * by_move, math.sqrt(1 - self._correlation**2) * by_move, by_path]
        self._forecasts = Forecasts(times, torch.stack(parts).permute(2, 0, 1))
        self.extra_state = self._forecasts.names

    def initial_state(self) -> Tensor:
        """Return today's spot and the forecasts of ``Y``, ``(1 + times,)``."""
        return torch.nn.functional.pad(self.spot, (0, len(self.extra_state)))

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the spot and the forecasts ``(paths, 1 + times)`` at ``end``, given normals ``(paths, 3)``."""
        deviation = self._volatility(state[:, 1 + self._forecasts.place(start)], start) * math.sqrt(end - start)
        log_return = self.log_growth(start, end, state) + deviation * (noise[:, 0] - deviation / 2)
        state = self._forecasts.revised(state, start, end, noise)
        state[:, 0] *= log_return.exp()
        return state

    def _volatility(self, volterra: Tensor, time: float) -> Tensor:
        drift = self._vol_of_vol**2 * time ** (2 * self._hurst) / 2
        return math.sqrt(self._variance) * ((self._vol_of_vol * volterra - drift) / 2).exp()

    def factor_features(self, factors: Tensor, time: float) -> Tensor:
        seen = self._forecasts.features(factors, time)
        return torch.cat([self._volatility(seen[:, :1], time), seen.cumsum(1)], 1)

    def declare_risks(self) -> Risks:
        risks, vega = super().declare_risks(), root_of_variance_factor(self, [self._variance])
        return dataclasses.replace(risks, factors={**risks.factors, "vega": vega})


def volterra_covariance(times: Tensor, hurst: float) -> Tensor:
    """Return the covariance ``(times, times)`` of ``Y`` at some positive ``times (times,)``.

    For ``s < t`` it is ``2 H`` times the integral of ``(u * (t - s + u))**(H - 1/2)`` for ``u`` up to ``s``. The part
    up to ``t - s`` is smooth in a power of ``u``, and the rest in the log of ``u``, so Gauss-Legendre serves for both.
    """
    early, apart, power = torch.minimum(times[:, None], times), (times[:, None] - times).abs(), hurst - 0.5
    apart.fill_diagonal_(1)  # the variances have a closed form
    near, total, stretch = torch.minimum(early, apart), torch.zeros_like(early), 4 / (power + 1)
    span = (early / near).log()
    for node, weight in zip(*np.polynomial.legendre.leggauss(NODES), strict=True):
        x, half = (float(node) + 1) / 2, float(weight) / 2
        total += half * stretch * x**3 * near ** (power + 1) * (apart + near * x**stretch) ** power
        far = near * (span * x).exp()
        total += half * span * far * (far * (apart + far)) ** power
    return (2 * hurst * total).diagonal_scatter(times ** (2 * hurst))
