"""The Greeks of a contract on interest rates: vega, rho, and a basis point at each point of today's curve."""

from __future__ import annotations

import math
from typing import NamedTuple

import torch

from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.streams import Streams
from lightning_amer.problem.survey import log_deviations, payoff_is_continuous
from lightning_amer.risk import moved_markets, rivals
from lightning_amer.risk.measured import Measured
from lightning_amer.risk.moved_markets import ARGUMENTS, TINY_BUMPS, WIDE_BUMP, CentralDifference

BASIS_POINT = 1e-4
MOST_POINTS = 128
STATE_NUMBERS, LEAST_PATHS = 4e8, 2_048  # the work of all the moved markets together
NO_SPOT = "a model of rates has no spot; see dv01"
WITHHELD = {"delta": NO_SPOT, "gamma": NO_SPOT, "theta": "it depends on how the curve is taken to roll"}


class Move(NamedTuple):
    """A parameter to differentiate by."""

    greek: str
    argument: str
    point: int | None = None
    leverage: float = 1.0  # how much further than the parameter a forward rate moves


def greeks_of_holding(
    solution: Solution, value: float, loss: float, paths: int, streams: Streams
) -> dict[str, Measured | str]:
    """Return the Greeks of a contract that is worth ``value``, by a policy that gives up at most ``loss``."""
    problem, moves = solution.problem, _moves(solution.problem)
    others = rivals.rival_policies(solution, loss, paths, streams)
    # The rivals move every date's boundary alike. A point of the curve feels the error of a single date's.
    wrong_share = min(math.sqrt(loss / solution.layout.value_scale), 1.0) if others else 0.0
    work = len(moves) * problem.steps * (len(problem.columns) + 8)
    paths = min(paths, max(int(STATE_NUMBERS / work), LEAST_PATHS))
    if payoff_is_continuous(problem):
        worlds = _nudged(problem, moves)
        if not worlds:
            return _named(problem, [], None)
        slopes = moved_markets.along_paths(solution, others, [*worlds.values()], value, paths, streams, wrong_share)
        return _named(problem, [*worlds], slopes)
    assert problem.contract.bonds
    rate_deviation = log_deviations(problem).item() / problem.contract.bonds.horizon
    scales = {"volatility": problem.market.least_volatility(), "rate": rate_deviation}
    if rate_deviation < BASIS_POINT / 100:
        reason = "the payoff jumps, and the rates have no volatility to smooth it"
        return {**WITHHELD, **dict.fromkeys(("vega", "rho", "dv01"), reason)}
    bumps = {move: WIDE_BUMP * scales[move.argument] / move.leverage for move in moves}
    pairs = {move: CentralDifference.of(problem, move.argument, bump, move.point) for move, bump in bumps.items()}
    if not (usable := {move: pair for move, pair in pairs.items() if pair}):
        return _named(problem, [], None)
    slopes = moved_markets.across_bumps(solution, others, [*usable.values()], paths // 3, streams, wrong_share)
    return _named(problem, [*usable], slopes)


def greeks_of_exercise(problem: Problem) -> dict[str, Measured | str]:
    """Differentiate today's offer. The error is what a second bump shows of a kink, and rounding."""
    dtype, moves = problem.finest_dtype, _moves(problem)
    bump, once, twice = TINY_BUMPS[dtype], _nudged(problem, moves), _nudged(problem, moves, -1)
    if not (moves := [move for move in once if move in twice]):
        return _named(problem, [], None)

    def offers(worlds: list[Problem]) -> torch.Tensor:
        return torch.cat([world.offer(world.start(1, dtype=dtype), 0) for world in worlds]).double()

    level, up, down = offers([problem]), offers([once[move] for move in moves]), offers([twice[move] for move in moves])
    rounding = 4 * torch.finfo(dtype).eps * (level.abs() + (problem.contract.notional or 0))
    return _named(
        problem, moves, Measured((up - down) / (2 * bump), ((up + down - 2 * level).abs() / 2 + rounding) / bump)
    )


def _moves(problem: Problem) -> list[Move]:
    """Return the moves for vega and rho, and one for each point of the curve that the contract feels."""
    leverages = enumerate(problem.market.rate_leverages())
    points = [Move("dv01", "rate", point, leverage) for point, leverage in leverages if leverage]
    return [*(Move(*pair) for pair in ARGUMENTS.items()), *(points if len(points) <= MOST_POINTS else [])]


def _nudged(problem: Problem, moves: list[Move], sign: int = 1) -> dict[Move, Problem]:
    """Return the problem after a tiny step along each move that the process allows."""
    bump = sign * TINY_BUMPS[problem.finest_dtype]
    markets = {move: problem.market.bumped(move.argument, bump, move.point) for move in moves}
    return {move: problem.under(market) for move, market in markets.items() if market}


def _named(problem: Problem, moves: list[Move], slopes: Measured | None) -> dict[str, Measured | str]:
    """Return every Greek, or the reason for its absence, given the ``slopes`` along some ``moves``."""
    found: dict[str, Measured | str] = {**WITHHELD, **{name: moved_markets.cannot_move(name) for name in ARGUMENTS}}
    leverages = problem.market.rate_leverages()
    dv01 = torch.zeros(2, len(leverages), dtype=torch.float64)  # a point beyond the last date has exactly none
    for k, move in enumerate(moves):
        assert slopes is not None
        if move.point is None:
            found[move.greek] = slopes.part(slice(k, k + 1))
        else:
            dv01[:, move.point] = BASIS_POINT * torch.stack([slopes.value[k], slopes.error[k]])
    felt, measured = sum(map(bool, leverages)), sum(move.point is not None for move in moves)
    if felt > MOST_POINTS:
        return {**found, "dv01": f"the contract feels {felt:,} points of the curve, and the limit is {MOST_POINTS}"}
    return {**found, "dv01": Measured(*dv01) if measured == felt else moved_markets.cannot_move("rho")}
