"""Heston's stochastic volatility."""

from __future__ import annotations

import dataclasses
import math
from typing import Self

import torch
from torch import Tensor

from lightning_amer.inputs import specs, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.values import Items
from lightning_amer.market.curves import TermStructure
from lightning_amer.market.market_files import reads_files
from lightning_amer.processes.interfaces import FactorFeatures, MartingaleTerms, Score
from lightning_amer.processes.risks import RiskFactor, Risks
from lightning_amer.processes.stepped import SteppedProcess, read_max_step

SWITCH = 1.5  # Andersen's critical ratio of variance to squared mean
TINY = 1e-12


@declares(
    "Heston's stochastic volatility",
    variance=Argument(Unit.PER_YEAR),
    long_run_variance=Argument(Unit.PER_YEAR),
    mean_reversion=Argument(Unit.PER_YEAR),
    vol_of_vol=Argument(Unit.VOLATILITY),
)
class Heston(SteppedProcess, FactorFeatures, MartingaleTerms, Score):
    """One asset whose variance is a square-root process, whether or not the Feller condition holds.

    The variance takes inner steps of Andersen's quadratic-exponential scheme. Given its path the log return is
    normal, so the spot takes one step. The martingale sees three normals: the spot's own, and the two coarsest
    modes of the variance's Brownian motion.

    Args:
        spot: Today's price.
        rate: The continuously compounded interest rate: a number, or ``{times, values}``.
        variance: Today's variance, the square of the volatility.
        long_run_variance: The level to which the variance reverts.
        mean_reversion: The speed at which it does.
        vol_of_vol: The volatility of the variance.
        correlation: The correlation of the spot's and the variance's Brownian motions.
        dividend_yield: A number, or ``{times, values}``.
        dividends: Dividends, each ``{time, amount}`` or ``{time, fraction}``.
        max_step: The longest inner step in years; by default it follows from how fast the variance moves.
    """

    extra_state = ("variance",)
    mirrors_fine_noise = True

    _is_proportional = True

    @reads_files
    def __init__(
        self,
        spot: float,
        rate: TermStructure,
        variance: float | str,
        long_run_variance: float | str,
        mean_reversion: float,
        vol_of_vol: float,
        correlation: float,
        dividend_yield: TermStructure = 0.0,
        dividends: Items = (),
        max_step: float | None = None,
    ) -> None:
        super().__init__(spot, rate, dividend_yield, assets=1, dividends=dividends)
        self._variance = values.fraction(variance, "process.variance", 0, values.BARE_LIMITS["variance"])
        self._level = values.fraction(long_run_variance, "process.long_run_variance", 0, values.BARE_LIMITS["variance"])
        self._reversion = values.number(mean_reversion, "process.mean_reversion", 0, 1000)
        self._vol_of_vol = values.fraction(vol_of_vol, "process.vol_of_vol", 0, 10)
        self._correlation = values.number(correlation, "process.correlation", -1, 1)
        self.factors = 3
        speed = max(self._reversion, self._vol_of_vol**2 / max(self._level, self._variance, TINY), 1)
        self.max_step = read_max_step(max_step, max(0.06 / speed, 1 / 500))

    def initial_state(self) -> Tensor:
        """Return today's spot and variance, ``(2,)``."""
        return torch.cat([self.spot, self.spot.new_tensor([self._variance])])

    def noise_size(self, start: float, end: float) -> int:
        """Return one normal for the spot, and one for each inner step of the variance."""
        return 1 + self._inner_steps(start, end, least=2)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return spot and variance ``(paths, 2)`` at ``end``, given standard normals ``(paths, noise)``."""
        variance, integral, driven = self._variance_path(state[:, 1], end - start, noise)
        own = ((1 - self._correlation**2) * integral).sqrt() * noise[:, 0]
        log_return = self.log_growth(start, end, state) - integral / 2 + self._correlation * driven + own
        return torch.stack([state[:, 0] * log_return.exp(), variance], 1)

    def _variance_path(self, variance: Tensor, length: float, noise: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the last variance, its time integral, and the integral of its root against its Brownian motion."""
        pieces = self._bridge(noise[:, 1:].T)
        dt = length / len(pieces)
        decay = math.exp(-self._reversion * dt)
        memory = -math.expm1(-self._reversion * dt) / self._reversion if self._reversion else dt
        integral, driven = torch.zeros_like(variance), torch.zeros_like(variance)
        for normal in pieces:
            mean = variance * decay + self._level * (1 - decay)
            unit_variance = variance * (decay * memory) + self._level * (1 - decay) * memory / 2
            expected = variance * memory + self._level * (dt - memory)
            shock = quadratic_exponential(
                self._vol_of_vol**2 * unit_variance / (mean * mean).clamp_(min=TINY**2), normal
            )
            change = self._vol_of_vol * unit_variance.sqrt_() * shock
            variance = (mean + change).clamp_(min=0)
            integral += expected.add(change, alpha=dt / 2)
            driven.addcmul_(expected.sqrt_(), shock)
        return variance, integral.clamp_(min=0), driven

    def factor_features(self, factors: Tensor, time: float) -> Tensor:
        return factors.sqrt()

    def martingale_terms(self, start: float, end: float, noise: Tensor) -> Tensor:
        # The fourth mode is the next that the variance's integral depends on. A short step may lack it, and the third.
        own, level, slope, bend, wave = torch.nn.functional.pad(noise[:, :5], (0, max(5 - noise.shape[1], 0))).unbind(1)
        products = [own * level, own * slope, level * slope]
        return torch.stack([*products, bend, wave, own * bend, own * wave, level * bend, level * wave], 1)

    def noise_per_log_spot(self, end: float, noise: Tensor) -> Tensor | None:
        # Given the variance's path the log return is normal. Where that path can hug zero, the shift has no
        # finite variance, so it is offered only when the first step is short beside today's variance.
        if abs(self._correlation) > 0.99 or self._vol_of_vol**2 * end >= 2 * self._variance:
            return None
        _, integral, _ = self._variance_path(torch.full_like(noise[:, 0], self._variance), end, noise)
        own = ((1 - self._correlation**2) * integral).rsqrt()
        return torch.nn.functional.pad(own[:, None, None], (0, 0, 0, 2))  # the variance's normals stay

    def declare_risks(self) -> Risks:
        risks, vega = super().declare_risks(), RiskFactor("volatility", Unit.VOLATILITY, self._with_volatility_moved)
        return dataclasses.replace(risks, factors={**risks.factors, "vega": vega})

    def _with_volatility_moved(self, shift: float) -> Self:
        variance = (math.sqrt(self._variance) + shift) ** 2
        written = variance if variance < values.BARE_LIMITS["variance"] else f"{100 * variance!r}%"
        return specs.varied(self, variance=written)


