"""Merton's jump diffusion."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.values import Items
from lightning_amer.market.curves import TermStructure
from lightning_amer.market.market_files import reads_files
from lightning_amer.processes.interfaces import MartingaleTerms, Score
from lightning_amer.processes.process import Process


@declares(
    "Merton's jump diffusion",
    jump_intensity=Argument(Unit.PER_YEAR),
    jump_mean=Argument(Unit.NUMBER),
    jump_volatility=Argument(Unit.FRACTION),
)
class Merton(Process, MartingaleTerms, Score):
    """One lognormal asset with lognormal jumps at Poisson times, sampled exactly.

    A step takes three normals: the diffusion's, one that picks the number of jumps, and one for their size.

    Args:
        spot: Today's price.
        rate: The continuously compounded interest rate: a number, or ``{times, values}``.
        volatility: The diffusion's volatility: a number, or ``{times, values}``.
        jump_intensity: The expected number of jumps a year.
        jump_mean: The mean of the log jump.
        jump_volatility: The standard deviation of the log jump.
        dividend_yield: A number, or ``{times, values}``.
        dividends: Dividends, each ``{time, amount}`` or ``{time, fraction}``.
        fixings: Past closes, as ``{name: {date: price}}`` or a file, from which a contract works out its state.
    """

    terms_add_up = True

    _is_proportional = True

    @reads_files
    def __init__(
        self,
        spot: float,
        rate: TermStructure,
        volatility: TermStructure,
        jump_intensity: float,
        jump_mean: float,
        jump_volatility: float | str,
        dividend_yield: TermStructure = 0.0,
        dividends: Items = (),
        fixings: dict | str | None = None,
    ) -> None:
        super().__init__(spot, rate, dividend_yield, assets=1, dividends=dividends)
        self._volatility = self._curve(volatility, "process.volatility", values.as_volatility)
        self._intensity = values.number(jump_intensity, "process.jump_intensity", 0, 1000)
        self._jump_mean = values.number(jump_mean, "process.jump_mean", -5, 2)
        self._jump_volatility = values.as_volatility(jump_volatility, "process.jump_volatility")
        self._mean_gain = math.expm1(self._jump_mean + self._jump_volatility**2 / 2)
        self._read_fixings(fixings)

    def noise_size(self, start: float, end: float) -> int:
        """Return 3. The martingale sees the jumps through terms of their own."""
        return 3

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the spot ``(paths, 1)`` at ``end``, given standard normals ``(paths, 3)``."""
        variance = self._volatility.integral(start, end, 2)
        drift = self.log_growth(start, end, state) - variance / 2 - self._intensity * (end - start) * self._mean_gain
        _, log_jump = self._jumps(end - start, noise)
        return state * (drift + math.sqrt(variance) * noise[:, 0] + log_jump).exp()[:, None]

    def _jumps(self, length: float, noise: Tensor) -> tuple[Tensor, Tensor]:
        """Return the number of jumps and the sum of their logs, both ``(paths,)``."""
        key = ("thresholds", length, noise.dtype, noise.device)
        if key not in self._cache:
            expected = self._intensity * length
            counts = torch.arange(1, int(expected + 8 * math.sqrt(expected)) + 12, dtype=torch.float64)
            at_least = torch.special.gammainc(counts, counts.new_tensor(expected))
            self._cache[key] = -torch.special.ndtri(at_least).to(noise)
        count = torch.bucketize(noise[:, 1].contiguous(), self._cache[key]).to(noise)
        return count, count * self._jump_mean + count.sqrt() * self._jump_volatility * noise[:, 2]

    def martingale_terms(self, start: float, end: float, noise: Tensor) -> Tensor:
        expected = self._intensity * (end - start)
        count, log_jump = self._jumps(end - start, noise)
        jumped, diffusion, size = count.clamp(max=1), noise[:, 0], noise[:, 2]
        shapes = [size, size * size - 1, diffusion, diffusion * size]
        shapes += [(size - kink).relu() - _mean_excess(kink) for kink in (-1.0, 0.0, 1.0, 2.0)]
        terms = [
            jumped + math.expm1(-expected),
            count - expected,
            log_jump.expm1() - math.expm1(expected * self._mean_gain),
        ]
        # A jump moves the value by about its whole scale, however short the step.
        scale = min(max(expected, 1e-6), 1) ** -0.25
        return torch.stack(terms + [jumped * shape for shape in shapes], 1) * scale

    def noise_per_log_spot(self, end: float, noise: Tensor) -> Tensor | None:
        variance = self._volatility.integral(0, end, 2)
        return noise.new_full((1, 1, 1), variance**-0.5) if variance else None


def _mean_excess(kink: float) -> float:
    """Return the mean of ``relu(z - kink)`` for a standard normal ``z``."""
    return math.exp(-(kink**2) / 2) / math.sqrt(2 * math.pi) - kink * math.erfc(kink / math.sqrt(2)) / 2
