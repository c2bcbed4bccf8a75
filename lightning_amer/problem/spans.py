"""Choosing among hundreds of actions at once, where each moves some modes up or down and pays in proportion.

Moving from mode i up to j is worth ``after[j] + (j - i) * reward``. Only ``after[j] + j * reward`` depends on the
choice, so the best move is the largest of these over a range of j. The largest over every range whose length is a power
of two takes one pass for each power, and two such ranges cover any other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lightning_amer.contracts.modes_and_actions import CLOSED
from lightning_amer.kernel.decisions import best_choice, best_worth, chosen_worth, worths
from lightning_amer.kernel.stages import Turn


class Span(NamedTuple):
    """The moves that are open in one direction. Each mode has a range, which for any that has none is empty."""

    sign: int  # 1 for up, and -1 for down
    first_action: int  # the index of the action that moves by one mode. Those that move further follow it
    ranges: tuple[tuple[Tensor, Tensor, Tensor], ...]  # for each power: some modes, and their two ranges' starts

    @classmethod
    def of(cls, sign: int, first_action: int, lowest: Tensor, highest: Tensor) -> Span:
        """Return that in which each mode can reach those from ``lowest (modes,)`` to ``highest``."""
        lengths, ranges = highest - lowest + 1, []
        for power in range(int(lengths.max().clamp(min=0)).bit_length()):
            modes = (lengths >> power == 1).nonzero()[:, 0]
            ranges.append((modes, lowest[modes], highest[modes] - 2**power + 1))
        return cls(sign, first_action, tuple(ranges))

    def best(self, after: Tensor, reward: Tensor, with_action: bool) -> tuple[Tensor, Tensor]:
        """Return the best move's worth ``(modes, paths)``, given the ``reward (paths,)`` of a move by one mode.

        Its index among the actions comes with it, if that is wanted.
        """
        modes = torch.arange(len(after), device=after.device, dtype=torch.int16)[:, None]
        offset = self.sign * modes * reward.to(after)
        largest, place = after + offset, modes.expand_as(after)
        worth, chosen = torch.full_like(largest, -torch.inf), torch.zeros_like(place)
        for power, (rows, first, second) in enumerate(self.ranges):
            if half := 2**power // 2:
                if with_action:
                    place = place[half:].where(largest[half:] > largest[:-half], place[:-half])
                largest = torch.maximum(largest[:-half], largest[half:])
            left, right = largest[first], largest[second]
            worth[rows] = torch.maximum(left, right)
            if with_action:
                chosen[rows] = place[second].where(right > left, place[first])
        return worth.sub_(offset), self.first_action - 1 + self.sign * (chosen - modes)


def spans_of(table: np.ndarray, directions: np.ndarray, device: torch.device) -> tuple[Span, ...]:
    """Return the spans of a ``table (actions, modes)`` of next modes, or none if it cannot be written so."""
    spans = []
    for sign in (sign for sign in (1, -1) if sign in directions):
        reached = table[directions == sign]
        is_open = reached != CLOSED
        lowest, highest = np.where(is_open, reached, table.shape[1]).min(0), reached.max(0)
        if (is_open.sum(0) != (highest - lowest + 1).clip(0)).any():
            return ()
        ends = (torch.tensor(each, device=device) for each in (lowest, highest))
        spans.append(Span.of(sign, int((directions == sign).argmax()), *ends))
    return tuple(spans)


class SpannedTurn(Turn):
    """A turn whose actions, but for the first, are those of its ``spans``."""

    spans: tuple[Span, ...]

    def best(self, after: Tensor, with_action: bool) -> tuple[Tensor, Tensor]:
        """Return the best action's worth ``(modes, paths)``, and if it is wanted, its index."""
        best = next(worths(self, after))
        chosen = torch.zeros_like(best, dtype=torch.int16)
        for span in self.spans:
            worth, action = span.best(after, self.rewards[span.first_action], with_action)
            chosen = action.where(worth > best, chosen) if with_action else chosen
            best = torch.maximum(best, worth)
        return best, chosen

    @property
    def rewards(self) -> list[Tensor]:
        """What each action pays, ``(paths,)``."""
        return [action.reward for action in self.actions if action.reward is not None]


def with_spans(turn: Turn, spans: tuple[Span, ...]) -> Turn:
    """Return a turn on which the kernel's decisions go by these spans, if there are any."""
    if not spans:
        return turn
    spanned = SpannedTurn(*turn)
    spanned.spans = spans
    return spanned


@best_worth.register
def _best_worth(turn: SpannedTurn, after: Tensor) -> Tensor:
    return turn.best(after, with_action=False)[0]


@best_choice.register
def _best_choice(turn: SpannedTurn, after: Tensor) -> Tensor:
    return turn.best(after, with_action=True)[1]


@chosen_worth.register
def _chosen_worth(turn: SpannedTurn, after: Tensor, chosen: Tensor) -> Tensor:
    modes, chosen = torch.arange(len(after), device=after.device), chosen.long()
    following = torch.stack([action.next_mode(modes) for action in turn.actions], 1).gather(1, chosen)
    return after.gather(0, following) + torch.stack(turn.rewards).gather(0, chosen)
