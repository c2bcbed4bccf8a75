"""Choosing among hundreds of actions at once, where each moves some modes up or down and pays in proportion.

Moving from mode i up to j is worth ``after[j] + (j - i) * reward``. Only ``after[j] + j * reward`` depends on the
choice, so the best move is the largest of these over a range of j. The largest over every range whose length is a power
of two takes one pass for each power, and two such ranges cover any other.
"""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor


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
