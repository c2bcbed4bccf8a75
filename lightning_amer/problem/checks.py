"""Checks that tell the author of a payoff or a process what is wrong with it."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.streams import Purpose, Streams, normals
from lightning_amer.problem.monitors import ROUNDING
from lightning_amer.problem.presimulation import Presimulation, sample_states
from lightning_amer.problem.problem import Problem
from lightning_amer.processes.model import Model
from lightning_amer.runtime.constants import CPU

STANDARD_ERRORS = 5  # so that a sound process is not refused by chance, even with thousands of assets
NEEDS_SIMULATOR = (
    "The upper bound needs a simulator: it must know the normals behind each step, and take a step again from the same "
    "state on new ones. Stored paths allow neither, so fit a model to them, and write its step as a Process."
)


def check(process: Model, payoff: Contract, exercise: Exercise) -> None:
    """Raise :class:`InputError` for a wrong shape, a non-finite value, or a discounted price that drifts.

    Pricing runs all but the last of these itself.

    """
    problem = Problem(process, payoff, exercise)
    check_shapes(problem)
    Presimulation.of(problem)
    if problem.risks.has_shares and problem.closed_forms.has_forwards:
        check_martingale(problem)


def check_shapes(problem: Problem) -> None:
    """Call each method that a subclass supplies, and refuse a wrong shape or a method that is not a pure function."""
    model, step = problem._model.model, min(problem.steps, 1)
    if len(model.initial_state()) != problem.assets + len(model.extra_state):
        raise InputError("process", "initial_state must give the spots, then one value for each name in extra_state.")
    paths = len(problem.columns) + 3  # equal to no other size, so that a transposed result shows
    state, time = model.initial_state().to(torch.get_default_dtype()).repeat(paths, 1), problem.times[step]
    if problem.steps:
        noise = normals(Streams(0).generator(Purpose.PRESIMULATION), paths, model.noise_size(0.0, time)).to(state)
        name = f"{type(model).__name__}.step"
        start, state = state, _expect("process", name, model.step, (state, 0.0, time, noise), state.shape)
        if not specs.is_ours(type(model)):
            _check_simulator(problem, model, start, noise)
            name = f"{type(model).__name__}.factor_features"
            _expect("process", name, model.factor_features, (state[:, model.assets :], time), (paths, -1))
    if not problem.hints.checks_itself:
        _check_contract(problem, state, time)
    if problem.hints.has_barrier and any(problem.grid.hidden):
        _check_barrier_levels(problem)


def _check_simulator(problem: Problem, model: Model, start: Tensor, noise: Tensor) -> None:
    """Refuse a process that looks its paths up by their rows, given today's state and the first step's normals.

    Warn of one whose first step picks a whole path. It is a model of a kind, but one in which the future is known.
    """
    name, times = f"{type(model).__name__}.step", problem.grid.stops_until(problem.maturity)
    alike = model.step(start.clone(), 0.0, problem.times[1], noise[:1].repeat(len(noise), 1))
    if not torch.allclose(alike, alike[:1], rtol=1e-4, atol=1e-5, equal_nan=True):
        raise InputError(
            "process", f"{name} moves two paths apart that have the same state and noise. {NEEDS_SIMULATOR}"
        )
    generator, state, heeds_noise = Streams(0).generator(Purpose.PRESIMULATION), start, []
    with contextlib.suppress(Exception):  # the pre-simulation names a fault in a later step
        for begin, end in itertools.pairwise(times):
            first, second = (normals(generator, len(state), model.noise_size(begin, end)).to(state) for _ in range(2))
            state, other = (model.step(state.clone(), begin, end, each) for each in (first, second))
            heeds_noise.append((state != other).any(1))
            if heeds_noise[1:] and heeds_noise[-1].any():
                return
    if heeds_noise[2:] and heeds_noise[0].double().mean() > 0.75:  # and not by the chance of a rare jump
        problem.warnings.append(
            f"After its first step, {name} takes no notice of its noise, so the holder can foresee the whole path. "
            f"If it replays stored paths, the price is too high. {NEEDS_SIMULATOR}"
        )


def _check_contract(problem: Problem, state: Tensor, time: float) -> None:
    """Ask the contract about the model's ``state (paths, columns)`` at ``time``, and on its last payment date."""
    contract, terms, paths = problem._contract, problem.terms, len(state)

    def expect(method: str, shape: tuple[int, ...], time: float, *others: Any) -> Tensor:
        prices = problem.simulator.observed(state, time)

        def call(*flat: Any) -> Any:
            return getattr(contract.on(CPU), method)(flat[: len(prices)], *flat[len(prices) :])

        return _expect("payoff", contract.method_name(method), call, (*prices, *others), shape)

    memory = (
        expect("first_memory", (paths, len(terms.memory_names)), time)
        if problem.hints.depends_on_time
        else state[:, :0]
    )
    memory = expect("on_observation", tuple(memory.shape), time, memory, time)
    paying = terms.payments[-1] if terms.payments else 0.0
    if terms.has_flows:
        expect("on_payment_date", (paths,), paying, memory, paying)
    if (
        terms.has_ends
        and not (((ends := expect("ends_on", (paths,), paying, memory, paying)) == 0) | (ends == 1)).all()
    ):
        name = contract.method_name("ends_on")
        raise InputError("payoff", f"{name} should return true or false for each path, but gave numbers.")
    for method in ("on_exercise", "moneyness_of"):
        expect(method, (paths,), time, memory, time)
    if problem.timetable.is_game:
        expect("on_call", (paths,), problem.grid.dates[0], memory, problem.grid.dates[0])
    if switching := problem.timetable.switching:
        for method, names in (("on_actions", switching.actions), ("on_expiry", switching.modes)):
            expect(method, (len(names), paths), problem.maturity, memory, problem.maturity)


