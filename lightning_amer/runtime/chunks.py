"""Dealing the chunks of a sample over ranks and cores, and gathering what they give."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor
from torchmetrics import Metric

from lightning_amer.runtime import activity
from lightning_amer.runtime.devices import without_tf32
from lightning_amer.runtime.threads import one_thread, side_by_side

LEAST_SHARED = 2_048  # paths; with fewer, the time goes on Python, which only one thread can run at a time
SAMPLES = {
    "PILOT": "a pilot",
    "LOWER": "the policy",
    "GAP": "the duality gap",
    "BIAS": "the time-stepping bias",
    "GREEKS": "the Greeks",
    "OUTCOMES": "the outcomes",
    "EXPOSURE": "the exposure",
}
"""What the display calls a sample, by the name of its purpose."""

Merge = Callable[[Tensor], Tensor]
"""Turns some summaries, stacked along a first axis, into one."""


class Rank(Protocol):
    """One of so many processes, with its device."""

    @property
    def device(self) -> torch.device: ...

    @property
    def rank(self) -> int: ...

    @property
    def ranks(self) -> int: ...


class _Merged(Metric):
    """A summary that is merged across chunks, and then across ranks."""

    full_state_update = False
    summary: Tensor

    def __init__(self, empty: Tensor, merge: Merge, distributed: bool) -> None:
        super().__init__(sync_on_compute=distributed)
        self._merge = merge
        self.add_state("summary", empty, dist_reduce_fx=merge)

    def update(self, summary: Tensor) -> None:
        self.summary = self._merge(torch.stack([self.summary, summary]))

    def compute(self) -> Tensor:
        return self.summary.clone()


def even_share(paths: int, most: int) -> int:
    """Return the even size, up to ``most``, that shares ``paths`` fairly between two cores, if that would pay."""
    if paths < max(0.55 * most, LEAST_SHARED) or most < 2:
        return most
    return min(2 * math.ceil(paths / math.ceil(paths / most / 2) / 4), most)


def over_chunks(
    summary_of: Callable[[int], Tensor], chunks: int, empty: Tensor, merge: Merge, here: Rank, purpose: str
) -> Tensor:
    """Return the merged summaries of the chunks with the numbers below ``chunks``, on the CPU. Every rank must call it.

    The ranks take turns, and a rank's chunks run side by side on its cores. ``empty`` is the summary of nothing.
    """
    metric = _Merged(empty, merge, distributed=here.ranks > 1).to(here.device)
    metric.update(metric.summary)  # a rank may have no chunk
    with without_tf32(), one_thread():
        ours = range(here.rank, chunks, here.ranks)
        progress = activity.begin(activity.Activity(f"valuing, {SAMPLES.get(purpose, 'a check')}", len(ours)))
        try:
            for summary in side_by_side(summary_of, ours, here.device):
                metric.update(summary)
                progress.done += 1
        except Exception:
            if here.ranks > 1:  # the other ranks are waiting for this one's share, and must fail with it
                metric.update(torch.full_like(metric.summary, math.nan))
                metric.compute()
            raise
    return metric.compute().view(empty.shape).cpu()
