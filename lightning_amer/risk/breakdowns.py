"""The Greeks of shares that have an entry for each asset, each pair of assets or each expiry.

All the entries are measured together, on the same normals. Unless the payoff jumps, the policy is followed only once.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from lightning_amer.inputs.declarations import Unit
from lightning_amer.kernel.streams import Streams
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.presimulation import log_deviations, payoff_is_continuous
from lightning_amer.problem.problem import Breakdown, CurvePoint, Problem
from lightning_amer.risk import moved_markets, perturbed_policies
from lightning_amer.risk.measured import Measured
from lightning_amer.risk.moved_markets import TINY_BUMPS, WIDE_BUMP, CentralDifference

MOST_ASSETS, MOST_ENTRIES = 16, 128  # each entry is a moved market of its own, so more would take longer than the price
FULL_ENTRIES = 8  # up to so many entries get a whole sample each, and more share the work of that many
LEAST_PATHS = 2_048

Found = dict[str, Measured | str]
Points = dict[Breakdown, list[CurvePoint]]


def declared(problem: Problem) -> tuple[Points, dict[str, str]]:
    """Return the points of each Greek that can be measured, and by name the reason why each other one cannot."""
    points: Points = {}
    reasons = {}
    for each in problem.risks.breakdowns:
        if problem.assets > MOST_ASSETS:
            reasons[each.greek] = f"it is given for up to {MOST_ASSETS} assets"
        elif isinstance(own := each.points(problem.simulator.horizon), str):
            reasons[each.greek] = own
        elif (felt := sum(bool(point.leverage) for point in own)) > MOST_ENTRIES:
            reasons[each.greek] = f"the contract feels {felt:,} quotes, and the limit is {MOST_ENTRIES}"
        else:
            points[each] = own
    return points, reasons


def of_a_fixed_payment(problem: Problem, totals: Mapping[str, Measured | str]) -> Found:
    """Return these Greeks for a contract that is exercised or repaid today, given its other Greeks."""
    points, reasons = declared(problem)
    zeros = {each: Measured(*torch.zeros(2, len(own), dtype=torch.float64)) for each, own in points.items()}
    return {**reasons, **{each.greek: _added(each, zero, totals) for each, zero in zeros.items()}}


def of_holding(
    solution: Solution, totals: Mapping[str, Measured | str], value: float, loss: float, paths: int, streams: Streams
) -> Found:
    """Return these Greeks for a contract that is worth ``value``, by a policy that gives up at most ``loss``."""
    problem, others = solution.problem, perturbed_policies.find(solution, loss, paths, streams)
    points, reasons = declared(problem)
    felt = {each: [k for k, point in enumerate(own) if point.leverage] for each, own in points.items()}
    is_total = {each for each in points if each.sums_to and len(felt[each]) == 1}  # one entry needs no measuring
    moves = {(each, k): points[each][k] for each in points if each not in is_total for k in felt[each]}
    slopes = _slopes(solution, others, moves, value, paths, streams)

    found: Found = dict(reasons)
    least = perturbed_policies.least_errors(problem, value, loss * bool(others))
    for each, own in points.items():
        if each not in is_total and any((each, k) not in slopes for k in felt[each]):
            found[each.greek] = "the model cannot be moved along each of its entries"
            continue
        entries = torch.zeros(2, len(own), dtype=torch.float64)  # an entry that is not felt is exactly zero
        for k in felt[each]:
            entries[:, k] = torch.cat(slopes[each, k]) if each not in is_total else torch.tensor([0.0, 1.0])
        per, is_felt = entries.new_tensor([point.per for point in own]), entries.new_zeros(len(own))
        is_felt[felt[each]] = 1
        measured = Measured(*entries).at_least(is_felt * _least_error(each.unit, least, entries[0], problem))
        measured = Measured(measured.value * per, measured.error * per)
        if each.sums_to is None:
            found[each.greek] = _added(each, measured, totals)
        elif isinstance(total := totals[each.sums_to], str):
            found[each.greek] = total
        elif each in is_total:
            found[each.greek] = Measured(is_felt * total.value, is_felt * total.error)
        else:
            found[each.greek] = _summing_to(total, measured)
    return found


def _slopes(
    solution: Solution,
    others: Sequence[LearnedPolicy],
    moves: Mapping[tuple[Breakdown, int], CurvePoint],
    value: float,
    paths: int,
    streams: Streams,
) -> dict[tuple[Breakdown, int], Measured]:
    """Return the slope of the value along each move that the model allows."""
    problem = solution.problem
    paths = min(paths, max(paths * FULL_ENTRIES // max(len(moves), 1), LEAST_PATHS))
    if payoff_is_continuous(problem):
        bump = TINY_BUMPS[problem.finest_dtype]
        variants = {key: variant for key, point in moves.items() if (variant := problem.bumped(point.moved, bump))}
        if not (keys := list(variants)):
            return {}
        slopes = moved_markets.along_paths(solution, others, [*variants.values()], value, paths // 4, streams)
    else:
        usual = _usual_moves(problem)
        bumps = {key: WIDE_BUMP * usual[key[0].unit] / point.leverage for key, point in moves.items()}
        pairs = {key: pair for key in moves if (pair := CentralDifference.of(problem, moves[key].moved, bumps[key]))}
        if not (keys := list(pairs)):
            return {}
        # Each policy is followed afresh in each market, so only the one that is farthest from ours is tried.
        slopes = moved_markets.across_bumps(solution, others[:1], [*pairs.values()], paths // 12, streams)
    return {key: slopes.part(slice(k, k + 1)) for k, key in enumerate(keys)}


def _usual_moves(problem: Problem) -> dict[Unit, float]:
    """Return for each unit about the move that changes a log spot at maturity by one standard deviation."""
    deviations = log_deviations(problem)
    least = deviations[deviations > 0].min().item() if deviations.any() else 0.0
    return {
        Unit.VOLATILITY: least / math.sqrt(problem.maturity),
        Unit.YIELD: least / problem.maturity,
        Unit.PRICE: least,
        Unit.FRACTION: 2.0,  # a correlation, whose points have the leverage of the matrix's least eigenvalue
    }


def _least_error(unit: Unit, least: Mapping[str, Tensor | float], slopes: Tensor, problem: Problem) -> Tensor | float:
    """Return floors for the errors of ``slopes (entries,)``, from those of vega and rho."""
    if unit is Unit.YIELD:  # it moves a spot's drift as the rate does
        return least["rho"] / problem.assets
    if unit is Unit.VOLATILITY:  # the entries share vega's, as independent errors would
        shares = slopes.abs() / slopes.abs().sum().clamp(min=1e-300)
        return least["vega"] * (shares + 1 / len(slopes)).div(2).sqrt()
    return least["vega"] * _usual_moves(problem)[Unit.VOLATILITY] / problem.assets


def _summing_to(total: Measured, parts: Measured) -> Measured:
    """Make the parts add up to a total that was measured apart. The least certain take most of the difference."""
    shares = parts.error**2 / (parts.error**2).sum().clamp(min=1e-300)
    missing = total.value - parts.value.sum()
    return Measured(parts.value + shares * missing, parts.error).widened(
        shares * total.error.maximum(missing.abs() / 2)
    )


def _added(breakdown: Breakdown, measured: Measured, totals: Mapping[str, Measured | str]) -> Measured | str:
    """Return the Greek itself, if ``measured`` is only what it adds to another."""
    if breakdown.adds_to is None:
        return measured
    other = totals[breakdown.adds_to]
    return (
        other if isinstance(other, str) else Measured(other.value + measured.value, other.error).widened(measured.error)
    )
