"""A problem with its networks: all that valuation needs, from either method."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from lightning_amer.networks.frame import Frame, View
from lightning_amer.networks.pair import Pair
from lightning_amer.problem.problem import Node, Problem


class Solution:
    """One pair of networks for every step (Method II), or one for each (Method I)."""

    def __init__(self, frame: Frame, pairs: Sequence[Pair]) -> None:
        self.frame, self.pairs = frame, pairs
        self.problem, self.layout = frame.problem, frame.layout

    @property
    def device(self) -> torch.device:
        """Where the networks are."""
        return self.frame.centre.device

    def to(self, device: torch.device) -> Solution:
        """Move the frame and the networks to ``device``, and return this."""
        for module in (self.frame, *self.pairs):
            module.to(device)
        return self

    def chunk(self, most: int, lean: bool = False) -> int:
        """Return how many paths to take at once where the networks are: at most ``most`` on a CPU."""
        return self.problem.chunk(most, self.device, lean)

    def pair(self, step: int) -> Pair:
        """Return the networks of ``step``."""
        return self.pairs[step if len(self.pairs) > 1 else 0]

    def node(self, state: Tensor, step: int) -> Node:
        """Return the problem's node as the policy sees it: an offer that is not worth weighing is minus infinity."""
        return self.without_zero_offers(self.problem.node(state, step), step)

    def without_zero_offers(self, node: Node, step: int) -> Node:
        """Return ``node`` with minus infinity for an offer of nothing before maturity, if the layout allows it."""
        if node.offer is not None and self.layout.skip_zero_payoff and step < self.problem.steps:
            return node._replace(offer=node.offer.masked_fill(node.offer <= 0, -math.inf))
        return node

    def continuation(self, view: View, step: int) -> Tensor:
        """Return Phi, ``(modes, paths)``."""
        return self.pair(step).continuation(view)

    def increment(self, view: View, step: int, noise: Tensor) -> Tensor:
        """Return the martingale increment ``(modes, ..., paths)`` for normals ``(..., paths, noise)``."""
        return self.pair(step).increment(view, self.frame.shocks(view, step, noise))

    def mean_increment(self, view: View, step: int, noise: Tensor) -> Tensor:
        """Return the mean ``(modes, paths)`` of the increments for normals ``(draws, paths, noise)``.

        The draws are averaged before they meet the modes, so the cost is the sum of the two and not their product.
        """
        return self.pair(step).increment(view, self.frame.shocks(view, step, noise, averaged=True))[:, 0]

    def dump(self) -> dict[str, Any]:
        """Return plain data and tensors from which :meth:`restore` rebuilds this, given the problem."""
        pairs = [dict(pair.state_dict()) for pair in self.pairs]
        layout, frame = dataclasses.asdict(self.layout), dict(self.frame.state_dict())
        return {"times": self.problem.times, "layout": layout, "frame": frame, "pairs": pairs}

    @classmethod
    def restore(cls, problem: Problem, stored: dict[str, Any]) -> Solution:
        """Rebuild what :meth:`dump` stored."""
        frame = Frame.restore(problem, stored)
        pairs = [Pair(frame.layout).requires_grad_(False) for _ in stored["pairs"]]
        for pair, weights in zip(pairs, stored["pairs"], strict=True):
            pair.load_state_dict(weights)
        return cls(frame, pairs)
