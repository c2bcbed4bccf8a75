"""Means and standard errors of streamed samples."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torchmetrics import Metric

from lightning_amer.inputs.errors import NumericalError
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.runtime import activity
from lightning_amer.runtime.devices import without_tf32
from lightning_amer.runtime.threads import one_thread, side_by_side

Key = tuple[Purpose, int]
"""Names the random stream of one sample."""

STAGES = {
    Purpose.PILOT: "a pilot",
    Purpose.LOWER: "the policy",
    Purpose.GAP: "the duality gap",
    Purpose.BIAS: "the time-stepping bias",
    Purpose.GREEKS: "the Greeks",
    Purpose.OUTCOMES: "the outcomes",
    Purpose.EXPOSURE: "the exposure",
}
LEAST_SHARED = 2_048  # paths; with fewer, the time goes on Python, which only one thread can run at a time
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
    mean = samples.mean(1)
    squares = (samples - mean[:, None]).square().sum(1)
    return torch.stack([torch.full_like(mean, samples.shape[1]), mean, squares, *samples.aminmax(dim=1)])


def merge(summaries: Tensor) -> Tensor:
    """Return the summary ``(5, size)`` of the union of ``summaries (parts, 5, size)``, exactly."""
    counts, means, squares, least, greatest = summaries.unbind(1)
    mean = (counts * means).sum(0) / counts.sum(0).clamp(min=1)
    squares = (squares + counts * (means - mean).square()).sum(0)
    return torch.stack([counts.sum(0), mean, squares, least.amin(0), greatest.amax(0)])


class Moments(Metric):
    """The float64 moments of ``size`` quantities, merged exactly across chunks and ranks. NaN is kept, not dropped."""

    full_state_update = False
    summary: Tensor

    def __init__(self, size: int, distributed: bool) -> None:
        super().__init__(sync_on_compute=distributed)
        empty = torch.tensor([0, 0, 0, math.inf, -math.inf], dtype=torch.float64)
        self.add_state("summary", empty[:, None].repeat(1, size), dist_reduce_fx=merge)

    def update(self, samples: Tensor) -> None:
        """Add ``samples (size, count)``."""
        if samples.shape[1]:
            self.summary = merge(torch.stack([self.summary, summarise(samples)]))

    def compute(self) -> Tensor:
        """Return the summary, ``(5, size)``."""
        return self.summary.clone()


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
        return (self.deviation.square() * self.count + outliers).sqrt() / self.count


def _even_share(paths: int, most: int) -> int:
    """Return the even size, up to ``most``, that shares ``paths`` fairly between two cores, if that would pay."""
    if paths < max(most / 4, LEAST_SHARED) or most < 2:
        return most
    return min(2 * math.ceil(paths / math.ceil(paths / most / 2) / 4), most)


def tally(
    sample: Callable[[int, torch.Generator], Tensor],
    size: int,
    paths: int,
    chunk: int,
    streams: Streams,
    key: Key,
) -> Tally:
    """Stream ``paths`` paths through ``sample(paths, generator) -> (size, count)``, a chunk at a time.

    Each chunk has its own stream and the ranks take turns, so the result does not depend on how many there are.
    A rank's chunks run side by side on its cores, so ``sample`` must not keep anything between its calls.
    """
    metric = Moments(size, distributed=streams.ranks > 1).to(streams.device)
    metric.update(torch.empty(size, 0))  # a rank may have no chunk
    chunk = _even_share(paths, chunk)

    def sample_chunk(index: int) -> Tensor:
        return sample(min(chunk, paths - index * chunk), streams.generator(*key, index))

    with without_tf32(), one_thread():
        ours = range(streams.rank, math.ceil(paths / chunk), streams.ranks)
        progress = activity.begin(activity.Activity(f"valuing, {STAGES.get(key[0], 'a check')}", len(ours)))
        try:
            for samples in side_by_side(sample_chunk, ours, streams.device):
                metric.update(samples)
                progress.done += 1
        except Exception:
            if streams.ranks > 1:  # the other ranks are waiting for this one's share, and must fail with it
                metric.update(torch.full((size, 1), math.nan, device=streams.device))
                metric.compute()
            raise
    result = Tally(metric.compute())
    if not result.summary.isfinite().all():
        raise NumericalError(
            "a simulated value is NaN or infinite, so there is no price; check the payoff and process."
        )
    return result
