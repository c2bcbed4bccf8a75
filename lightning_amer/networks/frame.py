"""From states and noise to what the networks take. Paths run along the last axis, which vectorises best."""

from __future__ import annotations

import bisect
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from lightning_amer.networks.barrier_term import BarrierTerm
from lightning_amer.networks.lenses import LENSES
from lightning_amer.networks.settings import Layout
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.survey import log_deviations, sample_states

FEW_STEPS = 12  # up to this many, each step has an input of its own
MARGIN = 0.1  # of the surveyed range, beyond which a state counts as unknown


class View(NamedTuple):
    """States at one step, as the networks see them."""

    features: Tensor  # (inputs, paths)
    guess: Tensor  # (paths,): a rough continuation value of one right, which Phi corrects
    scale: Tensor  # (paths,): the typical size of a martingale increment here
    basis: Tensor  # (paths, ...): the lens's own
    state: Tensor  # (paths, columns) if a barrier's term needs it, and else no columns

    def select(self, paths: Tensor) -> View:
        """Return the view of the paths with the indices ``(selected,)``."""
        basis, state = self.basis.index_select(0, paths), self.state.index_select(0, paths)
        return View(take(self.features, paths), self.guess[paths], self.scale[paths], basis, state)


class Shocks(NamedTuple):
    """One step's noise, as the martingale sees it."""

    normals: Tensor  # (shocks, ..., paths)
    controls: Tensor  # (controls, ..., paths)
    covariance: Tensor  # (size, size, paths) of the first normals; size 0 stands for the identity


def take(tensor: Tensor, paths: Tensor) -> Tensor:
    """Return the columns ``paths`` of ``tensor (..., all paths)``."""
    return tensor.gather(-1, paths.expand(*tensor.shape[:-1], -1))


