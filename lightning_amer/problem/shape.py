"""What a payoff depends on, found by trying it: the highest or the lowest assets, or one index of them all.

A built-in payoff says this itself. A finding is only a hint: a wrong one makes the bounds wider, and never wrong.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

import torch
from torch import Tensor

from lightning_amer.problem.problem import Problem
from lightning_amer.runtime.constants import Constant

TOP_ASSETS = 12
"""How many of the highest or lowest assets are followed one by one."""

TRIAL_PATHS, GRADIENT_PATHS = 1_024, 4  # enough to see 1% of paths change; a gradient costs two rows an asset
BUMP = 0.01  # of a log spot
CHANGE, CHANGED = 0.02, 0.01  # a response stays the same if fewer than 1% of paths move by 2% of its deviation
TOP_ASSETS_SHARE = 0.8  # of the response to a small move, for a payoff that does not ignore the other assets


@dataclasses.dataclass(frozen=True)
class Shape:
    """The one level of the spots that matters most to a payoff. It is plain data, and checkpoints store it."""

    ranking: str | None = None  # "highest" or "lowest": the level is that asset's
    ranked_against: list[float] | None = None  # if it is spot over these that is ranked
    weights: list[float] | None = None  # or the level is a weighted sum
    of_logs: bool = False  # of the log spots, and not of the spots
    paying: list[float] | None = None  # the least and the greatest level that pays, and the payment's slope in it

    @classmethod
    def of(cls, problem: Problem, states: list[tuple[int, Tensor]]) -> Shape:
        """Try the payoff at some ``states (paths, columns)``, each with its step. The last is at maturity."""
        hints, shape = problem.hints, cls(problem.hints.ranking)
        if not problem.simulator.positive_spots:  # every trial, and every feature map, moves spots in proportion
            return cls()
        if problem.assets == 1 and problem.risks.has_shares:
            shape = cls(weights=[1.0])
        elif problem.assets > 1 and not shape.ranking and problem.hints.asset_index is None:
            trial = Trial(problem, states)
            if trial.responds:  # a payoff that ignores the other assets comes first, since one of them may dominate
                shape = trial.ranking(exact=True) or trial.index() or trial.ranking(exact=False) or shape
        if (shape.ranking or shape.weights) and not (hints.has_moneyness or hints.depends_on_time):
            return dataclasses.replace(shape, paying=_paying_range(problem, shape, torch.cat([s for _, s in states])))
        return shape if problem.assets > 1 else cls()

    @functools.cached_property
    def _numbers(self) -> Constant:
        return Constant(self.weights or self.ranked_against or 1.0)

    def level(self, spot: Tensor) -> Tensor:
        """Return the level ``(paths,)`` of ``spot (paths, assets)``."""
        numbers = self._numbers.like(spot)
        if self.weights:
            return (spot.clamp(min=1e-30).log_() if self.of_logs else spot) @ numbers
        return (spot / numbers).amax(1) if self.ranking == "highest" else (spot / numbers).amin(1)

    def index_exposures(self, spot: Tensor) -> Tensor:
        """Return the index's exposure to each log spot, as a built-in payoff of an index does."""
        weights = self._numbers.like(spot)
        return weights[None] if self.of_logs else spot * weights

    def moneyness(self, problem: Problem, state: Tensor, step: int) -> Tensor:
        """Return the problem's moneyness ``(paths,)``, carried on below zero where the payoff itself is floored."""
        moneyness = problem.rewards.moneyness(state, step)
        if self.paying is None:
            return moneyness
        (least, greatest, slope), level = self.paying, self.level(problem.columns.spots(state))
        beyond = (level - level.clamp(least, greatest)).abs_().masked_fill_(moneyness != 0, 0)
        return moneyness.sub(beyond, alpha=slope * problem.simulator.discount(problem.times[step]))


def _paying_range(problem: Problem, shape: Shape, state: Tensor) -> list[float] | None:
    """Return :attr:`Shape.paying` from ``state (paths, columns)``, or None if all of them pay or hardly any."""
    level, paid = (
        shape.level(problem.columns.spots(state)),
        problem.rewards.undiscounted_exercise_value(state, problem.steps),
    )
    level, paid, pays = level[paid != 0], paid[paid != 0], bool((paid != 0).all())
    if pays or len(paid) < 8 or not level.std() > 0:
        return None
    return [level.min().item(), level.max().item(), (paid.std() / level.std()).item()]


