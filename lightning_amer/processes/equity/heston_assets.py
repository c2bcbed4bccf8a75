"""Heston's model on several assets, as Dimitroff, Lorenz and Szimayer (2011) correlate it."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from lightning_amer.processes.equity.square_root import TINY, quadratic_exponential
from lightning_amer.runtime.constants import Constant


class Variances:
    """The variances of several assets. Each argument has a number for each asset.

    A variance's Brownian motion is its own spot's, times their correlation, plus a part that is independent of every
    other. Any correlation between the spots is then possible.
    """

    def __init__(
        self, level: Sequence[float], reversion: Sequence[float], vol_of_vol: Sequence[float], skew: Sequence[float]
    ) -> None:
        self.parameters = Constant([level, reversion, vol_of_vol, skew])
        """The long-run variance, the mean reversion, the volatility and the correlation, ``(4, assets)``."""

    def expected_integral(self, variance: Tensor, length: float) -> Tensor:
        """Return the mean ``(..., assets)`` of the integral of ``variance (..., assets)`` over the next ``length``."""
        level = self.parameters.like(variance)[0]
        return torch.addcmul(level * length, variance - level, self._memory(length, variance))

    def _memory(self, length: float, like: Tensor) -> Tensor:
        """Return the integral ``(assets,)`` over ``length`` of what is left of a shock to the variance."""
        reversion = self.parameters.like(like)[1]
        return (-torch.expm1(-reversion * length) / reversion).where(reversion > 0, length)

    def paths(self, variance: Tensor, length: float, of_spots: Tensor, own: Tensor) -> tuple[Tensor, Tensor]:
        """Return the last variances and the log returns less their growth, both ``(paths, assets)``.

        ``of_spots`` and ``own`` are the inner steps' normals ``(inner, paths, assets)``: those of the spots, and those
        of the variances' independent parts.
        """
        level, reversion, vol_of_vol, skew = self.parameters.like(variance)
        dt, across = length / len(own), (1 - skew**2).sqrt()
        decay, memory = (-reversion * dt).exp(), self._memory(dt, variance)
        pulled, log_return = level * reversion * memory, torch.zeros_like(variance)
        for spot_normal, own_normal in zip(of_spots, own, strict=True):
            mean = torch.addcmul(pulled, variance, decay)
            deviation = torch.addcmul(pulled / 2, variance, decay).mul_(memory).sqrt_().mul_(vol_of_vol)
            ratio = (deviation / mean.clamp(min=TINY)).square_()
            normal = torch.addcmul(skew * spot_normal, across, own_normal)
            shock = quadratic_exponential(ratio.flatten(), normal.flatten()).view_as(normal)
            expected = torch.addcmul(level * (dt - memory), variance, memory).clamp_(min=0)
            variance = torch.addcmul(mean, deviation, shock).clamp_(min=0)
            integral = torch.addcmul(expected, deviation, shock, value=dt / 2).clamp_(min=0)
            rest = (spot_normal - skew * normal).mul_(integral.sqrt())  # the spot's part that its variance lacks
            log_return += rest.addcmul_(expected.sqrt_().mul_(skew), shock).sub_(integral, alpha=0.5)
        return variance, log_return

    def martingale_terms(self, of_spots: Tensor, own: Tensor) -> Tensor:
        """Return terms ``(paths, 4 * assets)``, given the two coarsest modes ``(paths, 2, assets)`` of the motions.

        They are the variance's own move and its slope, and the two parts of its iterated integral against the spot.
        """
        skew = self.parameters.like(own)[3]
        (spot_level, spot_slope), (level, slope) = of_spots.unbind(1), own.unbind(1)
        tilt = skew * spot_slope + (1 - skew**2).sqrt() * slope
        return torch.cat([level, tilt, spot_level * level, spot_level * slope - level * spot_slope], 1)
