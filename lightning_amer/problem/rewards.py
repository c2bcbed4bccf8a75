"""What is paid at each grid time, and for which actions."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable

import torch
from torch import Tensor

from lightning_amer.contracts.bound_contract import BoundContract
from lightning_amer.contracts.timetable import Amount
from lightning_amer.inputs.times import is_after
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.kernel.decisions import after_maturity, best_worth, value_at_maturity
from lightning_amer.kernel.stages import Action, Stage, Turn
from lightning_amer.problem.grid import Grid
from lightning_amer.problem.modes import Modes, SwitchingModes
from lightning_amer.problem.simulator import Simulator
from lightning_amer.problem.spans import with_spans

HOLD, EXERCISE, CALL = range(3)
"""The places among a stage's actions, for a contract that lists none of its own. Only a game has the third."""


class Rewards:
    """Gives amounts ``(paths,)`` for a ``state (paths, columns)`` at the grid time with the index ``step``.

    Two conventions hold for every amount, and so for the networks and the recursions:

    - It is discounted along today's curve, and converted at today's exchange rate. Known rates then need no more
      discounting, and random ones need only their ratio to that curve, which is ``Stage.discount``.
    - It is multiplied by ``side``, which is 1 for a holder and -1 for an issuer. Whoever decides then maximises.

    Attributes:
        least_value: What the contract is worth at least. It follows from the terms, and never from a sample.
        owed_today: Today's value of what has been fixed and is not yet paid.
        repaid_today: That of what is paid for the contract's end, if that has come by today.
        action_names: Those of a stage's ``actions``, in order.
    """

    def __init__(self, contract: BoundContract, simulator: Simulator, grid: Grid, modes: Modes) -> None:
        self._contract, self._timetable, self._simulator = contract, contract.timetable, simulator
        self._grid, self._modes = grid, modes
        self._curve = [simulator.discount(time) for time in grid.times]
        # What a default within a step pays is counted at the step's end, whatever is then decided.
        default, steps = simulator.default, itertools.pairwise(grid.times if simulator.default.pays_recovery else ())
        self._recovered = [default.value_of_recovery(simulator.discount, *times) for times in steps]
        self.side = -1 if contract.entitlement.issuer else 1
        self._party = "holder" if self.side > 0 else "issuer"
        self.action_names = list(modes.names)
        self.least_value = 0.0 if self.side > 0 and contract.is_never_negative else -math.inf
        self.owed_today = self._todays_value(contract.timetable.fixed)
        self.repaid_today = self._todays_value(filter(None, [contract.timetable.repayment]))

    def _todays_value(self, amounts: Iterable[Amount]) -> float:
        return sum(map(self._simulator.todays_value, amounts))

    def stage(self, state: Tensor, step: int) -> Stage:
        """Return all that the recursions need to know."""
        stage = self.stage_without_decision(state, step)
        if not self._grid.exercisable[step]:
            return stage
        decision = self.decision(state, step)
        return stage._replace(turns=decision.turns, final=decision.final)

    def decision(self, state: Tensor, step: int) -> Stage:
        """Return the parts of an exercise date's stage that are decided."""
        hold, take = self._modes.actions(self._grid.date_at(step), state.device)
        return Stage(turns=(Turn(self._party, (hold, take._replace(reward=self.exercise_value(state, step)))),))

    def size(self, stage: Stage) -> Tensor:
        """Return about what an exercise date's decision is worth, ``(paths,)``. With one reward, it has its sign."""
        return stage.rewards[0]

    def scale(self, stage: Stage, state: Tensor, step: int) -> Tensor:
        """Return the amount ``(paths,)`` of an exercise date that sets the networks' scale."""
        return self.size(stage)

    def largest(self, stage: Stage) -> Tensor:
        """Return an amount ``(paths,)`` that is as large in size as any that the decision can pay."""
        return self.size(stage)

    def paid_today(self, state: Tensor, action: int = EXERCISE) -> Tensor:
        """Return what an ``action`` pays today, ``(paths,)`` in double precision. A right that expires may lapse."""
        reward = self.decision(state, 0).actions[action].reward
        assert reward is not None
        return reward.double() if self._grid.steps or self._modes.must_act else reward.double().relu()

    def value_if_ended(self, state: Tensor, action: int) -> Tensor:
        """Return that, and all else that is owed, ``(paths,)``. A contract that has ended already has no action."""
        owed = self.side * (self.owed_today + self.repaid_today)
        return (
            torch.full_like(state[:, 0], owed).double()
            if self._timetable.repayment
            else owed + self.paid_today(state, action)
        )

    def takes_cash(self, state: Tensor, step: int) -> Tensor:
        """Tell whether a holder who exercises would take cash, where the right has an amount ``in_cash``."""
        return self._ask("takes_cash", state, step)

    def stage_without_decision(self, state: Tensor, step: int) -> Stage:
        """Return the parts of the stage that are not decided: the flows, the end and the discount."""
        cash = recovery = None
        date = self._grid.events_at[step]
        if date.payments:
            cash = functools.reduce(torch.add, self.payments(state, step))
        elif not step and (self.owed_today or self._timetable.repayment):
            cash = torch.full_like(state[:, 0], self.side * (self.owed_today + self.repaid_today))
        ends = self.ends(state, step) if date.may_end else None
        if step and self._recovered:
            recovery = torch.full_like(state[:, 0], self._recovered[step - 1])
        return Stage(recovery, cash, ends, discount=self.step_discount(state, step))

    def payments(self, state: Tensor, step: int) -> list[Tensor]:
        """Return the value ``(paths,)`` of each payment that is fixed at a grid time."""
        pairs = zip(self._grid.events_at[step].payments, self._ask("payments_on", state, step), strict=True)
        return [
            self.side * self._worth(state, step, payment.paid, payment.currency) * amount for payment, amount in pairs
        ]

    def _worth(self, state: Tensor, step: int, paid: float, currency: str | None = None) -> Tensor | float:
        """Return the value of one unit that is fixed at a grid time, and is ``paid`` then or later."""
        if not (currency or is_after(paid, self._grid.events_at[step].time)):
            return self._curve[step]
        return self._curve[step] * self._simulator.bond(state, self._grid.times[step], paid, currency)

    def _worth_of_right(self, state: Tensor, step: int, place: int = 0) -> Tensor | float:
        rights = self._grid.events_at[step].rights
        return self._worth(state, step, rights[place].paid) if rights else self._curve[step]

    def step_discount(self, state: Tensor, step: int) -> Tensor | None:
        """Return the next step's discount factor over that of today's curve, if rates are random."""
        if step == self._grid.steps or not self._simulator.has_random_rates:
            return None
        factor = self._simulator.step_discount(state, *self._grid.times[step : step + 2])
        return factor * (self._curve[step] / self._curve[step + 1])

    def ends(self, state: Tensor, step: int) -> Tensor:
        """Tell whether the contract would end by itself, if this is a payment date."""
        if not step and self._timetable.repayment:
            return torch.ones_like(state[:, 0], dtype=torch.bool)
        return self._ask("ends_on", state, step).bool()

    def exercise_value(self, state: Tensor, step: int) -> Tensor:
        """Return what exercise would pay, whether or not this is an exercise date.

        A holder who may also exercise the instant before a dividend gets the better of the two.
        """
        time = self._grid.times[step]
        value = self._worth_of_right(state, step) * self.undiscounted_exercise_value(state, step)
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
        return self._simulator.ask(method, state, self._grid.times[step])