class Trial:
    """Asks the payoff what it would do if some pre-simulated paths had other spots."""

    def __init__(self, problem: Problem, states: list[tuple[int, Tensor]]) -> None:
        self.problem, self.spots = problem, problem.columns.spots
        self.states = [(step, state[:TRIAL_PATHS].to(problem.finest_dtype)) for step, state in states]
        self.usual = [self._responses(state, step) for step, state in self.states]
        self.deviations = [usual.std(1, keepdim=True) for usual in self.usual]
        self.responds = bool((self.deviations[-1] > 0).any())

    def _responses(self, state: Tensor, step: int) -> Tensor:
        """Return all that the payoff makes of ``state (paths, columns)``, ``(responses, paths)``."""
        problem = self.problem
        state = problem.dynamics.observe(state, step)
        stage = problem.stage(state, step)
        parts = [problem.rewards.exercise_value(state, step), stage.flow, stage.ends, *problem.columns.memory(state).T]
        parts += [amount.nan_to_num(0, 0, 0) for amount in stage.amounts]
        return torch.stack([part.to(state) for part in parts if part is not None])

    def _changes(self, spots: list[Tensor]) -> Tensor:
        """Return each path's largest change ``(paths,)``, in deviations, with ``spots`` in place of each state's."""
        changes = []
        for (step, state), other, usual, deviation in zip(self.states, spots, self.usual, self.deviations, strict=True):
            change = (self._responses(self.problem.columns.with_spots(state, other), step) - usual).abs()
            changes.append((change / (deviation + 1e-4 * usual.abs().amax(1, keepdim=True) + 1e-30)).amax(0))
        return torch.cat(changes).nan_to_num(1.0)

    def _ignores(self, spots: list[Tensor]) -> bool:
        """Tell whether other spots change nothing. A payoff that few paths reach has as few on which to show it."""
        reached = (self.usual[-1] != self.usual[-1].median(1, keepdim=True).values).any(0).double().mean()
        return bool((self._changes(spots) > CHANGE).double().mean() <= CHANGED * reached)

    def ranking(self, exact: bool) -> Shape | None:
        """Return the shape of a payoff that treats the assets alike, by their spots or by their performance.

        It must ignore half of them if ``exact``, and else heed little but the top assets.
        """
        today, assets = self.problem.simulator.spot, self.problem.assets
        for against in [None, today.tolist()][: 1 + bool(today.std() > 0)]:
            unit = self.states[0][1].new_tensor(against or 1.0)
            rising = [(self.spots(state) / unit).sort(1).values for _, state in self.states]
            if not self._ignores([spot * unit for spot in rising]):
                continue

            def response(ranks: slice, factor: float, rising: list[Tensor] = rising, unit: Tensor = unit) -> float:
                factors = torch.ones_like(rising[0][0])
                factors[ranks] = factor
                return self._changes([spot * factors * unit for spot in rising]).mean().item()

            half, rest = assets // 2, max(assets - TOP_ASSETS, 0)
            small = 0.5 if exact else 1 - BUMP
            lower, upper = response(slice(half), small), response(slice(-half, None), 1 / small)
            if exact:
                is_ranked = min(lower, upper) < 1e-3 * max(lower, upper)
            else:
                others = response(slice(rest), small) if upper > lower else response(slice(TOP_ASSETS, None), 1 / small)
                is_ranked = others < (1 - TOP_ASSETS_SHARE) * (lower + upper)
            if is_ranked:
                return Shape("highest" if upper > lower else "lowest", against)
        return None

    def index(self) -> Shape | None:
        """Return the shape of a payoff of one sum of the spots or of their logs, whose weights are its gradient."""
        for spot, gradient in self._gradients():
            for of_logs, weights in ((True, gradient), (False, gradient / spot)):
                exposures = weights if of_logs else weights * self.problem.simulator.spot.to(spot)
                weights = weights / exposures.abs().sum() * exposures.sum().sign().add(0.5).sign()
                shape = Shape(weights=weights.tolist(), of_logs=of_logs)
                if self._ignores([_at_same_level(shape, self.spots(state)) for _, state in self.states]):
                    return shape
        return None

    def _gradients(self) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield some paths' last spots and the steepest response's slopes in their logs, both ``(assets,)``.

        They are differences, so that a payoff need not be one that autograd can follow.
        """
        (step, state), assets, deviation = self.states[-1], self.problem.assets, self.deviations[-1]
        usual = self.usual[-1]
        unusual = (usual != usual.median(1, keepdim=True).values).any(0).nonzero()[:, 0]
        for row in state[unusual[: 2 * GRADIENT_PATHS]]:
            slopes = []
            for block in torch.arange(assets).split(self.problem.workload.chunk(1_024, modes=1)):
                moved = row.repeat(2, len(block), 1)
                moved[:, torch.arange(len(block)), block] *= row.new_tensor([[BUMP], [-BUMP]]).exp()
                up, down = self._responses(moved.flatten(0, 1), step).chunk(2, 1)
                slopes.append(((up - down) / deviation).nan_to_num(0, 0, 0))
            gradients = torch.cat(slopes, 1)
            if gradients.any() and self.spots(row).all():
                yield self.spots(row), gradients[gradients.norm(dim=1).argmax()]


def _at_same_level(shape: Shape, spot: Tensor) -> Tensor:
    """Return the next path's spots for each of ``spot (paths, assets)``, moved to this path's level of the index."""
    other = spot.roll(1, 0)
    exposures = shape.index_exposures(other)
    move = exposures.sign() * ((shape.level(spot) - shape.level(other)) / exposures.abs().sum(1))[:, None]
    moved = other * (move.exp() if shape.of_logs else 1 + move)
    return moved.where((moved > 0).all(1, keepdim=True), spot)
