"""The one decision rule.

Values have a row for each mode, ``(modes, paths)``. ``after`` is the value of each mode once the decision at this
grid time has been made: Phi, when deciding, or what a path went on to earn, when scoring a decision.
"""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from lightning_amer.problem.rewards import Node


def choices(node: Node, after: Tensor) -> tuple[Tensor, Tensor]:
    """Return what holding and what taking are worth on an exercise date. A forbidden choice is minus infinity.

    Both broadcast to ``(modes, paths)``. For an option before maturity they are just ``after`` and the exercise value.
    """
    assert node.exercise_value is not None and node.transition is not None
    holding, taking = node.transition
    hold = after if holding.leads_to is None else after[holding.leads_to]
    # The row of zeros that is added is the value with no right left.
    take = (
        node.exercise_value
        if taking.leads_to is None
        else node.exercise_value + pad(after, (0, 0, 0, 1))[taking.leads_to]
    )
    return (
        hold if holding.forbidden is None else hold + holding.forbidden,
        take if taking.forbidden is None else take + taking.forbidden,
    )


def exercises(node: Node, continuation: Tensor) -> Tensor:
    """Tell ``(modes, paths)`` whether the policy exercises: whether, going by Phi, taking beats holding.

    A NaN counts as exercise, so that it reaches the result as an error instead of being stepped over.
    """
    hold, take = choices(node, continuation)
    return (take <= hold).logical_not_()


def in_mode(values: Tensor, mode: Tensor | None) -> Tensor:
    """Return each path's entry ``(paths,)`` of ``values (modes, paths)``, given its ``mode (paths,)``."""
    return values[0] if mode is None else values.gather(0, mode[None])[0]


def exercises_in(node: Node, mode: Tensor, continuation_in: Callable[[Tensor], Tensor]) -> Tensor:
    """Tell the same ``(paths,)`` for one ``mode (paths,)`` on each path, out of several.

    ``continuation_in`` gives Phi ``(2, paths)`` in the modes ``(2, paths)`` to which holding and taking lead.
    """
    assert node.exercise_value is not None and node.transition is not None
    next_modes = torch.stack([mode if each.leads_to is None else each.leads_to[mode] for each in node.transition])
    held, taken = continuation_in(next_modes)
    hold, take = (
        value if choice.forbidden is None else value + choice.forbidden[mode, 0]
        for value, choice in zip((held, node.exercise_value + taken), node.transition, strict=True)
    )
    return (take <= hold).logical_not_()


def next_modes(node: Node, mode: Tensor, takes: Tensor) -> Tensor:
    """Return each path's mode after it ``takes`` or holds. All are ``(paths,)``; one past the last mode is spent."""
    assert node.transition is not None
    held, taken = (choice.leads_to for choice in node.transition)
    return (mode + 1 if taken is None else taken[mode]).where(takes, mode if held is None else held[mode])


def policy_value(node: Node, after: Tensor, continuation: Tensor) -> Tensor:
    """Return Y ``(modes, paths)``: the worth, by ``after``, of the choice that the policy makes by Phi."""
    if node.exercise_value is None:
        return settled(node, after)
    hold, take = choices(node, after)
    return settled(node, torch.where(exercises(node, continuation), take, hold))


def best_value(node: Node, after: Tensor) -> Tensor:
    """Return the worth ``(modes, paths)`` of the better choice: X, or the learned value if ``after`` is Phi."""
    return settled(node, after if node.exercise_value is None else torch.maximum(*choices(node, after)))


def value_at_maturity(node: Node, modes: int) -> Tensor:
    """Return the value ``(modes, paths)`` at maturity, after which nothing is worth anything."""
    assert node.exercise_value is not None
    return best_value(node, node.exercise_value.new_zeros(modes, len(node.exercise_value)))


def settled(node: Node, decided: Tensor) -> Tensor:
    """Return the value ``(modes, paths)`` on arrival: the flow, plus ``decided`` unless the contract ends."""
    if node.ends is not None:
        decided = decided.masked_fill(node.ends, 0)
    return decided if node.flow is None else decided + node.flow
