"""The one estimator of the value's slope along a move of the market: the same policy, on the same normals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.inputs.declarations import Unit
from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.kernel.walk import PathSums, Source, reward_of
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.valuing import common, follow, play_together
from lightning_amer.problem.presimulation import log_deviations
from lightning_amer.problem.problem import MarketMove, Problem
from lightning_amer.risk.measured import Measured
from lightning_amer.risk.perturbed_policies import Held

TINY_BUMPS = {torch.float64: 1e-5, torch.float32: 1e-3}
WIDE_BUMP = 0.15  # of a log spot's deviation at maturity. Narrower ones are noisier, since fewer paths cross a jump
LEAST_DEVIATION = 1e-6  # of a rate: with less, no bump is both wide enough for a jump and small beside the rate's moves

Slopes = dict[MarketMove, Measured | str]
"""The Greek ``(1,)`` along each move, or the reason why there is none."""


class SpotMove(MarketMove):
    """A move of today's spots, which leaves the model as it is. Its ``moved`` gives their factors ``(assets,)``."""


class SlopeSample(NamedTuple):
    """What some slopes are measured on."""

    paths: int  # if the payoff is continuous
    paths_across_bumps: int  # if it jumps
    wrong_share: float = 0.0  # of the policy's decisions, where the perturbed policies would miss their effect


def slopes(held: Held, moves: Sequence[MarketMove], sample: SlopeSample) -> Slopes:
    """Measure all the ``moves`` together: along each path, unless the payoff jumps and so has no derivative there."""
    return (_along_paths if held.is_continuous else _across_bumps)(held, moves, sample)


def by_move(moves: Sequence[MarketMove], usable: Sequence[MarketMove], measured: Measured) -> Slopes:
    """Share out the slopes ``(usable,)`` among the ``moves``. The others are those that the model does not allow."""
    found: Slopes = {move: f"the process has no {move.name} argument that can be moved" for move in moves}
    return found | {move: measured.part(slice(k, k + 1)).scaled(move.per) for k, move in enumerate(usable)}


def nudged(problem: Problem, moves: Sequence[MarketMove], sign: int = 1) -> dict[MarketMove, Problem]:
    """Return the problem after a tiny step along each move that the model allows."""
    shift = sign * TINY_BUMPS[problem.finest_dtype]
    return {move: variant for move in moves if (variant := _after(problem, move, shift))}


def _after(problem: Problem, move: MarketMove, shift: float) -> Problem | None:
    if isinstance(move, SpotMove):
        return problem.with_spots_scaled(move.moved(shift))
    return problem.bumped(move.moved, shift)


