"""About how much work and memory a problem's paths take. Costs are counted, and never timed, so that a seed repeats."""

from __future__ import annotations

import functools
import statistics

import torch

from lightning_amer.kernel.interfaces import Step
from lightning_amer.problem.dynamics import Dynamics
from lightning_amer.problem.grid import Grid
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import chunk_factor

MODES_PER_EFFORT = 12  # so many further modes cost the networks about as much as the first
MANY_MODES = 24  # with more, a path that follows the policy works out its own mode alone, for about the cost of these
FACTORS_PER_EFFORT, INNER_NORMALS_PER_EFFORT = 8, 48
OBSERVED_NORMAL = 3  # a normal costs so many times the usual work if the contract then looks at the spots
STAGGER = 48  # paths. Rows whose length is a power of two fall on the same lines of a cache, and are a fifth slower
CHUNK_NUMBERS = 2**21  # in the widest tensor of a chunk: more leave a CPU's cache, and fewer waste time on Python


class Workload:
    """The costs of a problem with so many ``factors``, ``columns`` and ``modes``.

    Attributes:
        hidden_effort: How many times longer a step takes for its hidden observations, where each is stepped to.
        mode_effort: How many times longer the networks take for the modes.
        policy_effort: The same for a path that only follows the policy.
        hit_share: What the martingale's terms for hidden hits cost, beside filling in the observations. They follow
            three assets at most, and are slight where every path is stepped to every observation.
    """

    def __init__(
        self, dynamics: Dynamics, grid: Grid, factors: int, columns: int, modes: int, is_bridged: bool
    ) -> None:
        self._factors = factors
        self._dynamics, self._grid, self._columns, self._modes = dynamics, grid, columns, modes
        self.hidden_effort = 1 if is_bridged else 1 + sum(map(len, grid.hidden)) / max(grid.steps, 1) / 4
        self.mode_effort = 1 + (modes - 1) / MODES_PER_EFFORT
        self.policy_effort = 1 + (min(modes, MANY_MODES) - 1) / MODES_PER_EFFORT
        self.hit_share = min(3 / factors, 1) if is_bridged and factors else 0

    @functools.cached_property
    def effort(self) -> float:
        """About how long a step takes with all of its normals, beside a step that has one.

        The networks see each of the model's ``factors``. Any further normal only moves the state, which is cheaper.
        """
        steps = range(0, self._grid.steps, 1 + self._grid.steps // 16)
        normals = statistics.fmean(map(self._dynamics.noise_size, steps)) if steps else self._factors
        return 1 + self._factors / FACTORS_PER_EFFORT + (normals - self._factors) / INNER_NORMALS_PER_EFFORT

    def of_simulating(self, step: Step) -> float:
        """Return what a step that has been taken cost on all its paths, in rows, beside the networks' own.

        That goes by its normals, beyond those that the networks see. Where every path is stepped to every observation,
        the contract has to look at each, and a normal then counts several times.
        """
        if step.hidden and step.hidden.paths is not None:
            return step.hidden.normals.numel() / INNER_NORMALS_PER_EFFORT
        inner = len(step.noise) * (step.noise.shape[1] - self._factors)
        return inner * (OBSERVED_NORMAL if step.hidden else 1) / INNER_NORMALS_PER_EFFORT

    def chunk(self, most: int, device: torch.device = CPU, lean: bool = False, modes: int | None = None) -> int:
        """Return an even number of paths, at most ``most``, whose states, noise and values fit in a few megabytes.

        That suits a CPU's cache. Another device gets several times as many. ``modes`` says how many have values,
        if not all do.
        """
        steps = self._grid.steps
        noise = [self._dynamics.noise_size(step, lean) for step in (0, steps // 2, steps - 1) if steps]
        widest = max(self._columns, 8 * (modes or self._modes), *noise)
        paths = 2 * max(32, min(most, CHUNK_NUMBERS // widest) // 2) * chunk_factor(device)
        return paths - STAGGER if paths >= 1_024 and not paths % 256 else paths
