"""What can be paid and decided at one grid time: the one description of every contract's decisions.

Every amount is discounted along today's curve. It also has the sign of whoever decides first, who therefore maximises.
A mode is what earlier decisions have made of the contract, such as the rights left. One past the last mode is the end.
"""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor


class Action(NamedTuple):
    """One thing that a party may do. None stands for a case that needs no work."""

    name: str
    leads_to: Tensor | None = None  # (modes,): the next mode. None means the same one, or the end if it ``may_end``
    forbidden: Tensor | None = None  # (modes, 1): minus infinity where the action is not open, and else zero
    may_end: bool = False  # whether it can lead to the end, after which nothing is paid
    reward: Tensor | None = None  # (paths,): what is paid for it

    def next_mode(self, mode: Tensor) -> Tensor:
        """Return where it leads from each ``mode (..., paths)``."""
        if self.leads_to is not None:
            return self.leads_to[mode]
        return mode + 1 if self.may_end else mode  # without a table there is one mode, and the next is the end


class Turn(NamedTuple):
    """One party's choice among some actions."""

    party: str  # holder or issuer
    actions: tuple[Action, ...]
    sign: int = 1  # 1 for the party that maximises the amounts, and -1 for an opponent, who minimises them


class Stage(NamedTuple):
    """One grid time on some paths, in the order in which things happen. A part that is absent costs nothing.

    An option has one turn, to hold or to exercise. In a game the issuer has a second, which counts only if the holder
    takes the first action: so the holder has the last word.
    """

    recovery: Tensor | None = None  # (paths,): the mean of what a default in the step before would have paid
    cash: Tensor | None = None  # (paths,): what is paid whatever is decided
    ends: Tensor | None = None  # (paths,): whether the contract stops by itself, before any decision
    turns: tuple[Turn, ...] = ()
    final: Tensor | None = None  # (modes, paths): at maturity, what each mode is worth after the decision
    discount: Tensor | None = None  # (paths,): the next step's discount factor, over that of today's curve

    @property
    def flow(self) -> Tensor | None:
        """All that counts ``(paths,)`` whatever is decided."""
        if self.cash is None or self.recovery is None:
            return self.recovery if self.cash is None else self.cash
        return self.cash + self.recovery

    @property
    def actions(self) -> list[Action]:
        """All that can come of the turns: the first party's actions, and then any opponent's but doing nothing."""
        return [action for number, turn in enumerate(self.turns) for action in turn.actions[min(number, 1) :]]

    @property
    def rewards(self) -> list[Tensor]:
        """What each of the actions that pay does pay, ``(paths,)``."""
        return [action.reward for action in self.actions if action.reward is not None]

    @property
    def amounts(self) -> list[Tensor]:
        """Those rewards, and any final value of each mode."""
        return [*self.rewards, *(() if self.final is None else self.final)]

    def is_paid(self, action: Tensor) -> Tensor:
        """Tell whether the ``action (..., paths)`` with an index among ``actions`` has a reward, on a living path."""
        is_paid = action.bool() if self.actions[0].reward is None else torch.ones_like(action, dtype=torch.bool)
        return is_paid if self.ends is None else is_paid & ~self.ends

    def reward(self, action: Tensor, reached: Tensor | None = None) -> Tensor:
        """Return what is paid for an ``action (paths,)`` with a reward, and at maturity for the mode ``reached``."""
        rewards = self.rewards
        first = len(self.actions) - len(rewards)
        paid = rewards[0] if len(rewards) == 1 else torch.stack(rewards).gather(0, action.long()[None] - first)[0]
        return paid if self.final is None else paid + in_mode(self.final, reached)

    def outcome(self, action: Tensor, mode: Tensor | None, modes: int) -> tuple[Tensor, Tensor | None]:
        """Return whether the contract is over after an ``action``, and the next ``mode``. All are ``(..., paths)``.

        A contract with one right needs no modes, since any action but the first ends it.
        """
        if mode is None:
            is_over = action.bool()
        else:
            first, *others = self.actions
            following = first.next_mode(mode)
            for number, other in enumerate(others, start=1):
                following = other.next_mode(mode).where(action == number, following)
            is_over, mode = following == modes, following
        return is_over if self.ends is None else is_over | self.ends, mode

    def settled(self, decided: Tensor) -> Tensor:
        """Return the value ``(modes, paths)`` on arrival: the flow, plus ``decided`` unless the contract ends."""
        if self.ends is not None:
            decided = decided.masked_fill(self.ends, 0)
        return decided if (flow := self.flow) is None else decided + flow

    def discounted(self, following: Tensor) -> Tensor:
        """Return what a value ``(..., paths)`` at the end of the next step is worth at its start."""
        return following if self.discount is None else self.discount * following


def in_mode(values: Tensor, mode: Tensor | None) -> Tensor:
    """Return each path's entry ``(paths,)`` of ``values (modes, paths)``, given its ``mode (paths,)``."""
    return values[0] if mode is None else values.gather(0, mode[None])[0]
