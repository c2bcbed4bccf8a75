"""Means by exercise date of what the policy does."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from lightning_amer.bounds.certified import Certified
from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.kernel.sampling import UNSEEN
from lightning_amer.kernel.walk import Source
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.valuing import follow
from lightning_amer.risk.measured import Measured
from lightning_amer.risk.perturbed_policies import Held, least_error_of_a_chance

ROWS = 6e6  # for the sample: about what the price's own takes in a brief run


def expected_take(certified: Certified, least: float = 0.0, unit: float = 1.0) -> dict[str, Any]:
    """Return the mean take on each date, and in all. Action ``k`` takes the ``least`` and ``k`` units more."""
    dates = certified.problem.grid.dates
    found = by_date(certified, lambda now: now.action, 1, is_flow=True).scaled(unit)
    (*value, total), (*error, total_error) = found.value.tolist(), found.error.tolist()
    entry = {"times": list(dates), "value": [least + each for each in value], "stderr": error}
    return {**entry, "total": {"value": len(dates) * least + total, "stderr": total_error}}


def by_date(
    certified: Certified, measure: Callable[[TimeSlice], Tensor | None], size: int, is_flow: bool = False
) -> Measured:
    """Return the means ``(dates * size,)`` of a ``measure (size, arrived)`` of the actions that are paid for.

    The errors include the policy's.
    A flow is followed by its total. A perturbed policy moves a flow both to a date and from it, so every change counts.
    """
    problem, certificate = certified.problem, certified.certificate
    dates, paths = len(problem.grid.dates), certified.paths_for(ROWS, certified.least_paths)
    held = Held(certified.solution, certificate.price, certificate.most_given_up, paths, certified.streams)

    def sample(policy: LearnedPolicy, count: int, source: Source) -> Tensor:
        found = torch.zeros(dates, size, count, dtype=torch.float32, device=policy.device)
        for now in follow(policy, count, source):
            if len(now.take) and (measured := measure(now)) is not None:
                taken = measured.view(size, -1)[:, now.take].float()
                found[problem.grid.date_at(now.step)].index_copy_(1, now.arrived[now.take], taken)
        return torch.cat([found.flatten(0, 1), found.sum(0)]) if is_flow else found.flatten(0, 1)

    if is_flow:
        found = held.means(sample, (dates + 1) * size, paths, paths // 8, held.wrong_share, dates=dates)
    else:
        found = held.means(sample, dates * size, paths, paths // 8, held.wrong_share)
    return found.widened(UNSEEN**0.5 / paths).at_least(least_error_of_a_chance(held.wrong_share))
