"""The Greeks of a model that has no shares: one for each of its risk factors, and one for each point of its curves."""

from __future__ import annotations

import datetime
import math

import torch
from torch import Tensor

from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.kernel.walk import PathSums, Source
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.valuing import follow
from lightning_amer.problem.problem import Ladder, Problem
from lightning_amer.risk.measured import Found, Measured
from lightning_amer.risk.moved_markets import TINY_BUMPS, SlopeSample, by_move, nudged, slopes
from lightning_amer.risk.named_moves import NamedMoves
from lightning_amer.risk.perturbed_policies import Held, least_error_of_a_chance
from lightning_amer.risk.today import rewards_of_stopping

STATE_NUMBERS, LEAST_PATHS = 4e8, 2_048  # the work of all the bumped problems together
BY_MONTH = "forward_delta_by_month"


def greeks_of_holding(held: Held) -> Found:
    """Return the Greeks of a contract that is held."""
    problem = held.problem
    named, by_dates = NamedMoves(problem, problem.risks.factors, problem.risks.curves), []
    if held.is_continuous and not problem.columns.has_memory:
        by_dates = [curve for curve in problem.risks.curves[:1] if curve.point_at]
    moves = named.moves(but_for=by_dates)
    work = len(moves) * problem.steps * (len(problem.columns) + 8)
    paths = min(held.paths, max(int(STATE_NUMBERS / max(work, 1)), LEAST_PATHS))
    # The perturbed policies move every date's boundary alike, but a point of the curve feels a single date's error.
    found = named.greeks(slopes(held, moves, SlopeSample(paths, paths // 3, held.wrong_share)), but_for=by_dates)
    for curve in by_dates:
        found |= _points_by_dates(held, named, curve, paths)
    if "theta" in found and problem.grid.exercisable[0] and not rewards_of_stopping(problem):
        found["theta"] = "today's decision changes what is left of the contract tomorrow"
    return _completed(found, problem, held.value, held.loss)


def greeks_of_exercise(problem: Problem, action: int) -> Found:
    """Differentiate what is paid today. The error is what a second bump shows of a kink, and rounding."""
    dtype, named = problem.finest_dtype, NamedMoves(problem, problem.risks.factors, problem.risks.curves)
    moves, bump = named.moves(), TINY_BUMPS[dtype]
    raised, lowered = nudged(problem, moves), nudged(problem, moves, -1)
    if not (usable := [move for move in raised if move in lowered]):
        return _completed(named.greeks(by_move(moves, [], Measured.zeros(0))), problem, 0, 0)

    def paid(variant: Problem) -> Tensor:
        return variant.rewards.value_if_ended(variant.start(1, dtype=dtype), action)

    level = paid(problem)
    up, down = (torch.cat([paid(side[move]) for move in usable]) for side in (raised, lowered))
    size = problem.terms.notional or problem.simulator.spot.sum() * problem.simulator.exchange_rate
    rounding = 4 * torch.finfo(dtype).eps * (level.abs() + size)
    measured = Measured((up - down) / (2 * bump), ((up + down - 2 * level).abs() / 2 + rounding) / bump)
    found = _completed(named.greeks(by_move(moves, usable, measured)), problem, level.item(), 0)
    return found if problem.steps or problem.timetable.is_redeemed else found | {"theta": "the contract expires today"}


def _completed(found: Found, problem: Problem, value: float, loss: float) -> Found:
    """Say why there is no delta, and complete theta.

    So far theta is the effect of less variance; the contract also earns interest on its ``value``.
    """
    risks = problem.risks
    no_delta = risks.why_no_shares + (f"; see {risks.curve.greek}" if risks.curve else "")
    theta = found.get("theta", "it depends on how the curve is taken to roll")
    if not isinstance(theta, str):
        rate = problem.simulator.short_rate(TINY_BUMPS[torch.float64])
        theta = Measured(theta.value + rate * value, theta.error).widened(rate * loss)
    undeclared = dict.fromkeys(("vega", "rho"), "the model declares no risk factor for it")
    if "rate_vega" in found:
        undeclared["vega"] = "the market has no share and no exchange rate; see rate_vega"
    return {**undeclared, **found, "delta": no_delta, "gamma": no_delta, "theta": theta}


def months(problem: Problem) -> dict[str, list[int]]:
    """Return the steps in each month, by its label, for a contract whose forward delta is also given by month."""
    curve, today = problem.risks.curve, problem.grid.today
    found: dict[str, list[int]] = {}
    for step, time in enumerate(problem.times if problem.timetable.switching and curve and curve.point_at else ()):
        if step or problem.grid.exercisable[0]:
            day = today and today + datetime.timedelta(days=(time + SAME_TIME) * DAYS_IN_YEAR)
            label = f"{day:%Y-%m}" if day else f"month {max(math.ceil(12 * (time - SAME_TIME)), 1)}"
            found.setdefault(label, []).append(step)
    return found


def _points_by_dates(held: Held, named: NamedMoves, curve: Ladder, paths: int) -> Found:
    """A forward price scales the spots of its own dates alone. With no memory, one pass thus serves every point.

    It serves any :func:`months` too.
    """
    problem, device, dtype = held.problem, held.solution.device, held.problem.finest_dtype
    points, by_month = named.entries[curve], months(problem)
    month_at = {step: row for row, steps in enumerate(by_month.values(), len(points)) for step in steps}
    size = len(points) + len(by_month)
    bump, columns = TINY_BUMPS[dtype], problem.columns

    def differences(policy: LearnedPolicy, count: int, source: Source) -> Tensor:
        assert curve.point_at
        found = torch.zeros(size, count, dtype=torch.float64, device=device)
        for now in follow(policy, count, source):
            state, point = now.state.to(dtype), curve.point_at(problem.times[now.step])
            level, up = PathSums(count, device), PathSums(count, device)
            level.collect(now, problem, state)
            up.collect(
                now, problem, columns.with_spots(state, columns.spots(state) * (1 + bump) - bump * curve.least_spot)
            )
            for row in (point, month_at[now.step]) if now.step in month_at else (point,):
                found[row] += (up.total - level.total) * points[point].per / bump
        return found

    found = held.means(differences, size, paths, paths // 12, held.wrong_share)
    # The bump is small but not zero, and a point on which no path took may still matter a little.
    is_felt = torch.nn.functional.pad(named.is_felt(curve), (0, len(by_month)), value=True)
    found = found.widened(10 * bump * found.value).widened(is_felt * 2 * found.value.abs().max() / paths)
    slope_of_a_take = found.value[: len(points)].abs().sum() / problem.modes.most_takes
    found = found.at_least(is_felt * slope_of_a_take * least_error_of_a_chance(held.wrong_share))
    return {curve.greek: found.part(slice(len(points))), BY_MONTH: found.part(slice(len(points), None))}
