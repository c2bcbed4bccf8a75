"""Where a holder stands, as a saved model is told it: the rights left and any wait, a volume, or a mode."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor

from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import count_before, count_until
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.problem.modes import Levels, Rights, SwitchingModes
from lightning_amer.problem.problem import Problem

OFF_LEVEL = 1e-4  # of the spacing: a volume that was written with fewer digits is still that level


class Standings(NamedTuple):
    """The modes of a batch of states at one time. Every field is ``(states,)``."""

    mode: Tensor  # after this time, if nothing is taken now
    is_waiting: Tensor  # so that nothing may be taken now
    is_spent: Tensor  # no right is left
    is_possible: Tensor  # the contract's terms can still be kept, and the model has this mode
    may_hold: Tensor  # they can if nothing is taken now


class StandingColumns(abc.ABC):
    """The columns that follow a state's own. A contract with one right has none.

    Attributes:
        names: Those of the columns.
        today: Their values before any decision.
        volumes: What each action moves, if the contract moves any.
    """

    names: list[str]
    today: list[float]
    volumes: Sequence[float] = ()

    def require_valid(self, columns: Tensor) -> None:
        """Refuse ``columns (states, 0 to 2)`` that the contract's terms rule out."""
        for name, column in zip(self.names, columns.T, strict=True):
            wanted, bad = self._ruled_out(name, column)
            if bad.any():
                row = int(bad.nonzero()[0])
                raise InputError(name, f"state {row + 1} has {column[row]:g}; expected {wanted}.")

    @abc.abstractmethod
    def _ruled_out(self, name: str, column: Tensor) -> tuple[str, Tensor]:
        """Say what a column should hold, and tell ``(states,)`` where it does not."""

    @abc.abstractmethod
    def at(self, time: float, columns: Tensor) -> Standings:
        """Read ``columns (states, 1 or 2)`` that say where the holder stands before any decision at ``time``."""

    @abc.abstractmethod
    def following(self, columns: Tensor, action: Tensor, reached: Tensor, years: float) -> Tensor:
        """Return the ``columns`` so many ``years`` after an ``action (states,)`` that ``reached`` a mode ``(states,)``.

        The mode alone would not do, since it leaves out what cannot matter, such as rights that never run out.
        """


def standing_columns(problem: Problem, tolerance: float) -> StandingColumns:
    """Return those of a problem. A wait that ends within ``tolerance`` of a date leaves that date open."""
    modes, dates = problem.modes, problem.grid.dates
    if isinstance(modes, Rights):
        return _RightsLeft(modes, dates, tolerance)
    return _OwnMode(cast(SwitchingModes, modes), dates)


class _RightsLeft(StandingColumns):
    def __init__(self, rights: Rights, dates: Sequence[float], tolerance: float) -> None:
        self.rights, self.dates, self.tolerance = rights, dates, tolerance
        self.names = []
        if rights.several:
            self.names = ["rights_left", "wait"] if rights.entitlement.refraction else ["rights_left"]
        self.today = [rights.entitlement.rights, 0.0][: len(self.names)]

    def _ruled_out(self, name: str, column: Tensor) -> tuple[str, Tensor]:
        most, refraction = self.rights.entitlement.rights, self.rights.entitlement.refraction
        if name == "wait":
            wanted = f"years until the next take is allowed, from 0 to the refraction, {refraction:g}"
            return wanted, (column < 0) | (column > refraction + self.tolerance)
        return f"a whole number from 0 to {most:,}", (column < 0) | (column > most) | (column != column.round())

    def at(self, time: float, columns: Tensor) -> Standings:
        modes, dates = self.rights, self.dates
        left, wait = columns[:, 0].long(), columns[:, 1:].sum(1)
        following, is_waiting = count_until(dates, time), wait > self.tolerance
        closed = torch.searchsorted(wait.new_tensor(dates[following:]), time + wait - self.tolerance)
        room, level = left.new_tensor(modes.room), modes.level(left)
        room_if_held = room[following + closed]
        room_now = room_if_held.where(is_waiting, room[count_before(dates, time)])
        is_possible = (closed < modes.waits) & (level - modes.spare <= room_now)
        if modes.are_ample:  # the model knows nothing of rights that can run out
            is_possible &= left > room_now
        mode = (level - 1) * modes.waits + closed.clamp(max=modes.waits - 1)
        return Standings(mode, is_waiting, left == 0, is_possible, level - modes.spare <= room_if_held)

    def following(self, columns: Tensor, action: Tensor, reached: Tensor, years: float) -> Tensor:
        wait = columns[:, 1:].masked_fill(action[:, None] > 0, self.rights.entitlement.refraction) - years
        return torch.cat([columns[:, :1] - action[:, None], wait.where(reached[:, None] % self.rights.waits > 0, 0)], 1)


class _OwnMode(StandingColumns):
    """One column, which holds a volume, or else the place of the mode, from 0."""

    def __init__(self, modes: SwitchingModes, dates: Sequence[float]) -> None:
        self.declared, self.dates, self.levels = modes.declared, dates, Levels("mode", 0.0, 1.0)
        if volumes := modes.declared.volumes:
            self.levels, self.volumes = volumes.levels, list(volumes.of_actions)
        self.names, self.today = [self.levels.name], [self.levels.first + modes.today * self.levels.spacing]

    def _ruled_out(self, name: str, column: Tensor) -> tuple[str, Tensor]:
        levels, modes = self.levels, self.declared.modes
        if levels.per_date or levels.is_open_ended:  # which volumes can arise then depends on the date
            return "a volume of 0 or more", column < 0
        if self.volumes:
            low, high = sorted([levels.first, levels.first + (len(modes) - 1) * levels.spacing])
            wanted = f"a volume from {low + 0.0:,.10g} to {high:,.10g}, in steps of {abs(levels.spacing):,.10g}"
        else:
            wanted = ", ".join(f"{k} for {mode!r}" for k, mode in enumerate(modes[:8]))
            wanted += ", and so on" if modes[8:] else ""
        place = (column - levels.first) / levels.spacing
        nearest = place.round()
        return wanted, ((place - nearest).abs() >= OFF_LEVEL) | (nearest < 0) | (nearest >= len(modes))

    def at(self, time: float, columns: Tensor) -> Standings:
        levels, declared = self.levels, self.declared
        done = count_before(self.dates, time)
        place = (columns[:, 0] - levels.first - done * levels.per_date) / levels.spacing
        place = place.clamp(min=0) if levels.is_open_ended else place
        mode = place.round().long().clamp(0, len(declared.modes) - 1)
        can_keep_terms = torch.tensor(declared.is_possible[done]).to(mode.device)[mode]
        is_possible = ((place - mode).abs() < OFF_LEVEL) & can_keep_terms
        may_stay = torch.ones_like(is_possible)
        if self.dates[done] < time + SAME_TIME:
            may_stay = (mode.new_tensor(declared.leads_to[done])[:, mode] == mode).any(0)
        never = torch.zeros_like(is_possible)
        return Standings(mode, never, never, is_possible, may_stay)

    def following(self, columns: Tensor, action: Tensor, reached: Tensor, years: float) -> Tensor:
        if not self.volumes:
            return reached[:, None].to(columns)
        # Rounding lets a full store compare as equal to its capacity.
        return (columns + columns.new_tensor(self.volumes)[action, None]).round(decimals=9)
