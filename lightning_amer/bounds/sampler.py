"""The three samples behind a certificate: the policy's value, the duality gap and the time-stepping bias."""

from __future__ import annotations

import functools

import torch
from torch import Tensor

from lightning_amer.bounds import bias
from lightning_amer.bounds.draws import BLOCK, Draws, resampled
from lightning_amer.kernel.certify import Played, played, sample_gap
from lightning_amer.kernel.interfaces import Martingale
from lightning_amer.kernel.sampling import Key, SortedTally, Tally, sorted_tally, tally
from lightning_amer.kernel.streams import Streams
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import martingale_of, policy_of

MOST_SHOCKS = 3  # with more, what the martingale leaves is too rough for sorting to pay for itself
LEAST_ARRAYS = 16  # larger arrays cut the variance further, but fewer of them measure it less well


def array_size(paths: int, chunk: int) -> int:
    """Return the size of the arrays for a sample of so many sorted ``paths``, if at most a ``chunk`` fits in memory."""
    return max(min(paths // LEAST_ARRAYS, chunk), 1)


class Sampler:
    """Draws samples of any size, a chunk at a time. In each tally, the first quantity is the one to estimate."""

    def __init__(self, solution: Solution, streams: Streams, z: float = 2.0) -> None:
        self.solution, self.problem, self.streams, self.z = solution, solution.problem, streams, z
        self.finer, self.chunk = self.problem.finer(), solution.policy_chunk(16_384, lean=True)

    def policy(self, paths: int, key: Key, size: int | None = None) -> SortedTally:
        """Tally the policy's value on sorted paths, with the other rows of :class:`Played`.

        Samples can be added if their arrays have the same ``size``.
        """
        sample = functools.partial(played, policy_of(self.solution), martingale_of(self.solution))
        size = size or self.array_size(paths)
        return sorted_tally(sample, len(Played), paths, self.chunk, self.streams, key, size, self.z)

    def array_size(self, paths: int) -> int:
        """Return the size of the arrays in a sample of the policy's value. Arrays of one are independent paths."""
        shocks = self.solution.layout.shocks
        if shocks > MOST_SHOCKS:
            return 1
        return array_size(paths if shocks == 1 else paths // 3, self.chunk)  # large arrays gain most on one shock

    def gap(self, paths: int, draws: Draws | None, key: Key) -> Tally:
        """Tally the rows of :class:`Gap`. The gap is resampled with ``draws``, and non-nested with none."""
        solution, chunk = self.solution, self.solution.whole_chunk(8_192)
        if draws and paths * draws.likely_per_step(self.problem) > 4 * BLOCK:  # enough work for two cores
            chunk = min(chunk, (paths + 1) // 2)

        def martingale(count: int, generator: torch.Generator) -> Martingale:
            return resampled(solution, draws, count, generator) if draws else martingale_of(solution)

        return sample_gap(policy_of(solution), martingale, paths, chunk, self.streams, key)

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
