"""Sharper exercise decisions for exposure, and the margin within which they are still in doubt.

A slightly wrong boundary costs a price next to nothing, since exercising and holding are worth the same there. Exposure
is not so forgiving: exercise changes it by the option's whole value. But with resampled increments Y is nearly
noiseless, so near the boundary a small regression of Y on the features measures Phi's error, and takes most of it away.
"""

from __future__ import annotations

import collections
import math
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.bounds.draws import Draws, resampled
from lightning_amer.kernel.decisions import after_reply, worths
from lightning_amer.kernel.recursion import MAXIMISER, MINIMISER, for_the_dual, roll_back
from lightning_amer.kernel.stages import Stage, Turn, in_mode
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import policy_of, whole_paths
from lightning_amer.runtime.threads import side_by_side

ROWS, LEAST_PATHS, MOST_PATHS = 1.5e5, 1_024, 16_384  # the sample
DRAWS = 64  # of each step. They take most of the noise out of Y, for far less than more paths would cost
FEW_DRAWS = 8  # where the baseline has taken most of it out already
EFFORTS = (1, 1), (1, 2), (2, 2), (3, 4)  # what multiplies the paths and the draws, in each round of training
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


def gain_of_acting(stage: Stage, turn: Turn, after: Tensor) -> Tensor:
    """Return what a party gains ``(modes, paths)`` by its second action, given the values ``after`` the decision."""
    wait, act = worths(turn, after_reply(stage, turn, after))
    return act - wait if turn.sign > 0 else wait - act


@torch.no_grad()
def measured_boundaries(
    solution: Solution, streams: Streams, most: int | None = None, rounds_done: int = 0
) -> dict[tuple[int, int], Boundary]:
    """Return the boundary of each turn before maturity, by step and place, from paths that serve nothing else.

    ``most`` is the size of the main sample, if the user has fixed it. A contract that needs a further round of
    training, after so many ``rounds_done``, also gets more paths and more draws.
    """
    problem = solution.problem
    # With modes, one action is much like the next, so a close decision moves the exposure little.
    if problem.timetable.switching:
        return {}
    more_paths, more_draws = EFFORTS[min(rounds_done, len(EFFORTS) - 1)]
    afforded = min(ROWS / problem.steps / problem.workload.mode_effort, MOST_PATHS) * more_paths
    paths = max(min(afforded, most or math.inf), LEAST_PATHS)
    chunk = solution.whole_chunk(math.ceil(paths / 2))
    chunks = max(round(paths / chunk), 1) if any(problem.grid.exercisable[:-1]) else 0

    def sample(number: int) -> dict[tuple[int, int], Tensor]:
        return _near_the_boundary(solution, chunk, more_draws, streams.generator(Purpose.PILOT, number))

    near = collections.defaultdict(list)
    for found in side_by_side(sample, range(chunks), solution.device):
        for turn, rows in found.items():
            near[turn].append(rows)
    scale = solution.layout.value_scale
    return {turn: _fitted(torch.cat(rows, 1).double().cpu(), scale) for turn, rows in near.items()}


def _near_the_boundary(
    solution: Solution, paths: int, more_draws: int, generator: torch.Generator
) -> dict[tuple[int, int], Tensor]:
    """Return the closest decisions of each turn, ``(3 + inputs, some)``: error, gap, foreseen gain and features."""
    policy, modes = policy_of(solution), solution.problem.modes
    draws = Draws(more_draws * (FEW_DRAWS if solution.encoder.has_close_baseline else DRAWS))
    martingale = resampled(solution, draws, paths, generator)
    whole = whole_paths(policy, paths, generator, martingale, lambda now: now.features if now.stage.turns else None)
    mode, before = modes.first(paths, solution.device), []
    for stage, choices in zip(whole.stages, whole.choices, strict=True):
        before.append(mode)
        if choices and mode is not None:  # a path that has spent its rights stays in the last mode that it had
            following = stage.outcome(in_mode(choices[0], mode), mode, modes.count)[1]
            assert following is not None
            mode = following.where(following < modes.count, mode)
    found = {}
    for lower, upper in zip(
        roll_back(whole, MINIMISER), roll_back(for_the_dual(whole, policy), MAXIMISER), strict=True
    ):
        stage, seen, mode = whole.stages[lower.step], whole.kept[lower.step], before[lower.step]
        for place, turn in enumerate(stage.turns):
            foreseen, earned = (
                in_mode(gain_of_acting(stage, turn, each), mode) for each in (seen.continuation, lower.after)
            )
            rows = torch.stack([earned - foreseen, in_mode(upper.after - lower.after, mode), foreseen])
            nearest = foreseen.abs().topk(math.ceil(NEAR * paths), largest=False).indices
            found[lower.step, place] = torch.cat([rows, seen.encoded.features])[:, nearest]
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
