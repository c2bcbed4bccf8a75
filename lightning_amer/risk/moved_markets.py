"""Vega and rho, and delta without a score: the same policy on the same normals, in a market that is moved."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.inputs.declarations import Unit
from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.kernel.sampling import tally
from lightning_amer.kernel.streams import Purpose, Streams, antithetic
from lightning_amer.kernel.walk import Account, common, reward_of
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import follow, play, policy_of
from lightning_amer.problem.presimulation import log_deviations
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.measured import Measured
from lightning_amer.risk.perturbed_policies import under_every_policy

TINY_BUMPS = {torch.float64: 1e-5, torch.float32: 1e-3}
BUMPED_SPOTS = 16  # the most assets whose deltas are found by moving each in turn
WIDE_BUMP = 0.15  # of a log spot's deviation at maturity. Narrower ones are noisier, since fewer paths cross a jump
SPOT_BUMP = 0.25  # of its standard deviation over the first step


class CentralDifference(NamedTuple):
    """A problem with one parameter moved up and down by ``bump``."""

    up: Problem
    down: Problem
    bump: float

    @classmethod
    def of(cls, problem: Problem, move: Callable[[float], Any], bump: float) -> CentralDifference | None:
        """Return the difference along one of the model's moves, or None if it cannot go both ways."""
        up, down = (problem.bumped(move, sign * bump) for sign in (1, -1))
        return cls(up, down, bump) if up and down and bump else None


def pathwise(
    solution: Solution, perturbed: Sequence[LearnedPolicy], with_delta: bool, value: float, paths: int, streams: Streams
) -> dict[str, Measured | str]:
    """Return vega and rho, and if asked delta, of a payoff that has no jump."""
    problem, assets = solution.problem, solution.problem.assets
    bump = TINY_BUMPS[problem.finest_dtype]
    moved = {name: problem.bumped(factor.moved, bump) for name, factor in problem.risks.factors.items()}
    by_name = {name: variant for name, variant in moved.items() if variant}
    found = unmoved(problem)
    # Assets that move as one can tie for ever, and then a single asset has no derivative.
    with_delta = with_delta and assets <= min(BUMPED_SPOTS, problem.simulator.factors)
    scalings = 1 + bump * torch.eye(assets if with_delta else 0, dtype=torch.float64)
    variants = [*by_name.values(), *map(problem.with_spots_scaled, scalings)]
    if not variants:
        return found
    measured = along_paths(solution, perturbed, variants, value, paths, streams)
    found |= {name: measured.part(slice(k, k + 1)) for k, name in enumerate(by_name)}
    if with_delta:
        found["delta"] = Measured(*(part / problem.simulator.spot for part in measured.part(slice(-assets, None))))
    return found


