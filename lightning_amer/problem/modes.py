"""Modes: what the decisions so far have made of a contract, and where each further action leads."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from lightning_amer.contracts.entitlement import Entitlement
from lightning_amer.contracts.modes_and_actions import CLOSED, Switching
from lightning_amer.contracts.modes_and_actions import Levels as Levels
from lightning_amer.kernel.stages import Action
from lightning_amer.problem.spans import Span, spans_of
from lightning_amer.runtime.constants import CPU

MANY_ACTIONS = 24  # with more, spans find the best one sooner than going through them does


class Modes:
    """What the networks and the recursions need to know of any contract's modes.

    Attributes:
        names: Those of the actions.
        count: The number of modes.
        today: The mode before any decision.
        several: Whether the contract goes on after a decision to act.
        levels, waits: The modes form a table of these sizes. The networks learn the step from a level to the next.
        most_takes: The most times that a path can act.
        must_act: Whether the terms can force an action that makes a loss.
        first_action_waits: Whether the first action is to do nothing, or as little as the terms allow.
    """

    names: Sequence[str]
    count: int
    today: int
    several: bool
    levels: int
    waits: int
    most_takes: int
    must_act: bool
    first_action_waits = True

    def first(self, paths: int, device: torch.device) -> Tensor | None:
        """Return each path's mode ``(paths,)`` today, or None if the first decision to act ends the contract."""
        return torch.full((paths,), self.today, device=device) if self.several else None

    def actions(self, date: int, device: torch.device = CPU) -> tuple[Action, ...]:
        """Return the actions on the exercise date with the index ``date``, without their rewards."""
        raise NotImplementedError


class Rights(Modes):
    """The pairs of a level and the exercise dates still to wait, numbered ``(level - 1) * waits + wait``.

    The two actions are to hold and to take. The level is the number of rights left. With none left the contract is over
    and worth nothing, so that needs no mode, and an option has just one. Ample rights cannot run out, so their level is
    one more than the takes that are still owed, and stays at 1 once none is. So a strip of Europeans has one mode too.

    Attributes:
        entitlement: The terms.
        are_ample: Whether there are more rights than takes that fit.
        spare: The highest level at which no take is owed.
        room: The most takes that fit from each exercise date on, and then a zero.
    """

    def __init__(self, entitlement: Entitlement, dates: Sequence[float]) -> None:
        self.entitlement, self.several = entitlement, entitlement.rights > 1
        self.names = "hold", "call" if entitlement.issuer else "exercise"
        self.are_ample, self.levels = entitlement.is_ample(dates), entitlement.levels(dates)
        self.spare, self.must_act = self.levels - entitlement.least, entitlement.least > 0
        self._waits, self.room = entitlement.waits(dates), entitlement.room(dates)
        self.waits, self.most_takes = max(self._waits) + 1, min(entitlement.rights, self.room[0])
        self.count, self.today = self.levels * self.waits, (self.levels - 1) * self.waits
        self._actions: dict[tuple[int, int, torch.device], tuple[Action, ...]] = {}

    def level(self, rights_left: Tensor) -> Tensor:
        """Return the level ``(...)`` of each count of rights left ``(...)``. For none it is that of one."""
        return (rights_left - (self.entitlement.rights - self.levels)).clamp(min=1)

    def actions(self, date: int, device: torch.device = CPU) -> tuple[Action, ...]:
        key = self._waits[date], min(self.spare + self.room[date + 1], self.levels), device
        if key not in self._actions:
            self._actions[key] = self._listed(*key)
        return self._actions[key]

    def _listed(self, next_wait: int, free: int, device: torch.device) -> tuple[Action, ...]:
        """Above the level ``free``, the takes that are owed would not fit after this date.

        A mode that can no longer reach the least take takes whenever it may, so every mode has an open choice.
        """
        modes = [(level, wait) for level in range(1, self.levels + 1) for wait in range(self.waits)]
        held = [(level - 1) * self.waits + max(wait - 1, 0) for level, wait in modes]
        last = next_wait if self.are_ample else self.count
        taken = [(level - 2) * self.waits + next_wait if level > 1 else last for level, _ in modes]
        taking = _action(self.names[1], taken if self.several else None, [wait > 0 for _, wait in modes], device)
        return (
            _action(
                self.names[0],
                held if self.waits > 1 else None,
                [level > free and not wait for level, wait in modes],
                device,
            ),
            taking._replace(may_end=True),
        )


class SwitchingModes(Modes):
    """Modes and actions that the contract has listed itself.

    Attributes:
        declared: What it says of them.
    """

    def __init__(self, declared: Switching) -> None:
        self.declared, self.today, self.most_takes = declared, declared.today, len(declared.leads_to)
        self.names = declared.actions
        self.count = self.levels = len(declared.modes)
        self.waits, self.several, self.must_act = 1, True, True
        self.first_action_waits = bool(declared.volumes)
        self._actions: dict[tuple[int, torch.device], tuple[Action, ...]] = {}
        self._spans: dict[tuple[int, torch.device], tuple[Span, ...]] = {}

    def actions(self, date: int, device: torch.device = CPU) -> tuple[Action, ...]:
        table = self.declared.leads_to[date]
        if (key := (id(table), device)) not in self._actions:  # most dates share one table
            rows = zip(self.names, table, strict=True)
            self._actions[key] = tuple(_action(name, row.clip(0), row == CLOSED, device) for name, row in rows)
        return self._actions[key]

    def spans(self, date: int, device: torch.device = CPU) -> tuple[Span, ...]:
        """Return a date's actions as spans, if they are so many that this pays and no mode's range has a hole."""
        table, volumes = self.declared.leads_to[date], self.declared.volumes
        if not (volumes and volumes.is_stock and len(table) > MANY_ACTIONS):
            return ()
        if (key := (id(table), device)) not in self._spans:
            self._spans[key] = spans_of(table, np.sign(volumes.of_actions), device)
        return self._spans[key]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_actions": {}, "_spans": {}}


def _action(name: str, leads_to: ArrayLike | None, forbidden: ArrayLike, device: torch.device) -> Action:
    penalty = np.where(forbidden, -math.inf, 0.0)[:, None]
    return Action(
        name,
        None if leads_to is None else torch.tensor(leads_to, device=device),
        torch.tensor(penalty, dtype=torch.float32, device=device) if penalty.any() else None,
    )
