"""What a contract with modes and actions of its own reports: where its policy goes, and what to do today."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from lightning_amer.bounds.certified import Certified
from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.networks.valuing import learned_actions
from lightning_amer.problem.problem import Switching
from lightning_amer.risk.by_date import by_date, expected_take

MOST_MODES = 16  # whose chances are given


def volumes(_: Certified, switching: Switching) -> dict[str, Any] | None:
    """Return the unit in which the volumes move, and whether any had to be rounded to it."""
    return {"unit": switching.volumes.unit, "rounded": switching.volumes.are_rounded} if switching.volumes else None


def nomination(certified: Certified, switching: Switching) -> dict[str, Any] | None:
    """Return the action to take, if today is an exercise date.

    The lower bound is the value of a policy that begins with it. So it gives up no more than the interval's width.
    """
    solution, problem = certified.solution, certified.problem
    if not problem.grid.exercisable[0]:
        return None
    action = int(learned_actions(solution, problem.start(1, solution.device), 0)[problem.modes.today])
    volume = switching.volumes.of_actions[action] if switching.volumes else None
    return {"action": switching.actions[action], "volume": volume, "most_lost": certified.certificate.width}


def expected_inventory(certified: Certified, switching: Switching) -> dict[str, list[float]] | None:
    """Return the mean inventory after each date's decision, if the volumes are held in store."""
    if not (certified.problem.steps and switching.volumes and switching.volumes.is_stock):
        return None
    first, spacing = switching.volumes.levels.first, switching.volumes.levels.spacing
    value, error = by_date(certified, lambda now: now.reached, 1)
    times = list(certified.problem.grid.dates)
    return {"times": times, "value": (first + spacing * value).tolist(), "stderr": (spacing * error).tolist()}


def expected_volume(certified: Certified, switching: Switching) -> dict[str, Any] | None:
    """Return the mean volume on each date, and in all, if the volumes are not held in store."""
    if not (certified.problem.steps and switching.volumes) or switching.volumes.is_stock:
        return None
    return expected_take(certified, switching.volumes.of_actions[0], switching.volumes.unit)


def mode_chances(certified: Certified, switching: Switching) -> dict[str, Any] | str | None:
    """Return the chance of being in each mode after each date's decision, unless the modes are volumes."""
    problem, count = certified.problem, len(switching.modes)
    if switching.volumes or not problem.steps:
        return None
    if count > MOST_MODES:
        return f"they are given for up to {MOST_MODES} modes"

    def is_in_each(now: TimeSlice) -> Tensor:
        assert now.reached is not None
        return torch.arange(count, device=now.take.device)[:, None] == now.reached

    value, error = (part.view(-1, count).T.tolist() for part in by_date(certified, is_in_each, count))
    return {"times": list(problem.grid.dates), "modes": list(switching.modes), "value": value, "stderr": error}
