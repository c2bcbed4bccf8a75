"""The one decision rule.

Values have a row for each mode, ``(modes, paths)``. ``after`` is the value of each mode once the decision at this
grid time has been made: Phi, when deciding, or what a path went on to earn, when scoring a decision.

The holder takes the action for which the reward, plus the value of the mode that it leads to, is largest. In a game the
issuer moves first, and a call leaves the holder with the call price in place of ``after``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from lightning_amer.problem.modes import Choice
from lightning_amer.problem.rewards import CALL, Node


def _actions(node: Node) -> list[tuple[Choice, Tensor | None]]:
    """Return where each action leads, with its reward ``(paths,)``. Holding has none."""
    assert node.transition is not None
    rewards: Sequence[Tensor | None] = (None, node.exercise_value) if node.rewards is None else node.rewards.unbind()
    return list(zip(node.transition, rewards, strict=True))


def choices(node: Node, after: Tensor) -> Iterator[Tensor]:
    """Yield what each action is worth on an exercise date. A forbidden one is minus infinity.

    Each broadcasts to ``(modes, paths)``. For an option before maturity they are ``after`` and the exercise value.
    """
    for (leads_to, forbidden, may_end), reward in _actions(node):
        if leads_to is None:
            value = reward if may_end else after
            assert value is not None
            yield value if forbidden is None else value + forbidden
            continue
        value = (pad(after, (0, 0, 0, 1)) if may_end else after).index_select(0, leads_to)  # the zeros are for the end
        value = value if reward is None else value.add_(reward)
        yield value if forbidden is None else value.add_(forbidden)


def _improvements(values: Iterable[Tensor]) -> Iterator[Tensor]:
    """Tell, for each of the ``values`` after the first, where it beats all those before it.

    A NaN counts as better, so that it reaches the result as an error instead of being stepped over.
    """
    best = last = None
    for value in values:
        if last is not None:
            best = last if best is None else torch.maximum(best, last)
            yield (value <= best).logical_not_()
        last = value


def _best_of(values: Iterable[Tensor], like: Tensor) -> Tensor:
    """Return the index of the first largest of the ``values``, in the shape of ``like``."""
    index = torch.zeros_like(like, dtype=torch.long)
    for number, is_better in enumerate(_improvements(values), start=1):
        index.masked_fill_(is_better, number)
    return index


def after_best_call(node: Node, after: Tensor) -> Tensor:
    """Return what holding is worth ``(modes, paths)`` if the issuer calls wherever that costs less than ``after``."""
    return after if node.call_value is None else torch.minimum(after, node.call_value)


def calls(node: Node, continuation: Tensor) -> Tensor:
    """Tell ``(modes, paths)`` whether the issuer's policy calls, even where the holder would exercise anyway."""
    assert node.call_value is not None and node.exercise_value is not None
    return node.call_value < torch.maximum(continuation, node.exercise_value)


def after_policy_call(node: Node, after: Tensor, continuation: Tensor) -> Tensor:
    """Return what holding is worth ``(modes, paths)`` if the issuer calls as its policy says, going by Phi."""
    return after if node.call_value is None else torch.where(calls(node, continuation), node.call_value, after)


def exercises(node: Node, continuation: Tensor) -> Tensor:
    """Tell ``(modes, paths)`` whether the policy exercises, or takes any action but the first, going by Phi."""
    if node.rewards is not None:
        return actions(node, continuation) > 0
    return next(_improvements(choices(node, after_best_call(node, continuation))))


def actions(node: Node, continuation: Tensor) -> Tensor:
    """Return the index ``(modes, paths)`` of the policy's action. It is ``CALL`` where a holder accepts a call."""
    chosen = _best_of(choices(node, after_best_call(node, continuation)), continuation)
    return chosen if node.call_value is None else chosen.masked_fill_(calls(node, continuation) & (chosen == 0), CALL)


def in_mode(values: Tensor, mode: Tensor | None) -> Tensor:
    """Return each path's entry ``(paths,)`` of ``values (modes, paths)``, given its ``mode (paths,)``."""
    return values[0] if mode is None else values.gather(0, mode[None])[0]


