"""A user's function of NumPy arrays, as one of the kernel's policies."""

from __future__ import annotations

import contextlib
import math
import os
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lightning_amer.inputs import arrays
from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.kernel.stages import Stage
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Problem
from lightning_amer.results.number_texts import time_text
from lightning_amer.risk.standing import standing_columns
from lightning_amer.runtime.threads import USERS_CODE

Rule = Callable[[np.ndarray, float], Any]
"""Given states ``(rows, columns)`` and the time in years, says ``(rows,)`` what to do in each."""

MOST_NAMED = 12  # columns or actions in a message


def columns_of(problem: Problem) -> list[str]:
    """Return the names of the columns that a rule is given, which are those of a saved model."""
    return [*problem.columns.names, *standing_columns(problem, 0.0).names]


class RulePolicy(LearnedPolicy):
    """Does what a ``rule`` says, on one walk of so many ``paths``. The networks serve only its martingale."""

    def __init__(self, solution: Solution, rule: Rule, paths: int) -> None:
        super().__init__(solution)
        self._rule, self._columns = rule, standing_columns(solution.problem, 0.0)
        today = torch.tensor(self._columns.today, dtype=torch.float64, device=solution.device)
        self._standing = today.round(decimals=9).repeat(paths, 1)  # (paths, 0 to 2): what earlier decisions have left

    def stage(self, state: Tensor, step: int) -> Stage:
        """Return the contract's own stage, in which an exercise that pays nothing is still open.

        An issuer who has a turn, but no date on which to call, is left out.
        """
        stage = self.solution.problem.stage(state, step)
        return stage._replace(turns=stage.turns[:1])

    def act(self, now: TimeSlice, mode: Tensor | None) -> Tensor:
        problem, action = self.solution.problem, torch.zeros_like(now.arrived)
        time, ends = problem.times[now.step], now.stage.ends
        is_asked = torch.ones_like(action, dtype=torch.bool) if ends is None else ~ends
        if not is_asked.any():
            return action
        states = torch.cat([problem.columns.named(now.state).double(), self._standing[now.arrived]], 1)
        question = _Question(problem, states[is_asked].cpu().numpy(), time)
        action[is_asked] = torch.from_numpy(question.put_to(self._rule)).to(action.device)
        is_open = open_actions(now.stage, mode)[:, is_asked]
        if not (is_allowed := is_open.gather(0, action[None, is_asked])[0]).all():
            row = int((~is_allowed).nonzero()[0])
            raise question.forbidden(row, int(action[is_asked][row]), is_open[:, row].tolist())
        if mode is not None and now.step < problem.steps:
            reached, dates = now.stage.outcome(action, mode, problem.modes.count)[1], problem.grid.dates
            assert reached is not None
            years = dates[problem.grid.date_at(now.step) + 1] - time
            self._standing[now.arrived] = self._columns.following(self._standing[now.arrived], action, reached, years)
        return action

    def act_at_maturity(self, now: TimeSlice, mode: Tensor | None) -> Tensor:
        """A single right is used then if it pays, and so the rule is asked only if there are several modes."""
        return super().act_at_maturity(now, mode) if mode is None else self.act(now, mode)


def open_actions(stage: Stage, mode: Tensor | None) -> Tensor:
    """Tell ``(actions, paths)`` which actions the terms allow, given each path's ``mode (paths,)``."""
    nothing = torch.zeros_like(stage.rewards[0])

    def is_open(forbidden: Tensor | None, reward: Tensor | None) -> Tensor:
        penalty = nothing if forbidden is None else nothing + forbidden[0 if mode is None else mode, 0]
        return (penalty if reward is None else penalty + reward) != -math.inf

    return torch.stack([is_open(action.forbidden, action.reward) for action in stage.actions])


