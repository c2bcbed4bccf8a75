"""The stopping problem: a model, a contract and exercise dates, bound to one time grid."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.bound_contract import BoundContract
from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.hints import TermsShift
from lightning_amer.contracts.modes_and_actions import Switching as Switching
from lightning_amer.contracts.schedule_slips import schedule_slips
from lightning_amer.contracts.slips import slips
from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.attributes import as_it_stands
from lightning_amer.inputs.declarations import Described, described
from lightning_amer.inputs.errors import InputError, reading_stored_input
from lightning_amer.kernel.interfaces import Step
from lightning_amer.kernel.stages import Stage
from lightning_amer.market.observables import Request
from lightning_amer.problem import driver
from lightning_amer.problem.dynamics import Dynamics
from lightning_amer.problem.grid import Grid
from lightning_amer.problem.grid_choice import GridChoice
from lightning_amer.problem.modes import Modes, Rights, SwitchingModes
from lightning_amer.problem.resolution import resolved
from lightning_amer.problem.rewards import rewards_of
from lightning_amer.problem.simulator import Simulator
from lightning_amer.problem.workload import Workload
from lightning_amer.processes.bound_model import BoundModel
from lightning_amer.processes.closed_forms import ClosedForms
from lightning_amer.processes.model import Model, with_parts_described
from lightning_amer.processes.risks import Ladder as Ladder
from lightning_amer.processes.risks import MarketMove as MarketMove
from lightning_amer.processes.risks import Risks, Shift
from lightning_amer.runtime.constants import CPU


class Description(NamedTuple):
    """The three parts of a problem, as a report shows them."""

    product: Described
    decisions: Described
    model: Described


class Sharing(NamedTuple):
    """What makes problems on one process fit for the same paths."""

    horizon: float  # the last time that matters to any of them
    stops: Sequence[float]  # further times for the grid


class Problem:
    """All that the networks, the bounds and the risk code know of a product. They never see a model or a contract.

    The kernel needs only the first few methods. The attributes are the parts behind those, each of which has one job.

    Attributes:
        times: The grid's, from today to ``maturity``. There are ``steps`` steps between them.
        assets: How many spots a state has.
        columns: Where they, the other factors and the memory are in a state.
        modes: What earlier decisions can have made of the contract.
        side: 1 if the holder decides, and -1 if the issuer does.
        grid: What happens at each grid time.
        simulator: The state between any two times.
        dynamics: The state from one grid time to the next.
        rewards: What is paid.
        driver: The linear drivers of a reflected BSDE, if the model has any.
        workload: What paths cost.
        terms, timetable, hints, quote: What the contract declares, with its amounts in domestic money.
        closed_forms: What the model knows beyond how it steps.
        warnings: What looks wrong with the input.
    """

    _undecided = range(0)

    def __init__(
        self, process: Model, payoff: Contract, exercise: Exercise, substeps: int = 1, sharing: Sharing | None = None
    ) -> None:
        for name, part, kind in (
            ("process", process, Model),
            ("payoff", payoff, Contract),
            ("exercise", exercise, Exercise),
        ):
            if not isinstance(part, kind):
                raise InputError(name, f"expected a lightning_amer.{name.title()}, but got {type(part).__name__}.")
        written = as_it_stands(payoff), as_it_stands(exercise)
        process, payoff, exercise, about_labels = resolved(process, *written)
        model = BoundModel(process, exercise.valuation_date)
        contract = BoundContract(payoff, model.model, exercise)
        model.supply(contract.request._replace(shared_horizon=sharing.horizon if sharing else None))
        likely_slips = slips(model.model, payoff, exercise, model.warnings)
        likely_slips += schedule_slips(*written, contract.horizon)
        likely_slips += contract.on().about_the_model()
        self.warnings = [*model.warnings, *about_labels, *likely_slips, *contract.warnings]
        self.assets, self.maturity, switching = model.assets, exercise.maturity, contract.timetable.switching
        self.modes: Modes = SwitchingModes(switching) if switching else Rights(contract.entitlement, exercise.times)

        substeps = values.count(substeps, "model.substeps", high=limits.STEPS)
        self._has_driver = driver.has_driver(model, contract)
        longest_step = math.inf
        if self._has_driver and model.model.fixed_grid is not True:
            if substeps == 1:
                substeps = math.ceil(driver.LEAST_STEPS / sum(time > 0 for time in exercise.times))
            longest_step = driver.longest_step(model, self.maturity)
        if len(exercise.times) * substeps > limits.STEPS:
            raise InputError("model.substeps", f"the grid would pass the limit of {limits.STEPS:,} steps; use fewer.")
        events = [time for time in model.event_times() if time < self.maturity]
        stops = [time for time in sharing.stops if time < self.maturity] if sharing else []
        self._choice = GridChoice(exercise.times, substeps, contract.timetable, events, stops, longest_step)
        model.use_grid(self._choice.full())
        simulator = Simulator(model, contract)
        self._assemble(simulator, self._grid_at(self._choice.for_new_run(simulator), exercise))
        if self.steps * len(self.columns) > limits.HELD_NUMBERS // 1000:
            raise InputError(
                "exercise.dates", f"steps times assets passes {limits.HELD_NUMBERS // 1000:,}; use fewer dates."
            )

    def _grid_at(self, times: Sequence[float], exercise: Exercise) -> Grid:
        return Grid(times, exercise, self._choice.timetable, self._choice.events, self._choice.substeps)

    def _assemble(self, simulator: Simulator, grid: Grid) -> None:
        self._model, self._contract = simulator._model, simulator._contract
        self.simulator, self.columns = simulator, simulator.columns
        self.timetable, self.hints = self._contract.timetable, self._contract.hints
        self.terms, self.quote = self._contract.converted(simulator.exchange_rate)
        self.grid, self.times, self.steps = grid, grid.times, grid.steps
        self.closed_forms = ClosedForms(self._model)
        self.dynamics = Dynamics(simulator, self.closed_forms, grid)
        self.rewards = rewards_of(self._contract, simulator, grid, self.modes)
        self.side = self.rewards.side
        self.driver = driver.Driver(self._model, grid.times, simulator.discount) if self._has_driver else None
        is_bridged = self.closed_forms.is_lognormal and (simulator.has_barrier or not any(grid.hidden))
        self.workload = Workload(
            self.dynamics, grid, simulator.factors, len(self.columns), self.modes.count, is_bridged
        )

    # What the kernel needs

    def start(self, paths: int, device: torch.device = CPU, dtype: torch.dtype = torch.float32) -> Tensor:
        """Return today's state, ``(paths, columns)``."""
        return self.simulator.start(paths, device, dtype)

    def draw(self, step: int, paths: int, generator: torch.Generator, lean: bool = False) -> Tensor:
        """Return the normals ``(paths, noise)`` of ``step``. See :meth:`Dynamics.noise_size` for ``lean``."""
        return self.dynamics.draw(step, paths, generator, lean)

    def advance(self, state: Tensor, step: int, noise: Tensor, spare: torch.Generator | None = None) -> Tensor:
        """Return the state ``(paths, columns)`` at the end of ``step``. Lean noise needs a ``spare`` generator."""
        return self.dynamics.advance(state, step, noise, spare)

    def step(self, state: Tensor, step: int, noise: Tensor, spare: torch.Generator | None = None) -> Step:
        """Do as :meth:`advance` does, and return all of the step."""
        return self.dynamics.step(state, step, noise, spare)

    def cost(self, taken: Step) -> float:
        """Return what simulating a step cost, in rows."""
        return self.workload.of_simulating(taken)

    def stage(self, state: Tensor, step: int) -> Stage:
        """Return what can be paid and decided in ``state (paths, columns)`` at ``times[step]``."""
        if step in self._undecided:
            return self.rewards.stage_without_decision(state, step)
        return self.rewards.stage(state, step)

    def stage_without_decision(self, state: Tensor, step: int) -> Stage:
        """Return only the parts of it that are not decided."""
        return self.rewards.stage_without_decision(state, step)

    def decision(self, state: Tensor, step: int) -> Stage:
        """Return only the other parts."""
        return self.rewards.decision(state, step)

    # What the Greeks and the time-stepping bias need: the same problem with one thing changed

    @property
    def is_plain_stopping(self) -> bool:
        """Whether one party has one right, so that all there is to decide is when to stop."""
        return len(self.rewards.action_names) == 2 and not self.modes.several

    @property
    def risks(self) -> Risks:
        """The risk factors of the model and of the terms, and what can be traded."""
        risks, own = self._model.risks, self.hints.risks
        if own is None:
            return risks
        return dataclasses.replace(
            risks, factors={**risks.factors, **own.factors}, ladders=[*risks.ladders, *own.ladders]
        )

    @functools.cached_property
    def finest_dtype(self) -> torch.dtype:
        """Double precision, unless a user's class holds single-precision tensors that will not mix with it."""
        try:
            start = self.start(2, dtype=torch.float64)
            states = self.dynamics.states(start, lambda step: start.new_zeros(2, self.dynamics.noise_size(step)))
            for step, state in enumerate(states):
                self.rewards.exercise_value(state, step)
                self.rewards.stage(state, step)
        except RuntimeError:
            return torch.float32
        return state.dtype

    def bumped(self, move: Shift, shift: float) -> Problem | None:
        """Return this problem after one of the moves in :attr:`risks`, or None if the model cannot be moved so."""
        if isinstance(move, TermsShift):
            return self._with(Simulator(self._model, self._contract.under(self._model.model, move(shift))), self.grid)
        return self._under(self._model.moved(move, shift))

    def finer(self) -> Problem | None:
        """Return this problem with more inner steps, or None if the model's steps are exact."""
        return self._under(self._model.finer())

    def with_shorter_steps(self) -> Problem | None:
        """Return this problem with twice the inner steps, or None if there are none or the user has fixed them."""
        return self._under(self._model.with_shorter_steps())

    def later(self, time: float) -> Problem:
        """Return this problem with its first step begun at ``time``, from the same state. Amounts stay today's."""
        grid = copy.copy(self.grid)
        grid.times = [time, *self.times[1:]]
        problem = self._with(self.simulator, grid)
        problem.dynamics = self.dynamics._begun_later(grid)
        return problem

    def without_decisions(self, steps: range) -> Problem:
        """Return this problem with nothing to decide at the start of some ``steps``."""
        problem = copy.copy(self)
        problem._undecided = steps
        return problem

    def with_spots_scaled(self, factors: Tensor) -> Problem:
        """Return this problem with today's spots multiplied by ``factors (assets,)``. Its terms and memory stay."""
        return self._with(Simulator(self._model, self._contract, factors), self.grid)

    def _under(self, model: BoundModel | None) -> Problem | None:
        return None if model is None else self._with(Simulator(model, self._contract.under(model.model)), self.grid)

    def _with(self, simulator: Simulator, grid: Grid) -> Problem:
        problem = copy.copy(self)
        problem._assemble(simulator, grid)
        return problem

    # What exposure needs

    @property
    def request(self) -> Request:
        """What the contract asks of the model."""
        return self._contract.request

    def value_if_held(self, state: Tensor, step: int, time: float) -> Tensor:
        """Return what :meth:`Rewards.value_if_held` does, for a ``state`` at any ``time`` before the next step.

        The payments to come are those of the step's start, so the contract is asked about that time, at later prices.
        """
        start, prices = self.times[step], self.simulator.observed(state, time)
        worth = self._contract.ask("value_if_held", prices, self.columns.memory(state), start)
        return worth * (self.side * self.simulator.discount(time) * math.exp(self.timetable.spread * (time - start)))

    def forget_steps(self) -> None:
        """Free what the model keeps for each time. Times that are drawn at random would fill the memory."""
        self._model.forget_steps()

    # What results and checkpoints need

    @property
    def ends_in_redemption(self) -> bool:
        """Whether the payment at maturity is one that nobody decides on, so that maturity is no exercise date."""
        return self.side < 0 or self.terms.principal is not None or self.timetable.is_redeemed

    @property
    def currencies(self) -> dict[str, Any] | None:
        """The currencies of the result and of the contract, as a result's entry, if the market has several."""
        if not (market := self._model.currencies):
            return None
        return {
            "domestic": market.domestic_currency,
            "contract": market.currency,
            "exchange_rate": market.todays_rate(),
        }

    def description(self) -> Description:
        """Return the three parts with their words and units."""
        product, decisions, model = map(described, (self._contract.on(CPU), self._contract.exercise, self._model.model))
        return Description(product, decisions, with_parts_described(model, self._model.model))

    def repricing(self) -> dict[str, Any] | None:
        """Return how well any implied volatilities are given back, as a result's entry."""
        return self._model.repricing

    def curves(self) -> dict[str, Any] | None:
        """Return how well any par quotes are given back, as a result's entry."""
        return self._model.curves

    def listed_events(self) -> list[dict[str, Any]] | None:
        """Return the dates to come of a contract that lists them for its result."""
        return self._contract.on(CPU).listed_events()

    def periods(self) -> dict[str, Any] | None:
        """Return the periods of the contract's legs, as a result's entry."""
        return self._contract.on(CPU).listed_periods()

    def yields(self, dirty_price: float) -> list[dict[str, Any]]:
        """Return a bond's yield to each date on which it may be repaid, at a price in domestic money."""
        return self._contract.on(CPU).listed_yields(dirty_price / self.simulator.exchange_rate)

    def spec(self) -> dict[str, Any]:
        """Return the three parts as the plain data of a config."""
        process, payoff = specs.plain(self._model.model), specs.plain(self._contract.on(CPU))
        return {"process": process, "payoff": payoff, "exercise": specs.plain(specs.arguments(self._contract.exercise))}

    @classmethod
    def from_spec(cls, spec: dict[str, Any], substeps: int) -> Problem:
        """Rebuild what :meth:`spec` gave. The caller has checked the classes that it names."""
        with reading_stored_input():
            parts = {name: specs.build(part, name) for name, part in spec.items()}
            return cls(parts["process"], parts["payoff"], Exercise(**parts["exercise"]), substeps)

    def on_grid(self, times: Sequence[float] | None) -> Problem:
        """Return this problem on a checkpoint's grid. None stands for the one with a step for every observation."""
        times = self._choice.full() if times is None else self._choice.from_stored(times)
        return self._with(self.simulator, self._grid_at(times, self._contract.exercise))