def _check_barrier_levels(problem: Problem) -> None:
    """Spot-check the claim, on spots that the memory has not seen yet."""
    simulator, contract = problem.simulator, problem._contract
    for step, (before, after) in enumerate(itertools.pairwise(sample_states(problem, most=512, stress=2))):
        spots, memory = problem.columns.spots(after), problem.columns.memory(before)
        low, high = simulator.barrier_levels(before)
        inside = ((spots > low + ROUNDING * spots) & (spots < high - ROUNDING * spots)).all(1)
        for time in problem.grid.hidden[step][:1]:
            if not _same(simulator.next_memory((spots,), memory, time)[inside], memory[inside]):
                levels = contract.method_name("barrier_levels").partition(".")[2]
                raise InputError(
                    "payoff",
                    f"{contract.method_name('on_observation')} changes the memory at time {time:g} though every spot "
                    f"is inside its {levels}; narrow that range, or list the time in payment_dates.",
                )


def _expect(
    field: str, name: str, method: Callable[..., Any], arguments: tuple[Any, ...], shape: tuple[int, ...]
) -> Tensor:
    given = [item.clone() if isinstance(item, Tensor) else item for item in arguments]
    try:
        result = method(*given)
    except Exception as error:
        shapes = ", ".join(str(tuple(item.shape)) for item in arguments if isinstance(item, Tensor) and item.numel())
        raise InputError(
            field, f"{name} failed on tensors of shape {shapes}: {type(error).__name__}: {error}"
        ) from error
    if -1 in shape and isinstance(result, Tensor) and result.ndim == len(shape):  # any size will do there
        shape = tuple(found if size < 0 else size for size, found in zip(shape, result.shape, strict=True))
    if not isinstance(result, Tensor) or result.shape != shape:
        got = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
        raise InputError(
            field, f"{name} should return a tensor of shape {tuple(shape)} for {shape[0]} paths, but gave {got}."
        )
    if not all(_same(old, new) for old, new in zip(arguments, given, strict=True) if isinstance(old, Tensor)):
        raise InputError(field, f"{name} changes its arguments in place; return a new tensor instead.")
    if not _same(result, method(*given)):
        why = f" {NEEDS_SIMULATOR}" if field == "process" else ""
        raise InputError(
            field, f"{name} gives different results for the same input; all randomness must come from noise.{why}"
        )
    return result


def _same(a: Tensor, b: Tensor) -> bool:
    return bool(((a == b) | (a.isnan() & b.isnan())).all())


def check_martingale(problem: Problem, most_paths: int = 2**17) -> None:
    """Require that a share, with its dividends, gains nothing on average over cash."""
    generator, paths = Streams(0).generator(Purpose.PRESIMULATION, 1), problem.workload.chunk(most_paths)
    state = problem.start(paths, dtype=problem.finest_dtype)
    gain = torch.zeros(paths, problem.assets, dtype=torch.float64)
    simulator, spots = problem.simulator, problem.columns.spots
    for step in problem.dynamics.walk(state, problem.dynamics.fresh_noise(paths, generator)):
        start, end = problem.times[step.number : step.number + 2]
        forward = spots(step.crossed) * (-simulator.log_growth(start, end, state)).exp()
        gain += simulator.discount(start) * (forward - spots(step.state)) / simulator.spot
    deviation, mean = torch.std_mean(gain, 0)
    excess = mean.abs() - STANDARD_ERRORS * deviation / math.sqrt(paths)
    if excess.max() > 1e-5:
        asset = int(excess.argmax())
        raise InputError(
            "process",
            f"the discounted price of asset {asset + 1} is not a martingale: it drifts by {mean[asset]:+.2%} up to "
            "maturity. The mean growth of a step must be exp(self.log_growth(start, end, state)).",
        )
