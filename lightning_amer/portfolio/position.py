"""What one contract is worth to its holder on each path at any time, between two bounds.

The recursions give Y and X just after each decision. Given the path so far, the mean of Y is at most the true value of
what is left, and that of X at least. Both gain the exact value of what has been fixed or delivered and not yet paid.
Between two times of the grid, both move by what the martingale has gained since the first.

What is left depends on the decisions so far. Where one of those was too close to call, the bounds take in both answers.
"""

from __future__ import annotations

import bisect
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
from lightning_amer.networks.inside_step import InsideStep
from lightning_amer.networks.solution import Solution
from lightning_amer.portfolio.boundaries import Boundary, gain_of_exercise
from lightning_amer.portfolio.owed import Fixings, Owed
from lightning_amer.portfolio.shared_paths import MarketPaths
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

    def at(self, rows: list[int]) -> Values:
        """Return the values at some of the times."""
        return Values(*(each[rows] for each in self))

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
        self.fixings: Fixings = {}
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


class _Standing(NamedTuple):
    """What turns Y, Phi and X at a step's start into the values at one time of that step. All are (holders, paths)."""

    row: int
    weight: Tensor  # what multiplies them
    mode: Tensor | None
    beside_guess: Tensor  # what is added to Phi
    beside_bounds: Tensor  # and to Y and X


class Position:
    """One contract, held once.

    Attributes:
        sign: 1 if the terms show that it is never worth less than zero, and otherwise 0.
        last_payment: After this time it is worth nothing.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.owed = problem, Owed(problem)
        settlement = self.owed.settlement
        is_nonnegative = problem.rewards.least_value == 0 or problem.terms.nonnegative
        self.sign = int(is_nonnegative and not settlement.after_exercise)
        is_listed = problem.terms.is_redeemed and not problem.steps  # its last payment is among those that it owes
        paid = settlement.paid_at(problem.maturity) if settlement.paid_at and not is_listed else problem.maturity
        self.last_payment = max(paid, self.owed.last_payment)

    def __reduce__(self) -> tuple[type[Position], tuple[Problem]]:
        return Position, (self.problem,)  # since a settlement has functions that do not pickle

    def stops(self) -> Iterator[float]:
        """Yield each time at which it must see the market."""
        yield from itertools.chain(self.problem.times, *self.problem.grid.hidden)
        for start, end in self.owed.floating_periods:
            yield from (start, end) if self.owed.settlement.is_compounded else (start,)

    def events(self) -> Iterator[float]:
        """Yield each time at which money may change hands, so that its value may jump."""
        grid, paid_at = self.problem.grid, self.owed.settlement.paid_at
        yield from self.owed.payment_times
        for step, time in enumerate(grid.times):
            if step and (grid.exercisable[step] or grid.is_paid(step)):
                yield paid_at(time) if paid_at else time

    def values(self, policy: Policy | None, market: MarketPaths, times: Sequence[float]) -> Values:
        """Return its values at some increasing ``times``. A contract with no time left to run needs no ``policy``."""
        problem, holders = self.problem, _Holders(self.owed, market)
        found = Values(*torch.zeros(3, len(times), market.count, dtype=torch.float32, device=market.device))
        firsts = [bisect.bisect(times, time - SAME_TIME) for time in problem.times]  # each step's first row
        nodes, continuations, increments, standings = [], [], [], []
        state = problem.start(market.count, market.device)
        for taken in self._steps(state, market):
            assert policy
            step, start, end = taken.number, *problem.times[taken.number : taken.number + 2]
            solution, encoder = policy.solution, policy.solution.encoder
            node, encoded = solution.node(state, step), encoder.encode(state, step)
            if node.discount is not None:  # the bank account is rolled at every time of the market, not only at ours
                node = node._replace(discount=(market.at(end).discount / market.at(start).discount).float())
            inside = InsideStep(solution, encoded, step, taken.noise, encoder.hits(taken), market.terms(start, end))
            nodes.append(node)
            continuations.append(solution.continuation(encoded, step))
            increments.append(inside.increment)
            boundary = policy.boundaries.get(step)
            holders.decide(
                node,
                step,
                continuations[-1],
                *((boundary.correction(encoded.features), boundary.doubt) if boundary else ()),
            )
            rows = range(*firsts[step : step + 2])
            standings.append([self._standing(holders, market, taken, inside, row, times[row]) for row in rows])
            state = taken.following

        node = problem.node(state, problem.steps)
        holders.decide(node, problem.steps, state.new_zeros(problem.modes.count, market.count))
        for row in range(firsts[-1], bisect.bisect(times, self.last_payment)):
            found.fill(row, *[self._exact_part(holders, market, times[row])] * 3)
        if policy:
            last = value_at_maturity(node, problem.modes.count)
            paths = with_valid_dual(policy.solution, Paths(nodes, continuations, increments, last, last))
            for step, of_policy, of_dual in values_after_decisions(paths):
                low, guess, high = (of_policy, continuations[step], of_dual)[:: problem.side]
                for row, weight, mode, beside_guess, beside_bounds in standings.pop():
                    found.fill(
                        row,
                        beside_bounds.addcmul(weight, in_modes(low, mode)),
                        beside_guess.addcmul(weight, in_modes(guess, mode)),
                        beside_bounds.addcmul(weight, in_modes(high, mode)),
                    )
        return found

    def _standing(
        self, holders: _Holders, market: MarketPaths, taken: Step, inside: InsideStep, row: int, time: float
    ) -> _Standing:
        """Return what is known at a ``time`` of the step that was ``taken``, once its decision has been made."""
        problem, (start, end) = self.problem, self.problem.times[taken.number : taken.number + 2]
        alive = holders.is_alive * problem.side
        weight = alive * (self._to_today(market, start) * math.exp(problem.terms.spread * (time - start)))
        exact = self._exact_part(holders, market, time)
        if self.owed.settlement.lists_flows:  # which the networks' values then count a second time
            state = problem.columns.with_model_part(taken.state, market.at(time).state)
            exact = exact - alive * (self._to_today(market, time) * problem.value_if_held(state, taken.number, time))
        if time < start + SAME_TIME:
            return _Standing(row, weight, holders.mode, exact, exact)
        noise = (market.at(time).motion - market.at(start).motion) / math.sqrt(end - start)
        gained = inside.gained(noise, market.terms(start, time), (end - time) / (end - start))
        beside_guess = exact.addcmul(weight, in_modes(gained, holders.mode))
        beside_bounds = beside_guess.addcmul(weight, in_modes(inside.without_mean, holders.mode))
        return _Standing(row, weight, holders.mode, beside_guess, beside_bounds)

    def _to_today(self, market: MarketPaths, time: float) -> Tensor:
        """Return what discounts an amount of the recursions ``(paths,)`` along its path, and takes any spread out."""
        return market.at(time).discount.float() * math.exp(self.problem.terms.spread * time)

    def _exact_part(self, holders: _Holders, market: MarketPaths, time: float) -> Tensor:
        """Return the value ``(holders, paths)`` of what is owed whatever is decided after ``time``."""
        by_case = self.owed.value(market, time, holders.fixings)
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
