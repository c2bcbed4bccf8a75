"""Sensitivities of the price, with errors that cover the policy's as well as the sample's."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from lightning_amer.bounds.certificate import Certificate
from lightning_amer.bounds.certified import Certified
from lightning_amer.kernel.streams import Streams
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.presimulation import payoff_is_continuous
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.rewards import CALL, EXERCISE
from lightning_amer.risk import breakdowns, curve, first_step, moved_markets, perturbed_policies, today
from lightning_amer.risk.measured import Measured
from lightning_amer.risk.withholding import or_reason

NAMES = ("delta", "gamma", "vega", "rho", "theta")
ROWS, LEAST_PATHS, MOST_PATHS = 2e6, 8_192, 131_072  # the sample: a small share of a default run
RARE_SCORE = 10  # a path some standard deviations out answers a move about so much more strongly than a usual one
UNRESOLVED = 1e-3  # of the price: with more rounding than this, even the tiny bumps are large beside the volatility
SURE = 3  # standard errors

Found = dict[str, Measured | str]
"""Each Greek, or the reason why there is none."""


class _Sample(NamedTuple):
    """What the Greeks of holding on are measured on, and whether those with an entry for each asset are wanted."""

    paths: int
    streams: Streams
    by_asset: bool


class _Sensitivity(NamedTuple):
    value: float | list[float] | None
    stderr: float | list[float] | None
    reason: str | None = None


class Greek(_Sensitivity):
    """A sensitivity, as a number or a list. Where no estimator is valid, ``reason`` says why.

    A list by point or by quote also has ``labels``. They are no part of the tuple, which programs unpack as three.
    """

    labels: list[str] | None = None

    def labelled(self, labels: list[str] | None) -> Greek:
        """Give the entries their labels, and return this Greek."""
        self.labels = labels
        return self


def greeks(certified: Certified) -> tuple[dict[str, Greek], int]:
    """Return the Greeks by name, and the paths of the largest sample behind them."""
    problem, certificate, paths = certified.problem, certified.certificate, 0
    by_point = {each.greek: [point.label for point in each.points] for each in problem.risks.curves}
    by_point |= {curve.BY_MONTH: list(months)} if (months := curve.months(problem)) else {}
    by_asset = certified.settings.by_asset
    by_point |= _labels_of_breakdowns(problem) if by_asset else {}
    names = list(dict.fromkeys([*NAMES, *problem.risks.factors, *by_point]))
    if not problem.steps:
        found = _guarded(names, lambda: _greeks_of_exercise(problem))
    elif problem.terms.repaid_today is not None:
        found = _with_fixed_breakdowns(problem, today.greeks_of_repayment(problem))
    elif certified.rare_paths_matter:
        found = dict.fromkeys(names, "paths too rare for its sample carry much of the value")
    elif certified.bounds.rounding > UNRESOLVED * abs(certificate.price) > 0:
        found = dict.fromkeys(names, "the price is too small beside the amounts behind it for single precision")
    else:
        paths = int(certified.effort * min(ROWS / certified.path_cost / problem.workload.effort, MOST_PATHS))
        paths = certified.limited(max(paths, min(LEAST_PATHS, 2 * certified.least_paths)), MOST_PATHS)
        unseen = RARE_SCORE * certified.bounds.beyond_samples
        sample = _Sample(paths, certified.streams, by_asset)
        found = _guarded(names, lambda: _greeks(certified.solution, certificate, unseen, sample))
    found.setdefault(curve.BY_MONTH, "it needs time left, no memory, and rewards that do not jump")
    lists = ("delta", "gamma", *by_point)  # with an entry for each asset, or for each point of the curve
    reported = {name: _reported(found[name], name in lists, problem.side, certificate.bias_share) for name in names}
    return {name: greek.labelled(by_point.get(name) or None) for name, greek in reported.items()}, paths


def _labels_of_breakdowns(problem: Problem) -> dict[str, list[str]]:
    labels: dict[str, list[str]] = {each.greek: [] for each in problem.risks.breakdowns}
    if not isinstance(declared := or_reason(lambda: breakdowns.declared(problem)), str):
        labels |= {each.greek: [point.label for point in points] for each, points in declared[0].items()}
    return labels


def _with_fixed_breakdowns(problem: Problem, found: Found) -> Found:
    names = [each.greek for each in problem.risks.breakdowns]
    return found | _guarded(names, lambda: breakdowns.of_a_fixed_payment(problem, found))


def _reported(found: Measured | str, is_list: bool, side: int, bias_share: float) -> Greek:
    if isinstance(found, str):
        return Greek(None, None, found)
    value, error = found.widened(bias_share * found.value)
    if not (value + error).isfinite().all():
        return Greek(None, None, "its estimate is not finite")
    value = side * value + 0.0  # no minus zero
    return Greek(value.tolist(), error.tolist()) if is_list else Greek(value.item(), error.item())


def _greeks(solution: Solution, certificate: Certificate, unseen: float, sample: _Sample) -> Found:
    """Choose between the Greeks of holding on and those of exercise or a call today, where that is allowed.

    ``unseen`` stands for the value on paths too rare to sample. It joins what the policy gives up, and so each error.
    """
    problem = solution.problem
    value, loss = problem.side * certificate.price, certificate.most_given_up + unseen
    if problem.driver and certificate.time_stepping_bias:  # which is what holding each choice for a step gives up
        loss += abs(certificate.time_stepping_bias.value)
    if problem.modes.several or not problem.grid.exercisable[0]:
        return _greeks_of_holding(solution, value, loss, sample)
    start, owed = problem.start(1, dtype=problem.finest_dtype), problem.side * problem.terms.owed_today
    rewards = [reward.item() + owed for reward in problem.decision(start, 0).rewards]
    exercise_value, call_value = rewards[0], min(rewards[1:], default=math.inf)
    holding = solution.without_decisions(range(1))
    if exercise_value < value - certificate.width and call_value > value + certificate.width:
        return _greeks_of_holding(holding, value, loss, sample)
    lower, held_gap = perturbed_policies.bounds(holding, min(sample.paths, LEAST_PATHS), sample.streams)
    upper, middle = lower.plus(held_gap), lower.value + held_gap.value / 2
    low, high = lower.value - SURE * lower.stderr, upper.value + SURE * upper.stderr
    is_called = exercise_value < call_value and call_value - middle < middle - exercise_value  # or is nearer to it
    ended = _greeks_of_exercise(problem, CALL if is_called else EXERCISE)
    if exercise_value > min(high, call_value) or call_value < low:
        return ended
    held = _greeks_of_holding(holding, lower.value, held_gap.value + held_gap.stderr + unseen, sample)
    if exercise_value < low and call_value > high:
        return held
    likelier, other = (held, ended) if exercise_value <= middle <= call_value else (ended, held)
    return {name: _either(likelier[name], other[name]) for name in held}


def _either(likelier: Measured | str, other: Measured | str) -> Measured | str:
    """Return the likelier of two answers, with an error that covers the other."""
    if isinstance(likelier, str) or isinstance(other, str):
        return likelier if isinstance(likelier, str) else other
    return likelier.widened((likelier.value - other.value) / 2).widened(other.error)


def _greeks_of_exercise(problem: Problem, action: int = EXERCISE) -> Found:
    if not problem.risks.has_shares:
        return curve.greeks_of_exercise(problem, action)
    return _with_fixed_breakdowns(problem, today.greeks_of_exercise(problem, action))


def _greeks_of_holding(solution: Solution, value: float, loss: float, sample: _Sample) -> Found:
    """Return the Greeks of a contract that is worth ``value``, by a policy that gives up at most ``loss``."""
    problem, (paths, streams, by_asset) = solution.problem, sample
    if problem.driver:
        return _greeks_under_driver(solution, value, loss, sample)
    if not problem.risks.has_shares:
        return curve.greeks_of_holding(solution, value, loss, paths, streams)
    found = _guarded(["theta"], lambda: {"theta": _theta(solution, value, loss, paths, streams)})
    by_score: Found = dict.fromkeys(("delta", "gamma"), "the first step has no usable likelihood ratio")
    if first_step.has_score(solution):
        few = max(paths // 5, 64)
        by_score = _guarded(by_score, lambda: first_step.delta_and_gamma(solution, value, loss, few, streams))
    needs_delta = isinstance(by_score["delta"], str)
    found |= by_score
    found |= _guarded(
        moved_markets.unmoved(problem), lambda: _moved(solution, value, loss, needs_delta, paths, streams)
    )
    if not by_asset:
        return found
    names = [each.greek for each in problem.risks.breakdowns]
    return found | _guarded(names, lambda: breakdowns.of_holding(solution, found, value, loss, paths, streams))


def _greeks_under_driver(solution: Solution, value: float, loss: float, sample: _Sample) -> Found:
    """Return delta and gamma, which leave the driver as it is. A move of the market or the date would change it."""
    risks = solution.problem.risks
    names = [*NAMES, *risks.factors, *(each.greek for each in risks.curves)]
    names += [each.greek for each in risks.breakdowns]
    found: Found = dict.fromkeys(names, "under a driver it is not estimated; price the moved market instead")
    if not (risks.has_shares and first_step.has_score(solution)):
        return found
    paths = max(sample.paths // 5, 64)
    return found | _guarded(
        ("delta", "gamma"), lambda: first_step.delta_and_gamma(solution, value, loss, paths, sample.streams)
    )


def _theta(solution: Solution, value: float, loss: float, paths: int, streams: Streams) -> Measured | str:
    if solution.problem.dynamics.has_fixed_grid:
        return "the process steps only from one grid time to the next, so today cannot be moved"
    share = 12 if payoff_is_continuous(solution.problem) else 4  # a jump makes the residual much noisier
    return first_step.theta(solution, value, loss, max(paths // share, 64), streams)


def _moved(solution: Solution, value: float, loss: float, needs_delta: bool, paths: int, streams: Streams) -> Found:
    """Return the Greeks that come from moving the market: vega and rho, and if it is needed, delta."""
    problem, others = solution.problem, perturbed_policies.find(solution, loss, paths, streams)
    found: Found = {}
    if payoff_is_continuous(problem):
        moved = moved_markets.pathwise(solution, others, needs_delta, value, paths, streams)
    else:
        moved = moved_markets.by_bumps(solution, others, paths // 4, streams)
        if needs_delta:
            found |= moved_markets.spots_by_bumps(solution, loss, max(paths // 6, 64), streams)
    least = perturbed_policies.least_errors(problem, value, loss * bool(others))
    return found | {
        name: one if isinstance(one, str) else one.at_least(least.get(name, 0)) for name, one in moved.items()
    }


def _guarded(names: Iterable[str], compute: Callable[[], Mapping[str, Measured | str]]) -> Found:
    """Return what ``compute`` finds. If it fails, each of ``names`` gets the reason."""
    found = or_reason(compute)
    return dict.fromkeys(names, found) if isinstance(found, str) else dict(found)
