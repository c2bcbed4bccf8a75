"""A process, a payoff and exercise dates, bound to one time grid."""

from __future__ import annotations

import bisect
import copy
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.payoff import PathPayoff, Payoff
from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.streams import CPU, normals
from lightning_amer.processes.process import SAME_TIME, Process


class Contract:
    """The optimal stopping problem. Step ``i`` runs from ``times[i]`` to ``times[i + 1]``.

    A state is a row of the process's state and then the payoff's memory. Rewards are discounted to time 0,
    as is every amount in the networks and the recursions.
    """

    def __init__(self, process: Process, payoff: Payoff, exercise: Exercise, substeps: int = 1) -> None:
        for name, part, kind in (
            ("process", process, Process),
            ("payoff", payoff, Payoff),
            ("exercise", exercise, Exercise),
        ):
            if not isinstance(part, kind):
                raise InputError(name, f"expected a lightning_amer.{kind.__name__}, but got {type(part).__name__}.")
        self.process, self.payoff, self.exercise = process._anchored(exercise.valuation_date), payoff, exercise
        self.assets, self.maturity = process.assets, exercise.maturity
        payoff._check_assets(self.assets)
        self.substeps = values.count(substeps, "model.substeps", high=limits.STEPS)
        if len(exercise.times) * self.substeps > limits.STEPS:
            raise InputError("model.substeps", f"the grid would pass the limit of {limits.STEPS:,} steps; use fewer.")

        observations = self._observation_times()
        self.events = [time for time in self.process._event_times() if time < self.maturity]
        self.times = _grid(exercise.times, self.substeps, [*observations, *self.events])
        self.steps = len(self.times) - 1
        self.exercisable = self._marks(exercise.times)
        self._observed = self._marks(observations)
        self.discounts = [self.process.discount(time) for time in self.times]
        self.market_size = len(self.process.initial_state())
        self.state_size = self.market_size + len(getattr(payoff, "memory_names", ()))
        if self.steps * self.state_size > limits.HELD_NUMBERS // 1000:
            raise InputError(
                "exercise.dates", f"steps times assets passes {limits.HELD_NUMBERS // 1000:,}; use fewer dates."
            )

    def _observation_times(self) -> list[float]:
        if not isinstance(self.payoff, PathPayoff):
            return []
        if self.payoff.observations is not None:
            return self.exercise.schedule(self.payoff.observations, "payoff.observations")
        if self.exercise.american and self.payoff.memory_names:
            raise InputError("payoff.observations", "list or count them: exercise.american varies the exercise dates.")
        return list(self.exercise.times)

    def _marks(self, times: Iterable[float]) -> list[bool]:
        marked = {self.step_at(time) for time in times}
        return [i in marked for i in range(self.steps + 1)]

    def step_at(self, time: float) -> int:
        """Return the index of the last grid time that is not after ``time``."""
        return bisect.bisect(self.times, time + SAME_TIME) - 1

    def spec(self) -> dict[str, Any]:
        """Return the contract as the plain data of a config."""
        exercise = specs.plain(specs.arguments(self.exercise))
        return {"process": specs.plain(self.process), "payoff": specs.plain(self.payoff), "exercise": exercise}

    def under(self, process: Process) -> Contract:
        """Return this contract, on this grid, under a variant of its process."""
        contract = copy.copy(self)
        contract.process = process._anchored(self.exercise.valuation_date)
        contract.discounts = [contract.process.discount(time) for time in self.times]
        return contract

    def start(self, paths: int, device: torch.device = CPU, dtype: torch.dtype = torch.float32) -> Tensor:
        """Return today's state, ``(paths, state)``."""
        return self._with_memory(self.process.initial_state().to(device, dtype).repeat(paths, 1))

    def scattered_start(self, paths: int, scatter: float, generator: torch.Generator) -> Tensor:
        """Return starting states ``(paths, state)``, every third moved as if ``scatter`` of the maturity had passed.

        Networks trained from these know the states near today's too, which a hedge and a saved model need.
        """
        market = self.start(paths, generator.device)[:, : self.market_size].clone()
        if horizon := scatter * self.maturity:
            noise = normals(generator, len(market[::3]), self.process.noise_size(0, horizon))
            market[::3] = self.process.step(market[::3], 0.0, horizon, noise)
        return self._with_memory(market)

    @functools.cached_property
    def finest_dtype(self) -> torch.dtype:
        """Double precision, unless a user's class holds single-precision tensors that will not mix with it."""
        try:
            state = self.start(2, dtype=torch.float64)
            for step in range(self.steps):
                state = self.advance(state, step, state.new_zeros(2, self.noise_size(step)))
                self.reward(state, step + 1)
        except RuntimeError:
            return torch.float32
        return state.dtype

    def _with_memory(self, market: Tensor) -> Tensor:
        if not isinstance(self.payoff, PathPayoff):
            return market
        return torch.cat([market, self.payoff.remember(market[:, : self.assets])], 1)

    def noise_size(self, step: int) -> int:
        """Return how many normals ``step`` takes."""
        return self.process.noise_size(self.times[step], self.times[step + 1])

    def draw(self, step: int, paths: int, generator: torch.Generator) -> Tensor:
        """Return the normals ``(paths, noise)`` of ``step``."""
        return normals(generator, paths, self.noise_size(step))

    def advance(self, state: Tensor, step: int, noise: Tensor) -> Tensor:
        """Return the state ``(paths, state)`` at the end of ``step``."""
        return self.arrive(self.move(state, self.times[step], self.times[step + 1], noise), step + 1)

    def move(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the state ``(paths, state)`` after the market moves, between two times within one step."""
        if self.state_size == self.market_size:
            return self.process.step(state, start, end, noise)
        market = self.process.step(state[:, : self.market_size], start, end, noise)
        return torch.cat([market, state[:, self.market_size :]], 1)

    def arrive(self, state: Tensor, step: int) -> Tensor:
        """Return the state ``(paths, state)`` after ``times[step]``'s cash dividend and then its observation."""
        time, spot = self.times[step], state[:, : self.assets]
        if (cash := self.process._cash_dividend(time, spot)) is not None:
            spot = spot - cash
            state = torch.cat([spot, state[:, self.assets :]], 1)
        if self._observed[step]:
            memory = self.observe(spot, state[:, self.market_size :], step)
            state = torch.cat([state[:, : self.market_size], memory], 1)
        return state

    def observe(self, spot: Tensor, memory: Tensor, step: int) -> Tensor:
        """Return the payoff's memory ``(paths, memory)`` after ``times[step]``."""
        if step and self._observed[step] and isinstance(self.payoff, PathPayoff):
            return self.payoff.update(spot, memory, self.times[step])
        return memory

    def reward(self, state: Tensor, step: int) -> Tensor:
        """Return the discounted payoff, ``(paths,)``."""
        return self._discounted(self.payoff.forward, state, step)

    def moneyness(self, state: Tensor, step: int) -> Tensor:
        """Return the discounted signed moneyness, ``(paths,)``."""
        return self._discounted(self.payoff.moneyness, state, step)

    def _discounted(self, method: Callable[..., Tensor], state: Tensor, step: int) -> Tensor:
        arguments = self.payoff_arguments(state[:, : self.assets], state[:, self.market_size :], step)
        return self.discounts[step] * method(*arguments).to(state.dtype)

    def payoff_arguments(self, spot: Tensor, memory: Tensor, step: int) -> tuple[Any, ...]:
        """Return what the payoff's methods take."""
        return (spot, memory, self.times[step]) if isinstance(self.payoff, PathPayoff) else (spot,)

    def chunk(self, most: int) -> int:
        """Return an even number of paths, at most ``most``, whose states and noise fit in a few megabytes."""
        widest = max(self.state_size, self.noise_size(0), self.noise_size(self.steps - 1))
        return 2 * max(32, min(most, 2**21 // widest) // 2)


def _grid(dates: Iterable[float], substeps: int, others: Iterable[float]) -> list[float]:
    """Return time 0, the exercise dates with ``substeps`` steps between them, and the ``others``."""
    edges = [0.0, *(date for date in dates if date > 0)]
    inner = [a + (b - a) * k / substeps for a, b in itertools.pairwise(edges) for k in range(1, substeps)]
    for time in [*others, *inner]:
        place = bisect.bisect(edges, time)
        if all(abs(time - near) >= SAME_TIME for near in edges[max(place - 1, 0) : place + 1]):
            edges.insert(place, time)
    return edges