def quadratic_exponential(ratio: Tensor, normal: Tensor) -> Tensor:
    """Return Andersen's next variance, less its mean, over its standard deviation. All are ``(paths,)``.

    ``ratio`` is its variance over its squared mean. In this form nothing divides by the volatility of variance.
    """
    low = ratio.clamp(max=SWITCH)
    scale = (2 - low + (4 - 2 * low).sqrt_()).rsqrt_()
    skew = scale * low.sqrt_()
    shock = scale * (2 * normal + skew * (normal * normal - 1)) / (1 + skew * skew)
    if ratio.device.type != "cpu":  # picking out the few paths would make the host wait for the device
        return _exponential(ratio.clamp(min=SWITCH), normal).where(ratio > SWITCH, shock)
    wild = (ratio > SWITCH).nonzero()[:, 0]
    if len(wild):
        shock[wild] = _exponential(ratio[wild], normal[wild])
    return shock


def _exponential(ratio: Tensor, normal: Tensor) -> Tensor:
    """Return the same for a variance that may well hit zero: a point mass there, and an exponential tail."""
    above_zero = 2 / (ratio + 1)
    over_mean = (above_zero.log() - torch.special.log_ndtr(-normal)).clamp_(min=0) / above_zero
    return (over_mean - 1) / ratio.sqrt()
