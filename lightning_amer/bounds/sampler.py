"""The three samples behind a certificate: the policy's value, the duality gap and the time-stepping bias."""

from __future__ import annotations

import torch
from torch import Tensor

from lightning_amer.bounds import bias
from lightning_amer.bounds.draws import BLOCK, Draws, resampled
from lightning_amer.kernel.recursion import MAXIMISER, MINIMISER, NOBODY, Paths, first_value, for_the_dual
from lightning_amer.kernel.sampling import Key, Tally, tally
from lightning_amer.kernel.streams import Streams
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import play, policy_of, whole_paths


class Sampler:
    """Draws samples of any size, a chunk at a time. In each tally, the first quantity is the one to estimate."""

    def __init__(self, solution: Solution, streams: Streams) -> None:
        self.solution, self.problem, self.streams = solution, solution.problem, streams
        self.finer = self.problem.finer()

    def policy(self, paths: int, key: Key) -> Tally:
        """Tally the controlled reward, the steps that a path lives, whether it was paid, and its cost to simulate."""

        def sample(count: int, generator: torch.Generator) -> Tensor:
            outcome = play(policy_of(self.solution), count, generator)
            return torch.stack(
                [
                    outcome.controlled,
                    outcome.steps,
                    outcome.reward != 0,
                    torch.full_like(outcome.steps, outcome.cost / count),
                ]
            )

        return tally(sample, 4, paths, self.solution.policy_chunk(16_384, lean=True), self.streams, key)

    def gap(self, paths: int, draws: Draws | None, key: Key) -> Tally:
        """Tally the duality gap, resampled with ``draws`` and non-nested with none, and the draws spent.

        Next come a path's cost to simulate, and what half the draws would add to its gap, if that is measured.
        Then come the parts of the gap below and above the policy's value, of which only a game has the first. The gap
        at each level of the modes is last.
        """
        problem, modes, policy = self.problem, self.problem.modes, policy_of(self.solution)

        def sample(count: int, generator: torch.Generator) -> Tensor:
            martingale = resampled(self.solution, draws, count, generator) if draws else None
            whole = whole_paths(policy, count, generator, martingale, lambda now: now.taken and problem.cost(now.taken))
            dual, least = for_the_dual(whole, policy), first_value(whole, MINIMISER)
            gaps = first_value(dual, MAXIMISER) - least
            gap, nothing = gaps[modes.today], torch.zeros_like(gaps[0])
            drawn, cost, halving = nothing, sum(whole.kept[:-1]), nothing
            if martingale:
                drawn, cost = martingale.draws.to(gap), cost + martingale.cost
                halving = _added_by_halving(dual, martingale.halvings)[modes.today] if martingale.halvings else nothing
            below = (first_value(whole, NOBODY) - least)[modes.today] if whole.has_opponent else nothing
            rows = [gap, drawn, nothing + cost / count, halving, below, gap - below]
            return torch.cat([torch.stack(rows), gaps[:: modes.waits]])

        chunk = self.solution.whole_chunk(8_192)
        if draws and paths * draws.likely_per_step(self.problem) > BLOCK:  # enough work for two cores
            chunk = min(chunk, (paths + 1) // 2)
        return tally(sample, 6 + modes.levels, paths, chunk, self.streams, key)

    def shift(self, paths: int, key: Key, is_learned: bool = False) -> Tally | None:
        """Tally the exact process's value less the simulated one's, if they differ.

        ``is_learned`` says that the networks know the value well enough to measure that by it.
        """
        finer, driver = self.finer, self.problem.driver
        if not (finer or driver):
            return None

        measure = bias.learned_shift if is_learned else bias.stepping_shift

        def sample(count: int, generator: torch.Generator) -> Tensor:
            parts = [measure(self.solution, finer, count, generator)] if finer else []
            parts += [bias.held_choice_shift(self.solution, count, generator)] if driver else []
            return torch.stack(parts).sum(0, keepdim=True)

        chunk = (finer or self.problem).workload.chunk(8_192, self.solution.device)
        return tally(sample, 1, paths, chunk, self.streams, key)


def _added_by_halving(paths: Paths, halvings: list[Tensor]) -> Tensor:
    """Return how much wider the gap ``(modes, paths)`` would be with half of the draws.

    X is convex in the increments, so the mean over the two halves is never below its value with all. Y is linear in
    them, and so adds nothing, but a game's L is concave.
    """

    def gap(sign: int) -> Tensor:
        pairs = zip(paths.increments, halvings, strict=True)
        moved = paths._replace(increments=[each.add(halving, alpha=sign) for each, halving in pairs])
        return first_value(moved, MAXIMISER) - (first_value(moved, MINIMISER) if paths.has_opponent else 0)

    return (gap(1) + gap(-1)) / 2 - gap(0)
