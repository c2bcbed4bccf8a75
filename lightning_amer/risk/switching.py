"""What a contract with modes and actions of its own reports: where its policy goes, and what to do today."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from lightning_amer.bounds.certified import Certified
from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.kernel.sampling import UNSEEN
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.valuing import (
    follow,
    learned_actions,
)
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.measured import Measured
from lightning_amer.risk.perturbed_policies import Held, least_error_of_a_chance

ROWS = 6e6  # for the sample: about what the price's own takes in a brief run
MOST_MODES = 16  # whose chances are given


def switching_entries(problem: Problem) -> dict[str, Callable[[Certified], Any]]:
    """Return what computes each entry of a result that applies. It may give a text: the reason why there is none."""
    if not (switching := problem.terms.switching) or not problem.steps:
        return {}
    if switching.volumes is None:
        return {"mode_chances": mode_chances}
    return (
        {"expected_inventory": expected_inventory} if switching.volumes.is_stock else {"expected_take": expected_volume}
    )


def volumes_entry(problem: Problem) -> dict[str, Any] | None:
    """Return the unit in which the volumes move, and whether any had to be rounded to it."""
    volumes = problem.terms.switching and problem.terms.switching.volumes
    return {"unit": volumes.unit, "rounded": volumes.are_rounded} if volumes else None


def nomination(certified: Certified) -> dict[str, Any] | None:
    """Return the action to take, if today is an exercise date.

    The lower bound is the value of a policy that begins with it. So it gives up no more than the interval's width.
    """
    solution, problem = certified.solution, certified.problem
    if not (switching := problem.terms.switching) or not problem.grid.exercisable[0]:
        return None
    action = int(learned_actions(solution, problem.start(1, solution.device), 0)[problem.modes.today])
    volume = switching.volumes.of_actions[action] if switching.volumes else None
    return {"action": switching.actions[action], "volume": volume, "most_lost": certified.certificate.width}


def expected_inventory(certified: Certified) -> dict[str, list[float]]:
    """Return the mean inventory after each date's decision."""
    switching = certified.problem.terms.switching
    assert switching and switching.volumes
    first, spacing = switching.volumes.levels.first, switching.volumes.levels.spacing
    value, error = by_date(certified, lambda now: now.reached, 1)
    times = list(certified.problem.grid.dates)
    return {"times": times, "value": (first + spacing * value).tolist(), "stderr": (spacing * error).tolist()}


def expected_volume(certified: Certified) -> dict[str, Any]:
    """Return the mean volume on each date, and in all."""
    switching = certified.problem.terms.switching
    assert switching and switching.volumes
    least, unit, dates = switching.volumes.of_actions[0], switching.volumes.unit, certified.problem.grid.dates
    found = by_date(certified, lambda now: now.action, 1, is_flow=True)  # each action is one unit more than the last
    (*value, total), (*error, total_error) = ((unit * part).tolist() for part in found)
    entry = {"times": list(dates), "value": [least + each for each in value], "stderr": error}
    return {**entry, "total": {"value": len(dates) * least + total, "stderr": total_error}}


def mode_chances(certified: Certified) -> dict[str, Any] | str:
    """Return the chance of being in each mode after each date's decision."""
    problem, count = certified.problem, certified.problem.modes.count
    assert problem.terms.switching
    if count > MOST_MODES:
        return f"they are given for up to {MOST_MODES} modes"

    def is_in_each(now: TimeSlice) -> Tensor:
        assert now.reached is not None
        return torch.arange(count, device=now.take.device)[:, None] == now.reached

    value, error = (part.view(-1, count).T.tolist() for part in by_date(certified, is_in_each, count))
    return {
        "times": list(problem.grid.dates),
        "modes": list(problem.terms.switching.modes),
        "value": value,
        "stderr": error,
    }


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

    def sample(policy: LearnedPolicy, count: int, generator: torch.Generator) -> Tensor:
        found = torch.zeros(dates, size, count, dtype=torch.float32, device=policy.device)
        for now in follow(policy, count, lambda step, alive: problem.draw(step, count, generator)[alive]):
            if len(now.take) and (measured := measure(now)) is not None:
                taken = measured.view(size, -1)[:, now.take].float()
                found[problem.grid.date_at(now.step)].index_copy_(1, now.arrived[now.take], taken)
        return torch.cat([found.flatten(0, 1), found.sum(0)]) if is_flow else found.flatten(0, 1)

    if is_flow:
        found = held.means(sample, (dates + 1) * size, paths, paths // 8, held.wrong_share, dates=dates)
    else:
        found = held.means(sample, dates * size, paths, paths // 8, held.wrong_share)
    return found.widened(UNSEEN**0.5 / paths).at_least(least_error_of_a_chance(held.wrong_share))