class _Question:
    """Some ``states (rows, columns)`` at one time. Whatever is wrong with an answer is said with a date and a state."""

    def __init__(self, problem: Problem, states: np.ndarray, time: float) -> None:
        self.problem, self.states, self.time, self.names = problem, states, time, list(problem.modes.names)

    def put_to(self, rule: Rule) -> np.ndarray:
        """Return the index ``(rows,)`` of each action that the rule takes."""
        try:
            answer = self._ask(rule, self.states)
        except Exception as error:  # a user's code may raise anything
            row = self._row_that_raises(rule)
            raise self._error(row, f"it raised {type(error).__name__}{_place(error)}: {error}") from error
        if answer.shape not in ((len(self.states),), (len(self.states), 1)):
            found = f"the shape {answer.shape}" if answer.ndim else f"just {answer.item()!r}"
            raise self._error(
                0, f"it was given {len(self.states):,} such rows, and returned {found}; return one answer for each row."
            )
        return self._indices(answer.reshape(-1))

    def _ask(self, rule: Rule, states: np.ndarray) -> np.ndarray:
        with USERS_CODE:
            answer = rule(states.copy(), self.time)
        if np.ma.is_masked(answer):
            return np.where(answer.mask, "masked", answer.data.astype(object))
        if (labels := arrays.row_labels(answer)) and arrays.is_reordering(labels, list(range(len(states)))):
            answer = answer.sort_index()  # a pandas Series whose rows have been sorted
        return np.asarray(answer.cpu() if isinstance(answer, Tensor) else answer)

    def _row_that_raises(self, rule: Rule) -> int:
        """Find such a row by halving."""
        first, end = 0, len(self.states)
        while end - first > 1:
            middle, start = (first + end) // 2, first
            with contextlib.suppress(Exception):
                self._ask(rule, self.states[first:middle])
                first = middle
            end = middle if first == start else end
        return first

    def _indices(self, answers: np.ndarray) -> np.ndarray:
        meanings: dict[Any, int] = {name: index for index, name in enumerate(self.names)}
        wanted = f"one of the names {_listed(self.names)}"
        if len(self.names) == 2:
            meanings |= {False: 0, True: 1}
            wanted = f"True to {self.names[1]} and False to {self.names[0]}"
        if answers.dtype == bool and len(self.names) == 2:
            return answers.astype(np.int64)
        given = answers.tolist()
        indices = np.array([meanings.get(each, -1) if np.isscalar(each) else -1 for each in given], dtype=np.int64)
        if (indices < 0).any():
            row = int(indices.argmin())
            hint = " A saved model has no action for a state far from its training, so choose one there."
            raise self._error(row, f"it returned {given[row]!r}; return {wanted}.{hint if given[row] == '' else ''}")
        return indices

    def forbidden(self, row: int, action: int, is_open: list[bool]) -> InputError:
        """Return the error for an ``action`` that the terms rule out."""
        allowed = [name for name, each in zip(self.names, is_open, strict=True) if each]
        return self._error(
            row, f"it chose {self.names[action]!r}, which the contract forbids there. It allows {_listed(allowed)}."
        )

    def _error(self, row: int, problem: str) -> InputError:
        cells = [f"{name}={x:.7g}" for name, x in zip(columns_of(self.problem), self.states[row], strict=True)]
        shown = cells if len(cells) <= MOST_NAMED else [*cells[: MOST_NAMED - 2], "...", *cells[-2:]]
        today = self.problem.grid.today
        date = f"at time {self.time:.6g}" + (f" ({time_text(self.time, today)})" if today else "")
        return InputError("policy", f"{date}, in the state {', '.join(shown)}, {problem}")


def _place(error: Exception) -> str:
    """Return the line of the rule itself on which an ``error`` arose."""
    frames = traceback.extract_tb(error.__traceback__)
    own = next((frame for frame in frames if frame.filename != __file__), None)
    return f" on line {own.lineno} of {os.path.basename(own.filename)}" if own else ""


def _listed(names: list[str]) -> str:
    shown = names if len(names) <= MOST_NAMED else [*names[: MOST_NAMED - 2], "...", names[-1]]
    return ", ".join(name if name == "..." else repr(name) for name in shown)
