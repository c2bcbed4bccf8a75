"""Terms of the martingale for a barrier that is hit inside a step, at an observation that the networks never see.

Given both ends of the step, a log spot is about a Brownian bridge, and its chance of touching a level has a formula.
That chance is worked out afresh at each observation. What it changes by, less the mean of that change, is a martingale
that follows the hit closely. The level is moved away by the shift of Broadie, Glasserman and Kou (1997), since it is
watched only now and then.

The bridge is built here, from the step's own normals. So the mean is exactly zero under any model, even given the
leading normals, and a model that is far from lognormal only leaves more of the hit unexplained.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor

from lightning_amer.kernel.interfaces import Step
from lightning_amer.problem.asset_moves import AssetMoves
from lightning_amer.problem.monitors import chosen_paths
from lightning_amer.problem.problem import Problem
from lightning_amer.runtime.constants import Constant

TERMS = 2  # what a hit costs depends on where the step ends, and they let it do so in two ways
SHIFT = 0.5826  # standard deviations of the move to one observation
NEAREST = 3  # of the assets' levels, on each path
LEAST_CHANCE = 1e-3  # of a hit, below which a path is not worth following
REACH = 4.0  # standard deviations of a step, from beyond which a path is taken to miss the level
FAR = 30.0  # in the same units: stands for a level that is not there


class HitTerms:
    """The terms on each step. A distance is in standard deviations of the whole step, and negative beyond a level."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.moves = problem, AssetMoves(problem)
        self.size = 2 * math.sqrt(problem.steps)  # a hit is about the value's whole scale, however short the step
        levels = problem.simulator.barrier_levels(problem.start(1))
        self.sides = [side for side, level in enumerate(levels) if level.isfinite().any()]
        self._schedules: dict[int, tuple[Constant, Constant]] = {}

    def values(self, taken: Step) -> Tensor:
        """Return the terms ``(paths, terms)`` of a step that has been taken."""
        step, state, noise, hidden = taken.number, taken.state, taken.noise, taken.hidden
        terms = state.new_zeros(len(state), TERMS)
        if hidden is None or not self.sides:
            return terms
        leading = noise[:, : self.problem.simulator.factors]
        if hidden.paths is not None:
            state, leading = state.index_select(0, hidden.paths), leading.index_select(0, hidden.paths)
        first, last = self._distances(state, step, leading)
        exponents, nearest = (2 * first * last).topk(min(NEAREST, first.shape[1]), largest=False)
        room = last.amin(1)
        is_open = (exponents[:, 0] < -math.log(LEAST_CHANCE)) & (room > 0) & (first.amin(1) > 0)
        rows = chosen_paths(is_open)
        if len(rows):
            nearest, normals = nearest[rows], hidden.normals.index_select(2, rows)
            first, last = (each[rows].gather(1, nearest).T.clamp(min=0)[:, None] for each in (first, last))
            news = self._news(step, first, last, self._towards_safety(normals, nearest)).mul_(is_open[rows] * self.size)
            room = room[rows].clamp(min=0)
            terms[rows if hidden.paths is None else hidden.paths[rows]] = torch.stack(
                [news, news * 2 * room / (1 + room)], 1
            )
        return terms

    def _distances(self, state: Tensor, step: int, leading: Tensor) -> tuple[Tensor, Tensor]:
        """Return the distances ``(paths, sides * assets)`` to the levels, at the step's start and at its end."""
        problem, (start, end) = self.problem, self.problem.times[step : step + 2]
        spots, levels = problem.columns.spots(state).clamp(min=1e-30), problem.simulator.barrier_levels(state)
        volatility, drift = self._schedule(step)[1].like(state)
        firsts, lasts, normals = [], [], self.moves.correlation.correlate(leading)
        for side in self.sides:
            sign = 1 - 2 * side
            logs = (spots / levels[side].clamp(1e-30, 1e30)).log_()
            deviation = (volatility * math.sqrt(end - start)).clamp(min=1e-9)
            if self.moves.is_measured:  # the volatility that matters is the one on the way to the level
                halfway = spots * (logs.minimum(REACH * deviation).maximum(-REACH * deviation) / -2).exp()
                local = self.moves.volatilities(problem.columns.with_spots(state, halfway), step)
                deviation = (local * math.sqrt(end - start)).clamp(min=1e-9)
            firsts.append(sign * logs / deviation)
            lasts.append(firsts[-1] + sign * (normals + drift * (end - start) / deviation))
        first, last = (torch.cat(each, 1).nan_to_num_(FAR).clamp_(-FAR, FAR) for each in (firsts, lasts))
        return first, last

    def _towards_safety(self, normals: Tensor, nearest: Tensor) -> Tensor:
        """Turn normals ``(factors, pieces, paths)`` into those ``(levels, pieces, paths)`` of the chosen distances."""
        assets = self.problem.assets
        if (root := self.moves.correlation.root) is not None:
            normals = (root.like(normals) @ normals.flatten(1)).unflatten(1, normals.shape[1:])
        own = normals.gather(0, (nearest % assets).T[:, None].expand(-1, normals.shape[1], -1))
        return own.mul_(1 - 2 * (nearest // assets + self.sides[0]).T[:, None])

    def _news(self, step: int, first: Tensor, last: Tensor, normals: Tensor) -> Tensor:
        """Return the sum ``(paths,)`` over the observations of the unforeseen change in the chance of a hit.

        The distances ``first`` and ``last`` are ``(levels, 1, paths)``, and the normals ``(levels, pieces, paths)``.
        """
        length, passed, left, pull, deviation = self._schedule(step)[0].like(first)  # each is (pieces, 1)
        walk = (normals * length.sqrt()).cumsum(1)
        path = torch.addcmul(walk + first, passed, last - first - walk[:, -1:])[:, :-1]
        before = torch.cat([first, path[:, :-1]], 1)
        shift, left, pull, deviation = SHIFT * length.mean().sqrt(), left[:-1], pull[:-1], deviation[:-1]
        rate = 2 * (last + shift) / left  # the chance is exp(-rate * (distance + shift)), or 1 beyond the level
        chance = (rate * (path + shift)).clamp_(0, 40).neg_().exp_().masked_fill_(path <= 0, 1)

        # The mean of that chance over the normal law of the next distance, in closed form.
        mean = torch.lerp(before, last, pull)
        score, tilt = mean / deviation, rate * deviation
        exponent = (tilt * tilt / 2 - rate * (mean + shift)).clamp_(-40, 40)
        foreseen = _normal_tail(score).addcmul_(exponent.exp_(), _normal_tail(tilt - score))

        # News of one level counts only as far as no other will be hit, and not at all once one has been.
        missing = (1 - foreseen).clamp_(min=1e-6)
        is_unhit = (before.amin(0) > 0).to(path.dtype).cumprod(0)
        return ((chance - foreseen) / missing).sum(0).mul_(missing.prod(0) * is_unhit).sum(0)

    def _schedule(self, step: int) -> tuple[Constant, Constant]:
        """Return the shares of the step that :meth:`_news` needs, and the usual volatilities and drifts."""
        if step not in self._schedules:
            problem, (start, end) = self.problem, self.problem.times[step : step + 2]
            passed = (torch.tensor([*problem.grid.hidden[step], end], dtype=torch.float64) - start) / (end - start)
            length, left = passed.diff(prepend=passed.new_zeros(1)), 1 - passed
            pull = length / (left + length)  # of the way to the end, by which a bridge moves on average
            shares = torch.stack([length, passed, left, pull, (pull * left).sqrt()])[..., None]
            is_measured = self.moves.is_measured
            usual = self.moves.overall if is_measured else problem.closed_forms.volatilities_and_drifts(start, end)
            self._schedules[step] = Constant(shares), Constant(usual)
        return self._schedules[step]


def _normal_tail(score: Tensor) -> Tensor:
    """Return the chance that a standard normal is above ``score``, accurately even where that is tiny."""
    return (score * math.sqrt(0.5)).clamp_(max=9).erfc_().div_(2)
