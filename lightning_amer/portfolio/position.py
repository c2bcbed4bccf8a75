"""What one contract is worth to its holder on each path at each date, between two bounds.

The recursions give Y and X just after each decision. Given the path so far, the mean of Y is at most the true value of
what is left, and that of X at least. Both gain the exact value of what has been fixed or delivered and not yet paid.

What is left depends on the decisions so far. Where one of those was too close to call, the bounds take in both answers.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.bounds.decision import actions, next_modes, value_at_maturity
from lightning_amer.bounds.duality import with_valid_dual
from lightning_amer.bounds.recursions import Paths, values_after_decisions
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.networks.solution import Solution
from lightning_amer.portfolio.boundaries import Boundary, gain_of_exercise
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

    def fill(self, row: int, low: Tensor, guess: Tensor, high: Tensor) -> None:
        """Set the values at one time from those ``(holders, paths)`` of some holders, of whom the first is ours."""
        self.low[row], self.guess[row], self.high[row] = low.amin(0), guess[0], high.amax(0)


class Policy(NamedTuple):
    """A contract's networks, with what has been measured of their exercise boundary at each step."""

    solution: Solution
    boundaries: Mapping[int, Boundary]


class _Holders:
    """Follows some holders forwards, and keeps what their decisions have left. Tensors are ``(holders, paths)``.

    The first follows our policy. If there is an exercise to decide, a second exercises whenever that may be right, and
    a third only when it surely is.
    """

    def __init__(self, owed: Owed, market: MarketPaths) -> None:
        self.problem, self.settlement, modes = owed.problem, owed.settlement, owed.problem.modes
        holders = 3 if any(self.problem.grid.exercisable[:-1]) and not self.problem.terms.switching else 1
        self.leanings = torch.tensor([[0], [1], [-1]][:holders], dtype=torch.float32, device=market.device)
        self.is_alive = torch.ones(holders, market.count, dtype=torch.bool, device=market.device)
        self.mode = torch.full_like(self.is_alive, modes.today, dtype=torch.long) if modes.several else None
        self.exercised: list[tuple[int, Tensor]] = []  # the number of each date so far, and whether it delivered
        self._fixed: list[tuple[float, Tensor]] = []  # the time at which each is paid, and its value today

    def decide(
        self, node: Node, step: int, continuation: Tensor, correction: Tensor | float = 0.0, doubt: float = 0.0
    ) -> None:
        """Take in a grid time's flow, end and decision, given Phi ``(modes, paths)`` and what its boundary says."""
        problem = self.problem
        if node.flow is not None and step:  # the settlement lists what was fixed by today
            self._fix(node.flow, self.is_alive, step)
        if node.ends is not None:
            self.is_alive = self.is_alive & ~node.ends
        if node.exercise_value is None:
            return
        if node.rewards is not None:  # which are paid at once
            assert self.mode is not None
            self.mode = next_modes(node, self.mode, in_modes(actions(node, continuation), self.mode))
            return
        gain = in_modes(gain_of_exercise(node, continuation), self.mode) + correction
        takes = (gain > -doubt * self.leanings) & self.is_alive
        if problem.steps or not problem.terms.is_redeemed:
            self._fix(node.exercise_value, takes, step)
        if self.settlement.after_exercise and (problem.steps or not self.settlement.lists_flows):
            delivers = takes if self.settlement.lists_flows else takes & (node.exercise_value > 0)  # not if worthless
            self.exercised.append((problem.grid.date_at(step), delivers.float()))
        if self.mode is None:
            self.is_alive = self.is_alive & ~takes
        else:
            mode, spent = next_modes(node, self.mode, takes), problem.modes.count
            self.is_alive, self.mode = self.is_alive & (mode < spent), mode.clamp(max=spent - 1)

    def _fix(self, amounts: Tensor, is_paid: Tensor, step: int) -> None:
        if paid_at := self.settlement.paid_at:
            self._fixed.append((paid_at(self.problem.times[step]), self.problem.side * amounts.where(is_paid, 0)))

    def unpaid(self, time: float) -> Tensor | float:
        """Return today's value of what has been fixed, and is paid after ``time``."""
        self._fixed = [each for each in self._fixed if each[0] > time + SAME_TIME]
        return sum(amounts for _, amounts in self._fixed)


