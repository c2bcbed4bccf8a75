"""The cash from a contract that decides many times. What was done shows in the rights or the volume that are left."""

from __future__ import annotations

from collections.abc import Callable

import torch

from lightning_amer.contracts.bound_contract import BoundContract
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.modes_and_actions import CLOSED, Switching
from lightning_amer.inputs.errors import MissingFixing
from lightning_amer.inputs.times import count_before
from lightning_amer.results.result import Result


def taken(earlier: BoundContract, today: Callable[[], BoundContract] | None, life: Life, result: Result) -> float:
    """Return what the decisions between two runs have paid. ``today`` binds the later contract, unless it has ended."""
    if not earlier.acts_many_times:
        return 0.0
    times = earlier.exercise.times
    due = times[: count_before(times, life.prices.elapsed)]
    if not due:
        return 0.0
    if not earlier.exercise.maturity:
        return result.price / (result.currency["exchange_rate"] if result.currency else 1.0)
    unknown = MissingFixing("payoff", "the two runs do not show what was taken on each date between them.")
    if today is None:
        raise unknown
    later = today()
    before, now = earlier.timetable.switching, later.timetable.switching
    actions = _moves(before, now, len(due)) if before and now else _takes(earlier, later, len(due))
    if not actions:
        raise unknown
    memory = torch.tensor([[*life.memory.values()]], dtype=torch.float64)
    if memory.numel() and any(action is not None for action in actions):  # it has seen today's prices too
        raise unknown
    paid = 0.0
    for time, action in zip(due, actions, strict=True):
        if action is not None:
            method = "on_actions" if before else "on_exercise"
            paid += earlier.ask(method, (life.prices.spots(time),), memory, time).flatten()[action].item()
    return paid


def _takes(earlier: BoundContract, later: BoundContract, dates: int) -> list[int | None]:
    """Return 0 for each date on which a right was used, and None for any other; or no list if that is unknown."""
    used = earlier.entitlement.rights - later.entitlement.rights
    return [0 if used else None] * dates if used in (0, dates) else []


def _moves(before: Switching, now: Switching, dates: int) -> list[int | None]:
    """Return the index of the action on each date, with None for one that pays nothing; or no list if it is unknown."""
    if before.volumes and now.volumes:
        moved = _level(now) - _level(before)
        volumes = before.volumes.of_actions
        fitting = [k for k, volume in enumerate(volumes) if abs(dates * volume - moved) < 1e-6 * before.volumes.unit]
        is_sure = dates == 1 or not moved or moved in (dates * min(volumes), dates * max(volumes))
        return [fitting[0] if moved else None] * dates if fitting and is_sure else []
    reached = before.leads_to[0][:, before.today]
    fitting = [k for k, mode in enumerate(reached) if mode != CLOSED and before.modes[mode] == now.modes[now.today]]
    return [*fitting] if dates == len(fitting) == 1 else []


def _level(switching: Switching) -> float:
    assert switching.volumes
    return switching.volumes.levels.first + switching.volumes.levels.spacing * switching.today
