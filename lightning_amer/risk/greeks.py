"""Sensitivities of the price, with errors that cover the policy's as well as the sample's."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from lightning_amer.bounds.certified import Certified
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.rewards import CALL, EXERCISE
from lightning_amer.risk import breakdowns, curve, market_spots, perturbed_policies, shares, today
from lightning_amer.risk.measured import Found, Measured
from lightning_amer.risk.named_moves import NamedMoves
from lightning_amer.risk.perturbed_policies import Held
from lightning_amer.risk.withholding import or_reason, or_reasons

NAMES = ("delta", "gamma", "vega", "rho", "theta")
ROWS, LEAST_PATHS, MOST_PATHS = 2e6, 8_192, 131_072  # the sample: a small share of a default run
RARE_SCORE = 10  # a path some standard deviations out answers a move about so much more strongly than a usual one
SURE = 3  # standard errors
UNRESOLVED = 1e-3  # of the price: with more rounding than this, even the tiny bumps are large beside the volatility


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


def greeks(certified: Certified) -> dict[str, Greek]:
    """Return the Greeks by name, and note in the certificate the paths of the largest sample behind them."""
    problem, certificate, paths = certified.problem, certified.certificate, 0
    by_point = _labels(problem, certified.settings.by_asset)
    names = list(dict.fromkeys([*NAMES, *problem.risks.factors, *by_point]))
    if problem.timetable.repayment or not problem.steps:
        found = or_reasons(names, lambda: _greeks_of_exercise(problem))
    elif certified.rare_paths_matter:
        found = dict.fromkeys(names, "paths too rare for its sample carry much of the value")
    elif certified.bounds.rounding > UNRESOLVED * abs(certificate.price) > 0:
        found = dict.fromkeys(names, "the price is too small beside the amounts behind it for single precision")
    else:
        paths = int(certified.effort * min(ROWS / certified.path_cost / problem.workload.effort, MOST_PATHS))
        paths = certified.limited(max(paths, min(LEAST_PATHS, 2 * certified.least_paths)), MOST_PATHS)
        found = or_reasons(names, lambda: _greeks(certified, paths))
    certificate.paths["greeks"] = paths
    if spots := problem.risks.market_spots:
        found |= market_spots.for_whole_market(found, problem, certificate.price, certificate.width / 4)
        by_point |= {name: list(spots.levels) for name in ("delta", "gamma")}
    found.setdefault(curve.BY_MONTH, "it needs time left, no memory, and rewards that do not jump")
    lists = ("delta", "gamma", *by_point)  # with an entry for each asset, or for each point of the curve
    reported = {name: _reported(found[name], name in lists, problem.side, certificate.bias_share) for name in names}
    return {name: greek.labelled(by_point.get(name) or None) for name, greek in reported.items()}


def _labels(problem: Problem, by_asset: bool) -> dict[str, list[str]]:
    """Return the labels of the entries of each ladder that is wanted, as far as it has any."""
    ladders = problem.risks.ladders if by_asset else problem.risks.curves
    labels: dict[str, list[str]] = {ladder.greek: [] for ladder in ladders}
    if not isinstance(named := or_reason(lambda: NamedMoves(problem, {}, ladders)), str):
        labels |= named.labels()
    if months := curve.months(problem):
        labels[curve.BY_MONTH] = list(months)
    return labels


def quotations(problem: Problem) -> dict[str, dict[str, Any]]:
    """Return the size and the words of the move for which each Greek is quoted."""
    risks = problem.risks
    found = {"theta": {"size": 1, "words": "per year"}}
    found |= {greek: move.quotation._asdict() for greek, move in risks.factors.items()}
    found |= {ladder.greek: ladder.quotation._asdict() for ladder in risks.ladders}
    if risks.curve and curve.months(problem):
        found[curve.BY_MONTH] = risks.curve.quotation._asdict()
    if risks.delta_words:
        found["delta"] = {"size": 1, "words": risks.delta_words}
    return found


def _with_fixed_breakdowns(problem: Problem, found: Found) -> Found:
    names = [each.greek for each in problem.risks.breakdowns]
    return found | or_reasons(names, lambda: breakdowns.of_a_fixed_payment(problem, found))


def _reported(found: Measured | str, is_list: bool, side: int, bias_share: float) -> Greek:
    if isinstance(found, str):
        return Greek(None, None, found)
    value, error = found.widened(bias_share * found.value)
    if not (value + error).isfinite().all():
        return Greek(None, None, "its estimate is not finite")
    value = side * value + 0.0  # no minus zero
    return Greek(value.tolist(), error.tolist()) if is_list else Greek(value.item(), error.item())


def _greeks(certified: Certified, paths: int) -> Found:
    """Choose between the Greeks of holding on and those of exercise or a call today, where that is allowed."""
    problem, certificate, streams = certified.problem, certified.certificate, certified.streams
    # The value on paths too rare to sample joins what the policy gives up, and so each error.
    unseen = RARE_SCORE * certified.bounds.beyond_samples
    value, loss = problem.side * certificate.price, certificate.most_given_up + unseen
    of_holding: Callable[[Held], Found] = curve.greeks_of_holding
    if problem.driver:
        of_holding, bias = _greeks_under_driver, certificate.time_stepping_bias
        loss += abs(bias.value) if bias else 0  # which is what holding each choice for a step gives up
    elif problem.risks.has_shares:
        of_holding = functools.partial(shares.greeks_of_holding, by_asset=certified.settings.by_asset)
    if not (rewards := today.rewards_of_stopping(problem)):
        return of_holding(Held(certified.solution, value, loss, paths, streams))
    exercise_value, call_value = (reward + problem.side * problem.rewards.owed_today for reward in rewards)
    holding = certified.solution.without_decisions(range(1))
    if exercise_value < value - certificate.width and call_value > value + certificate.width:
        return of_holding(Held(holding, value, loss, paths, streams))
    lower, held_gap = perturbed_policies.bounds(holding, min(paths, LEAST_PATHS), streams)
    upper, middle = lower.plus(held_gap), lower.value + held_gap.value / 2
    low, high = lower.value - SURE * lower.stderr, upper.value + SURE * upper.stderr
    is_called = exercise_value < call_value and call_value - middle < middle - exercise_value  # or is nearer to it
    ended = _greeks_of_exercise(problem, CALL if is_called else EXERCISE)
    if exercise_value > min(high, call_value) or call_value < low:
        return ended
    loss = held_gap.value + held_gap.stderr + unseen
    held = of_holding(Held(holding, lower.value, loss, paths, streams))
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
    found = (
        today.greeks_of_repayment(problem) if problem.timetable.repayment else today.greeks_of_exercise(problem, action)
    )
    if problem.risks.curves:  # rates are random too
        return curve.greeks_of_exercise(problem, action) | {name: found[name] for name in ("delta", "gamma")}
    return _with_fixed_breakdowns(problem, found)


def _greeks_under_driver(held: Held) -> Found:
    """Return delta and gamma, which leave the driver as it is. A move of the market or the date would change it."""
    risks, reason = held.problem.risks, "under a driver it is not estimated; price the moved market instead"
    found: Found = dict.fromkeys([*NAMES, *risks.factors, *(each.greek for each in risks.ladders)], reason)
    return found | shares.by_score(held, reason) if risks.has_shares else found
