"""The one recursion backwards, which gives the paper's Y and X, and for a game L.

At each step it first carries the next value to just after the decision,

    A = discount * (next value) - dM,

and then decides. The three differ only in who has hindsight, and so takes the action that is best by ``A`` itself:

    Y   nobody          its mean is the policies' value, since dM has mean zero
    X   the maximiser   its mean is an upper bound, since no real strategy does better against the opponent's policy
    L   the minimiser   its mean is a lower bound, likewise. With no opponent, it is Y

The bounds for a game are those of Beveridge and Joshi (2011).
"""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from torch import Tensor

from lightning_amer.kernel.decisions import Choices, best_worth, chosen_worth, value_at_maturity
from lightning_amer.kernel.interfaces import Martingale, Policy, StoppingProblem, TimeSlice
from lightning_amer.kernel.stages import Stage
from lightning_amer.kernel.walk import Mover, walk

NOBODY, MAXIMISER, MINIMISER = 0, 1, -1
"""Who has hindsight. Each party's number is the ``sign`` of its turns."""


class Paths(NamedTuple):
    """Consecutive steps of some paths. The sequences have an item for each step, and tensors are ``(modes, paths)``."""

    stages: Sequence[Stage]  # at the step's start
    choices: Sequence[Choices]  # the policy's
    increments: Sequence[Tensor]  # dM
    last: Tensor  # the value at the end of the last step
    kept: Sequence[Any] = ()  # whatever else the caller asked for

    @property
    def has_opponent(self) -> bool:
        """Whether L differs from Y."""
        return any(turn.sign == MINIMISER for stage in self.stages for turn in stage.turns)


class Values(NamedTuple):
    """One of the three at the start of a step. Both tensors are ``(modes, paths)``."""

    step: int
    after: Tensor  # the decision; given all that is known by then, its mean bounds what is left of the contract
    on_arrival: Tensor


def roll_back(paths: Paths, hindsight: int, adjust: Callable[[int, Tensor], Tensor] | None = None) -> Iterator[Values]:
    """Yield the values at each step, from the last to the first. Only training's targets ``adjust`` any ``A``."""
    value = paths.last
    for step in reversed(range(len(paths.stages))):
        stage = paths.stages[step]
        value = stage.discounted(value) - paths.increments[step]
        after = value = adjust(step, value) if adjust else value
        for number, turn in reversed(list(enumerate(stage.turns))):
            if turn.sign == hindsight:
                value = best_worth(turn, value)
            else:
                value = chosen_worth(turn, value, paths.choices[step][number])
        value = stage.settled(value)
        yield Values(step, after, value)


def first_value(paths: Paths, hindsight: int) -> Tensor:
    """Return the value ``(modes, paths)`` at the start of the first step."""
    return collections.deque(roll_back(paths, hindsight), maxlen=1)[0].on_arrival


def whole_paths(
    problem: StoppingProblem,
    policy: Policy,
    martingale: Martingale,
    move: Mover,
    paths: int,
    keep: Callable[[TimeSlice], Any] | None = None,
) -> Paths:
    """Simulate to maturity, in every mode at once. ``keep`` is shown each grid time, maturity too."""
    stages, choices, increments, kept = [], [], [], []
    for now in martingale.ahead(walk(problem, policy, move, paths, to_maturity=True)):
        if now.taken:
            increments.append(martingale.increment(now).double())
            stage, chosen = policy.in_every_mode(now)
            stages.append(stage)
            choices.append(chosen)
        kept.append(keep(now) if keep else None)
    return Paths(stages, choices, increments, value_at_maturity(now.stage, problem.modes.count).double(), kept)


def for_the_dual(paths: Paths, policy: Policy) -> Paths:
    """Return paths on which X is a bound, even if the policy has closed the actions that pay nothing.

    It does that on the guess that waiting never loses. A sample saw no negative payment but cannot rule one out, so
    the dual is spared every loss. Waiting is then worth at least as much as any action that was closed.
    """
    if not policy.assumes_no_loss:
        return paths
    spared = [each if each.cash is None else each._replace(cash=each.cash.relu()) for each in paths.stages]
    return paths._replace(stages=spared, last=paths.last.relu())


def bounds(paths: Paths, policy: Policy) -> tuple[Tensor, Tensor]:
    """Return L and X today, both ``(paths,)``. Their difference is the duality gap, and is never negative."""
    today = policy.problem.modes.today
    return first_value(paths, MINIMISER)[today], first_value(for_the_dual(paths, policy), MAXIMISER)[today]