class Frame(nn.Module):
    """Turns states into the networks' standardised inputs, and noise into the martingale's shocks.

    Its buffers are the statistics of a survey, and are stored with the weights that were trained on them.
    """

    centre: Tensor  # (state inputs, 1)
    spread: Tensor  # (state inputs, 1); infinite for an input that never varies
    known: Tensor  # (steps + 1, 2, state inputs, 1): the lowest and highest inputs that training covers
    clock: Tensor  # (steps + 1, time inputs, 1)
    volatility: Tensor  # (assets,): about each log spot's, if the networks see a barrier

    def __init__(self, problem: Problem, layout: Layout, buffers: dict[str, Tensor]) -> None:
        super().__init__()
        self.problem, self.layout = problem, layout
        self.lens = LENSES[layout.lens](problem, layout.shocks, layout.ridge_shocks)
        self.barrier_term = BarrierTerm(problem) if layout.barrier_term else None
        for name, tensor in buffers.items():
            self.register_buffer(name, tensor)

    @classmethod
    def restore(cls, problem: Problem, stored: dict[str, Any]) -> Frame:
        """Rebuild the frame of a stored solution, on its grid. One without a grid had a step for every observation."""
        return cls(problem.on_grid(stored.get("times")), Layout(**stored["layout"]), stored["frame"])

    def calibrate(self, timed: bool) -> None:
        """Set the buffers from simulated states. ``timed`` says that one network serves every step."""
        if self.layout.sees_barrier:
            volatility = log_deviations(self.problem) / math.sqrt(self.problem.maturity)
            self.register_buffer("volatility", volatility.clamp(min=1e-3).float())
        means, squares, ranges = [], [], []
        for step, state in enumerate(sample_states(self.problem, scatter=self.layout.scatter)):
            inputs = self._describe(state, step)[0].double()
            means.append(inputs.mean(1, keepdim=True))
            squares.append(inputs.square().mean(1, keepdim=True))
            ranges.append(torch.stack(inputs.aminmax(dim=1, keepdim=True)))
        centre = torch.stack(means).mean(0)
        deviation = (torch.stack(squares).mean(0) - centre**2).clamp(min=0).sqrt()
        low, high = torch.stack(ranges).unbind(1)
        margin = MARGIN * (high - low) + 1e-4 * (deviation + centre.abs()) + 1e-30
        self.register_buffer("centre", centre.float())
        self.register_buffer("spread", deviation.where(deviation > 1e-5 * centre.abs(), math.inf).float())
        self.register_buffer("known", torch.stack([low - margin, high + margin], 1).float())
        clock = _clock(self.problem, rich=self.layout.lens != "bare")
        self.register_buffer("clock", clock[:, : None if timed else 0, None])

    def view(self, state: Tensor, step: int) -> View:
        """Return the view of ``state (paths, columns)`` at ``step``."""
        inputs, guess, level, basis = self._describe(state, step)
        standard = ((inputs - self.centre) / self.spread).clamp_(-12, 30)
        times = self.problem.times
        scale = self.layout.value_scale * math.sqrt((times[step + 1] - times[step]) / times[-1])
        features = torch.cat([standard, self.clock[step].expand(-1, len(state))])
        return View(features, guess, level * scale, basis, state if self.barrier_term else state[:, :0])

    def shocks(self, view: View, step: int, noise: Tensor) -> Shocks:
        """Return the shocks for the normals ``(..., paths, noise)`` of ``step``."""
        market = self.problem.market
        normals = self.lens.shocks(view.basis, noise[..., : market.factors])
        controls = noise[..., :0]
        if self.layout.controls > self.layout.barrier_term:
            controls = self.problem.martingale_terms(step, noise.flatten(0, -2)).unflatten(0, noise.shape[:-1])
        if self.barrier_term:
            jump = self.barrier_term.values(view.state, step, noise[..., : market.factors])
            controls = torch.cat([controls, jump[..., None]], -1)
        return Shocks(normals.movedim(-1, 0).contiguous(), controls.movedim(-1, 0), self.lens.covariance(view.basis))

    def covers(self, state: Tensor, step: int) -> Tensor:
        """Tell ``(paths,)`` whether training met states like ``state (paths, columns)`` at ``step``."""
        inputs = self._describe(state, step)[0]
        low, high = self.known[step]
        return ((inputs >= low) & (inputs <= high)).all(0)

    def barrier_distance(self, state: Tensor) -> Tensor:
        """Return the yearly standard deviations ``(paths,)`` to the nearest barrier; very many if none matters."""
        spots = self.problem.columns.spots(state).clamp(min=self.lens.floor)
        low, high = self.problem.safe_range(state)
        return torch.maximum(low / spots, spots / high).clamp_(1e-30, 1).log_().div_(self.volatility).amax(1).neg_()

    def _describe(self, state: Tensor, step: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return the raw inputs ``(inputs, paths)``, the value's guess and level ``(paths,)``, and the lens's basis."""
        problem, layout = self.problem, self.layout
        inputs, basis = self.lens.describe(problem.columns.spots(state), step)
        factors, memory = problem.columns.factors(state), problem.columns.memory(state)
        if layout.lens == "bare":
            level = state.new_ones(len(state))
            return torch.cat([inputs, factors.T, memory.T]), layout.value_mean * level, level, basis
        moneyness = problem.moneyness(state, step) / layout.value_scale
        paid = moneyness.relu()
        # Far out of the money the distance hardly matters, and its tail would swamp the rest.
        tamed = paid - (1 + paid - moneyness).log_()
        # The payoff's kink is smoothed over a distance that shrinks as the root of the time left.
        left = max(1 - problem.times[step] / problem.maturity, 1e-6)
        sharp = moneyness / (moneyness.abs() + math.sqrt(left))
        guess = (moneyness + (moneyness.clamp(min=-1e4).square() + left / 2).sqrt()).relu()
        guess *= problem.side * layout.value_scale / 2
        factors = problem.market.factor_features(factors, problem.times[step])
        inputs = torch.cat([inputs, tamed[None], sharp[None], factors.T, memory.T])
        if layout.sees_barrier:  # over about three steps' moves, and over about one
            nearness = self.barrier_distance(state).mul_(-math.sqrt(problem.steps / problem.maturity) / 3)
            nearness = nearness.clamp_(min=-20).exp_()
            inputs = torch.cat([inputs, nearness[None], nearness[None] ** 3])
        return inputs, guess, 1 + paid / (1 + abs(layout.value_mean) / layout.value_scale), basis


def _clock(problem: Problem, rich: bool) -> Tensor:
    """Return the time inputs, ``(steps + 1, inputs)``. The paper's are the time alone."""
    times = torch.tensor(problem.times, dtype=torch.float64)
    if not rich:
        return times[:, None].float()
    left = 1 - times / problem.maturity
    lengths = torch.cat([times.diff(), times.diff()[-1:]])
    dates = problem.exercise.times
    # The value turns sharply before a dividend and before the window opens, as it does before maturity.
    opening = [dates[0]] if dates[0] > problem.times[1] else []
    events = sorted([*problem.events, *opening, problem.maturity])
    passed = torch.tensor([bisect.bisect(events[:-1], time + 1e-9) for time in problem.times])
    to_event = times.new_tensor(events)[passed] - times
    to_date = times.new_tensor([dates[bisect.bisect(dates[:-1], time + 1e-9)] for time in problem.times]) - times
    columns = torch.stack([left, left.sqrt(), lengths.sqrt(), passed, to_event.sqrt(), to_date.sqrt()], 1)
    deviation, mean = torch.std_mean(columns[:-1], 0, correction=0)
    columns = ((columns - mean) / deviation)[:, deviation > 1e-6]
    if problem.steps <= FEW_STEPS:
        columns = torch.cat([columns[:, :2], torch.eye(problem.steps + 1, problem.steps)], 1)
    return columns.float()
