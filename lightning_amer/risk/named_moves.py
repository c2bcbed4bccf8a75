"""Which moves of the market a contract's Greeks need, and how the slopes along them become those Greeks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from lightning_amer.problem.problem import Ladder, MarketMove, Problem
from lightning_amer.risk.measured import Found, Measured
from lightning_amer.risk.moved_markets import Slopes

MOST_ASSETS, MOST_ENTRIES = 16, 128  # each entry is a moved market of its own, so more would take longer than the price


class NamedMoves:
    """The moves behind some of a problem's Greeks: the ``factors``, by the name of the Greek, and some ``ladders``.

    Attributes:
        entries: The moves of each ladder that has any. One that the contract cannot feel has no leverage.
        reasons: Why a ladder cannot be measured, by the name of its Greek.
    """

    def __init__(self, problem: Problem, factors: Mapping[str, MarketMove], ladders: Sequence[Ladder] = ()) -> None:
        self.factors = factors
        self.entries: dict[Ladder, list[MarketMove]] = {}
        self.reasons: dict[str, str] = {}
        for ladder in ladders:
            if isinstance(moves := _moves(problem, ladder), str):
                self.reasons[ladder.greek] = moves
                continue
            self.entries[ladder] = moves
            if (count := len(self.felt(ladder))) > MOST_ENTRIES:
                what = "points of the curve" if ladder.is_curve else "quotes"
                self.reasons[ladder.greek] = f"the contract feels {count:,} {what}, and the limit is {MOST_ENTRIES}"

    @property
    def ladders(self) -> list[Ladder]:
        """Those that can be measured."""
        return [ladder for ladder in self.entries if ladder.greek not in self.reasons]

    def labels(self) -> dict[str, list[str]]:
        """Return the labels of the entries, by the name of the Greek. A curve has its own even if it is withheld."""
        shown = [ladder for ladder in self.entries if ladder.is_curve or ladder in self.ladders]
        return {ladder.greek: [move.label for move in self.entries[ladder]] for ladder in shown}

    def felt(self, ladder: Ladder) -> list[MarketMove]:
        """Return the moves of a ladder that can change the contract's value."""
        return [move for move in self.entries[ladder] if move.leverage]

    def is_felt(self, ladder: Ladder) -> Tensor:
        """Tell ``(entries,)`` which those are."""
        return torch.tensor([bool(move.leverage) for move in self.entries[ladder]])

    def moves(self, but_for: Sequence[Ladder] = ()) -> list[MarketMove]:
        """Return all that must be measured, ``but_for`` some ladders that are found in another way."""
        wanted = [ladder for ladder in self.ladders if ladder not in but_for]
        felt = (move for move in self.factors.values() if move.leverage)
        return [*felt, *(move for ladder in wanted for move in self.felt(ladder))]

    def greeks(self, slopes: Slopes, but_for: Sequence[Ladder] = ()) -> Found:
        """Return each Greek, or the reason for its absence, given the ``slopes`` along the :meth:`moves`."""
        found: Found = {greek: joined([move], slopes) for greek, move in self.factors.items()}
        for ladder in self.ladders:
            if ladder not in but_for:
                found[ladder.greek] = joined(self.entries[ladder], slopes)
                if isinstance(found[ladder.greek], str) and not ladder.is_curve:
                    found[ladder.greek] = "the model cannot be moved along each of its entries"
        return found | self.reasons


def joined(moves: Sequence[MarketMove], slopes: Slopes) -> Measured | str:
    """Return one Greek ``(moves,)``, or the first reason why an entry is missing. One that is not felt is zero."""
    found = Measured.zeros(len(moves))
    for k, move in enumerate(moves):
        if move.leverage:
            if isinstance(slope := slopes[move], str):
                return slope
            found.value[k], found.error[k] = torch.cat(slope)
    return found


def _moves(problem: Problem, ladder: Ladder) -> list[MarketMove] | str:
    if problem.assets > MOST_ASSETS and not ladder.is_curve:
        return f"it is given for up to {MOST_ASSETS} assets"
    moves = ladder.moves(problem.simulator.horizon)
    if isinstance(moves, str) or not ladder.point_at:
        return moves
    felt = set(map(ladder.point_at, (*problem.times, *problem.timetable.fixings)))
    return [move if point in felt else move._replace(leverage=0.0) for point, move in enumerate(moves)]