def actions_in(node: Node, mode: Tensor, continuation_in: Callable[[Tensor], Tensor]) -> Tensor:
    """Return the policy's action ``(paths,)`` for one ``mode (paths,)`` on each path, out of several.

    ``continuation_in`` gives Phi ``(actions, paths)`` in the modes ``(actions, paths)`` to which the actions lead.
    """
    listed = _actions(node)
    following = continuation_in(torch.stack([_led_to(choice, mode) for choice, _ in listed]))

    def values() -> Iterator[Tensor]:
        for (choice, reward), value in zip(listed, following, strict=True):
            value = value if reward is None else reward + value
            yield value if choice.forbidden is None else value + choice.forbidden[mode, 0]

    return _best_of(values(), mode)


def _led_to(choice: Choice, mode: Tensor) -> Tensor:
    return (mode + 1 if choice.may_end else mode) if choice.leads_to is None else choice.leads_to[mode]


def next_modes(node: Node, mode: Tensor, action: Tensor) -> Tensor:
    """Return each path's mode after its ``action``. All are ``(paths,)``; one past the last mode is the end."""
    assert node.transition is not None
    following = _led_to(node.transition[0], mode)
    for number, choice in enumerate(node.transition[1:], start=1):
        following = _led_to(choice, mode).where(action == number, following)
    return following


def holders_value(node: Node, after: Tensor, continuation: Tensor) -> Tensor:
    """Return the worth ``(modes, paths)``, by ``after``, of the action that the holder's policy takes by Phi."""
    if node.exercise_value is None:
        return settled(node, after)
    earned = choices(node, after)
    value = next(earned)
    for is_better in _improvements(choices(node, after_best_call(node, continuation))):
        value = torch.where(is_better, next(earned), value)
    return settled(node, value)


def holders_best_value(node: Node, after: Tensor) -> Tensor:
    """Return the worth ``(modes, paths)`` of the holder's best action, given ``after``."""
    if node.exercise_value is None:
        return settled(node, after)
    values = choices(node, after)
    best = next(values)
    for value in values:
        best = torch.maximum(best, value)
    return settled(node, best)


def policy_value(node: Node, after: Tensor, continuation: Tensor) -> Tensor:
    """Return Y ``(modes, paths)``: the worth, by ``after``, of what the policies decide by Phi."""
    return holders_value(node, after_policy_call(node, after, continuation), continuation)


def upper_value(node: Node, after: Tensor, continuation: Tensor) -> Tensor:
    """Return X ``(modes, paths)``: the holder decides with hindsight, against any issuer's policy."""
    return holders_best_value(node, after_policy_call(node, after, continuation))


def lower_value(node: Node, after: Tensor, continuation: Tensor) -> Tensor:
    """Return L ``(modes, paths)``: the issuer calls with hindsight, against the holder's policy."""
    return holders_value(node, after_best_call(node, after), continuation)


def best_value(node: Node, after: Tensor) -> Tensor:
    """Return the value ``(modes, paths)`` if everybody decides by ``after``. For Phi, that is the learned value."""
    return holders_best_value(node, after_best_call(node, after))


def value_at_maturity(node: Node, modes: int) -> Tensor:
    """Return the value ``(modes, paths)`` at maturity."""
    return best_value(node, after_maturity(node, modes))


def after_maturity(node: Node, modes: int) -> Tensor:
    """Return what each mode is worth ``(modes, paths)`` after the last decision. For most contracts, nothing."""
    assert node.exercise_value is not None
    return node.exercise_value.new_zeros(modes, len(node.exercise_value)) if node.final is None else node.final


def settled(node: Node, decided: Tensor) -> Tensor:
    """Return the value ``(modes, paths)`` on arrival: the flow, plus ``decided`` unless the contract ends."""
    if node.ends is not None:
        decided = decided.masked_fill(node.ends, 0)
    return decided if node.flow is None else decided + node.flow
