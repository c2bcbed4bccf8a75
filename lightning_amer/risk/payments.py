"""What a contract is expected to pay on each of its dates, under the policy."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from lightning_amer.bounds.certified import Certified
from lightning_amer.kernel.sampling import UNSEEN
from lightning_amer.kernel.walk import PathSums, Source
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.valuing import follow
from lightning_amer.risk.perturbed_policies import Held

ROWS, LEAST_PATHS = 3e5, 4_096  # the sample: a few percent of a run


def expected_payments(certified: Certified, dates: list[dict[str, Any]]) -> dict[str, Any] | str | None:
    """Return the ``timetable`` entry of a result, given the ``dates`` that the contract lists."""
    problem, certificate = certified.problem, certified.certificate
    if not problem.steps or problem.timetable.repayment:
        return None
    if problem.driver:
        return "the mean of a date's payments is not known under a driver"
    if certified.rare_paths_matter:
        return "the mean of a date's payments is not known from so few paths"
    rows = {problem.grid.step_at(date["time"]): row for row, date in enumerate(dates)}

    def by_date(policy: LearnedPolicy, count: int, source: Source) -> Tensor:
        found, sums = (
            torch.zeros(len(dates), count, dtype=torch.float64, device=policy.device),
            PathSums(count, policy.device),
        )
        for now in follow(policy, count, source):
            before = sums.total.clone()
            sums.collect(now, problem, now.state)
            if now.step in rows:
                found[rows[now.step]] = problem.side * (sums.total - before) - (
                    0 if now.step else problem.rewards.owed_today
                )
        return found

    paths = certified.paths_for(ROWS, LEAST_PATHS)
    held = Held(
        certified.solution, problem.side * certificate.price, certificate.most_given_up, paths, certified.streams
    )
    measured = held.means(by_date, len(dates), paths, paths // 8, held.wrong_share)
    value, error = measured.widened(certificate.bias_share * measured.value)
    error = error.hypot(UNSEEN * value.abs().max() / paths)  # for a payment that no path has met
    discounts = value.new_tensor([problem.simulator.discount(date["time"]) for date in dates])
    return {
        "times": [date["time"] for date in dates],
        **{key: [date[key] for date in dates] for key in ("fixings", "events", "paid")},
        "expected_payment": {"value": (value / discounts).tolist(), "stderr": (error / discounts).tolist()},
        "present_value": {"value": value.tolist(), "stderr": error.tolist()},
    }
