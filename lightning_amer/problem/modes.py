"""Modes: what the decisions so far have left of the right to exercise."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.exercise import Entitlement
from lightning_amer.inputs.constants import CPU
from lightning_amer.inputs.values import SAME_TIME


class Choice(NamedTuple):
    """Where holding, or taking, leads from each mode on one date. None stands for a case that needs no work."""

    leads_to: Tensor | None  # (modes,): the next mode, or ``Modes.count`` once no right is left
    forbidden: Tensor | None  # (modes, 1): minus infinity where the choice is not open, else zero


class Transition(NamedTuple):
    """The two choices on one date. A ``leads_to`` of None means the same mode for hold, and no right left for take."""

    hold: Choice
    take: Choice


OPTIONAL_STOP = Transition(Choice(None, None), Choice(None, None))
"""The choices of an option before maturity."""


class Modes:
    """The pairs of rights left and exercise dates still to wait, numbered ``(rights left - 1) * waits + wait``.

    With no right left the contract is over and worth nothing, so that needs no mode. An option has just one.

    Attributes:
        rights: How many rights there are today.
        waits: How many lengths of wait there can be, none included.
        count: The number of modes.
        today: The mode before any decision.
    """

    def __init__(self, entitlement: Entitlement, dates: Sequence[float]) -> None:
        self.rights, self._spare = entitlement.rights, entitlement.rights - entitlement.least
        self._reopens = [  # the first date that is open after a take on each
            max(bisect.bisect(dates, date + entitlement.refraction - SAME_TIME), i + 1) for i, date in enumerate(dates)
        ]
        self.waits = max(reopens - i for i, reopens in enumerate(self._reopens)) if self.rights > 1 else 1
        self.count, self.today = self.rights * self.waits, (self.rights - 1) * self.waits
        self._room = [0] * (len(dates) + 1)  # the most takes that fit from each date on
        for i in reversed(range(len(dates))):
            self._room[i] = 1 + self._room[self._reopens[i]]
        self._transitions: dict[tuple[int, torch.device], Transition] = {}

    def transition(self, date: int, device: torch.device = CPU) -> Transition:
        """Return the choices on the exercise date with the index ``date``."""
        if (date, device) not in self._transitions:
            self._transitions[date, device] = self._transition(date, device)
        return self._transitions[date, device]

    def _transition(self, date: int, device: torch.device) -> Transition:
        """A mode that can no longer reach the least take takes whenever it may, so every mode has an open choice."""
        modes = [(left, wait) for left in range(1, self.rights + 1) for wait in range(self.waits)]
        next_wait = self._reopens[date] - date - 1
        held = [(left - 1) * self.waits + max(wait - 1, 0) for left, wait in modes]
        taken = [(left - 2) * self.waits + next_wait if left > 1 else self.count for left, _ in modes]
        must_take = [not wait and left - self._spare > self._room[date + 1] for left, wait in modes]

        def choice(leads_to: list[int] | None, forbidden: list[bool]) -> Choice:
            penalty = [[-math.inf if closed else 0.0] for closed in forbidden]
            return Choice(
                None if leads_to is None else torch.tensor(leads_to, device=device),
                torch.tensor(penalty, dtype=torch.float32, device=device) if any(forbidden) else None,
            )

        return Transition(
            hold=choice(held if self.waits > 1 else None, must_take),
            take=choice(taken if self.rights > 1 else None, [wait > 0 for _, wait in modes]),
        )
