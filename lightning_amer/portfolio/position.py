"""What one contract is worth to its holder on each path at each date, between two bounds.

The recursions give Y and X just after each decision. Given the path so far, the mean of Y is at most the true value of
what is left, and that of X at least. Both gain the exact value of what has been fixed or delivered and not yet paid.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.bounds.decision import exercises, in_mode, next_modes, value_at_maturity
from lightning_amer.bounds.duality import with_valid_dual
from lightning_amer.bounds.recursions import Paths, values_after_decisions
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.networks.solution import Solution
from lightning_amer.portfolio.owed import Owed
from lightning_amer.portfolio.shared_paths import MarketPaths, place_of
from lightning_amer.problem.dynamics import Step
from lightning_amer.problem.monitors import Hidden
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.rewards import Node


class Values(NamedTuple):
    """A value on each path at each time, ``(times, paths)``, discounted to today along that path."""

    low: Tensor  # its mean, given the path so far, is at most the true value
    guess: Tensor  # by Phi; it depends on the path so far alone
    high: Tensor  # its mean is at least the true value

    def times(self, quantity: float) -> Values:
        """Return the values of so many. For a short position, the two bounds change places."""
        return Values(*(quantity * each for each in (self if quantity >= 0 else self[::-1])))


class _Holder:
    """Follows the policy forwards, and keeps what each path's decisions have left. Tensors are ``(paths,)``."""

    def __init__(self, owed: Owed, market: MarketPaths) -> None:
        self.problem, self.settlement = owed.problem, owed.settlement
        self.is_alive = torch.ones(market.count, dtype=torch.bool, device=market.device)
        modes = self.problem.modes
        self.mode = torch.full_like(self.is_alive, modes.today, dtype=torch.long) if modes.several else None
        self.exercised = torch.zeros(market.count, owed.cases, dtype=torch.float32, device=market.device)
        self.exercised[:, 0] = 1
        self._fixed: list[tuple[float, Tensor]] = []  # the time at which each is paid, and its value today

    def decide(self, node: Node, continuation: Tensor, step: int) -> None:
        """Take in a grid time's flow, end and decision, given Phi ``(modes, paths)``."""
        problem = self.problem
        if node.flow is not None and step:  # the settlement lists what was fixed by today
            self._fix(node.flow.where(self.is_alive, 0), step)
        if node.ends is not None:
            self.is_alive = self.is_alive & ~node.ends
        if node.exercise_value is None:
            return
        takes = in_mode(exercises(node, continuation), self.mode) & self.is_alive
        if problem.steps or not problem.terms.is_redeemed:
            self._fix(node.exercise_value.where(takes, 0), step)
        if self.exercised.shape[1] > 1:  # an option that ends worthless delivers nothing
            delivers = takes if self.settlement.lists_flows else takes & (node.exercise_value > 0)
            self.exercised[:, 1 + problem.grid.date_at(step)] = delivers
        if self.mode is None:
            self.is_alive = self.is_alive & ~takes
        else:
            mode = next_modes(node, self.mode, takes)
            self.is_alive, self.mode = (
                self.is_alive & (mode < problem.modes.count),
                mode.clamp(max=problem.modes.count - 1),
            )

    def _fix(self, amounts: Tensor, step: int) -> None:
        if self.settlement.paid_at:
            self._fixed.append((self.settlement.paid_at(self.problem.times[step]), self.problem.side * amounts))

    def unpaid(self, time: float) -> Tensor | float:
        """Return today's value of what has been fixed, and is paid after ``time``."""
        self._fixed = [each for each in self._fixed if each[0] > time + SAME_TIME]
        return sum(amounts for _, amounts in self._fixed)


