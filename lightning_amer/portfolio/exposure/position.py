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

from lightning_amer.contracts.timetable import Payment
from lightning_amer.inputs.times import count_before, is_after
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.kernel.decisions import Choices, action_taken, after_maturity, best_choices
from lightning_amer.kernel.interfaces import Martingale, Step, TimeSlice
from lightning_amer.kernel.recursion import MAXIMISER, MINIMISER, for_the_dual, roll_back, whole_paths
from lightning_amer.kernel.stages import Stage
from lightning_amer.networks.inside_step import InsideStep
from lightning_amer.networks.policies import Seen
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import policy_of
from lightning_amer.portfolio.exposure.boundaries import Boundary, gain_of_acting
from lightning_amer.portfolio.exposure.owed import Fixings, Owed
from lightning_amer.portfolio.exposure.shared_paths import MarketPaths
from lightning_amer.problem.monitors import Hidden
from lightning_amer.problem.problem import Problem


class PathValues(NamedTuple):
    """A value on each path at each time, ``(times, paths)``, discounted to today along that path."""

    low: Tensor  # its mean, given the path so far, is at most the true value
    guess: Tensor  # by Phi; it depends on the path so far alone
    high: Tensor  # its mean is at least the true value

    def times(self, quantity: float) -> PathValues:
        """Return the values of so many. For a short position, the two bounds change places."""
        return PathValues(*(quantity * each for each in (self if quantity >= 0 else self[::-1])))

    def at(self, rows: list[int]) -> PathValues:
        """Return the values at some of the times."""
        return PathValues(*(each[rows] for each in self))

    def fill(self, row: int, low: Tensor, guess: Tensor, high: Tensor) -> None:
        """Set the values at one time from those ``(holders, paths)`` of some holders, of whom the first is ours."""
        self.low[row], self.guess[row], self.high[row] = low.amin(0), guess[0], high.amax(0)


class TrainedContract(NamedTuple):
    """A contract's networks, with what has been measured of their exercise boundary at each turn."""

    solution: Solution
    boundaries: Mapping[tuple[int, int], Boundary]


class _Holders:
    """Follows some holders forwards, and keeps what their decisions have left. Tensors are ``(holders, paths)``.

    The first follows our policy. If there is an exercise to decide, a second exercises whenever that may be right, and
    a third only when it surely is.
    """

    def __init__(self, owed: Owed, market: MarketPaths, boundaries: Mapping[tuple[int, int], Boundary]) -> None:
        self.problem, self.cases, self.market, self.boundaries = owed.problem, owed.cases, market, boundaries
        self.leanings = torch.tensor(
            [[0], [1], [-1]] if boundaries else [[0]], dtype=torch.float32, device=market.device
        )
        self.is_alive = torch.ones(len(self.leanings), market.count, dtype=torch.bool, device=market.device)
        mode = self.problem.modes.first(market.count, market.device)
        self.mode = None if mode is None else mode.expand_as(self.is_alive)
        self.delivered: list[tuple[int, Tensor]] = []  # each of the owed cases so far, and where it came about
        self.fixings: Fixings = {}
        self._fixed: list[tuple[Payment, Tensor | float]] = [  # each with its size
            (Payment(each.paid, currency=each.currency), each.size) for each in owed.in_other_currencies
        ]

    def decide(self, stage: Stage, state: Tensor, step: int, seen: Seen | None) -> None:
        """Take in a grid time's cash, end and decision, given what the networks have ``seen`` unless it is the last."""
        problem, date = self.problem, self.problem.grid.events_at[step]
        if any(is_after(payment.paid, date.time) for payment in date.payments):
            for payment, worth in zip(date.payments, problem.rewards.payments(state, step), strict=True):
                self._fix(worth, self.is_alive, date.time, payment)
        if stage.ends is not None:
            self.is_alive = self.is_alive & ~stage.ends
        if not stage.turns:
            return
        action = action_taken(stage, self._choices(stage, step, seen))
        is_listed = problem.timetable.listed is not None
        for place, (right, reward) in enumerate(zip(date.rights, stage.rewards, strict=False)):
            takes = (action == 1 + place) & self.is_alive
            self._fix(reward, takes, date.time, Payment(right.paid))
            if right.delivers and (problem.steps or not is_listed):
                delivers = takes if is_listed else takes & (reward > 0)  # not if worthless
                self.delivered.append((self.cases[step, place], delivers.float()))
        is_over, mode = stage.outcome(action, self.mode, problem.modes.count)
        self.is_alive = self.is_alive & ~is_over
        self.mode = None if mode is None else mode.clamp(max=problem.modes.count - 1)

    def _choices(self, stage: Stage, step: int, seen: Seen | None) -> Choices:
        """Return each party's choice ``(holders, paths)``, corrected by its boundary if that has been measured."""
        if not (seen and self.boundaries):
            after = seen.continuation if seen else after_maturity(stage, self.problem.modes.count)
            return tuple(in_modes(chosen, self.mode) for chosen in best_choices(stage, after))
        choices = []
        for place, turn in enumerate(stage.turns):
            boundary, gain = self.boundaries[step, place], gain_of_acting(stage, turn, seen.continuation)
            gain = in_modes(gain, self.mode) + boundary.correction(seen.encoded.features)
            choices.append(gain > -boundary.doubt * self.leanings)
        return tuple(choices)

    def _fix(self, worth: Tensor, is_due: Tensor, time: float, due: Payment) -> None:
        """Keep the amount behind a stage's ``worth (paths,)``, where it ``is_due`` and is paid after its ``time``."""
        if is_after(due.paid, time):
            self._fixed.append((due, self.problem.side * worth.where(is_due, 0) / self._worth(time, due)))

    def _worth(self, time: float, due: Payment) -> Tensor | float:
        simulator = self.problem.simulator
        return simulator.discount(time) * simulator.bond(self.market.at(time).state, time, due.paid, due.currency)

    def unpaid(self, time: float) -> Tensor | float:
        """Return the value of what has been fixed and is paid after ``time``, discounted along today's curve."""
        self._fixed = [(due, size) for due, size in self._fixed if is_after(due.paid, time)]
        return sum(size * self._worth(time, due) for due, size in self._fixed)


