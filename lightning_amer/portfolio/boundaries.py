"""Sharper exercise decisions for exposure, and the margin within which they are still in doubt.

A slightly wrong boundary costs a price next to nothing, since exercising and holding are worth the same there. Exposure
is not so forgiving: exercise changes it by the option's whole value. But with resampled increments Y is nearly
noiseless, so near the boundary a small regression of Y on the features measures Phi's error, and takes most of it away.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.bounds import duality
from lightning_amer.bounds.decision import choices, exercises, in_mode, next_modes
from lightning_amer.bounds.draws import Draws
from lightning_amer.bounds.recursions import values_after_decisions
from lightning_amer.networks.encoder import Encoded
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.rewards import Node
from lightning_amer.problem.streams import Purpose, Streams
from lightning_amer.runtime.threads import side_by_side

ROWS, LEAST_PATHS, MOST_PATHS = 1.5e5, 1_024, 16_384  # the sample
DRAWS = 64  # of each step. They take most of the noise out of Y, for far less than more paths would cost
NEAR = 0.08  # the share of the paths, nearest to the boundary, on which it is measured
NEAREST = 0.1  # the share of those on which the fit is then checked
DAMPING = 1e-3  # of the regression, beside a feature that has a variance of 1 near the boundary
LEFT = 0.5  # of how much the fitted error varies along the boundary: what a linear fit is taken to miss there
POOR = 0.1  # of the value's scale: where Phi errs by so much, its boundary is too far off for a fit to correct


class Boundary(NamedTuple):
    """What is known of Phi's error at one step."""

    slopes: Tensor  # (inputs,): of the error in the gain from exercise, in the networks' features
    level: float
    least: float  # the fitted error lies between these two near the boundary, and is kept there elsewhere
    most: float
    doubt: float  # a gain that is smaller than this in size may have the wrong sign

    def correction(self, features: Tensor) -> Tensor:
        """Return what to add ``(paths,)`` to the gain from exercise, given ``features (inputs, paths)``."""
        return (self.slopes.to(features) @ features).add_(self.level).clamp_(self.least, self.most)


def gain_of_exercise(node: Node, after: Tensor) -> Tensor:
    """Return what exercising is worth beyond holding ``(modes, paths)``, given the values ``after`` the decision."""
    hold, take = choices(node, after)
    return take - hold


class _KeepingFeatures(Solution):
    """The same networks, which keep the features of each exercise date."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution.encoder, solution.pairs)
        self.features: dict[int, Tensor] = {}

    def continuation(self, encoded: Encoded, step: int) -> Tensor:
        if self.problem.grid.exercisable[step]:
            self.features[step] = encoded.features  # after those of the draws that arrived here
        return super().continuation(encoded, step)


@torch.no_grad()
def measured_boundaries(solution: Solution, streams: Streams) -> dict[int, Boundary]:
    """Return the boundary of each exercise date before maturity, by step, from paths that serve nothing else."""
    problem = solution.problem
    if problem.terms.switching:  # one action is then much like the next, so a close decision moves the exposure little
        return {}
    near: dict[int, list[Tensor]] = {step: [] for step in range(problem.steps) if problem.grid.exercisable[step]}
    paths = min(max(ROWS / problem.steps / problem.workload.mode_effort, LEAST_PATHS), MOST_PATHS)
    chunk = duality.whole_chunk(solution, math.ceil(paths / 2))

    def sample(number: int) -> dict[int, Tensor]:
        return _near_the_boundary(solution, chunk, streams.generator(Purpose.PILOT, number))

    for found in side_by_side(sample, range(max(round(paths / chunk), 1) * bool(near)), solution.device):
        for step, rows in found.items():
            near[step].append(rows)
    return {
        step: _fitted(torch.cat(rows, 1).double().cpu(), solution.layout.value_scale) for step, rows in near.items()
    }


def _near_the_boundary(solution: Solution, paths: int, generator: torch.Generator) -> dict[int, Tensor]:
    """Return the closest decisions of each date, ``(3 + inputs, some)``: error, gap, foreseen gain and features."""
    keeping, modes = _KeepingFeatures(solution), solution.problem.modes
    whole = duality.whole_paths(keeping, paths, generator, Draws(DRAWS))
    mode, before = torch.full((paths,), modes.today, device=solution.device), {}
    for step in keeping.features:
        node, before[step] = whole.nodes[step], mode
        if modes.several:  # a path that has spent its rights stays in the last mode that it had
            following = next_modes(node, mode, in_mode(exercises(node, whole.continuations[step]), mode))
            mode = following.where(following < modes.count, mode)
    found = {}
    for step, policy, dual in values_after_decisions(whole):
        if step in before:
            foreseen, earned = (
                in_mode(gain_of_exercise(whole.nodes[step], each), before[step])
                for each in (whole.continuations[step], policy)
            )
            rows = torch.cat(
                [
                    torch.stack([earned - foreseen, in_mode(dual - policy, before[step]), foreseen]),
                    keeping.features[step],
                ]
            )
            found[step] = rows[:, foreseen.abs().topk(math.ceil(NEAR * paths), largest=False).indices]
    return found


def _fitted(rows: Tensor, scale: float) -> Boundary:
    """Regress the first of ``rows (3 + inputs, paths)`` on the features. A choice that was not open has no error."""
    rows = rows[:, rows[0].isfinite()]
    (error, gap, foreseen), features, count = rows[:3], rows[3:], rows.shape[1]
    if count < 4 * len(rows):
        return Boundary(
            features.new_zeros(len(features)), 0.0, 0.0, 0.0, error.square().mean().sqrt().nan_to_num().item()
        )
    centre, spread = features.mean(1, keepdim=True), features.std(1, keepdim=True).clamp(min=1e-3)
    standard = (features - centre) / spread
    gram = standard @ standard.T / count + DAMPING * torch.eye(len(standard), dtype=rows.dtype)
    slopes = torch.linalg.solve(gram, standard @ error / count) / spread[:, 0]
    level = error.mean() - slopes @ centre[:, 0]
    fit = slopes @ features + level
    left, size = (error - fit).std(), error.square().mean().sqrt()
    # A linear fit can miss at the boundary itself, as it does where that lies out in a tail.
    nearest = (foreseen + fit).abs().topk(max(math.ceil(NEAREST * count), 2), largest=False).indices
    missed = torch.nn.functional.softshrink((error - fit)[nearest].mean(), left.item() / math.sqrt(len(nearest)))
    level, fit = level + missed, fit + missed  # what it misses there, beyond the standard error of that
    doubt = torch.stack([3 * left / math.sqrt(count), LEFT * fit[nearest].std(), missed]).norm()
    doubt += gap.mean()  # holding on is worth up to this much more to the best policy than to ours
    doubt += size * (size / (POOR * scale)).clamp(max=1)
    return Boundary(slopes, level.item(), fit.min().item(), fit.max().item(), doubt.item())
