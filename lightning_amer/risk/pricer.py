"""A saved model, answering for batches of states."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from lightning_amer.inputs import arrays, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.kernel.decisions import after_maturity, best_action, best_value
from lightning_amer.kernel.stages import in_mode
from lightning_amer.networks.solution import Solution
from lightning_amer.risk.bsde import Processes, processes
from lightning_amer.risk.hedge import position, value_without_hedge
from lightning_amer.risk.standing import standing_columns
from lightning_amer.runtime.devices import full_precision

DATE_TOLERANCE = 1e-4
"""A time within this many years (53 minutes) of a grid time is that time, so that 0.3333 is a third.

For a contract of under four days it is a hundredth of the maturity.
"""


class Prediction(NamedTuple):
    """Answers for a batch of states, as tensors if the states were one and as NumPy arrays otherwise.

    Amounts are in money of the time asked about. Where ``in_range`` is false the model never trained on
    anything like the state, and the amounts are NaN. A model of rates has no assets, so no shares, and NaN for cash.
    Both are NaN for a spot that cannot be stored. Where a contract lists its own actions, ``exercise`` tells of any
    but the first, and ``continuation`` is for staying in the same mode.
    """

    value: Any  # (states,): any cash flow now, plus the payoff where ``exercise`` and else the continuation value
    continuation: Any  # (states,)
    exercise: Any  # (states,)
    shares: Any  # (states, assets): the seller's hedge for the option if it lives on
    cash: Any  # (states,): the continuation value less the shares' worth
    in_range: Any  # (states,)


class Pricer:
    """Gives value, exercise decision and hedge. These are the networks' estimates, and carry no certificate."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._problem = solution, solution.problem
        problem = self._problem
        self._tolerance = min(DATE_TOLERANCE, problem.maturity / 100)
        self._standing = standing_columns(problem, self._tolerance)
        self.columns: list[str] = [*problem.columns.names, *self._standing.names]
        """The names of a state's columns."""
        self.assets: int = problem.assets
        self.asset_names: list[str] | None = problem.columns.asset_names
        self.has_shares: bool = problem.risks.has_shares
        """Whether answers have a hedge in shares and cash."""
        self.exercise_times: tuple[float, ...] = problem.grid.dates
        self.actions: list[str] = list(problem.rewards.action_names)
        """The names of the actions."""
        self.has_volumes: bool = bool(self._standing.volumes)
        """Whether the actions move volumes, which :meth:`volume` gives."""

    def years(self, time: Any, field: str = "time") -> float:
        """Return a time or a date as years from the valuation date, refusing one past maturity."""
        problem = self._problem
        years = values.years(time, field, problem.grid.today)
        step = problem.grid.step_at(years)
        nearest = min(problem.times[step : step + 2], key=lambda grid: abs(grid - years))
        if abs(nearest - years) <= self._tolerance:
            return nearest
        if years > problem.maturity:
            raise InputError(field, f"{time} is past maturity, {problem.maturity:g} years from the valuation date.")
        if problem.dynamics.has_fixed_grid:
            raise InputError(
                field, f"{time} is between grid times, where the process cannot step; the nearest is {nearest:g}."
            )
        return years

    @torch.no_grad()
    def predict(self, states: Any, time: Any = 0.0) -> Prediction:
        """Answer for ``states (states, columns)`` at ``time``: years or a date, one for all states or one each.

        The columns of a DataFrame are matched to ``columns`` by name.
        """
        answers = self._by_time(states, time, self._answer, 5 + self.assets)
        value, continuation, exercise, cash, in_range = answers[:, :5].unbind(1)
        absent = 0 if self.has_shares else math.nan
        exercise = (exercise > 0) & (exercise < len(self._problem.modes.names))  # a game's call is not the holder's
        fields = (value, continuation, exercise, answers[:, 5:] + absent, cash + absent, in_range > 0)
        return Prediction(*(_like(states, field) for field in fields))

    def action(self, states: Any, time: Any = 0.0) -> np.ndarray:
        """Return the name ``(states,)`` of the policy's action at ``time``, as in ``actions``.

        It is empty if ``time`` is no exercise date, or if the state is not in range.
        """
        return np.array([*self.actions, ""])[self._actions(states, time).nan_to_num(-1).long().cpu().numpy()]

    def volume(self, states: Any, time: Any = 0.0) -> Any:
        """Return the volume ``(states,)`` to take or to inject at ``time``; below zero, to withdraw.

        It is NaN if ``time`` is no exercise date, or if the state is not in range.
        """
        if not self.has_volumes:
            raise InputError("volume", "this contract moves no volumes; ask for its action.")
        chosen = self._actions(states, time)
        return _like(states, chosen.new_tensor([*self._standing.volumes, math.nan])[chosen.nan_to_num(-1).long()])

    @torch.no_grad()
    def _actions(self, states: Any, time: Any) -> Tensor:
        """Return the index ``(states,)`` of each action, or NaN."""

        def answer(rows: Tensor, time: float) -> Tensor:
            is_due = any(abs(date - time) < SAME_TIME for date in self.exercise_times)
            return self._answer(rows, time)[:, 2:3] + (0 if is_due else math.nan)

        return self._by_time(states, time, answer, 1)[:, 0]

    @torch.no_grad()
    def swap_rate(self, states: Any, time: Any = 0.0) -> Any:
        """Return the par rate ``(states,)`` of the swap that is left at ``time``, under a model of rates."""
        if self.assets:
            raise InputError("swap_rate", "this model is of assets, not of interest rates.")

        def answer(rows: Tensor, time: float) -> Tensor:
            return self._problem.simulator.swap_rate(self._split(rows)[0], time)[:, None]

        return _like(states, self._by_time(states, time, answer, 1)[:, 0])

    @torch.no_grad()
    def along_paths(self, paths: int = 1_000, seed: int = 0) -> Processes:
        """Return the reflected BSDE's solution ``V``, ``H`` and ``K`` along fresh paths, with those paths."""
        paths, seed = values.count(paths, "paths"), values.count(seed, "seed", 0, 2**32 - 1)
        with full_precision(self._solution.device):
            return processes(self._solution, paths, seed)

    def _by_time(self, states: Any, time: Any, answer: Callable[[Tensor, float], Tensor], size: int) -> Tensor:
        """Return ``answer``'s rows ``(states, size)``, asking it for a block of states at one time."""
        table = self._table(states)
        rows, others = arrays.row_labels(states), arrays.row_labels(time)
        if rows and others and rows != others and len(rows) == len(others) == len(table):
            if arrays.is_reordering(others, rows):
                time = time.loc[rows]
            elif arrays.are_names(rows) and arrays.are_names(others):
                raise InputError("time", "its index is not that of the states; match them, or pass an array.")
        times = arrays.as_python(time)
        if values.is_list(times) and len(times) != len(table):
            raise InputError("time", f"got {len(times)} times for {len(table)} states; give one, or one each.")
        groups: dict[Any, list[int]] = {}
        for row, given in enumerate(times if values.is_list(times) else [times] * len(table)):
            groups.setdefault(given, []).append(row)
        answers = torch.zeros(len(table), size, dtype=torch.float64, device=table.device)
        for given, members in groups.items():
            with full_precision(table.device):
                for block in torch.tensor(members, device=table.device).split(self._solution.chunk(16_384)):
                    answers[block] = answer(table[block], self.years(given)).double()
        return answers

    def _table(self, states: Any) -> Tensor:
        try:
            table = states.detach() if isinstance(states, Tensor) else torch.from_numpy(np.array(states, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError("states", f"expected a table of numbers ({error}).") from None
        size = len(self.columns)
        if table.ndim < 2 and size in (1, table.numel()):
            table = table.reshape(-1, size)
        if table.ndim != 2 or table.shape[1] != size:
            names = ", ".join(self.columns if size < 9 else [self.columns[0], "...", self.columns[-1]])
            raise InputError(
                "states", f"expected the shape (states, {size}), for {names}, but got {tuple(table.shape)}."
            )
        table = table[:, self._column_order(states)]
        is_negative = (self._problem.columns.spots(table) < 0).any(1) & self._problem.simulator.positive_spots
        bad = ~table.isfinite().all(1) | is_negative
        if bad.any():
            raise InputError("states", f"state {int(bad.nonzero()[0]) + 1} has a negative spot or a non-finite number.")
        self._standing.require_valid(self._split(table)[1])
        return table.to(self._solution.device, torch.float64)

    def _split(self, table: Tensor) -> tuple[Tensor, Tensor]:
        """Return the states ``(states, columns)`` as the networks take them, and any rights left and wait."""
        size = len(self._problem.columns.names)
        return self._problem.columns.from_named(table[:, :size].float()), table[:, size:]

    def _column_order(self, states: Any) -> list[int]:
        """Return where each of our columns is among those of ``states``, going by their labels if they have any."""
        labels = arrays.column_labels(states) or arrays.row_labels(states)  # a Series is one state
        wanted = list(range(len(self.columns)))
        if len(wanted) == 1 or labels is None or not arrays.are_names(labels):
            return wanted
        if arrays.is_reordering(labels, wanted):
            return [labels.index(place) for place in wanted]
        given, names = ([arrays.column_name(str(label)) for label in some] for some in (labels, self.columns))
        given = with_spots_named(given, self)
        if missing := [name for name in names if name not in given]:
            raise InputError(
                "states",
                f"the labels lack {', '.join(missing[:6])}; name the columns as in model.columns, "
                "or pass .to_numpy() if they are in that order already.",
            )
        return [given.index(name) for name in names]

    def _answer(self, rows: Tensor, time: float) -> Tensor:
        """Return value, continuation, the action, cash, in range and then the shares, ``(states, 5 + assets)``."""
        state, further = self._split(rows)
        if not further.shape[1]:
            return self._answer_in_mode(state, time, None, None)
        standing = self._standing.at(time, further)
        answers = self._answer_in_mode(state, time, standing.mode, standing.is_waiting)
        for if_held in (answers[:, 1:2], answers[:, 3:4], answers[:, 5:]):
            if_held.masked_fill_(~standing.may_hold[:, None], math.nan)
        answers.masked_fill_(~standing.is_possible[:, None], math.nan)
        return _settled(answers, standing.is_spent, torch.zeros_like(state[:, 0]))

    def _answer_in_mode(self, state: Tensor, time: float, mode: Tensor | None, is_waiting: Tensor | None) -> Tensor:
        """Return what :meth:`_answer` does. The last two arguments are ``(states,)``, or None for a single right."""
        solution, problem = self._solution, self._problem
        step, spot = problem.grid.step_at(time), problem.columns.spots(state)
        stage = solution.stage(state, step)._replace(recovery=None)  # no surviving contract pays that
        unit = problem.side * problem.simulator.discount(time)

        def decided(held: Tensor) -> tuple[Tensor, Tensor]:
            """Return the value and the decision, both ``(states,)``, given Phi ``(modes, states)``."""
            value = in_mode(best_value(stage, held), mode)
            exercise = in_mode(best_action(stage, held), mode).long() if stage.turns else torch.zeros_like(value)
            if is_waiting is not None:
                value, exercise = in_mode(stage.settled(held), mode).where(is_waiting, value), exercise * ~is_waiting
            return value / unit, exercise

        if step == problem.steps:  # the payoff is known everywhere
            paid, taken = decided(after_maturity(stage, problem.modes.count))
            nothing, taken = torch.zeros_like(paid), paid != 0 if mode is None else taken
            taken = taken if stage.ends is None else taken * ~stage.ends
            return torch.cat([torch.stack([paid, nothing, taken, nothing, nothing + 1], 1), 0 * spot], 1)
        if problem.risks.has_shares:
            continuation, shares = position(solution, state, time, mode)
        else:
            continuation, shares = value_without_hedge(solution, state, time, mode), 0 * spot
        value, exercise, on_grid = continuation, torch.zeros_like(continuation), time - problem.times[step] < SAME_TIME
        if on_grid:
            held = solution.continuation(solution.encoder.encode(state, step), step)
            value, exercise = decided(held.relu() if solution.layout.nonnegative else held)
        known = solution.encoder.covers(state, step)
        if not on_grid:
            known |= solution.encoder.covers(state, step + 1)
        cash = continuation - (shares * spot).sum(1)
        answers = torch.cat([torch.stack([value, continuation, exercise, cash, known], 1), shares], 1)
        answers = answers.where(known[:, None], math.nan)
        if problem.timetable.ends_by_memory:
            return _settled(
                answers, problem.rewards.ends(state, step), problem.rewards.exercise_value(state, step) / unit
            )
        return _settled(answers, stage.ends, value) if on_grid and stage.ends is not None else answers


def has_modes(pricer: Pricer) -> bool:
    """Tell whether a model's states end in what earlier decisions have left, such as rights or an inventory."""
    return bool(pricer._standing.names)


def has_positive_spots(pricer: Pricer) -> bool:
    """Tell whether a negative spot is a mistake."""
    return pricer._problem.simulator.positive_spots


def has_other_actions(pricer: Pricer) -> bool:
    """Tell whether a decision can have other answers than to hold and to exercise."""
    return pricer.actions not in (["hold", "exercise"], ["hold", "call"])


def with_spots_named(headings: list[str], pricer: Pricer) -> list[str]:
    """Return normalised ``headings`` with an asset's bare name made its spot's, unless it could mean something else."""
    taken = {"time", *map(arrays.column_name, pricer.columns)}
    spots = {arrays.column_name(name): arrays.column_name(f"spot_{name}") for name in pricer.asset_names or []}
    return [
        spots[name] if name in spots and name not in taken and spots[name] not in headings else name
        for name in headings
    ]


def _like(states: Any, answers: Tensor) -> Any:
    """Return a tensor beside the ``states`` if they are one, and else a NumPy array."""
    return answers.to(states.device) if isinstance(states, Tensor) else answers.cpu().numpy()


def _settled(answers: Tensor, ended: Tensor, paid: Tensor) -> Tensor:
    """Return the ``answers`` with nothing but a last payment ``(states,)`` where the contract has ``ended``."""
    last = torch.zeros_like(answers)
    last[:, 0], last[:, 4] = paid, 1
    return last.where(ended[:, None], answers)
