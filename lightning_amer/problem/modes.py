"""Modes: what the decisions so far have made of a contract, and where each further action leads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.entitlement import Entitlement
from lightning_amer.contracts.modes_and_actions import CLOSED, Switching
from lightning_amer.contracts.modes_and_actions import Levels as Levels
from lightning_amer.runtime.constants import CPU


class Choice(NamedTuple):
    """Where one action leads from each mode, on one date. None stands for a case that needs no work."""

    leads_to: Tensor | None  # (modes,): the next mode. None means the same one, or the end if the action ``may_end``
    forbidden: Tensor | None  # (modes, 1): minus infinity where the action is not open, else zero
    may_end: bool = False  # whether it can lead to ``Modes.count``, where the contract is over and worth nothing


Transition = tuple[Choice, ...]
"""The choices on one date, one for each action."""

OPTIONAL_STOP = (Choice(None, None), Choice(None, None, may_end=True))
"""The choices of an option before maturity: to hold, and to exercise."""


class Modes:
    """What the networks and the recursions need to know of any contract's modes.

    Attributes:
        count: The number of modes.
        today: The mode before any decision.
        several: Whether the contract goes on after a decision to act.
        levels, waits: The modes form a table of these sizes. The networks learn the step from a level to the next.
        most_takes: The most times that a path can act.
        must_act: Whether the terms can force an action that makes a loss.
    """

    count: int
    today: int
    several: bool
    levels: int
    waits: int
    most_takes: int
    must_act: bool

    def transition(self, date: int, device: torch.device = CPU) -> Transition:
        """Return the choices on the exercise date with the index ``date``."""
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
        self.are_ample, self.levels = entitlement.is_ample(dates), entitlement.levels(dates)
        self.spare, self.must_act = self.levels - entitlement.least, entitlement.least > 0
        self._waits, self.room = entitlement.waits(dates), entitlement.room(dates)
        self.waits, self.most_takes = max(self._waits) + 1, min(entitlement.rights, self.room[0])
        self.count, self.today = self.levels * self.waits, (self.levels - 1) * self.waits
        self._transitions: dict[tuple[int, int, torch.device], Transition] = {}

    def level(self, rights_left: Tensor) -> Tensor:
        """Return the level ``(...)`` of each count of rights left ``(...)``. For none it is that of one."""
        return (rights_left - (self.entitlement.rights - self.levels)).clamp(min=1)

    def transition(self, date: int, device: torch.device = CPU) -> Transition:
        key = self._waits[date], min(self.spare + self.room[date + 1], self.levels), device
        if key not in self._transitions:
            self._transitions[key] = self._transition(*key)
        return self._transitions[key]

    def _transition(self, next_wait: int, free: int, device: torch.device) -> Transition:
        """Above the level ``free``, the takes that are owed would not fit after this date.

        A mode that can no longer reach the least take takes whenever it may, so every mode has an open choice.
        """
        modes = [(level, wait) for level in range(1, self.levels + 1) for wait in range(self.waits)]
        held = [(level - 1) * self.waits + max(wait - 1, 0) for level, wait in modes]
        last = next_wait if self.are_ample else self.count
        taken = [(level - 2) * self.waits + next_wait if level > 1 else last for level, _ in modes]
        return (
            _choice(held if self.waits > 1 else None, [level > free and not wait for level, wait in modes], device),
            _choice(taken if self.several else None, [wait > 0 for _, wait in modes], device)._replace(may_end=True),
        )


class SwitchingModes(Modes):
    """Modes and actions that the contract has listed itself.

    Attributes:
        declared: What it says of them.
    """

    def __init__(self, declared: Switching) -> None:
        self.declared, self.today, self.most_takes = declared, declared.today, len(declared.leads_to)
        self.count = self.levels = len(declared.modes)
        self.waits, self.several, self.must_act = 1, True, True
        self._transitions: dict[tuple[int, torch.device], Transition] = {}

    def transition(self, date: int, device: torch.device = CPU) -> Transition:
        table = self.declared.leads_to[date]
        if (key := (id(table), device)) not in self._transitions:  # most dates share one table
            self._transitions[key] = tuple(
                _choice(row.clip(0).tolist(), (row == CLOSED).tolist(), device) for row in table
            )
        return self._transitions[key]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_transitions": {}}


def _choice(leads_to: list[int] | None, forbidden: list[bool], device: torch.device) -> Choice:
    penalty = [[-math.inf if closed else 0.0] for closed in forbidden]
    return Choice(
        None if leads_to is None else torch.tensor(leads_to, device=device),
        torch.tensor(penalty, dtype=torch.float32, device=device) if any(forbidden) else None,
    )