def in_modes(values: Tensor, mode: Tensor | None) -> Tensor:
    """Return the entries of ``values (modes, paths)`` in each ``mode (holders, paths)``, or the only row."""
    return values if mode is None else values.gather(0, mode)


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
        is_listed = problem.terms.is_redeemed and not problem.steps  # its last payment is among those that it owes
        paid = settlement.paid_at(problem.maturity) if settlement.paid_at and not is_listed else problem.maturity
        self.last_payment = max(paid, self.owed.last_payment)

    def stops(self) -> Iterator[float]:
        """Yield each time at which it must see the market."""
        yield from itertools.chain(self.problem.times, *self.problem.grid.hidden)
        for start, end in self.owed.running_periods(self.times):
            yield from (start, end) if self.owed.settlement.is_compounded else (start,)

    def values(self, policy: Policy | None, market: MarketPaths) -> Values:
        """Return its values. A contract with no time left to run needs no ``policy``."""
        problem, holders = self.problem, _Holders(self.owed, market)
        found = Values(*torch.zeros(3, len(self.times), market.count, dtype=torch.float32, device=market.device))
        nodes, continuations, increments, standings = [], [], [], {}
        state = problem.start(market.count, market.device)
        for taken in self._steps(state, market):
            assert policy
            step, start, end = taken.number, *problem.times[taken.number : taken.number + 2]
            solution, encoder = policy.solution, policy.solution.encoder
            node, encoded = solution.node(state, step), encoder.encode(state, step)
            if node.discount is not None:  # the bank account is rolled at every time of the market, not only at ours
                node = node._replace(discount=(market.at(end).discount / market.at(start).discount).float())
            shocks = encoder.shocks(encoded, step, taken.noise, encoder.hits(taken), own=market.terms(start, end))
            nodes.append(node)
            continuations.append(solution.continuation(encoded, step))
            increments.append(solution.pair(step).increment(encoded, shocks))
            boundary = policy.boundaries.get(step)
            holders.decide(
                node,
                step,
                continuations[-1],
                *((boundary.correction(encoded.features), boundary.doubt) if boundary else ()),
            )
            if (row := place_of(self.times, start)) is not None:
                weight = holders.is_alive * (problem.side * self._to_today(market, start))
                exact = self._exact_part(holders, market, start)
                if self.owed.settlement.lists_flows:  # which the networks' values then count a second time
                    exact = exact - weight * problem.rewards.value_if_held(state, step)
                standings[step] = row, exact, weight, holders.mode
            state = taken.following

        node = problem.node(state, problem.steps)
        holders.decide(node, problem.steps, state.new_zeros(problem.modes.count, market.count))
        for row, time in enumerate(self.times):
            if problem.maturity - SAME_TIME < time < self.last_payment:
                found.fill(row, *[self._exact_part(holders, market, time)] * 3)
        if policy:
            last = value_at_maturity(node, problem.modes.count)
            paths = with_valid_dual(policy.solution, Paths(nodes, continuations, increments, last, last))
            for step, of_policy, of_dual in values_after_decisions(paths):
                if step in standings:
                    row, exact, weight, mode = standings.pop(step)
                    learned = (of_policy, continuations[step], of_dual)[:: problem.side]
                    found.fill(row, *(exact.addcmul(weight, in_modes(each, mode)) for each in learned))
        return found

    def _to_today(self, market: MarketPaths, time: float) -> Tensor:
        """Return what discounts an amount of the recursions ``(paths,)`` along its path, and takes any spread out."""
        return market.at(time).discount.float() * math.exp(self.problem.terms.spread * time)

    def _exact_part(self, holders: _Holders, market: MarketPaths, time: float) -> Tensor:
        """Return the value ``(holders, paths)`` of what is owed whatever is decided after ``time``."""
        by_case = self.owed.value(market, time)
        owed = by_case[:1]
        for date, delivers in holders.exercised:
            owed = owed.addcmul(delivers, by_case[1 + date])
        return (owed * self.problem.simulator.discount(time) + holders.unpaid(time)) * self._to_today(market, time)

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