class GameRewards(Rewards):
    """Before maturity, the issuer may call wherever the holder does not exercise."""

    def __init__(self, contract: BoundContract, simulator: Simulator, grid: Grid, modes: Modes) -> None:
        super().__init__(contract, simulator, grid, modes)
        self.action_names.append("call")

    def decision(self, state: Tensor, step: int) -> Stage:
        stage = super().decision(state, step)
        if step == self._grid.steps:
            return stage
        price = self._worth_of_right(state, step, -1) * self._ask("on_call", state, step)  # infinite where it is closed
        calling = Turn("issuer", (Action("wait"), Action("call", may_end=True, reward=price)), sign=-1)
        return stage._replace(turns=(*stage.turns, calling))

    def size(self, stage: Stage) -> Tensor:
        if len(stage.turns) == 1:
            return stage.rewards[0]
        exercise, call = stage.rewards
        return torch.maximum(
            exercise.nan_to_num(math.nan, math.inf, 0).abs(), call.nan_to_num(math.nan, 0, -math.inf).abs()
        )


class SwitchingRewards(Rewards):
    """The contract lists its own actions, each of which pays. Its exercise value is a hint, which may be anything."""

    def __init__(self, contract: BoundContract, simulator: Simulator, grid: Grid, modes: SwitchingModes) -> None:
        super().__init__(contract, simulator, grid, modes)
        self._has_volumes, self._spans = bool(modes.declared.volumes), modes.spans

    def decision(self, state: Tensor, step: int) -> Stage:
        listed = self._modes.actions(self._grid.date_at(step), state.device)
        rewards = self._curve[step] * self._ask("on_actions", state, step)
        actions = tuple(action._replace(reward=reward) for action, reward in zip(listed, rewards, strict=True))
        final = self._curve[step] * self._ask("on_expiry", state, step) if step == self._grid.steps else None
        spans = self._spans(self._grid.date_at(step), state.device)
        return Stage(turns=(with_spans(Turn(self._party, actions), spans),), final=final)

    def size(self, stage: Stage) -> Tensor:
        """A cost counts only if some mode cannot avoid it, since a large one may just rule an action out."""
        best = best_worth(stage.turns[0], after_maturity(stage._replace(final=None), self._modes.count))
        best = best.masked_fill(best == -math.inf, 0)  # a mode that cannot be reached has no open action
        return (best if stage.final is None else torch.cat([best, stage.final])).abs().amax(0)

    def scale(self, stage: Stage, state: Tensor, step: int) -> Tensor:
        """Where the modes are volumes, the networks learn what one more unit is worth, which is the exercise value."""
        return self.exercise_value(state, step) if self._has_volumes else self.size(stage)

    def largest(self, stage: Stage) -> Tensor:
        return torch.stack(stage.amounts).abs().amax(0)

    def paid_today(self, state: Tensor, action: int = EXERCISE) -> Tensor:
        """Such a contract is paid today only if it expires, and then for its best action."""
        return value_at_maturity(self.stage(state, 0), self._modes.count)[self._modes.today].double()


def rewards_of(contract: BoundContract, simulator: Simulator, grid: Grid, modes: Modes) -> Rewards:
    """Return the rewards for the kind of decision that a contract has."""
    if isinstance(modes, SwitchingModes):
        return SwitchingRewards(contract, simulator, grid, modes)
    return (GameRewards if contract.timetable.is_game else Rewards)(contract, simulator, grid, modes)
