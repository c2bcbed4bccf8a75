"""Continuous exercise: which payoffs have a bound for it, and what exercise pays in that bound."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import specs
from lightning_amer.inputs.attributes import as_working_copy
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.problem.checks import check_martingale
from lightning_amer.problem.presimulation import STRESS, sample_states
from lightning_amer.problem.problem import Problem
from lightning_amer.runtime.constants import Constant

GROWTH_PER_PIECE = 1e-3  # between two instants that are tried; what is missed is of the order of its square


class Obstacles(NamedTuple):
    """Why there is no certified interval, and why no estimate. None where nothing is in the way."""

    interval: str | None
    estimate: str | None


def obstacles(problem: Problem) -> Obstacles:
    """Tell what can be said of the American value of ``problem``."""
    hints = problem.hints
    if hints.depends_on_time:
        why = "the payoff depends on the path or the time, so it has no such bound and cannot be extrapolated"
        return Obstacles(why, why)
    if problem.simulator.is_built_on_grid:
        why = "the model exists only on its grid, so there is no exercise between its times"
        return Obstacles(why, why)
    if not problem.risks.has_shares:
        why = f"{problem.risks.why_no_shares}, so there is no such bound, and its forward curve defeats extrapolation"
        return Obstacles(why, why)
    declared = hints.convex
    if not (declared and hints.is_proved) and not _looks_convex(problem):
        if hints.asset_index is not None and hints.is_proved:  # it is convex in that index
            return Obstacles("the payoff is not convex in the spots, so it has no such bound", None)
        claim = "is declared convex but is not" if declared else "is not convex"
        why = f"the payoff {claim}, so it has no such bound and cannot be extrapolated"
        return Obstacles(why, why)
    if not declared:
        return Obstacles("the payoff is not declared convex; if it is convex, set convex = True in its class", None)
    if problem.driver:
        return Obstacles("the bound relies on a price being a mean, which it is not under a driver", None)
    if not problem.closed_forms.has_forwards:
        return Obstacles("the forward prices, on which the bound relies, are not known", None)
    try:
        if not specs.is_ours(type(problem._model.model)):
            check_martingale(problem, 2**15)
    except InputError:
        return Obstacles("the process's discounted prices are not martingales, which the bound relies on", None)
    return Obstacles(None, None)


def _looks_convex(problem: Problem) -> bool:
    """Spot-check convexity along segments between simulated states, both ordinary and far wilder."""
    shown = {problem.steps // 8 + 1, problem.steps}
    states = torch.cat(
        [
            state.to(problem.finest_dtype)
            for stress in (1, STRESS)
            for step, state in enumerate(sample_states(problem, most=128, stress=stress))
            if step in shown
        ]
    )
    shares = torch.linspace(0, 1, 65, dtype=states.dtype)[:, None, None]
    points = states.lerp(states.roll(len(states) // 4 + 1, 0), shares)
    paid = problem.rewards.exercise_value(points.flatten(0, 1), 0).view(len(shares), -1)
    largest = paid.abs().amax(0)
    rounding = 256 * torch.finfo(paid.dtype).eps * (largest + problem.columns.spots(points).amax((0, 2)))
    return not (paid.diff(n=2, dim=0) < -rounding - 1e-6 * largest).any()  # the payoff may round to single precision


def dividend_dates(problem: Problem) -> list[float]:
    """Return the ex-dates that an American holder may exercise just before."""
    if problem.columns.has_memory:  # on the grid, its memory has already seen the spot after it
        return []
    opens, closes = problem.grid.opens + SAME_TIME, problem.maturity + SAME_TIME
    return [min(time, problem.maturity) for time, _ in problem._model.dividends if opens < time < closes]


def on_dates(problem: Problem, dates: Sequence[float]) -> Exercise:
    """Return exercise on ``dates``, and also the instant before each dividend, as an American holder has it."""
    others = [time for time in dividend_dates(problem) if min(abs(time - date) for date in dates) >= SAME_TIME]
    exercise = specs.varied(problem._contract.exercise, dates=sorted([*dates, *others]), american=False)
    exercise = as_working_copy(exercise)
    exercise.entitlement = dataclasses.replace(exercise.entitlement, before_dividends=bool(dividend_dates(problem)))
    return exercise


class JensenBound:
    """An exercise value on the grid that is worth at least any exercise between its times, for a convex payoff.

    A spot at time ``s`` is the mean of the spot at the step's end ``t``, less its growth. By Jensen's inequality,
    exercise at ``s`` is then worth at most the mean of ``discount(s) payoff(spot(t) / growth(s, t))``, which a holder
    can collect at ``t``. The largest of these over ``s`` is the exercise value (after Chen and Yeh, 2002).
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.instants = [self._instants(step) for step in range(problem.steps + 1)]

    def _instants(self, step: int) -> list[tuple[float, Constant]]:
        """Return the discount and the inverse growth ``(assets,)`` of each instant to try before ``step``."""
        problem, simulator = self.problem, self.problem.simulator
        start, end = max(problem.times[max(step - 1, 0)], problem.grid.opens), problem.times[step]
        if end - start < SAME_TIME:
            return []
        times = [start]
        for a, b in itertools.pairwise(
            [start, *(knot for knot in simulator.change_times() if start < knot < end), end]
        ):
            interest = abs(math.log(simulator.discount(a) / simulator.discount(b)))
            pieces = (
                math.ceil((interest + simulator.log_growth(a, b, simulator.spot).abs().max()) / GROWTH_PER_PIECE) or 1
            )
            times += [a + (b - a) * (k + 1) / pieces for k in range(pieces)]
        return [
            (simulator.discount(time), Constant((-simulator.log_growth(time, end, simulator.spot)).exp()))
            for time in times
        ]

    def __call__(self, moved: Tensor, step: int, after_dividend: bool = False) -> Tensor | None:
        """Return the bound ``(paths,)`` at ``step``, given the state ``(paths, columns)`` before any dividend there.

        With ``after_dividend`` the state is the one after it, and the result is no bound but shows the bound's size.
        """
        problem = self.problem
        if problem.times[step] < problem.grid.opens - SAME_TIME:
            return None
        best = problem.rewards.exercise_value(moved if after_dividend else problem.dynamics.arrive(moved, step), step)
        spots = problem.columns.spots(moved)
        for discount, shrinkage in self.instants[step]:
            earlier = problem.columns.with_spots(moved, spots * shrinkage.like(spots))
            best = torch.maximum(best, discount * problem.rewards.undiscounted_exercise_value(earlier, step))
        return best
