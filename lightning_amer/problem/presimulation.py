"""What a few simulated paths tell about a problem: its scale, and how its payoff behaves."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

import torch
from torch import Tensor

from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.stages import Stage
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.shape import Shape
from lightning_amer.runtime import activity

STRESS = 4.0
"""How much the noise is inflated to find payments that ordinary paths miss."""


def sample_states(
    problem: Problem, most: int = 4096, scatter: float = 0, stress: float = 1, least: int = 256
) -> Iterator[Tensor]:
    """Yield the states ``(paths, columns)`` at each grid time. The stream is fixed, so that a pre-simulation is too."""
    generator = Streams(0).generator(Purpose.PRESIMULATION)
    paths = min(most, max(least, 2**20 // max(problem.steps, 1)))
    paths = problem.workload.chunk(paths, lean=True, modes=1)
    state = problem.dynamics.scattered_start(paths, scatter, generator)
    progress = activity.begin(activity.Activity("pre-simulating paths", problem.steps + 1))
    noise = problem.dynamics.fresh_noise(paths, generator, lean=True)
    for each in problem.dynamics.states(state, lambda step: stress * noise(step), generator):
        progress.done += 1
        yield each


@dataclasses.dataclass(frozen=True)
class Presimulation:
    """The size of a contract's rewards, whether any was negative, and which level of the spots matters."""

    mean: float
    scale: float
    paying: float  # the share of paths on which anything could ever be paid
    nonnegative: bool  # a guess, unless the contract declares it; it steers the policy, and never moves a bound
    shape: Shape

    @classmethod
    def of(cls, problem: Problem) -> Presimulation:
        """Simulate ``problem``, refusing it if a state or a payoff is not finite."""
        amounts, stages, kept = [], [], []
        for step, state in enumerate(sample_states(problem)):
            _require_finite(state, "process", f"a state at time {problem.times[step]:g}")
            _require_finite(
                problem.rewards.moneyness(state, step), "payoff", f"a value at time {problem.times[step]:g}"
            )
            stages.append(stage := problem.stage(state, step))
            if step in ((problem.steps + 1) // 2, problem.steps):
                kept.append((step, state))
            if stage.turns:
                _require_finite(problem.rewards.largest(stage), "payoff", "a payment")
                last = problem.rewards.scale(stage, state, step)
            amounts += [
                _require_finite(amount, "payoff", "a payment")
                for amount in _amounts(problem, stage, last if stage.turns else None)
            ]
        table = torch.stack(amounts).double()
        mean = table[-1].mean().item()
        paid = table[table != 0]
        # A rare payment's standard deviation says little of its size, and a certain one has none.
        typical = paid.square().mean().sqrt().item() if len(paid) else unseen_reward(problem)
        paying = (table != 0).any(0).double().mean().item()
        spread = table.std(1).max().item()
        if problem.terms.payments:  # one date's amounts say little, where a path that misses them gets them later
            spread, mean = (x.item() for x in torch.std_mean(_paid_if_held(stages, last).double()))
        scale = max(spread, (0.02 if paying > 0.5 else 0.4) * typical) or 1.0
        seen = table if len(paid) else _wild_amounts(problem)
        is_an_option = problem.side > 0 and not (problem.timetable.switching or problem.timetable.is_game)
        nonnegative = not problem.rewards.least_value or (is_an_option and not (seen < 0).any())
        return cls(mean, scale, paying, nonnegative, Shape.of(problem, kept))


def _amounts(problem: Problem, stage: Stage, reward: Tensor | None = None) -> list[Tensor]:
    """Return any flow, and the size of any decision's ``reward``, each ``(paths,)``. An avoidable loss is 0."""
    if stage.turns:
        reward = problem.rewards.size(stage) if reward is None else reward
        reward = reward if problem.modes.must_act else reward.relu()
    return [amount for amount in (stage.flow, reward) if amount is not None]


def _paid_if_held(stages: list[Stage], total: Tensor) -> Tensor:
    """Return all that each path is paid ``(paths,)`` with no early exercise, given what maturity's decision pays."""
    for stage in reversed(stages):
        total = stage.settled(stage.discounted(total))
    return total


def _require_finite(tensor: Tensor, field: str, what: str) -> Tensor:
    if not tensor.isfinite().all():
        raise InputError(field, f"{what} is NaN or infinite on a simulated path; check its formula and its arguments.")
    return tensor


def _wild_amounts(problem: Problem) -> Tensor:
    """Return every amount ``(amounts,)`` that could be paid on paths far wilder than the process's own."""
    states = enumerate(sample_states(problem, stress=STRESS))
    return torch.cat([amount for step, state in states for amount in _amounts(problem, problem.stage(state, step))])


def unseen_reward(problem: Problem) -> float:
    """Return a typical payment on such wild paths, or 0 if even they pay nothing."""
    paid = _wild_amounts(problem).abs()
    paid = paid[paid.isfinite() & (paid > 0)]
    return paid.median().item() if len(paid) else 0.0


def log_deviations(problem: Problem, steps: int | None = None) -> Tensor:
    """Return about the standard deviation ``(assets,)`` of each log spot at maturity, or after so many ``steps``.

    Where there are no spots, the longest bond stands in for one. For a spot that can be negative, it is the spot's
    standard deviation over its root mean square.
    """
    generator, state = Streams(0).generator(Purpose.PRESIMULATION), problem.start(256, dtype=problem.finest_dtype)
    variance, prices = torch.zeros(problem.assets or 1, dtype=torch.float64), problem.simulator.reference_prices
    for step in itertools.islice(problem.dynamics.walk(state, problem.dynamics.fresh_noise(256, generator)), steps):
        start, end = problem.times[step.number : step.number + 2]
        returns = (prices(step.crossed, end) / prices(step.state, start)).log()
        returns = returns.where(returns.isfinite(), torch.nan)  # a spot may be at zero
        variance += (returns - returns.nanmean(0)).square().nanmean(0).nan_to_num()
        state = step.following
    spots = problem.columns.spots(state).double()
    if not problem.simulator.positive_spots:
        return (spots.std(0) / spots.square().mean(0).sqrt()).nan_to_num()
    if problem.assets and not problem.risks.has_shares:  # such a spot may revert, so that its returns cancel
        return spots.log().std(0)
    return variance.sqrt()


def payoff_is_continuous(problem: Problem) -> bool:
    """Look for a jump in the payoff, by bisecting between pairs of paths towards the larger change."""
    if problem.hints.has_barrier or problem.terms.has_ends:  # either is a jump
        return False
    if problem.hints.is_continuous is not None:
        return problem.hints.is_continuous
    stride = 1 if problem.hints.depends_on_time else max(1, problem.steps // 4)
    steps = range(problem.steps % stride, problem.steps + 1, stride)
    states = [
        state.to(problem.finest_dtype) for step, state in enumerate(sample_states(problem, most=256)) if step in steps
    ]
    origin, target = torch.stack(states).chunk(2, 1)

    def paid(share: Tensor) -> Tensor:
        path = origin.lerp(target, share[:, None])
        state, total = path[0], torch.zeros_like(share)
        for step, point in zip(steps, path, strict=True):
            state = problem.dynamics.observe(
                problem.columns.with_model_part(state, problem.columns.of_model(point)), step
            )
            stage = problem.stage(state, step)
            total += sum(_amounts(problem, stage))
            total += sum(each.nan_to_num(0, 0, 0).abs() for each in stage.amounts)
        return total

    low = origin.new_zeros(origin.shape[1])
    high = low + 1
    at_low, at_high = paid(low), paid(high)
    widest = (at_high - at_low).abs().max()
    for _ in range(16):
        middle = (low + high) / 2
        at_middle = paid(middle)
        left = (at_middle - at_low).abs() >= (at_high - at_middle).abs()
        low, at_low = low.where(left, middle), at_low.where(left, at_middle)
        high, at_high = middle.where(left, high), at_middle.where(left, at_high)
    return bool((at_high - at_low).abs().max() <= 1e-3 * widest)
