"""Where a holder stands, as a saved model is told it: the rights left and any wait, a volume, or a mode."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.problem.modes import Levels, Rights, SwitchingModes
from lightning_amer.problem.problem import Problem

OFF_LEVEL = 1e-4  # of the spacing: a volume that was written with fewer digits is still that level


def standing_columns(problem: Problem) -> list[str]:
    """Return the names of the columns that follow the state's."""
    modes = problem.modes
    if isinstance(modes, Rights):
        return ["rights_left", "wait"][: modes.several and 1 + bool(modes.entitlement.refraction)]
    return [_levels(problem).name]


def _levels(problem: Problem) -> Levels:
    """Return what the column of a contract's own modes holds: a volume, or else the place of the mode, from 0."""
    volumes = problem.terms.switching and problem.terms.switching.volumes
    return volumes.levels if volumes else Levels("mode", 0.0, 1.0)


class Record:
    """Follows what some paths' decisions have left, as the columns that :func:`standing_columns` names.

    A mode says only what matters to the best policy. Somebody else's rule may also go by rights that cannot run out.
    """

    def __init__(self, problem: Problem, paths: int, device: torch.device) -> None:
        self._problem, modes = problem, problem.modes
        volumes = problem.terms.switching and problem.terms.switching.volumes
        self._moves: Sequence[float] | None = None  # what each action adds to the first column, if that is no mode
        first = 0.0
        if isinstance(modes, Rights):
            first, self._moves = modes.entitlement.rights, (0, -1)
        elif volumes:
            first, self._moves = volumes.levels.first + modes.today * volumes.levels.spacing, volumes.of_actions
        self._level = torch.full((paths,), first, dtype=torch.float64, device=device)
        self._last_act = torch.full_like(self._level, -math.inf)

    def columns(self, paths: Tensor, mode: Tensor | None, time: float) -> Tensor:
        """Return the columns ``(some, 0 to 2)`` of the paths with the indices ``(some,)``, each in its ``mode``."""
        modes, level = self._problem.modes, self._level[paths, None]
        if mode is None:
            return level[:, :0]
        if self._moves is None:
            return mode[:, None].double()
        if not (isinstance(modes, Rights) and modes.entitlement.refraction):
            return level.round(decimals=9)  # so that a full store compares as equal to its capacity
        wait = (self._last_act[paths] + modes.entitlement.refraction - time).where(mode % modes.waits > 0, 0)
        return torch.cat([level, wait[:, None]], 1)

    def add(self, paths: Tensor, action: Tensor, time: float) -> None:
        """Note the ``action (some,)`` that each of the ``paths (some,)`` has taken."""
        if self._moves is not None:
            self._level[paths] += self._level.new_tensor(self._moves)[action]
            self._last_act[paths[action > 0]] = time


def _is_whole(numbers: Tensor) -> Tensor:
    return (numbers - numbers.round()).abs() < OFF_LEVEL


def require_valid(problem: Problem, columns: Tensor, tolerance: float) -> None:
    """Refuse ``columns (states, 0 to 2)`` that the contract's terms rule out."""
    modes = problem.modes
    for name, column in zip(standing_columns(problem), columns.T, strict=True):
        if not isinstance(modes, Rights):
            wanted, bad = _off_the_levels(problem, column)
        elif name == "wait":
            wanted = f"years until the next take is allowed, from 0 to the refraction, {modes.entitlement.refraction:g}"
            bad = (column < 0) | (column > modes.entitlement.refraction + tolerance)
        else:
            wanted = f"a whole number from 0 to {modes.entitlement.rights:,}"
            bad = (column < 0) | (column > modes.entitlement.rights) | (column != column.round())
        if bad.any():
            row = int(bad.nonzero()[0])
            raise InputError(name, f"state {row + 1} has {column[row]:g}; expected {wanted}.")


def _off_the_levels(problem: Problem, column: Tensor) -> tuple[str, Tensor]:
    """Say what a column of the contract's own modes should hold, and tell ``(states,)`` where it does not."""
    assert problem.terms.switching
    levels, names = _levels(problem), problem.terms.switching.modes
    place = (column - levels.first) / levels.spacing
    if levels.per_date or levels.is_open_ended:  # which volumes can arise then depends on the date
        return "a volume of 0 or more", column < 0
    low, high = sorted([levels.first, levels.first + (len(names) - 1) * levels.spacing])
    wanted = f"a volume from {low + 0.0:,.10g} to {high:,.10g}, in steps of {abs(levels.spacing):,.10g}"
    if not problem.terms.switching.volumes:
        wanted = ", ".join(f"{k} for {name!r}" for k, name in enumerate(names[:8])) + ", and so on" * len(names[8:9])
    return wanted, ~_is_whole(place) | (place.round() < 0) | (place.round() >= len(names))


class Standing(NamedTuple):
    """The modes of a batch of states at one time. Every field is ``(states,)``."""

    mode: Tensor  # after this time, if nothing is taken now
    is_waiting: Tensor  # so that nothing may be taken now
    is_spent: Tensor  # no right is left
    is_possible: Tensor  # the contract's terms can still be kept, and the model has this mode
    may_hold: Tensor  # they can if nothing is taken now

    @classmethod
    def at(cls, problem: Problem, time: float, columns: Tensor, tolerance: float) -> Standing:
        """Read ``columns (states, 1 or 2)``. A wait that ends within ``tolerance`` of a date leaves that date open."""
        modes, dates = problem.modes, problem.grid.dates
        if not isinstance(modes, Rights):
            return cls._in_own_modes(problem, time, columns[:, 0])
        left, wait = columns[:, 0].long(), columns[:, 1:].sum(1)
        following, is_waiting = bisect.bisect(dates, time + SAME_TIME), wait > tolerance
        closed = torch.searchsorted(wait.new_tensor(dates[following:]), time + wait - tolerance)
        room, level = left.new_tensor(modes.room), modes.level(left)
        room_if_held = room[following + closed]
        room_now = room_if_held.where(is_waiting, room[bisect.bisect(dates, time - SAME_TIME)])
        is_possible = (closed < modes.waits) & (level - modes.spare <= room_now)
        if modes.are_ample:  # the model knows nothing of rights that can run out
            is_possible &= left > room_now
        mode = (level - 1) * modes.waits + closed.clamp(max=modes.waits - 1)
        return cls(mode, is_waiting, left == 0, is_possible, level - modes.spare <= room_if_held)

    @classmethod
    def _in_own_modes(cls, problem: Problem, time: float, column: Tensor) -> Standing:
        """Read a ``column (states,)`` that says where the holder stands before any decision at ``time``."""
        assert isinstance(problem.modes, SwitchingModes)
        levels, declared, dates = _levels(problem), problem.modes.declared, problem.grid.dates
        done = bisect.bisect(dates, time - SAME_TIME)
        place = (column - levels.first - done * levels.per_date) / levels.spacing
        place = place.clamp(min=0) if levels.is_open_ended else place
        mode = place.round().long().clamp(0, problem.modes.count - 1)
        is_possible = ((place - mode).abs() < OFF_LEVEL) & torch.tensor(declared.is_possible[done]).to(mode.device)[
            mode
        ]
        may_stay = torch.ones_like(is_possible)
        if dates[done] < time + SAME_TIME:
            may_stay = (mode.new_tensor(declared.leads_to[done])[:, mode] == mode).any(0)
        never = torch.zeros_like(is_possible)
        return cls(mode, never, never, is_possible, may_stay)
