"""Looking where the main samples do not reach, by importance sampling.

A payment with a chance of one in a million is in no sample of ordinary paths, and leaves no trace in their standard
errors, however large it is. So some paths are pushed several standard deviations out, and weighted back.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.kernel.interfaces import Step
from lightning_amer.kernel.recursion import Paths, bounds, whole_paths
from lightning_amer.kernel.sampling import Estimate, Key, tally
from lightning_amer.kernel.streams import Streams, normals
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import martingale_of, policy_of
from lightning_amer.problem.problem import Problem

RADII = (3.0, 4.5, 6.0, 7.5)  # standard deviations
ORDINARY = 0.2  # the share of paths that are not pushed, which caps every weight at 5
MOST_DIRECTIONS = 32  # more would leave too few paths to each
LEAST_PATHS = 1_024  # of a first look
RARE = 4.5  # a path this far out is one in 300,000


class Push:
    """A mixture of steady drifts of the noise, for one chunk of paths.

    Each drift takes one asset, one other factor or all the assets together, up or down, out to one of ``RADII`` by
    maturity or by a quarter of the way there. With very many assets, each chunk picks some of them.
    """

    def __init__(self, problem: Problem, paths: int, generator: torch.Generator) -> None:
        self.problem, self.generator, device = problem, generator, generator.device
        self.directions = _directions(problem, generator)  # (directions, normals)
        lengths = torch.tensor(problem.times, dtype=torch.float32).diff()
        shares = torch.stack([lengths, lengths * (torch.arange(problem.steps) <= problem.steps // 4)], 1)
        self.pace = (shares / shares.sum(0)).sqrt().to(device)  # (steps, horizons): each column has unit length
        self.radii = torch.tensor(RADII, dtype=torch.float32).to(device)

        def pick(count: int) -> Tensor:
            return torch.randint(count, (paths,), generator=generator, device=device)

        pushed = torch.rand(paths, generator=generator, device=device, dtype=torch.float32) >= ORDINARY
        self.horizon = pick(2)
        self.aim = self.directions[pick(len(self.directions))] * (self.radii[pick(len(RADII))] * pushed)[:, None]
        self.travelled = self.aim.new_zeros(2, *self.aim.shape)  # standard normal, for each horizon, if not pushed

    def draw(self, step: int) -> Tensor:
        """Return the pushed normals ``(paths, noise)`` of ``step``. Call it once for each step."""
        noise = normals(self.generator, len(self.aim), self.problem.dynamics.noise_size(step))
        moved = noise[:, : self.aim.shape[1]].addcmul_(self.aim, self.pace[step][self.horizon, None])
        self.travelled.addcmul_(self.pace[step][:, None, None], moved)
        return noise

    def weights_and_distances(self) -> tuple[Tensor, Tensor]:
        """Return each path's true density over the mixture's, and how far out it went. Both are ``(paths,)``."""
        along = (self.travelled.double() @ self.directions.double().T).transpose(0, 1).flatten(1)
        ratios = (along[:, :, None] * self.radii - self.radii**2 / 2).exp().mean((1, 2))
        return 1 / (ORDINARY + (1 - ORDINARY) * ratios), along.amax(1)


def _directions(problem: Problem, generator: torch.Generator) -> Tensor:
    """Return unit vectors ``(directions, normals)`` over the leading normals, each with its opposite."""
    factors, device = problem.simulator.factors, generator.device
    # A model with one factor may have jumps that the next two normals drive.
    size = min(max(factors, 3), *(problem.dynamics.noise_size(step) for step in range(problem.steps)))
    axes = torch.eye(size, dtype=torch.float32, device=device)
    root = problem.closed_forms.correlation.root
    if root is not None and root.value.shape[1] <= size:
        rank = root.value.shape[1]
        axes = torch.cat([root.like(axes) @ axes[:rank], axes[rank:]])
    together = axes[: problem.assets or factors].sum(0, keepdim=True)
    chosen = axes[torch.randperm(len(axes), generator=generator, device=device)[:MOST_DIRECTIONS]]
    units = torch.nn.functional.normalize(torch.cat([together, chosen]))
    return torch.cat([units, -units])


class Tails(NamedTuple):
    """What lies beyond the main samples."""

    above: Estimate  # the mean of what is gained there, beyond what the samples vouch for
    below: Estimate  # the mean of what is lost there, likewise
    paid: float  # the mean size of a path's largest payment
    rare_share: float  # how much of that, or of the value if that is more, comes from paths more than ``RARE`` out
    broken: float  # the chance of a path on which some value is NaN or infinite


def probe(
    solution: Solution, value: float, reach: float, dual_reach: float, paths: int, streams: Streams, key: Key
) -> Tails:
    """Measure the mean of what Y has beyond ``reach`` of ``value``, and X beyond ``dual_reach`` above it."""
    problem, ours = solution.problem, policy_of(solution)

    def sample(count: int, generator: torch.Generator) -> Tensor:
        push = Push(problem, count, generator)

        def move(state: Tensor, step: int, *_: object) -> Step:
            return problem.step(state, step, push.draw(step), generator)

        whole = whole_paths(problem, ours, martingale_of(solution), move, count, lambda now: now.stage)
        policy, dual = bounds(whole, ours)
        weights, distances = push.weights_and_distances()
        paid, finite = _largest_amount(problem, whole), (policy + dual).isfinite()
        above = torch.maximum(policy - reach, dual - dual_reach) - value
        found = torch.stack([above.relu(), (value - reach - policy).relu(), paid * (distances > RARE), paid])
        return torch.cat([found.where(finite & paid.isfinite(), 0), ~finite[None]]) * weights

    sums = tally(sample, 5, paths, solution.whole_chunk(4_096), streams, key)
    means, errors = sums.mean.tolist(), sums.stderr().tolist()
    share = means[2] / max(means[3], abs(value)) if means[3] else 0.0
    return Tails(Estimate(means[0], errors[0]), Estimate(means[1], errors[1]), means[3], share, means[4])


def _largest_amount(problem: Problem, whole: Paths) -> Tensor:
    """Return the size ``(paths,)`` of the largest amount that could be paid at any time, in any mode."""
    amounts: list[Tensor | None] = [*whole.last]
    for stage in whole.kept[:-1]:
        amounts += [stage.flow, problem.rewards.size(stage) if stage.turns else None]
    # Minus infinity stands for an exercise or a mode that is ruled out.
    return torch.stack([each.nan_to_num(math.nan, math.inf, 0).abs() for each in amounts if each is not None]).amax(0)


def probe_paths(problem: Problem, most: int | None) -> int:
    """Return the size of a first look: about 200,000 rows, which is a percent or two of a run.

    ``most`` is the size of the main sample, if the user has fixed it.
    """
    paths = math.ceil(2e5 / problem.steps / (1 + problem.dynamics.noise_size(0) / 16))
    return max(min(paths, most or paths, 8_192), LEAST_PATHS)