def along_paths(
    solution: Solution,
    perturbed: Sequence[LearnedPolicy],
    moved: Sequence[Problem],
    value: float,
    paths: int,
    streams: Streams,
    wrong_share: float = 0.0,
) -> Measured:
    """Differentiate what each path is paid, holding its exercise dates fixed, as the envelope theorem allows.

    Each of ``moved`` differs from the problem by one of ``TINY_BUMPS``, and gives one slope.
    """
    problem, dtype = solution.problem, solution.problem.finest_dtype
    bump, variants = TINY_BUMPS[dtype], [problem, *moved]
    collect = _collect_gains if problem.terms.knows_value_if_held else Account.collect

    def slopes(policy: LearnedPolicy, count: int, generator: torch.Generator) -> Tensor:
        states = [variant.start(count, solution.device, dtype) for variant in variants]
        accounts = [Account(count, solution.device) for _ in variants]
        for now in follow(
            policy, count, lambda step, alive: antithetic(generator, count, problem.dynamics.noise_size(step))[alive]
        ):
            noise = None if now.taken is None else now.taken.noise.to(dtype)
            for k, variant in enumerate(variants):
                collect(accounts[k], now, variant, states[k])
                if noise is not None:
                    states[k] = variant.advance(states[k].index_select(0, now.go), now.step, noise)
        rewards = torch.stack([account.total for account in accounts])
        return ((rewards[1:] - rewards[0]) / bump).unflatten(1, (2, -1)).mean(1)

    measured = under_every_policy(slopes, len(moved), solution, perturbed, paths, paths // 12, streams, wrong_share)
    return measured.widened(10 * bump * (measured.value.abs() + abs(value)))  # the bump is small, but not zero


def _collect_gains(account: Account, now: TimeSlice, problem: Problem, state: Tensor) -> None:
    """Add amounts that have the same mean as those of :meth:`Account.collect`, and none of the noise of the flows.

    They are today's value if nobody exercised, and then what exercise gains over that.
    """
    rewards = problem.rewards
    if not now.step:
        account.add(now.arrived, rewards.value_if_held(state, 0))
    if len(now.take):
        taking = state.index_select(0, now.take)
        account.add(now.arrived[now.take], reward_of(now, problem, taking) - rewards.value_if_held(taking, now.step))
    account.move_on(now, rewards.step_discount(state, now.step))


def by_bumps(
    solution: Solution, perturbed: Sequence[LearnedPolicy], paths: int, streams: Streams
) -> dict[str, Measured | str]:
    """Return vega and rho of a payoff that jumps, and so has no derivative along a path."""
    problem = solution.problem
    deviations = log_deviations(problem)
    if not deviations.any():
        return dict.fromkeys(unmoved(problem), "the payoff jumps, and the spots have no volatility to smooth it")
    shift = WIDE_BUMP * deviations[deviations > 0].min().item()
    bumps = {Unit.VOLATILITY: shift / math.sqrt(problem.maturity), Unit.RATE: shift / problem.maturity}
    pairs = {
        name: pair
        for name, factor in problem.risks.factors.items()
        if (pair := CentralDifference.of(problem, factor.moved, bumps[factor.unit]))
    }
    found = unmoved(problem)
    if pairs:
        measured = across_bumps(solution, perturbed, [*pairs.values()], paths, streams)
        found |= {name: measured.part(slice(k, k + 1)) for k, name in enumerate(pairs)}
    return found


def across_bumps(
    solution: Solution,
    perturbed: Sequence[LearnedPolicy],
    differences: Sequence[CentralDifference],
    paths: int,
    streams: Streams,
    wrong_share: float = 0.0,
) -> Measured:
    """Take central differences over wide bumps, with the policy deciding afresh on each side.

    The martingale has mean zero in any market, so it stays as the control, and takes most of each jump away.
    """

    def slopes(policy: LearnedPolicy, count: int, generator: torch.Generator) -> Tensor:
        """Return the slopes, and then half of what they change by over a bump, ``(2 * differences, paths)``."""
        draws = common(solution.problem, count, generator)
        level, rises, falls = play(policy, count, draws()).controlled, [], []
        for up, down, bump in differences:
            rises.append((play(policy, count, draws(), up).controlled - level) / (2 * bump))
            falls.append((level - play(policy, count, draws(), down).controlled) / (2 * bump))
        above, below = torch.stack(rises), torch.stack(falls)
        return torch.cat([above + below, above - below])

    size = len(differences)
    both = under_every_policy(slopes, 2 * size, solution, perturbed, paths, paths // 6, streams, wrong_share)
    measured = both.part(slice(size))
    return measured.widened(_truncation(measured.value, both.value[size:]))


def _truncation(slope: Tensor, bend: Tensor) -> Tensor:
    """Return about what a wide central difference leaves out, given its first and second differences ``(size,)``.

    That is a sixth of the third derivative, times the square of the bump. A value that is shaped like a normal density
    gives the first term. One that grows exponentially, as that of a rare event does, gives the second. Where the slope
    is small only because its parts cancel, the bend is taken to change over about a standard deviation.
    """
    exponential = (2 / 3 * bend**2 / slope.abs()).nan_to_num().minimum(WIDE_BUMP * bend.abs())
    return exponential.hypot(WIDE_BUMP**2 / 6 * slope)


def spots_by_bumps(solution: Solution, loss: float, paths: int, streams: Streams) -> dict[str, Measured]:
    """Return delta and gamma by central differences, for a payoff that jumps where the first step has no score.

    The value is smooth over about the first step's standard deviation, and so is what the policy gives up, ``loss``.
    """
    problem, assets, spot = solution.problem, solution.problem.assets, solution.problem.simulator.spot
    deviations = log_deviations(problem, steps=1)
    if assets > min(BUMPED_SPOTS, problem.simulator.factors) or not (deviations > 1e-4).all():
        return {}
    bumps = (SPOT_BUMP * deviations).clamp(max=0.1)
    variants = [problem.with_spots_scaled(1 + sign * move) for sign in (1, -1) for move in bumps.diag()]
    sizes = (bumps * spot).to(solution.device)[:, None]

    def differences(count: int, generator: torch.Generator) -> Tensor:
        draws = common(problem, count, generator)
        level, *moved = (
            play(policy_of(solution), count, draws(), variant).controlled for variant in (problem, *variants)
        )
        up, down = torch.stack(moved).chunk(2)
        return torch.cat([(up - down) / (2 * sizes), (up - 2 * level + down) / sizes**2])

    sums = tally(differences, 2 * assets, paths, solution.chunk(16_384), streams, (Purpose.GREEKS, 9))
    both, reach = Measured(sums.mean, sums.stderr()), deviations * spot
    delta, gamma = both.part(slice(assets)), both.part(slice(assets, None))
    truncation = SPOT_BUMP**2 / 3 * (delta.value.abs() + gamma.value.abs() * reach)
    return {
        "delta": delta.widened(truncation).widened(loss / 2 / reach),
        "gamma": gamma.widened(truncation / reach).widened(loss / reach**2),
    }


def unmoved(problem: Problem) -> dict[str, Measured | str]:
    """Return the reason that stands for each Greek of a risk factor until that has been measured."""
    reasons: dict[str, Measured | str] = dict.fromkeys(("vega", "rho"), "the model declares no risk factor for it")
    return reasons | {greek: cannot_move(factor.name) for greek, factor in problem.risks.factors.items()}


def cannot_move(argument: str) -> str:
    """Return why a Greek is withheld if the argument behind it will not move."""
    return f"the process has no {argument} argument that can be moved"
