"""What is paid at each grid time."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.bound_contract import BoundContract
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.problem.grid import Grid
from lightning_amer.problem.modes import Modes, Transition
from lightning_amer.problem.simulator import Simulator

HOLD, EXERCISE, CALL = range(3)
"""The actions of a contract that lists none of its own. Only a game has the third."""


class Node(NamedTuple):
    """The problem at one grid time, on some paths. A part that is absent there is None, and costs nothing."""

    exercise_value: (
        Tensor | None
    )  # (paths,): what exercise pays. Beside ``rewards`` it is a hint, which may be anything
    transition: Transition | None  # where the decision leads; it comes with the exercise value
    flow: Tensor | None = None  # (paths,): what is paid whatever is decided
    ends: Tensor | None = None  # (paths,): whether the contract stops by itself, after the flow and before a decision
    discount: Tensor | None = None  # (paths,): the next step's discount factor, over that of today's curve
    call_value: Tensor | None = None  # (paths,): what the issuer of a game must pay to end it, or infinity
    rewards: Tensor | None = None  # (actions, paths), if the actions are others than holding and exercising
    final: Tensor | None = None  # (modes, paths): with those, what each mode is worth after the decision at maturity

    def without_decision(self) -> Node:
        """Return this node as if its time were no exercise date."""
        return Node(None, None, self.flow, self.ends, self.discount)

    def largest_reward(self) -> Tensor | None:
        """Return an amount ``(paths,)`` that is as large in size as any that the decision can pay."""
        if self.rewards is not None:
            return (self.rewards if self.final is None else torch.cat([self.rewards, self.final])).abs().amax(0)
        if self.call_value is None or self.exercise_value is None:
            return self.exercise_value
        by_holder = self.exercise_value.nan_to_num(math.nan, math.inf, 0)
        return torch.maximum(by_holder.abs(), self.call_value.nan_to_num(math.nan, 0, -math.inf).abs())

    def best_reward(self) -> Tensor:
        """Return the largest in size ``(paths,)`` of each mode's best reward and final value, given ``rewards``.

        A cost counts only if some mode cannot avoid it, since a large one may be there just to rule an action out.
        """
        assert self.rewards is not None and self.transition is not None
        best = self.rewards.new_full((1, 1), -math.inf)
        for choice, reward in zip(self.transition, self.rewards, strict=True):
            best = torch.maximum(best, reward if choice.forbidden is None else reward + choice.forbidden)
        best = best.masked_fill(best == -math.inf, 0)  # a mode that cannot be reached has no open action
        return (best if self.final is None else torch.cat([best, self.final])).abs().amax(0)


class Rewards:
    """Gives amounts ``(paths,)`` for a ``state (paths, columns)`` at the grid time with the index ``step``.

    Two conventions hold for every amount, and so for the networks and the recursions:

    - It is discounted along today's curve. Known rates then need no more discounting, and random ones need only
      their ratio to that curve, which is ``Node.discount``.
    - It is multiplied by ``side``, which is 1 for a holder and -1 for an issuer. Whoever decides then maximises.

    Attributes:
        least_value: What the contract is worth at least. It follows from the terms, and never from a sample.
    """

    def __init__(self, contract: BoundContract, simulator: Simulator, grid: Grid, modes: Modes) -> None:
        self._contract, self._terms, self._simulator = contract, contract.terms, simulator
        self._grid, self._modes = grid, modes
        self._curve = [simulator.discount(time) for time in grid.times]
        # What a default within a step pays is counted at the step's end, whatever is then decided.
        default, steps = simulator.default, itertools.pairwise(grid.times if simulator.default.recovered else ())
        self._recovered = [default.value_of_recovery(simulator.discount, *times) for times in steps]
        self.side = -1 if contract.entitlement.issuer else 1
        self.least_value = 0.0 if self.side > 0 and contract.is_never_negative else -math.inf

    def node(self, state: Tensor, step: int) -> Node:
        """Return all that the recursions need to know."""
        node = self.node_without_decision(state, step)
        if not self._grid.exercisable[step]:
            return node
        transition = self._modes.transition(self._grid.date_at(step), state.device)
        node, is_last = (
            node._replace(exercise_value=self.exercise_value(state, step), transition=transition),
            step == self._grid.steps,
        )
        if self._terms.switching:
            final = self._curve[step] * self._ask("on_expiry", state, step) if is_last else None
            return node._replace(rewards=self._curve[step] * self._ask("on_actions", state, step), final=final)
        return node._replace(call_value=self.call_value(state, step)) if self._terms.is_game and not is_last else node

    def of_actions(self, state: Tensor, step: int, action: Tensor | None, reached: Tensor | None) -> Tensor:
        """Return what is paid for an ``action (paths,)``, or for exercise if none is given.

        At maturity that includes the final value of the modes that were ``reached (paths,)``.
        """
        if action is None:
            return self.exercise_value(state, step)
        if not self._terms.switching:
            return self.call_value(state, step).where(action == CALL, self.exercise_value(state, step))
        paid = self._ask("on_actions", state, step).gather(0, action[None])[0]
        if step == self._grid.steps and reached is not None:
            paid = paid + self._ask("on_expiry", state, step).gather(0, reached[None])[0]
        return self._curve[step] * paid

    def call_value(self, state: Tensor, step: int) -> Tensor:
        """Return what the issuer of a game must pay to end it on an exercise date; infinity where it may not."""
        return self._curve[step] * self._ask("on_call", state, step)

    def takes_cash(self, state: Tensor, step: int) -> Tensor:
        """Tell whether a holder who exercises would take cash, for a contract that ``may_take_cash``."""
        return self._ask("takes_cash", state, step)

    def node_without_decision(self, state: Tensor, step: int) -> Node:
        """Return the parts of the node that do not depend on exercise: the flow, the end and the discount."""
        flow = ends = None
        grid, terms = self._grid, self._terms
        if not step and terms.repaid_today is not None:
            flow, ends = torch.full_like(state[:, 0], self.side * terms.repaid_today), self.ends(state, step)
        elif grid.is_paid(step):
            flow = (
                self.side * self._curve[step] * self._ask("on_payment_date", state, step) if terms.has_flows else None
            )
            ends = self.ends(state, step) if terms.has_ends else None
        if not step and terms.owed_today:
            flow = torch.full_like(state[:, 0], self.side * (terms.owed_today + (terms.repaid_today or 0)))
        if recovered := self.expected_recovery(step):
            flow = (torch.zeros_like(state[:, 0]) if flow is None else flow) + recovered
        return Node(None, None, flow, ends, self.step_discount(state, step))

    def expected_recovery(self, step: int) -> float:
        """Return the part of the flow that stands for a default in the step before. No surviving bond pays it."""
        return self._recovered[step - 1] if step and self._recovered else 0.0

    def step_discount(self, state: Tensor, step: int) -> Tensor | None:
        """Return the next step's discount factor over that of today's curve, if rates are random."""
        if step == self._grid.steps or not self._simulator.has_random_rates:
            return None
        factor = self._simulator.step_discount(state, *self._grid.times[step : step + 2])
        return factor * (self._curve[step] / self._curve[step + 1])

    def ends(self, state: Tensor, step: int) -> Tensor:
        """Tell whether the contract would end by itself, if this is a payment date."""
        if not step and self._terms.repaid_today is not None:
            return torch.ones_like(state[:, 0], dtype=torch.bool)
        return self._ask("ends_on", state, step).bool()

    def exercise_value(self, state: Tensor, step: int) -> Tensor:
        """Return what exercise would pay, whether or not this is an exercise date.

        A holder who may also exercise the instant before a dividend gets the better of the two.
        """
        value, time = self._curve[step] * self.undiscounted_exercise_value(state, step), self._grid.times[step]
        is_open = self._contract.entitlement.before_dividends and time > self._grid.opens + SAME_TIME
        if not (is_open and (dividend := self._simulator.dividend_at(time))):
            return value
        columns = self._simulator.columns
        spots = columns.spots(state)
        before = self.undiscounted_exercise_value(columns.with_spots(state, dividend.before(spots)), step)
        return torch.maximum(value, self._curve[step] * before).where(dividend.can_be_undone(spots), value)

    def undiscounted_exercise_value(self, state: Tensor, step: int) -> Tensor:
        """Return the payoff at these prices, times ``side``, in money of its own time."""
        paid = self._ask("on_exercise", state, step)
        return paid if self.side > 0 else -paid

    def value_if_held(self, state: Tensor, step: int) -> Tensor:
        """Return the value of all later payments if nobody exercises, for a contract that ``knows_value_if_held``."""
        return self.side * self._curve[step] * self._ask("value_if_held", state, step)

    def moneyness(self, state: Tensor, step: int) -> Tensor:
        """Return the holder's payoff before it is floored at zero. It is discounted, and has no side."""
        return self._curve[step] * self._ask("moneyness_of", state, step)

    def _ask(self, method: str, state: Tensor, step: int) -> Tensor:
        simulator, time = self._simulator, self._grid.times[step]
        return self._contract.ask(method, simulator.observed(state, time), simulator.columns.memory(state), time)
