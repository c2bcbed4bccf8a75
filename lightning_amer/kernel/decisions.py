"""The one rule for deciding, and the worth of a decision.

Values have a row for each mode, ``(modes, paths)``. ``after`` is the value of each mode once the decision at this grid
time has been made: Phi, when deciding, or what a path went on to earn, when scoring a decision. An action is worth its
reward plus the value of the mode to which it leads.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from lightning_amer.kernel.stages import Stage, Turn

Choices = tuple[Tensor, ...]
"""For each turn of a stage, the index of the action that is chosen. Between two actions, it is a boolean."""


def worths(turn: Turn, after: Tensor) -> Iterator[Tensor]:
    """Yield what each action is worth. A forbidden one is minus infinity, and each broadcasts to ``(modes, paths)``."""
    for _, leads_to, forbidden, may_end, reward in turn.actions:
        if leads_to is None:
            value = reward if may_end else after
            assert value is not None
            yield value if forbidden is None else value + forbidden
            continue
        value = (pad(after, (0, 0, 0, 1)) if may_end else after).index_select(0, leads_to)  # the zeros are for the end
        value = value if reward is None else value.add_(reward)
        yield value if forbidden is None else value.add_(forbidden)


@functools.singledispatch
def best_worth(turn: Turn, after: Tensor) -> Tensor:
    """Return the worth ``(modes, paths)`` of the action that is best for the party whose turn it is."""
    return functools.reduce(torch.maximum if turn.sign > 0 else torch.minimum, worths(turn, after))


@functools.singledispatch
def chosen_worth(turn: Turn, after: Tensor, chosen: Tensor) -> Tensor:
    """Return the worth ``(modes, paths)`` of the action that was ``chosen (modes, paths)``."""
    values = worths(turn, after)
    value = next(values)
    for number, other in enumerate(values, start=1):
        value = torch.where(chosen if chosen.dtype is torch.bool else chosen == number, other, value)
    return value


@functools.singledispatch
def best_choice(turn: Turn, after: Tensor) -> Tensor:
    """Return the index ``(modes, paths)`` of the best action. A subclass of ``Turn`` may have faster ways to these."""
    return _first_best(worths(turn, after), turn.sign)


def _first_best(values: Iterable[Tensor], sign: int) -> Tensor:
    """Return the index of the first largest of the ``values``, or of the first least if the ``sign`` is -1.

    A NaN counts as better, so that it reaches the result as an error instead of being stepped over.
    """
    others = iter(values)
    best, last, index = next(others), None, None
    for number, value in enumerate(others, start=1):
        best = best if last is None else (torch.maximum if sign > 0 else torch.minimum)(best, last)
        is_better = (value <= best if sign > 0 else value >= best).logical_not_()
        index = is_better if index is None else index.short().masked_fill_(is_better, number)
        last = value
    return torch.zeros_like(best, dtype=torch.bool) if index is None else index


def after_reply(stage: Stage, turn: Turn, after: Tensor) -> Tensor:
    """Return what doing nothing at a ``turn`` is worth ``(modes, paths)``, if any other party then does its best."""
    for other in stage.turns:
        after = after if other is turn else best_worth(other, after)
    return after


def best_choices(stage: Stage, after: Tensor) -> Choices:
    """Return each party's best choice ``(modes, paths)``, going by ``after``.

    So an issuer calls even where the holder would exercise anyway. That costs nothing, and it leaves a holder with
    hindsight less to gain.
    """
    return tuple(best_choice(turn, after_reply(stage, turn, after)) for turn in stage.turns)


def action_taken(stage: Stage, choices: Choices) -> Tensor:
    """Return what comes of the parties' ``choices``, as an index among the stage's ``actions``."""
    action, first = choices[0], len(stage.turns[0].actions) - 1
    for turn, chosen in zip(stage.turns[1:], choices[1:], strict=True):
        action = torch.where((action == 0) & (chosen > 0), first + chosen, action)
        first += len(turn.actions) - 1
    return action


def best_action(stage: Stage, after: Tensor) -> Tensor:
    """Return the index ``(modes, paths)`` of what is done if everybody decides by ``after``."""
    return action_taken(stage, best_choices(stage, after))


def best_action_in(stage: Stage, mode: Tensor, values_in: Callable[[Tensor], Tensor]) -> Tensor:
    """Return the same for just one ``mode (paths,)`` on each path, where one party decides among several modes.

    ``values_in`` gives the values ``(actions, paths)`` of the modes ``(actions, paths)`` to which the actions lead.
    """
    (turn,) = stage.turns
    following = values_in(torch.stack([action.next_mode(mode) for action in turn.actions]))

    def values() -> Iterator[Tensor]:
        for action, value in zip(turn.actions, following, strict=True):
            value = value if action.reward is None else action.reward + value
            yield value if action.forbidden is None else value + action.forbidden[mode, 0]

    return _first_best(values(), turn.sign)


def best_value(stage: Stage, after: Tensor) -> Tensor:
    """Return the value ``(modes, paths)`` on arrival if everybody decides by ``after``."""
    for turn in reversed(stage.turns):
        after = best_worth(turn, after)
    return stage.settled(after)


def after_maturity(stage: Stage, modes: int) -> Tensor:
    """Return what each mode is worth ``(modes, paths)`` after the last decision. For most contracts, nothing."""
    reward = stage.rewards[0]
    return reward.new_zeros(modes, len(reward)) if stage.final is None else stage.final


def value_at_maturity(stage: Stage, modes: int) -> Tensor:
    """Return the value ``(modes, paths)`` at maturity, where the best decision is known."""
    return best_value(stage, after_maturity(stage, modes))
