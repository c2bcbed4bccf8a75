"""The base classes of contracts that move between modes, by one of several actions on each date."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract, Terms
from lightning_amer.contracts.exercise import Exercise, require_plain_dates
from lightning_amer.contracts.modes_and_actions import (
    CLOSED,
    Switching,
    first_dead_end,
    require_few_enough,
    without_dead_ends,
)
from lightning_amer.contracts.path_payoff import PathPayoff
from lightning_amer.contracts.timetable import Timetable
from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.market.observables import Prices
from lightning_amer.processes.model import Model

Amounts = Mapping[str, Tensor | float]


class SwitchingContract(PathPayoff):
    """Takes one action on each exercise date. Its :meth:`forward` is only a hint: about what one decision is worth."""

    def declare_switching(self, model: Model, exercise: Exercise) -> tuple[Switching, list[str]]:
        """Return the modes and the actions, and any warnings about them."""
        raise NotImplementedError

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        require_plain_dates(exercise, f"{type(self).__name__} lets its holder decide on every date")
        terms = super().declare_terms(model, exercise)
        self._switching, warnings = self.declare_switching(model, exercise)
        return dataclasses.replace(terms, warnings=[*terms.warnings, *warnings])

    def after_decision(self, exercise: Exercise) -> tuple[Contract, Exercise]:
        assert exercise.decision
        name = type(self).__name__
        raise InputError(
            exercise.decision.field, f"{name} decides on every date; give the state that it is in instead."
        )

    def declare_timetable(self, terms: Terms, exercise: Exercise) -> Timetable:
        return dataclasses.replace(super().declare_timetable(terms, exercise), switching=self._switching)


class SwitchingPayoff(SwitchingContract):
    """A contract with modes and actions of your own. Set :attr:`actions`, and implement :meth:`rewards`.

    On each exercise date the holder takes exactly one action that is open in the present mode, and is paid its reward.
    Like any :class:`PathPayoff`, the contract may also have a memory and cash flows.
    """

    actions: Mapping[str, Mapping[str, str]] = {}
    """For each action's name, the modes in which it is open, each with the mode to which it leads."""

    initial_mode: str | None = None
    """The mode before the first decision."""

    final_modes: Collection[str] | None = None
    """The modes in which the contract may end. By default it may end in any."""

    def rewards(self, spot: Tensor, memory: Tensor, time: float) -> Amounts:
        """Return what each action pays at ``time``, by name: a tensor ``(paths,)``, or a number.

        An action that is left out is closed on that date. Which ones are left out may depend on the time alone.
        """
        raise NotImplementedError(f"{type(self).__name__} must define rewards(spot, memory, time).")

    def final_values(self, spot: Tensor, memory: Tensor, time: float) -> Amounts:
        """Return what is paid for ending in each mode, after the last action. A mode that is left out gets nothing."""
        return {}

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return the first of the rewards that is a tensor, ``(paths,)``. The networks see it as a feature."""
        amounts = self.rewards(spot, memory, time).values()
        return next((each for each in amounts if isinstance(each, Tensor) and each.ndim), torch.zeros_like(spot[:, 0]))

    # The rest makes a general contract of these members.

    method_names: ClassVar[Mapping[str, str]] = {
        **PathPayoff.method_names,
        "on_actions": "rewards",
        "on_expiry": "final_values",
    }

    def declare_switching(self, model: Model, exercise: Exercise) -> tuple[Switching, list[str]]:
        self._modes = modes = self._declared_modes()
        require_few_enough(len(modes), len(self.actions), len(exercise.times), "payoff", "use fewer")
        today = self._place(self.initial_mode, modes, "initial_mode")
        table = np.array([[modes.index(to[m]) if m in to else CLOSED for m in modes] for to in self.actions.values()])
        self._open = {time: self._open_actions(model, time) for time in exercise.times}
        moves = [np.where([[name in each] for name in self.actions], table, CLOSED) for each in self._open.values()]
        allowed = np.ones((len(moves), len(modes)), dtype=bool)
        if self.final_modes is not None:
            listed = [self.final_modes] if isinstance(self.final_modes, str) else self.final_modes
            allowed[-1] = np.isin(range(len(modes)), [self._place(name, modes, "final_modes") for name in listed])
        if end := first_dead_end(moves, allowed, today):
            why = "none of its final_modes can be reached" if end.reached.any() else "no action is open"
            raise InputError(
                "payoff",
                f"{type(self).__name__} starts in {self.initial_mode!r}, and whatever is decided, {why} at time "
                f"{exercise.times[end.date]:g}; open another action.",
            )
        leads_to, is_possible = without_dead_ends(moves, allowed)
        names = [*self.actions]
        return Switching(modes=modes, actions=names, today=today, leads_to=leads_to, is_possible=is_possible), []

    def _declared_modes(self) -> list[str]:
        """Return the modes, in the order in which the actions first name them."""
        actions = self.actions
        if isinstance(actions, Mapping) and actions and all(isinstance(to, Mapping) for to in actions.values()):
            modes = [mode for to in actions.values() for pair in to.items() for mode in pair]
            if all(isinstance(name, str) for name in (*actions, *modes)):
                return list(dict.fromkeys(modes))
        raise InputError(
            "payoff",
            f"{type(self).__name__}.actions should map each action to its moves, all as texts, such as "
            "{'start': {'off': 'on'}, 'stop': {'on': 'off'}}.",
        )

    def _place(self, name: object, names: Sequence[str], member: str) -> int:
        if name not in names:
            problem = f"{type(self).__name__}.{member} has {name!r}, which its actions do not name"
            raise InputError("payoff", f"{problem}; {suggestion(str(name), names)}")
        return names.index(name)

    def _open_actions(self, model: Model, time: float) -> set[str]:
        spot = model.spot.to(torch.get_default_dtype()).repeat(2, 1)
        try:
            found = self.rewards(spot, self.remember(spot), time)
        except Exception as error:
            problem = f"{type(self).__name__}.rewards failed at time {time:g}"
            raise InputError("payoff", f"{problem}: {type(error).__name__}: {error}") from error
        self._stacked(found, [*self.actions], spot, "rewards")
        return set(found)

    def _stacked(self, amounts: Amounts, names: Sequence[str], spot: Tensor, method: str) -> Tensor:
        """Return the ``amounts`` as rows ``(names, paths)``."""
        if not isinstance(amounts, Mapping):
            raise InputError("payoff", f"{type(self).__name__}.{method} should return a dict of amounts by name.")
        rows = spot.new_zeros(len(names), len(spot))
        for name, amount in amounts.items():
            if isinstance(amount, Tensor) and amount.shape not in ((), (len(spot),)):
                problem = f"{type(self).__name__}.{method} gave {name!r} the shape {tuple(amount.shape)}"
                raise InputError("payoff", f"{problem}; expected one amount for each path, as spot[:, 0] has.")
            rows[self._place(name, names, method)] = amount
        return rows

    def on_actions(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        found = self.rewards(prices[0], memory, time)
        if self._open.get(time, found.keys()) != found.keys():
            raise InputError(
                "payoff",
                f"{type(self).__name__}.rewards leaves out different actions on different paths, at time {time:g}. "
                "To rule one out on some paths, give it a large cost there.",
            )
        return self._stacked(found, [*self.actions], prices[0], "rewards")

    def on_expiry(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._stacked(self.final_values(prices[0], memory, time), self._modes, prices[0], "final_values")