class Position:
    """One contract, held once, valued at some ``times``. Those before its maturity are on its grid.

    Attributes:
        sign: 1 if the terms show that it is never worth less than zero, and otherwise 0.
        last_payment: After this time it is worth nothing.
    """

    def __init__(self, problem: Problem, times: Sequence[float]) -> None:
        self.problem, self.times, self.owed = problem, times, Owed(problem)
        settlement = self.owed.settlement
        is_nonnegative = problem.rewards.least_value == 0 or problem.terms.nonnegative
        self.sign = int(is_nonnegative and not settlement.after_exercise)
        paid = settlement.paid_at(problem.maturity) if settlement.paid_at and problem.steps else problem.maturity
        self.last_payment = max(paid, self.owed.last_payment)

    def stops(self) -> Iterator[float]:
        """Yield each time at which it must see the market."""
        yield from itertools.chain(self.problem.times, *self.problem.grid.hidden)
        for start, end in self.owed.running_periods(self.times):
            yield from (start, end) if self.owed.settlement.is_compounded else (start,)

    def values(self, solution: Solution | None, market: MarketPaths) -> Values:
        """Return its values, given its networks. A contract with no time left to run needs none."""
        problem, holder = self.problem, _Holder(self.owed, market)
        exact = torch.zeros(len(self.times), market.count, dtype=torch.float32, device=market.device)
        nodes, continuations, increments, standings = [], [], [], {}
        state = problem.start(market.count, market.device)
        for taken in self._steps(state, market):
            assert solution
            step, start, end = taken.number, *problem.times[taken.number : taken.number + 2]
            node, encoder = solution.node(state, step), solution.encoder
            if node.discount is not None:  # the bank account is rolled at every time of the market, not only at ours
                node = node._replace(discount=(market.at(end).discount / market.at(start).discount).float())
            encoded = encoder.encode(state, step)
            shocks = encoder.shocks(encoded, step, taken.noise, encoder.hits(taken), own=market.terms(start, end))
            nodes.append(node)
            continuations.append(solution.continuation(encoded, step))
            increments.append(solution.pair(step).increment(encoded, shocks))
            holder.decide(node, continuations[-1], step)
            if (row := place_of(self.times, start)) is not None:
                standings[step] = row, holder.is_alive * self._to_today(market, start), holder.mode
                exact[row] = self._exact_part(holder, market, start)
                if self.owed.settlement.lists_flows:  # which the networks' values then count a second time
                    exact[row] -= standings[step][1] * problem.rewards.value_if_held(state, step)
            state = taken.following

        node = problem.node(state, problem.steps)
        holder.decide(node, state.new_zeros(problem.modes.count, market.count), problem.steps)
        for row, time in enumerate(self.times):
            if problem.maturity - SAME_TIME < time < self.last_payment:
                exact[row] = self._exact_part(holder, market, time)
        if not solution:
            return Values(exact, exact, exact)

        last, found = value_at_maturity(node, problem.modes.count), Values(exact.clone(), exact.clone(), exact)
        low, guess, high = found if problem.side > 0 else found[::-1]
        paths = with_valid_dual(solution, Paths(nodes, continuations, increments, last, last))
        for step, policy, dual in values_after_decisions(paths):
            if step in standings:
                row, weight, mode = standings[step]
                for total, value in ((low, policy), (guess, continuations[step]), (high, dual)):
                    total[row].addcmul_(weight, in_mode(value, mode))
        return found

    def _to_today(self, market: MarketPaths, time: float) -> Tensor:
        """Return what turns an amount of the recursions ``(paths,)`` into the holder's, discounted with no spread."""
        return market.at(time).discount.float() * (self.problem.side * math.exp(self.problem.terms.spread * time))

    def _exact_part(self, holder: _Holder, market: MarketPaths, time: float) -> Tensor:
        """Return the value ``(paths,)`` of what is owed whatever is decided after ``time``."""
        owed = self.owed.value(market, time, holder.exercised) * self.problem.simulator.discount(time)
        return (owed + holder.unpaid(time)) * self._to_today(market, time) * self.problem.side

    def _steps(self, state: Tensor, market: MarketPaths) -> Iterator[Step]:
        """Yield the contract's own steps along the market's paths, with its memory."""
        problem, columns = self.problem, self.problem.columns
        for step, (start, end) in enumerate(itertools.pairwise(problem.times)):
            moved, inner, hidden = state, problem.grid.hidden[step], None
            for time in inner:
                moved = problem.simulator.observe_at(columns.with_model_part(moved, market.at(time).state), time)
            if inner:
                pieces = [market.normals(*period).T for period in itertools.pairwise([start, *inner, end])]
                hidden = Hidden(None, torch.stack(pieces, 1))
            moved = columns.with_model_part(moved, market.at(end).state)
            following = problem.dynamics.observe(moved, step + 1)
            yield Step(step, state, market.normals(start, end), moved, following, hidden)
            state = following
