"""Means and standard errors of streamed samples."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.inputs.errors import NumericalError
from lightning_amer.kernel.sorted_paths import Arrays, students_quantile
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.runtime.chunks import even_share, over_chunks

Key = tuple[Purpose, int]
"""Names the random stream of one sample."""

EMPTY = [0, 0, 0, math.inf, -math.inf]  # the summary of no samples
UNSEEN = 4
"""How many more samples, as far out as the farthest seen, a standard error allows for."""


class Estimate(NamedTuple):
    """A sample mean and its standard error: two numbers, or two tensors for many at once."""

    value: Any
    stderr: Any

    def negated(self) -> Estimate:
        """Return the estimate of minus the quantity."""
        return Estimate(-self.value, self.stderr)

    def plus(self, other: Estimate) -> Estimate:
        """Return the estimate of a sum, from independent samples."""
        return Estimate(self.value + other.value, (self.stderr**2 + other.stderr**2) ** 0.5)


def summarise(samples: Tensor) -> Tensor:
    """Return count, mean, summed squared deviation, least and greatest ``(5, size)`` of ``samples (size, count)``."""
    samples = samples.double()
    if not samples.shape[1]:
        return samples.new_tensor(EMPTY)[:, None].repeat(1, len(samples))
    mean = samples.mean(1)
    squares = (samples - mean[:, None]).square().sum(1)
    return torch.stack([torch.full_like(mean, samples.shape[1]), mean, squares, *samples.aminmax(dim=1)])


def merge(summaries: Tensor) -> Tensor:
    """Return the summary ``(5, size)`` of the union of ``summaries (parts, 5, size)``, exactly."""
    counts, means, squares, least, greatest = summaries.unbind(1)
    mean = (counts * means).sum(0) / counts.sum(0).clamp(min=1)
    squares = (squares + counts * (means - mean).square()).sum(0)
    return torch.stack([counts.sum(0), mean, squares, least.amin(0), greatest.amax(0)])


class Tally:
    """The statistics ``(size,)`` of some quantities over one sample."""

    def __init__(self, summary: Tensor) -> None:
        self.summary = summary.reshape(5, -1).cpu()
        counts, self.mean, squares, least, greatest = self.summary
        self.count = int(counts[0])
        self.deviation = (squares / max(self.count - 1, 1)).sqrt()
        self.farthest = torch.maximum(greatest - self.mean, self.mean - least)

    def __add__(self, other: Tally | None) -> Tally:
        return Tally(merge(torch.stack([self.summary, other.summary]))) if other else self

    def estimate(self, unseen: float = 0.0, row: int = 0) -> Estimate:
        """Return a quantity's mean and its :meth:`stderr`."""
        return Estimate(self.mean[row].item(), self.stderr(unseen)[row].item())

    def stderr(self, unseen: float = 0.0) -> Tensor:
        """Return the means' standard errors, allowing for a few outliers as large as the largest seen or ``unseen``.

        The allowance is negligible for a sample that is large beside its tail. For one in which a handful of
        paths carry the mean, it turns the normal interval into about the exact Poisson one.
        """
        outliers = UNSEEN * self.farthest.clamp(min=unseen).square()
        return (self.variance * self.count + outliers).sqrt() / self.count

    @property
    def variance(self) -> Tensor:
        """The variances of the means, times the count."""
        return self.deviation.square()


class SortedTally(Tally):
    """The same over sorted paths, whose variance is measured on the ``arrays``' means.

    That measure is itself noisy. So it is raised until ``z`` standard errors are Student's interval, on half the usual
    degrees of freedom. The halving pays for topping a sample up until its error looks small enough.
    """

    def __init__(self, summary: Tensor, arrays: Tally, array_size: int, z: float) -> None:
        super().__init__(summary)
        self.arrays, self.array_size, self.z = arrays, array_size, z

    def __add__(self, other: Tally | None) -> SortedTally:
        if other is None:
            return self
        assert isinstance(other, SortedTally) and other.array_size == self.array_size
        return SortedTally(super().__add__(other).summary, self.arrays + other.arrays, self.array_size, self.z)

    @property
    def variance(self) -> Tensor:
        widening = students_quantile(self.z, max(self.arrays.count - 1, 2) / 2) / self.z
        return widening**2 * self.array_size * self.arrays.variance


def tally(
    sample: Callable[[int, torch.Generator], Tensor],
    size: int,
    paths: int,
    chunk: int,
    streams: Streams,
    key: Key,
) -> Tally:
    """Stream ``paths`` paths through ``sample(paths, generator) -> (size, count)``, a chunk at a time.

    Each chunk has its own stream, so the result does not depend on how many ranks or cores share them. Chunks may run
    side by side, so ``sample`` must not keep anything between its calls.
    """
    chunk = even_share(paths, chunk)
    return Tally(_streamed(lambda *given: summarise(sample(*given)), size, paths, chunk, streams, key))


def sorted_tally(
    sample: Callable[[Arrays], Tensor],
    size: int,
    paths: int,
    chunk: int,
    streams: Streams,
    key: Key,
    array_size: int,
    z: float,
) -> SortedTally:
    """Do the same with sorted paths, where ``sample(arrays) -> (size, paths)``. A chunk holds whole arrays."""

    def summaries(count: int, generator: torch.Generator) -> Tensor:
        arrays = Arrays(generator, count, array_size)
        samples = sample(arrays)
        return torch.cat([summarise(samples), summarise(arrays.means(samples))], 1)

    whole_arrays = array_size * min(math.ceil(even_share(paths, chunk) / array_size), max(chunk // array_size, 1))
    of_paths, of_arrays = _streamed(summaries, 2 * size, paths, whole_arrays, streams, key).chunk(2, 1)
    return SortedTally(of_paths, Tally(of_arrays), array_size, z)


def _streamed(
    summary_of: Callable[[int, torch.Generator], Tensor], size: int, paths: int, chunk: int, streams: Streams, key: Key
) -> Tensor:
    """Return the merged summary ``(5, size)`` of all the chunks, on all the ranks."""

    def of_chunk(index: int) -> Tensor:
        return summary_of(min(chunk, paths - index * chunk), streams.generator(*key, index))

    empty = summarise(torch.empty(size, 0))
    merged = over_chunks(of_chunk, math.ceil(paths / chunk), empty, merge, streams, key[0].name)
    if not merged.isfinite().all():
        raise NumericalError(
            "a simulated value is NaN or infinite, so there is no price; check the payoff and process."
        )
    return merged
