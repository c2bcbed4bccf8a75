"""The Greeks of a model that has no shares: one for each of its risk factors, and one for each point of its curves."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.inputs.declarations import Unit
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.kernel.streams import Streams, antithetic
from lightning_amer.kernel.walk import Account
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import follow
from lightning_amer.problem.presimulation import log_deviations, payoff_is_continuous
from lightning_amer.problem.problem import CurveRisk, Problem
from lightning_amer.problem.rewards import EXERCISE
from lightning_amer.risk import moved_markets, perturbed_policies
from lightning_amer.risk.measured import Measured
from lightning_amer.risk.moved_markets import TINY_BUMPS, WIDE_BUMP, CentralDifference

MOST_POINTS = 128  # each is a bumped problem of its own, so more would take longer than the price
STATE_NUMBERS, LEAST_PATHS = 4e8, 2_048  # the work of all the bumped problems together
LEAST_DEVIATION = 1e-6  # of a rate: with less, no bump is both wide enough for a jump and small beside the rate's moves
BY_MONTH = "forward_delta_by_month"
Found = dict[str, Measured | str]


class Move(NamedTuple):
    """A risk factor, or one ``point`` of the curve, to differentiate by."""

    greek: str
    unit: Unit
    moved: Callable[[float], Any]
    least: float = 0.0  # the factor's smallest present value
    point: int | None = None
    leverage: float = 1.0  # how much further than the point the curve moves; 0 if the contract cannot feel it
    per: float = 1.0  # what turns the slope into the Greek


def greeks_of_holding(solution: Solution, value: float, loss: float, paths: int, streams: Streams) -> Found:
    """Return the Greeks of a contract that is worth ``value``, by a policy that gives up at most ``loss``."""
    problem, curve, is_continuous = (
        solution.problem,
        solution.problem.risks.curve,
        payoff_is_continuous(solution.problem),
    )
    by_dates = is_continuous and curve and curve.point_at and not problem.columns.has_memory
    moves = [move for move in _moves(problem) if not (by_dates and curve and move.greek == curve.greek)]
    others = perturbed_policies.find(solution, loss, paths, streams)
    # Those policies move every date's boundary alike, but a point of the curve feels the error of a single date's.
    wrong_share = perturbed_policies.wrong_share(solution, loss)
    work = len(moves) * problem.steps * (len(problem.columns) + 8)
    paths = min(paths, max(int(STATE_NUMBERS / max(work, 1)), LEAST_PATHS))
    if not is_continuous:
        found = _across_bumps(solution, others, moves, paths // 3, streams, wrong_share)
        return _with_carry(found, problem, value, loss)
    bumped, slopes = _nudged(problem, moves), None
    if bumped:
        slopes = moved_markets.along_paths(solution, others, [*bumped.values()], value, paths, streams, wrong_share)
    found = _named(problem, [*bumped], slopes)
    if curve and by_dates:
        both, size = _points_by_dates(solution, others, paths, streams, wrong_share), len(curve.points)
        found |= {curve.greek: both.part(slice(size)), BY_MONTH: both.part(slice(size, None))}
    return _with_carry(found, problem, value, loss)


def _with_carry(found: Found, problem: Problem, value: float, loss: float) -> Found:
    """Complete theta. So far it is the effect of less variance; the contract also earns interest on its ``value``."""
    if isinstance(theta := found["theta"], str):
        return found
    instant = TINY_BUMPS[torch.float64]
    rate = -math.log(problem.simulator.discount(instant)) / instant
    return found | {"theta": Measured(theta.value + rate * value, theta.error).widened(rate * loss)}


def _across_bumps(
    solution: Solution,
    others: Sequence[LearnedPolicy],
    moves: list[Move],
    paths: int,
    streams: Streams,
    wrong_share: float,
) -> Found:
    """Return the Greeks of a payoff that jumps, from bumps that are a small share of each thing's own moves."""
    problem, deviation = solution.problem, log_deviations(solution.problem).max().item()
    usual = {
        Unit.PRICE: deviation,
        Unit.RATE: deviation / problem.simulator.horizon,
        Unit.VOLATILITY: deviation / math.sqrt(problem.maturity),
        Unit.YEARS: problem.times[1],
    }
    if usual[Unit.RATE] < LEAST_DEVIATION:
        reason = "the payoff jumps, and the market has no volatility to smooth it"
        return dict.fromkeys(_named(problem, [], None), reason) | _without_spots(problem)
    usual |= {move.unit: move.least for move in moves if move.least}
    bumps = {move: WIDE_BUMP * usual[move.unit] / move.leverage for move in moves}
    pairs = {move: CentralDifference.of(problem, move.moved, bump) for move, bump in bumps.items()}
    if not (usable := {move: pair for move, pair in pairs.items() if pair}):
        return _named(problem, [], None)
    slopes = moved_markets.across_bumps(solution, others, [*usable.values()], paths, streams, wrong_share)
    return _named(problem, [*usable], slopes)


