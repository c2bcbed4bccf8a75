"""The interval of a problem that differs slightly from one that has been certified.

Any policy gives a lower bound, and any martingale an upper one, so the same networks serve both problems. Each bound of
the second is then that of the first plus a change. On common paths a small change has next to no noise, and so costs a
small share of the paths.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from lightning_amer.bounds.certified import Certified
from lightning_amer.bounds.certifier import MOST_HALVINGS
from lightning_amer.bounds.draws import DrawAllocation, Draws
from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.kernel.interval import Bounds
from lightning_amer.kernel.recursion import NOBODY, bounds, first_value, whole_paths
from lightning_amer.kernel.resampling import Allocation, Resampled
from lightning_amer.kernel.sampling import Tally, tally
from lightning_amer.kernel.streams import Purpose
from lightning_amer.kernel.walk import on_noise
from lightning_amer.networks.encoder import FeatureEncoder
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import common, martingale_of, play, policy_of
from lightning_amer.problem.problem import Problem

FIRST_PATHS, FIRST_GAP_PATHS = 2_048, 256
GROWTH = 3  # of a sample, each time that its error is too large
SLIGHT = 0.3  # of the bound's own standard error: a change that is known so well widens the interval by 4%


class Nearby:
    """Carries a ``certified`` solution over to other problems. Its gap was resampled with ``draws``, if with any.

    The allowances for time stepping, rounding and rare paths are estimates, and are carried over as they are.
    """

    def __init__(self, certified: Certified, draws: Draws | None) -> None:
        self._certified, self._own, self._draws = certified, certified.solution, draws

    def bounds_of(self, problem: Problem) -> Bounds | None:
        """Return the bounds of another problem, or None if it cannot be run on the same paths."""
        if not (other := solution_for(self._own, problem)):
            return None
        own, paths = self._certified.bounds, self._certified.certificate.paths
        slight = SLIGHT * own.interval.lower.stderr
        policy = self._sample(other, self._policy_change, FIRST_PATHS, paths["lower_bound"], slight, 100)
        most = paths["resampled_gap"] or paths["nonnested_gap"]
        gaps = self._sample(other, self._gap_changes, FIRST_GAP_PATHS, most, SLIGHT * own.upper.stderr, 200)
        return own._replace(
            policy=own.policy.plus(policy.estimate()),
            issuers_gap=own.issuers_gap.plus(gaps.estimate(row=0)),
            gap=own.gap.plus(gaps.estimate(row=1)),
            least=problem.rewards.least_value,
        )

    def _sample(
        self,
        other: Solution,
        change: Callable[[Solution, int, torch.Generator], Tensor],
        first: int,
        most: int,
        slight: float,
        stream: int,
    ) -> Tally:
        """Tally a ``change`` until its error is ``slight``, or it has the ``most`` paths, as the bound had."""
        chunk, found, paths = self._own.whole_chunk(4_096), None, min(first, most)
        while found is None or (paths and found.stderr().max() > slight):
            stream += 1
            key = Purpose.LOWER, stream
            found = tally(lambda *given: change(other, *given), 2, paths, chunk, self._certified.streams, key) + found
            paths = min((GROWTH - 1) * found.count, most - found.count)
        return found

    def _policy_change(self, other: Solution, paths: int, generator: torch.Generator) -> Tensor:
        """Return the change of Y, and a row of zeros, ``(2, paths)``."""
        normals = common(self._own.problem, paths, generator)
        before, after = (play(policy_of(each), paths, normals()).controlled for each in (self._own, other))
        return torch.stack([after - before, torch.zeros_like(after)])

    def _gap_changes(self, other: Solution, paths: int, generator: torch.Generator) -> Tensor:
        """Return the changes of Y less L and of X less Y, ``(2, paths)``."""
        shared = self._draws and _SharedDraws(DrawAllocation(self._own, self._draws, paths))
        start = generator.get_state()
        before = _gaps(self._own, paths, generator, shared)
        return _gaps(other, paths, generator.set_state(start), shared) - before


def solution_for(solution: Solution, problem: Problem) -> Solution | None:
    """Return a solution's networks for another problem, if that has the same steps, normals, columns and modes."""
    own = solution.problem
    if not own.steps or own.driver or problem.driver:  # a driver steers the paths, so they would not be common
        return None
    if problem.grid.dates == own.grid.dates and problem.timetable.times == own.timetable.times:
        problem = problem.on_grid(own.times) if problem.grid.events == own.grid.events else problem
    for _ in range(MOST_HALVINGS):  # certifying may have shortened the inner steps
        if _outline(problem) != _outline(own):
            problem = problem.with_shorter_steps() or problem
    if _outline(problem) != _outline(own):
        return None
    return Solution(FeatureEncoder(problem, solution.layout, dict(solution.encoder.named_buffers())), solution.pairs)


def _outline(problem: Problem) -> tuple[object, ...]:
    normals = [problem.dynamics.noise_size(step) for step in range(problem.steps)]
    modes = problem.modes.count, problem.modes.levels, problem.modes.today
    return normals, len(problem.columns), modes, problem.grid.exercisable


def _gaps(solution: Solution, paths: int, generator: torch.Generator, allocation: Allocation | None) -> Tensor:
    """Return Y less L and X less Y, ``(2, paths)``."""
    problem, policy, learned = solution.problem, policy_of(solution), martingale_of(solution)
    martingale = Resampled(problem, learned, allocation, generator, paths) if allocation else learned
    move = on_noise(problem, lambda step, _: problem.draw(step, paths, generator))
    whole = whole_paths(problem, policy, martingale, move, paths)
    (least, most), played = bounds(whole, policy), first_value(whole, NOBODY)[problem.modes.today]
    return torch.stack([played - least, most - played])


class _SharedDraws:
    """Shares out the draws for one problem, and then just so for a second, which thus meets the same normals."""

    def __init__(self, allocation: DrawAllocation) -> None:
        self._allocation = allocation
        self._blocks: dict[int, list[tuple[Tensor, int]]] = {}
        self._is_first = True

    def blocks(self, now: TimeSlice) -> Iterator[tuple[Tensor, int]]:
        self._is_first = now.step not in self._blocks
        if self._is_first:
            self._blocks[now.step] = list(self._allocation.blocks(now))
        return iter(self._blocks[now.step])

    def move_on(self, now: TimeSlice, increment: Tensor) -> None:
        if self._is_first:
            self._allocation.move_on(now, increment)
