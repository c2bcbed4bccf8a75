"""The paper's two recursions, in the general form: Y, the policy's value, and X, the dual's.

Each runs backwards, and at each step first carries the next value to just after the decision,

    A = discount * (next Y or X) - dM,

and then decides: Y as the policy does, and X with hindsight. Since dM has mean zero, the mean of Y today is the value
of a real policy, so a lower bound, and that of X is an upper bound.

In a game the issuer has a policy too, which X follows, so that X is still an upper bound. Y is then no bound at all.
A third recursion, L, gives the issuer hindsight against the holder's policy, and its mean is the lower bound
(after Beveridge and Joshi, 2011).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from torch import Tensor

from lightning_amer.bounds.decision import lower_value, policy_value, settled, upper_value
from lightning_amer.problem.rewards import Node


class Paths(NamedTuple):
    """Consecutive steps of some paths. The sequences have an item for each step, and tensors are ``(modes, paths)``."""

    nodes: Sequence[Node]  # at the step's start
    continuations: Sequence[Tensor]  # Phi
    increments: Sequence[Tensor]  # dM
    last_policy: Tensor  # Y at the end of the last step
    last_dual: Tensor  # X there
    dual_nodes: Sequence[Node] | None = None  # for a dual that is paid more than the policy is
    draws: Tensor | None = None  # (paths,): how many were spent on resampling all of a path's steps
    simulating: float = 0.0  # what the inner steps of all the paths and draws cost, in rows
    spreads: Sequence[Tensor] = ()  # how far each resampled increment would move with only half of its draws


def discounted(node: Node, following: Tensor) -> Tensor:
    """Return what a value ``(..., paths)`` at the end of a step is worth at its start. For Y, that is the target."""
    return following if node.discount is None else node.discount * following


def policy_values(paths: Paths, bootstrap_weights: Sequence[float] | None = None) -> list[Tensor]:
    """Return Y ``(modes, paths)`` at the start of every step, and then at the end of the last.

    ``bootstrap_weights``, one for each step, are for training targets only. Each moves the carried value that share of
    the way to Phi, which trades a little bias for much less noise.
    """
    values = [paths.last_policy]
    for step in reversed(range(len(paths.nodes))):
        node, continuation = paths.nodes[step], paths.continuations[step]
        after = discounted(node, values[-1]) - paths.increments[step]
        values.append(
            policy_value(
                node,
                after if bootstrap_weights is None else after.lerp(continuation, bootstrap_weights[step]),
                continuation,
            )
        )
    return values[::-1]


def dual_value(paths: Paths) -> Tensor:
    """Return X ``(modes, paths)`` at the start of the first step."""
    return _rolled_back(upper_value, paths.last_dual, paths.dual_nodes or paths.nodes, paths)


def least_value(paths: Paths) -> Tensor:
    """Return L ``(modes, paths)`` at the start of the first step. It is Y unless the issuer can call."""
    return _rolled_back(lower_value, paths.last_policy, paths.nodes, paths)


def _rolled_back(
    decided: Callable[[Node, Tensor, Tensor], Tensor], value: Tensor, nodes: Sequence[Node], paths: Paths
) -> Tensor:
    for step, node in reversed(list(enumerate(nodes))):
        value = decided(node, discounted(node, value) - paths.increments[step], paths.continuations[step])
    return value


def values_after_decisions(paths: Paths) -> Iterator[tuple[int, Tensor, Tensor]]:
    """Yield each step from the last, with what L and X ``(modes, paths)`` are just after the decision at its start.

    Given all that is known then, the mean of the first is at most the true value, and that of the second at least.
    """
    policy, dual = paths.last_policy, paths.last_dual
    for step in reversed(range(len(paths.nodes))):
        node, increment = paths.nodes[step], paths.increments[step]
        policy, dual = discounted(node, policy) - increment, discounted(node, dual) - increment
        yield step, policy, dual
        policy = lower_value(node, policy, paths.continuations[step])
        dual = upper_value((paths.dual_nodes or paths.nodes)[step], dual, paths.continuations[step])


def values_if_held(nodes: Sequence[Node], last: Tensor) -> list[Tensor]:
    """Return what :func:`policy_values` would with no martingale and no early exercise: the first targets."""
    values = [last]
    for node in reversed(nodes):
        values.append(settled(node, discounted(node, values[-1])))
    return values[::-1]
