"""Steps that hide observations, so that those cost no evaluation of the networks."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.kernel.streams import normals
from lightning_amer.problem.simulator import Simulator
from lightning_amer.processes.closed_forms import ClosedForms
from lightning_amer.processes.passages import Bridge, Pieces

LEAST_SPOT = 1e-30  # a cash dividend can leave a spot at zero
ROUNDING = 1e-5  # of a log spot: a path that comes this close to a level is left to the payoff to judge


class Hidden(NamedTuple):
    """The normals that filled in a step. They are independent of its leading ones, which alone chose the paths."""

    paths: Tensor | None  # (some,): the indices of those that were filled in; None for all
    normals: Tensor  # (factors, pieces, some)


class SteppedMonitor:
    """Takes the market to each observation in turn. It serves any process.

    ``times`` are the step's start, its hidden observations and its end.
    """

    def __init__(self, simulator: Simulator, times: Sequence[float], sizes: Sequence[int] | None = None) -> None:
        sizes = sizes or [simulator.noise_size(*period) for period in itertools.pairwise(times)]
        self.simulator, self.pieces = simulator, Pieces(simulator.factors, times, sizes)
        self.noise_size = self.lean_size = self.pieces.noise_size

    def at(self, times: Sequence[float]) -> SteppedMonitor:
        """Return a monitor that takes the same normals through other times."""
        return SteppedMonitor(self.simulator, times, self.pieces.sizes)

    def cross(self, state: Tensor, noise: Tensor, spare: torch.Generator | None) -> tuple[Tensor, Hidden | None]:
        """Return the state ``(paths, columns)`` at the step's end, before any dividend or observation there."""
        periods, factors = self.pieces.periods, self.simulator.factors
        for (start, end), piece in zip(periods, self.pieces.normals(noise), strict=True):
            state = self.simulator.move_within(state, start, end, piece, periods[-1][1])
            if end < periods[-1][1]:
                state = self.simulator.observe_at(state, end)
        return state, Hidden(None, noise[:, factors:].T.unflatten(0, (-1, len(periods)))[:factors])


class BridgedMonitor:
    """Takes lognormal assets to the step's end at once, and fills in the observations on paths near the barrier."""

    def __init__(self, simulator: Simulator, closed_forms: ClosedForms, times: Sequence[float]) -> None:
        self.simulator, self.closed_forms, self.times = simulator, closed_forms, times
        self.bridge = Bridge(closed_forms, simulator.factors, times)
        self.noise_size, self.lean_size = self.bridge.noise_size, simulator.factors

    def at(self, times: Sequence[float]) -> BridgedMonitor:
        """Return a monitor that takes the same normals through other times."""
        return BridgedMonitor(self.simulator, self.closed_forms, times)

    def cross(self, state: Tensor, noise: Tensor, spare: torch.Generator | None) -> tuple[Tensor, Hidden | None]:
        """Do as :meth:`SteppedMonitor.cross` does. Hidden normals that ``noise`` lacks are drawn from ``spare``."""
        columns, factors, bridge = self.simulator.columns, self.simulator.factors, self.bridge
        moved = self.simulator.move(state, self.times[0], self.times[-1], noise[:, :factors])
        before, after = (_logs(columns.spots(end)) for end in (state, moved))
        low, high = (_logs(level) for level in self.simulator.barrier_levels(state))
        near = chosen_paths(bridge.may_touch(before - low, after - low) | bridge.may_touch(high - before, high - after))
        if not len(near):
            return moved, None
        if noise.shape[1] > factors:
            hidden = noise[near, factors:].T.contiguous().unflatten(0, (factors, -1))
        else:
            assert spare is not None
            hidden = normals(spare, factors, bridge.pieces, len(near))
        logs = bridge.log_spots(before[:, near], after[:, near], hidden)
        room = torch.minimum(logs.amin(1) - low[:, near], high[:, near] - logs.amax(1))
        touching = chosen_paths(room.amin(0) <= ROUNDING)
        if not len(touching):
            return moved, Hidden(near, hidden)
        rows = near[touching]
        memory = columns.memory(state)[rows]
        for time, spots in zip(self.times[1:-1], logs[:, :, touching].exp_().permute(1, 2, 0), strict=True):
            memory = self.simulator.next_memory((spots,), memory, time)
        columns.memory(moved)[rows] = memory
        return moved, Hidden(near, hidden)


def _logs(prices: Tensor) -> Tensor:
    """Return the logarithms ``(assets, paths)`` of spots or levels ``(paths, assets)``; minus infinity below zero."""
    prices = prices.T.contiguous()
    return prices.clamp(min=LEAST_SPOT).log_().masked_fill_(prices < 0, -torch.inf)


def chosen_paths(chosen: Tensor) -> Tensor:
    """Return the indices of the ``chosen (paths,)``. An accelerator takes all, since picking makes the host wait."""
    return chosen.nonzero()[:, 0] if chosen.device.type == "cpu" else torch.arange(len(chosen), device=chosen.device)