def in_modes(values: Tensor, mode: Tensor | None) -> Tensor:
    """Return the entries of ``values (modes, paths)`` in each ``mode (holders, paths)``, or the only row."""
    return values if mode is None else values.gather(0, mode)


class _AlongTheMarket(Martingale):
    """Takes a contract's own steps along the market's paths, with its memory, and gives its martingale there."""

    inside: InsideStep  # of the last step

    def __init__(self, solution: Solution, market: MarketPaths) -> None:
        self.solution, self.problem, self.market = solution, solution.problem, market

    def move(self, state: Tensor, step: int, *_: object) -> Step:
        """Return the step from ``state (paths, columns)``."""
        problem, market, columns = self.problem, self.market, self.problem.columns
        (start, end), inner = problem.times[step : step + 2], problem.grid.hidden[step]
        moved, hidden = state, None
        for time in inner:
            moved = problem.simulator.observe_at(columns.with_model_part(moved, market.at(time).state), time)
        if inner:
            pieces = [market.normals(*period).T for period in itertools.pairwise([start, *inner, end])]
            hidden = Hidden(None, torch.stack(pieces, 1))
        moved = columns.with_model_part(moved, market.at(end).state)
        return Step(step, state, market.normals(start, end), moved, problem.dynamics.observe(moved, step + 1), hidden)

    def increment(self, now: TimeSlice) -> Tensor:
        assert now.taken
        hits, own = (
            self.solution.encoder.hits(now.taken),
            self.market.terms(*self.problem.times[now.step : now.step + 2]),
        )
        self.inside = InsideStep(self.solution, now.features.encoded, now.step, now.taken.noise, hits, own)
        return self.inside.increment

    def with_bank_account(self, stage: Stage, step: int) -> Stage:
        """Return a stage with the discount of a bank account that is rolled at every time of the market."""
        if stage.discount is None:
            return stage
        start, end = (self.market.at(time).discount for time in self.problem.times[step : step + 2])
        return stage._replace(discount=(end / start).float())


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
        is_nonnegative = problem.rewards.least_value == 0 or problem.terms.nonnegative
        self.sign = int(is_nonnegative and not self.owed.cases)
        self.last_payment = max([problem.maturity, *self.events()])

    def stops(self) -> Iterator[float]:
        """Yield each time at which it must see the market."""
        yield from itertools.chain(self.problem.times, *self.problem.grid.hidden)
        yield from self.owed.fixing_times
        yield from (end for _, end in self.owed.compounded_periods)

    def events(self) -> Iterator[float]:
        """Yield each time at which money may change hands, so that its value may jump."""
        yield from self.owed.payment_times
        yield from (each.paid for each in self.owed.in_other_currencies)
        for date in self.problem.grid.events_at:
            yield from (payment.paid for payment in date.payments)
            yield from (right.paid for right in date.rights if right.paid)

    def values(self, trained: TrainedContract | None, market: MarketPaths, times: Sequence[float]) -> PathValues:
        """Return its values at some increasing ``times``. A contract with no time left to run has no networks."""
        problem, holders = self.problem, _Holders(self.owed, market, trained.boundaries if trained else {})
        found = PathValues(*torch.zeros(3, len(times), market.count, dtype=torch.float32, device=market.device))
        firsts = [count_before(times, time) for time in problem.times]  # each step's first row
        if trained:
            self._fill_until_maturity(found, trained.solution, holders, market, times, firsts)
        else:
            state = problem.start(market.count, market.device)
            holders.decide(problem.stage(state, 0), state, 0, None)
        for row in range(firsts[-1], bisect.bisect(times, self.last_payment)):
            found.fill(row, *[self._exact_part(holders, market, times[row])] * 3)
        return found

    def _fill_until_maturity(
        self,
        found: PathValues,
        solution: Solution,
        holders: _Holders,
        market: MarketPaths,
        times: Sequence[float],
        firsts: list[int],
    ) -> None:
        """Walk forwards to see what is decided and what is owed, and then roll the bounds back."""
        problem, policy, along = self.problem, policy_of(solution), _AlongTheMarket(solution, market)

        def keep(now: TimeSlice) -> tuple[Tensor, list[_Standing]] | None:
            holders.decide(now.stage, now.state, now.step, now.features)
            if not now.taken:
                return None
            rows = range(*firsts[now.step : now.step + 2])
            standings = [self._standing(holders, market, now.taken, along.inside, row, times[row]) for row in rows]
            return now.features.continuation, standings

        whole = whole_paths(solution.problem, policy, along, along.move, market.count, keep)
        whole = whole._replace(stages=list(map(along.with_bank_account, whole.stages, itertools.count())))
        bounds = roll_back(whole, MINIMISER), roll_back(for_the_dual(whole, policy), MAXIMISER)
        for lower, upper in zip(*bounds, strict=True):
            continuation, standings = whole.kept[lower.step]
            low, guess, high = (lower.after.float(), continuation, upper.after.float())[:: problem.side]
            for row, weight, mode, beside_guess, beside_bounds in standings:
                found.fill(
                    row,
                    beside_bounds.addcmul(weight, in_modes(low, mode)),
                    beside_guess.addcmul(weight, in_modes(guess, mode)),
                    beside_bounds.addcmul(weight, in_modes(high, mode)),
                )

    def _standing(
        self, holders: _Holders, market: MarketPaths, taken: Step, inside: InsideStep, row: int, time: float
    ) -> _Standing:
        """Return what is known at a ``time`` of the step that was ``taken``, once its decision has been made."""
        problem, (start, end) = self.problem, self.problem.times[taken.number : taken.number + 2]
        alive = holders.is_alive * problem.side
        weight = alive * (self._to_today(market, start) * math.exp(problem.timetable.spread * (time - start)))
        exact = self._exact_part(holders, market, time)
        if problem.timetable.listed is not None:  # which the networks' values then count a second time
            state = problem.columns.with_model_part(taken.state, market.at(time).state)
            exact = exact - alive * (self._to_today(market, time) * problem.value_if_held(state, taken.number, time))
        if time < start + SAME_TIME:
            return _Standing(row, weight, holders.mode, exact, exact)
        if problem.simulator.default.pays_recovery:  # the step's recovery is counted at its end, and a part has gone by
            exact = exact - weight * problem.simulator.default.value_of_recovery(
                problem.simulator.discount, start, time
            )
        noise = (market.at(time).motion - market.at(start).motion) / math.sqrt(end - start)
        gained = inside.gained(noise, market.terms(start, time), (end - time) / (end - start))
        beside_guess = exact.addcmul(weight, in_modes(gained, holders.mode))
        beside_bounds = beside_guess.addcmul(weight, in_modes(inside.without_mean, holders.mode))
        return _Standing(row, weight, holders.mode, beside_guess, beside_bounds)

    def _to_today(self, market: MarketPaths, time: float) -> Tensor:
        """Return what discounts an amount of the recursions ``(paths,)`` along its path, and takes any spread out."""
        return market.at(time).discount.float() * math.exp(self.problem.timetable.spread * time)

    def _exact_part(self, holders: _Holders, market: MarketPaths, time: float) -> Tensor:
        """Return the value ``(holders, paths)`` of what is owed whatever is decided after ``time``."""
        by_case = self.owed.value(market, time, holders.fixings)
        owed = by_case[:1]
        for case, delivers in holders.delivered:
            owed = owed.addcmul(delivers, by_case[case])
        return (owed * self.problem.simulator.discount(time) + holders.unpaid(time)) * self._to_today(market, time)
