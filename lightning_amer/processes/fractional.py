"""Fractional Brownian motion."""

from __future__ import annotations

from collections.abc import Sequence

from torch import Tensor

from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.market.curves import TermStructure
from lightning_amer.market.market_files import reads_files
from lightning_amer.processes.forecasts import Forecasts, later_times, lower_root
from lightning_amer.processes.model import Model


@declares(
    "fractional Brownian motion with a Hurst exponent of {hurst}", hurst=Argument(Unit.NUMBER), rate=Argument(Unit.RATE)
)
class FractionalBrownianMotion(Model):
    """A standard fractional Brownian motion that starts at zero, sampled exactly on the contract's grid.

    A payoff sees it as the one spot. It is no price, so there is no delta and no hedge.

    Args:
        hurst: The Hurst exponent. Below 0.5 its moves tend to reverse, and above 0.5 they tend to go on.
        rate: The continuously compounded rate at which payments are discounted.
    """

    positive_spots, fixed_grid = False, True

    @reads_files
    def __init__(self, hurst: float, rate: TermStructure = 0.0) -> None:
        super().__init__(rate, spot=0.0)
        self._hurst = values.number(hurst, "process.hurst", 0.001, 0.999)

    def prepare_for_grid(self, times: Sequence[float]) -> None:
        later = later_times(times)
        variance, of_change = later ** (2 * self._hurst), (later[:, None] - later).abs() ** (2 * self._hurst)
        root = lower_root((variance[:, None] + variance - of_change) / 2)
        self._forecasts = Forecasts(times, root.T[:, None])
        self.extra_state = self._forecasts.names

    def initial_state(self) -> Tensor:
        """Return today's value and forecasts, ``(1 + times,)``, all of which are zero."""
        return self.spot.new_zeros(1 + len(self.extra_state))

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the value and the forecasts ``(paths, 1 + times)`` at ``end``, given normals ``(paths, 1)``."""
        state = self._forecasts.revised(state, start, end, noise)
        state[:, 0] = state[:, 1 + self._forecasts.place(end)]
        return state

    def factor_features(self, factors: Tensor, time: float) -> Tensor:
        return self._forecasts.features(factors, time)[:, 1:]  # the networks see the spot already
