"""The memory of a Gaussian process on a fixed grid, carried as a forecast of each of its values."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from lightning_amer.inputs import limits
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import count_until
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.runtime.constants import Constant

HORIZONS = 6  # that the networks see, spread geometrically from one step to all that are left


class Forecasts:
    """A state's last columns, each of which is the mean of the process at one grid time, given the path so far.

    Those columns are all that the past says about the future. Each step's normals revise them linearly, so the
    simulation is exact, and the forecast for the present time is the process itself.

    Args:
        times: The grid, from today on.
        loadings: How much each normal of each step moves the value at each later time, ``(steps, normals, steps)``.
    """

    def __init__(self, times: Sequence[float], loadings: Tensor) -> None:
        self.times, self.names = list(times), tuple(f"forecast_{k}" for k in range(len(times)))
        self._loadings = Constant(torch.nn.functional.pad(loadings, (2, 0)))  # for one spot, and for today's value
        steps = len(times) - 1
        left = torch.arange(steps, -1, -1)[:, None]
        ahead = (left ** torch.linspace(0, 1, HORIZONS)).round().clamp(max=left)
        self._seen = Constant(steps - left + torch.nn.functional.pad(ahead, (1, 0)))

    def place(self, time: float) -> int:
        """Return the index of a grid time."""
        place = count_until(self.times, time) - 1
        if time - self.times[place] > SAME_TIME:
            raise InputError("process", f"it exists only on its grid, and the time {time:g} is not on it.")
        return place

    def revised(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return a new ``state (paths, 1 + times)``, with the forecasts after a step on ``noise (paths, normals)``."""
        if self.place(end) != (step := self.place(start)) + 1:
            raise InputError("process", f"it takes one step of its grid at a time, and not {start:g} to {end:g}.")
        return torch.addmm(state, noise, self._loadings.like(state)[step])

    def features(self, forecasts: Tensor, time: float) -> Tensor:
        """Return the present value, and then its expected change from each horizon to the next, ``(paths, 7)``."""
        seen = forecasts.index_select(1, self._seen.on(forecasts.device, torch.long)[self.place(time)])
        return torch.cat([seen[:, :1], seen.diff(dim=1)], 1)


def later_times(times: Sequence[float]) -> Tensor:
    """Return the grid's times after today, ``(steps,)``, refusing a grid whose memory would be too large."""
    if len(times) > limits.REMEMBERED_STEPS + 1:
        raise InputError(
            "process",
            f"it remembers every step, and so takes at most {limits.REMEMBERED_STEPS:,}, but the grid has "
            f"{len(times) - 1:,}; use fewer dates or steps.",
        )
    return torch.tensor(times[1:], dtype=torch.float64)


def lower_root(covariance: Tensor) -> Tensor:
    """Return the lower triangular root of a ``covariance (size, size)`` that may be singular but for rounding."""
    return torch.linalg.cholesky(covariance + 1e-12 * torch.eye(len(covariance), dtype=covariance.dtype))
