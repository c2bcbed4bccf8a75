"""How the state moves along the grid, from one grid time to the next."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from lightning_amer.kernel.interfaces import Step
from lightning_amer.kernel.streams import normals
from lightning_amer.problem.grid import Grid
from lightning_amer.problem.monitors import BridgedMonitor, SteppedMonitor
from lightning_amer.problem.simulator import Simulator
from lightning_amer.processes.closed_forms import ClosedForms

Noise = Callable[[int], Tensor]
"""Gives the normals ``(paths, noise)`` of a step."""


class Dynamics:
    """Steps a state ``(paths, columns)`` along a grid. It knows nothing of what is paid."""

    def __init__(self, simulator: Simulator, closed_forms: ClosedForms, grid: Grid) -> None:
        self._simulator, self._closed_forms, self._grid = simulator, closed_forms, grid
        self._monitors: dict[int, BridgedMonitor | SteppedMonitor] = {}

    @functools.cached_property
    def has_fixed_grid(self) -> bool:
        """Whether the model can only step from one grid time or observation to the next."""
        return bool(self._grid.steps) and self._simulator._model.steps_only_on_grid(self._grid.stops_until(0.0)[1])

    def scattered_start(self, paths: int, scatter: float, generator: torch.Generator) -> Tensor:
        """Return starting states, every third of which has moved as if ``scatter`` of the maturity had passed.

        Networks trained from these know the states near today's too, which a hedge and a saved model need.
        """
        simulator, horizon = self._simulator, scatter * self._grid.times[-1]
        state = simulator.start(paths, generator.device)
        if horizon:
            for start, end in itertools.pairwise(
                self._grid.stops_until(horizon) if self.has_fixed_grid else (0.0, horizon)
            ):
                noise = normals(generator, len(state[::3]), simulator.noise_size(start, end))
                state[::3] = simulator.move(state[::3], start, end, noise)
        return simulator.with_first_memory(state)

    def noise_size(self, step: int, lean: bool = False) -> int:
        """Return how many normals ``step`` takes.

        ``lean`` leaves out those of hidden observations that few paths need. :meth:`advance` then draws them from a
        spare generator, which is faster, but does not give two runs the same paths.
        """
        if monitor := self._monitor(step):
            return monitor.lean_size if lean else monitor.noise_size
        return self._simulator.noise_size(*self._grid.times[step : step + 2])

    def draw(self, step: int, paths: int, generator: torch.Generator, lean: bool = False) -> Tensor:
        """Return the normals ``(paths, noise)`` of ``step``."""
        return normals(generator, paths, self.noise_size(step, lean))

    def fresh_noise(self, paths: int, generator: torch.Generator, lean: bool = False) -> Noise:
        """Return independent normals for :meth:`walk`."""
        return lambda step: self.draw(step, paths, generator, lean)

    def martingale_terms(self, step: int, noise: Tensor) -> Tensor:
        """Return the model's own zero-mean terms ``(paths, terms)`` for a step's normals ``(paths, noise)``."""
        terms = self._closed_forms.martingale_terms
        if self._closed_forms.terms_add_up and isinstance(monitor := self._monitor(step), SteppedMonitor):
            pieces = zip(monitor.pieces.periods, monitor.pieces.normals(noise), strict=True)
            return torch.stack([terms(*period, piece) for period, piece in pieces]).sum(0)
        return terms(self._grid.times[step], self._grid.times[step + 1], noise)

    def walk(self, state: Tensor, noise: Noise, spare: torch.Generator | None = None) -> Iterator[Step]:
        """Yield every step from today's ``state`` to maturity. Each is drawn only once the last has been dealt with."""
        for number in range(self._grid.steps):
            step = self.step(state, number, noise(number).to(state.dtype), spare)
            yield step
            state = step.following

    def step(self, state: Tensor, number: int, noise: Tensor, spare: torch.Generator | None = None) -> Step:
        """Take one step. Lean noise needs a ``spare`` generator."""
        times = self._grid.times
        if monitor := self._monitor(number):
            crossed, hidden = monitor.cross(state, noise, spare)
        else:
            crossed, hidden = self._simulator.move(state, times[number], times[number + 1], noise), None
        return Step(number, state, noise, crossed, self.arrive(crossed, number + 1), hidden)

    def states(self, state: Tensor, noise: Noise, spare: torch.Generator | None = None) -> Iterator[Tensor]:
        """Yield the state at every grid time of :meth:`walk`, today's included."""
        yield state
        yield from (step.following for step in self.walk(state, noise, spare))

    def advance(self, state: Tensor, step: int, noise: Tensor, spare: torch.Generator | None = None) -> Tensor:
        """Return the state at the end of ``step``. Lean noise needs a ``spare`` generator."""
        return self.step(state, step, noise, spare).following

    def arrive(self, state: Tensor, step: int) -> Tensor:
        """Return the state after any dividend at ``times[step]``, and then any observation."""
        if dividend := self._simulator.dividend_at(self._grid.times[step]):
            columns = self._simulator.columns
            state = columns.with_spots(state, dividend.after(columns.spots(state)))
        return self.observe(state, step)

    def observe(self, state: Tensor, step: int) -> Tensor:
        """Return the state after any observation at ``times[step]``."""
        return self._simulator.observe_at(state, self._grid.times[step]) if self._grid.is_observed(step) else state

    def _monitor(self, step: int) -> BridgedMonitor | SteppedMonitor | None:
        """Return what takes the state through the observations that ``step`` hides, if it hides any."""
        grid, simulator = self._grid, self._simulator
        if grid.hidden[step] and step not in self._monitors:
            times = [grid.times[step], *grid.hidden[step], grid.times[step + 1]]
            if self._closed_forms.is_lognormal and simulator.has_barrier:
                self._monitors[step] = BridgedMonitor(simulator, self._closed_forms, times)
            else:
                self._monitors[step] = SteppedMonitor(simulator, times)
        return self._monitors.get(step)

    def _begun_later(self, grid: Grid) -> Dynamics:
        """Return these dynamics on a ``grid`` whose first step begins after today, and takes the same normals.

        The grid keeps the barrier out of reach of that step's hidden observations, so they may be squeezed into it.
        """
        later, (start, end) = Dynamics(self._simulator, self._closed_forms, grid), grid.times[:2]
        if monitor := self._monitor(0):
            squeezed = [end - (end - time) * (1 - start / end) for time in (0.0, *grid.hidden[0], end)]
            later._monitors = {**self._monitors, 0: monitor.at(squeezed)}
        return later
