"""The stopping problem: a process, a payoff and exercise dates, bound to one time grid."""

from __future__ import annotations

import bisect
import copy
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts import interfaces
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.payoff import PathPayoff, Payoff
from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.constants import CPU
from lightning_amer.inputs.devices import Portable, chunk_factor
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.problem.columns import Columns
from lightning_amer.problem.labels import aligned
from lightning_amer.problem.modes import Modes, Transition
from lightning_amer.problem.streams import normals
from lightning_amer.processes.market import Market
from lightning_amer.processes.process import Process


class Node(NamedTuple):
    """The problem at one grid time, on some paths. A part that is absent there is None, and costs nothing."""

    offer: Tensor | None  # (paths,): what exercise pays
    transition: Transition | None  # where the decision leads; it comes with the offer
    flow: Tensor | None = None  # (paths,): what is paid whatever is decided
    ends: Tensor | None = None  # (paths,): whether the contract stops by itself, after the flow and before a decision
    discount: Tensor | None = None  # (paths,): the next step's discount factor, over that of today's curve


class Problem:
    """What the networks, the bounds and the Greeks know of a product. Step ``i`` runs from ``times[i]`` to the next.

    A contract that expires today has no steps. Two conventions hold for every amount that it gives, and so for the
    networks and the recursions:

    - It is discounted along today's curve. Known rates then need no more discounting, and random ones need only
      their ratio to that curve, which is ``Node.discount``.
    - It is multiplied by ``side``, which is 1 for a holder and -1 for an issuer. Whoever decides then maximises.
    """

    def __init__(self, process: Process, payoff: Payoff, exercise: Exercise, substeps: int = 1) -> None:
        for name, part, kind in (
            ("process", process, Process),
            ("payoff", payoff, Payoff),
            ("exercise", exercise, Exercise),
        ):
            if not isinstance(part, kind):
                raise InputError(name, f"expected a lightning_amer.{kind.__name__}, but got {type(part).__name__}.")
        process, payoff, doubts = aligned(process, payoff)
        self.market, self.exercise, self._payoffs = Market(process, exercise.valuation_date), exercise, Portable(payoff)
        self.payoff = payoff = self._payoffs.on(CPU)
        self.warnings = [*self.market.warnings, *doubts]
        self.assets, self.maturity = process.assets, exercise.maturity
        if isinstance(payoff, interfaces.AssetCount):
            payoff.require_assets(self.assets)
        self.index = payoff if isinstance(payoff, interfaces.Index) else None
        self.columns = Columns(self.assets, process.extra_state, getattr(payoff, "memory_names", ()))
        self.side = -1 if exercise.entitlement.issuer else 1
        self.modes = Modes(exercise.entitlement, exercise.times)

        self.substeps = values.count(substeps, "model.substeps", high=limits.STEPS)
        if len(exercise.times) * self.substeps > limits.STEPS:
            raise InputError("model.substeps", f"the grid would pass the limit of {limits.STEPS:,} steps; use fewer.")
        observations = self._observation_times()
        self.events = [time for time in self.market.event_times() if time < self.maturity]
        self.times = _grid(exercise.times, self.substeps, [*observations, *self.events])
        self.steps = len(self.times) - 1
        self._date_at = {self.step_at(time): date for date, time in enumerate(exercise.times)}
        self.exercisable = [step in self._date_at for step in range(self.steps + 1)]
        self._observed = {self.step_at(time) for time in observations} - {0}
        self._curve = [self.market.discount(time) for time in self.times]
        if self.steps * len(self.columns) > limits.HELD_NUMBERS // 1000:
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

    # As plain data, and variants

    def spec(self) -> dict[str, Any]:
        """Return the contract as the plain data of a config."""
        process, exercise = specs.plain(self.market.process), specs.plain(specs.arguments(self.exercise))
        return {"process": process, "payoff": specs.plain(self.payoff), "exercise": exercise}

    @classmethod
    def from_spec(cls, spec: dict[str, Any], substeps: int) -> Problem:
        """Rebuild what :meth:`spec` gave. The caller has checked the classes that it names."""
        parts = {name: specs.build(part, name) for name, part in spec.items()}
        return cls(parts["process"], parts["payoff"], Exercise(**parts["exercise"]), substeps)

    def under(self, market: Market) -> Problem:
        """Return this problem, on this grid, under a variant of its market."""
        problem = copy.copy(self)
        problem.market, problem._curve = market, [market.discount(time) for time in self.times]
        return problem

    def later(self, time: float) -> Problem:
        """Return this problem with its first step begun at ``time``, from the same state. Amounts stay today's."""
        problem = copy.copy(self)
        problem.times = [time, *self.times[1:]]
        return problem.under(self.market)

    # How the state moves

    def step_at(self, time: float) -> int:
        """Return the index of the last grid time that is not after ``time``."""
        return bisect.bisect(self.times, time + SAME_TIME) - 1

    def start(self, paths: int, device: torch.device = CPU, dtype: torch.dtype = torch.float32) -> Tensor:
        """Return today's state, ``(paths, columns)``."""
        return self._with_first_memory(self.market.initial_state.on(device, dtype).repeat(paths, 1))

    def scattered_start(self, paths: int, scatter: float, generator: torch.Generator) -> Tensor:
        """Return starting states ``(paths, columns)``, every third moved as if ``scatter`` of the maturity had passed.

        Networks trained from these know the states near today's too, which a hedge and a saved model need.
        """
        market = self.columns.market(self.start(paths, generator.device)).clone()
        if horizon := scatter * self.maturity:
            noise = normals(generator, len(market[::3]), self.market.noise_size(0, horizon))
            market[::3] = self.market.step(market[::3], 0.0, horizon, noise)
        return self._with_first_memory(market)

    def _with_first_memory(self, market: Tensor) -> Tensor:
        payoff = self._payoffs.on(market.device)
        if not isinstance(payoff, PathPayoff):
            return market
        memory = payoff.remember(self._payoffs.argument(self.columns.spots(market)))
        return self.columns.with_memory(market, self._payoffs.result(memory, market))

    def noise_size(self, step: int) -> int:
        """Return how many normals ``step`` takes."""
        return self.market.noise_size(self.times[step], self.times[step + 1])

    def draw(self, step: int, paths: int, generator: torch.Generator) -> Tensor:
        """Return the normals ``(paths, noise)`` of ``step``."""
        return normals(generator, paths, self.noise_size(step))

    def advance(self, state: Tensor, step: int, noise: Tensor) -> Tensor:
        """Return the state ``(paths, columns)`` at the end of ``step``."""
        return self.arrive(self.move(state, self.times[step], self.times[step + 1], noise), step + 1)

    def move(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the state ``(paths, columns)`` after the market moves, between two times within one step."""
        return self.columns.with_market(state, self.market.step(self.columns.market(state), start, end, noise))

    def arrive(self, state: Tensor, step: int) -> Tensor:
        """Return the state ``(paths, columns)`` after the cash dividend at ``times[step]``, then its observation."""
        if (cash := self.market.declared_dividend(self.times[step], state)) is not None:
            state = self.columns.with_spots(state, (self.columns.spots(state) - cash).clamp_(min=0))
        return self.observe(state, step)

    def observe(self, state: Tensor, step: int) -> Tensor:
        """Return the state ``(paths, columns)`` once the payoff has seen the spots at ``times[step]``."""
        if step in self._observed and isinstance(payoff := self._payoffs.on(state.device), PathPayoff):
            memory = payoff.update(*self.payoff_arguments(state, step))
            return self.columns.with_memory(state, self._payoffs.result(memory, state))
        return state

    # What is paid

    def node(self, state: Tensor, step: int) -> Node:
        """Return all that the recursions need to know of ``state (paths, columns)`` at ``times[step]``."""
        node = self.node_without_decision(state, step)
        if step not in self._date_at:
            return node
        transition = self.modes.transition(self._date_at[step], state.device)
        return node._replace(offer=self.offer(state, step), transition=transition)

    def node_without_decision(self, state: Tensor, step: int) -> Node:
        """Return the parts of the node that do not depend on exercise: the flow, the end and the discount."""
        flow = ends = discount = None
        payoff = self._payoffs.on(state.device)
        if step in self._observed and isinstance(payoff, interfaces.CashFlows):
            flow = self._amount(payoff.cash_flow, state, step, self.side)
        if step in self._observed and isinstance(payoff, interfaces.EarlyEnd):
            ends = payoff.ends(*self.payoff_arguments(state, step))
        if step < self.steps and self.market.has_random_rates:
            factor = self.market.step_discount(self.columns.market(state), *self.times[step : step + 2])
            discount = factor * (self._curve[step] / self._curve[step + 1])
        return Node(None, None, flow, ends, discount)

    def offer(self, state: Tensor, step: int) -> Tensor:
        """Return what exercise would pay ``(paths,)`` at ``times[step]``, whether or not that is an exercise date."""
        offer, time = self._curve[step] * self.undiscounted_offer(state, step), self.times[step]
        if self.exercise.entitlement.before_dividends and time > self.exercise.opens + SAME_TIME:
            spots, cash = self.columns.spots(state), self.market.declared_dividend(time, state)
            if cash is not None:  # a spot that the dividend wiped out has forgotten what it was
                before = self._curve[step] * self.undiscounted_offer(self.columns.with_spots(state, spots + cash), step)
                return torch.maximum(offer, before).where(((spots > 0) | (cash == 0)).all(1), offer)
        return offer

    def undiscounted_offer(self, state: Tensor, step: int) -> Tensor:
        """Return the payoff ``(paths,)`` at these spots, times ``side``, in money of its own time."""
        paid = self._payoffs.on(state.device).forward(*self.payoff_arguments(state, step)).to(state.dtype)
        return paid if self.side > 0 else -paid

    def moneyness(self, state: Tensor, step: int) -> Tensor:
        """Return the holder's payoff ``(paths,)`` before it is floored at zero. It is discounted, and has no side."""
        return self._amount(self._payoffs.on(state.device).moneyness, state, step, 1)

    def _amount(self, method: Callable[..., Tensor], state: Tensor, step: int, sign: int) -> Tensor:
        return sign * self._curve[step] * method(*self.payoff_arguments(state, step)).to(state.dtype)

    def payoff_arguments(self, state: Tensor, step: int) -> tuple[Any, ...]:
        """Return what the payoff's methods take."""
        state = self._payoffs.argument(state)
        spots = self.columns.spots(state)
        return (
            (spots, self.columns.memory(state), self.times[step]) if isinstance(self.payoff, PathPayoff) else (spots,)
        )

    # Sizes and precision

    @functools.cached_property
    def finest_dtype(self) -> torch.dtype:
        """Double precision, unless a user's class holds single-precision tensors that will not mix with it."""
        try:
            state = self.start(2, dtype=torch.float64)
            self.offer(state, 0)
            for step in range(self.steps):
                state = self.advance(state, step, state.new_zeros(2, self.noise_size(step)))
                self.offer(state, step + 1)
        except RuntimeError:
            return torch.float32
        return state.dtype

    def chunk(self, most: int, device: torch.device = CPU) -> int:
        """Return an even number of paths, at most ``most``, whose states, noise and values fit in a few megabytes.

        That suits a CPU's cache. Another device gets several times as many.
        """
        noise = [self.noise_size(step) for step in (0, self.steps - 1) if self.steps]
        widest = max(len(self.columns), 8 * self.modes.count, *noise)
        return 2 * max(32, min(most, 2**21 // widest) // 2) * chunk_factor(device)


def _grid(dates: Iterable[float], substeps: int, others: Iterable[float]) -> list[float]:
    """Return time 0, the exercise dates with ``substeps`` steps between them, and the ``others``."""
    edges = [0.0, *(date for date in dates if date > 0)]
    inner = [a + (b - a) * k / substeps for a, b in itertools.pairwise(edges) for k in range(1, substeps)]
    for time in [*others, *inner]:
        place = bisect.bisect(edges, time)
        if all(abs(time - near) >= SAME_TIME for near in edges[max(place - 1, 0) : place + 1]):
            edges.insert(place, time)
    return edges