def months(problem: Problem) -> dict[str, list[int]]:
    """Return the steps in each month, by its label, for a contract whose forward delta is also given by month."""
    curve, today = problem.risks.curve, problem.grid.today
    found: dict[str, list[int]] = {}
    for step, time in enumerate(problem.times if problem.terms.switching and curve and curve.point_at else ()):
        if step or problem.grid.exercisable[0]:
            day = today and today + datetime.timedelta(days=(time + SAME_TIME) * DAYS_IN_YEAR)
            label = f"{day:%Y-%m}" if day else f"month {max(math.ceil(12 * (time - SAME_TIME)), 1)}"
            found.setdefault(label, []).append(step)
    return found


def _points_by_dates(
    solution: Solution, others: Sequence[LearnedPolicy], paths: int, streams: Streams, wrong_share: float
) -> Measured:
    """A forward price scales the spots of its own dates alone. With no memory, one pass thus serves every point.

    Any :func:`months` follow the points.
    """
    problem, curve, dtype = solution.problem, solution.problem.risks.curve, solution.problem.finest_dtype
    assert curve and curve.point_at
    point_at, by_month = curve.point_at, months(problem)
    month_at = {step: row for row, steps in enumerate(by_month.values(), len(curve.points)) for step in steps}
    size = len(curve.points) + len(by_month)
    bump, columns = TINY_BUMPS[dtype], problem.columns

    def slopes(policy: LearnedPolicy, count: int, generator: torch.Generator) -> Tensor:
        found = torch.zeros(size, count, dtype=torch.float64, device=solution.device)
        for now in follow(
            policy, count, lambda step, alive: antithetic(generator, count, problem.dynamics.noise_size(step))[alive]
        ):
            state, point = now.state.to(dtype), point_at(problem.times[now.step])
            level, up = Account(count, solution.device), Account(count, solution.device)
            level.collect(now, problem, state)
            up.collect(now, problem, columns.with_spots(state, columns.spots(state) * (1 + bump)))
            for row in (point, month_at[now.step]) if now.step in month_at else (point,):
                found[row] += (up.total - level.total) * curve.points[point].per / bump
        return found.unflatten(1, (2, -1)).mean(1)

    found = perturbed_policies.under_every_policy(
        slopes, size, solution, others, paths, paths // 12, streams, wrong_share
    )
    # The bump is small but not zero, and a point on which no path took may still matter a little.
    is_felt = torch.tensor([bool(move.leverage) for move in _points(problem, curve)] + [True] * len(by_month))
    found = found.widened(10 * bump * found.value).widened(is_felt * 2 * found.value.abs().max() / paths)
    slope_of_a_take = found.value[: len(curve.points)].abs().sum() / problem.modes.most_takes
    return found.at_least(is_felt * slope_of_a_take * perturbed_policies.least_error_of_a_chance(wrong_share))