def _along_paths(held: Held, moves: Sequence[MarketMove], sample: SlopeSample) -> Slopes:
    """Differentiate what each path is paid, holding its exercise dates fixed, as the envelope theorem allows."""
    problem, device, dtype = held.problem, held.solution.device, held.problem.finest_dtype
    if not (moved := nudged(problem, moves)):
        return by_move(moves, [], Measured.zeros(0))
    bump, variants = TINY_BUMPS[dtype], [problem, *moved.values()]
    collect = _collect_gains if problem.hints.knows_value_if_held else PathSums.collect

    def differences(policy: LearnedPolicy, count: int, source: Source) -> Tensor:
        states = [variant.start(count, device, dtype) for variant in variants]
        accounts = [PathSums(count, device) for _ in variants]
        for now in follow(policy, count, source):
            noise = None if now.taken is None else now.taken.noise.to(dtype)
            for k, variant in enumerate(variants):
                collect(accounts[k], now, variant, states[k])
                if noise is not None:
                    states[k] = variant.advance(states[k].index_select(0, now.go), now.step, noise)
        rewards = torch.stack([account.total for account in accounts])
        return (rewards[1:] - rewards[0]) / bump

    measured = held.means(differences, len(moved), sample.paths // 2, sample.paths // 12, sample.wrong_share)
    truncation = 10 * bump * (measured.value.abs() + abs(held.value))  # the bump is small, but not zero
    return by_move(moves, [*moved], measured.widened(truncation))


def _collect_gains(account: PathSums, now: TimeSlice, problem: Problem, state: Tensor) -> None:
    """Add amounts that have the same mean as those of :meth:`PathSums.collect`, and none of the noise of the flows.

    They are today's value if nobody exercised, and then what exercise gains over that.
    """
    rewards = problem.rewards
    if not now.step:
        account.add(now.arrived, rewards.value_if_held(state, 0))
    if len(now.take):
        taking = state.index_select(0, now.take)
        account.add(now.arrived[now.take], reward_of(now, problem, taking) - rewards.value_if_held(taking, now.step))
    account.move_on(now, rewards.step_discount(state, now.step))


def _across_bumps(held: Held, moves: Sequence[MarketMove], sample: SlopeSample) -> Slopes:
    """Take central differences over wide bumps, with the policy deciding afresh on each side.

    The martingale has mean zero in any market, so it stays as the control, and takes most of each jump away.
    """
    problem, usual = held.problem, usual_moves(held.problem)
    what = "the spots have" if problem.risks.has_shares else "the market has"
    flat: Slopes = {}
    sides = {}
    for move in moves:
        if not (bump := WIDE_BUMP * (usual[move.unit] and (move.least or usual[move.unit])) / move.leverage):
            flat[move] = f"the payoff jumps, and {what} no volatility to smooth it"
        elif (up := _after(problem, move, bump)) and (down := _after(problem, move, -bump)):
            sides[move] = up, down, bump
    if not (size := len(sides)):
        return by_move(moves, [], Measured.zeros(0)) | flat

    def differences(policies: Sequence[LearnedPolicy], count: int, generator: torch.Generator) -> Tensor:
        """Return the slopes, and then half of what they change by over a bump, ``(policies, 2 * size, paths)``."""
        draws = common(problem, count, generator)
        level, rises, falls = play_together(policies, count, draws(), problem), [], []
        for up, down, bump in sides.values():
            rises.append((play_together(policies, count, draws(), up) - level) / (2 * bump))
            falls.append((level - play_together(policies, count, draws(), down)) / (2 * bump))
        above, below = torch.stack(rises, 1), torch.stack(falls, 1)
        return torch.cat([above + below, above - below], 1)

    both = held.means_together(differences, 2 * size, sample.paths_across_bumps, sample.wrong_share)
    measured = both.part(slice(size)).widened(_truncation(both.value[:size], both.value[size:]))
    return by_move(moves, [*sides], measured) | flat


def usual_moves(problem: Problem) -> dict[Unit, float]:
    """Return for each unit about the move that changes a log price at maturity by one standard deviation."""
    deviations = log_deviations(problem)
    if problem.risks.has_shares:
        deviation = deviations[deviations > 0].min().item() if deviations.any() else 0.0
        years = problem.maturity
    else:
        deviation, years = deviations.max().item(), problem.simulator.horizon
        if deviation / years < LEAST_DEVIATION:
            return dict.fromkeys(Unit, 0.0)
    usual = {
        Unit.PRICE: deviation,
        Unit.RATE: deviation / years,
        Unit.YIELD: deviation / years,
        Unit.VOLATILITY: deviation / math.sqrt(problem.maturity),
        Unit.YEARS: problem.times[1],
        Unit.FRACTION: 2.0,  # a correlation, whose moves have the leverage of the matrix's least eigenvalue
    }
    return usual | {move.unit: move.least for move in problem.risks.factors.values() if move.least}


def _truncation(slope: Tensor, bend: Tensor) -> Tensor:
    """Return about what a wide central difference leaves out, given its first and second differences ``(size,)``.

    That is a sixth of the third derivative, times the square of the bump. A value that is shaped like a normal density
    gives the first term. One that grows exponentially, as that of a rare event does, gives the second. Where the slope
    is small only because its parts cancel, the bend is taken to change over about a standard deviation.
    """
    exponential = (2 / 3 * bend**2 / slope.abs()).nan_to_num().minimum(WIDE_BUMP * bend.abs())
    return exponential.hypot(WIDE_BUMP**2 / 6 * slope)