def greeks_of_exercise(problem: Problem, action: int = EXERCISE) -> Found:
    """Differentiate what is paid today. The error is what a second bump shows of a kink, and rounding."""
    dtype, moves = problem.finest_dtype, _moves(problem)
    bump, once, twice = TINY_BUMPS[dtype], _nudged(problem, moves), _nudged(problem, moves, -1)
    if not (moves := [move for move in once if move in twice]):
        return _named(problem, [], None)

    def exercise_values(variants: list[Problem]) -> Tensor:
        return torch.cat([variant.rewards.paid_today(variant.start(1, dtype=dtype), action) for variant in variants])

    level, up, down = (
        exercise_values([problem]),
        exercise_values([once[move] for move in moves]),
        exercise_values([twice[move] for move in moves]),
    )
    size = problem.terms.notional or problem.simulator.spot.sum()
    rounding = 4 * torch.finfo(dtype).eps * (level.abs() + size)
    slopes = Measured((up - down) / (2 * bump), ((up + down - 2 * level).abs() / 2 + rounding) / bump)
    found = _with_carry(_named(problem, moves, slopes), problem, level.item(), 0)
    return found if problem.steps or problem.terms.is_redeemed else found | {"theta": "the contract expires today"}


def _points(problem: Problem, curve: CurveRisk) -> list[Move]:
    """Return a move for each point of a curve."""
    times = (*problem.times, *problem.terms.observations)
    felt = set(map(curve.point_at, times)) if curve.point_at else range(len(curve.points))
    return [
        Move(curve.greek, curve.unit, point.moved, point=k, leverage=point.leverage * (k in felt), per=point.per)
        for k, point in enumerate(curve.points)
    ]


def _moves(problem: Problem) -> list[Move]:
    """Return a move for each risk factor, and one for each point of a curve that the contract feels."""
    factors = [Move(greek, each.unit, each.moved, each.least) for greek, each in problem.risks.factors.items()]
    by_curve = ([move for move in _points(problem, curve) if move.leverage] for curve in problem.risks.curves)
    return [*factors, *(move for felt in by_curve if len(felt) <= MOST_POINTS for move in felt)]


def _nudged(problem: Problem, moves: list[Move], sign: int = 1) -> dict[Move, Problem]:
    """Return the problem after a tiny step along each move that the model allows."""
    bumped = {move: problem.bumped(move.moved, sign * TINY_BUMPS[problem.finest_dtype]) for move in moves}
    return {move: variant for move, variant in bumped.items() if variant}


def _without_spots(problem: Problem) -> Found:
    risks = problem.risks
    no_delta = risks.why_no_shares + (f"; see {risks.curve.greek}" if risks.curve else "")
    no_theta = {} if "theta" in risks.factors else {"theta": "it depends on how the curve is taken to roll"}
    return {"delta": no_delta, "gamma": no_delta, **no_theta}


def _named(problem: Problem, moves: list[Move], slopes: Measured | None) -> Found:
    """Return every Greek, or the reason for its absence, given the ``slopes`` along some ``moves``."""
    found = _without_spots(problem) | moved_markets.unmoved(problem)
    measured = {move: slopes.part(slice(k, k + 1)) for k, move in enumerate(moves) if slopes is not None}
    found |= {move.greek: slope for move, slope in measured.items() if move.point is None}
    for curve in problem.risks.curves:
        by_point = torch.zeros(2, len(curve.points), dtype=torch.float64)  # a point that is not felt has exactly none
        own = [move for move in measured if move.greek == curve.greek]
        for move in own:
            by_point[:, move.point] = move.per * torch.cat(measured[move])
        felt = sum(bool(move.leverage) for move in _points(problem, curve))
        if felt > MOST_POINTS:
            found[curve.greek] = f"the contract feels {felt:,} points of the curve, and the limit is {MOST_POINTS}"
        else:
            found[curve.greek] = Measured(*by_point) if len(own) == felt else moved_markets.cannot_move(curve.name)
    return found
