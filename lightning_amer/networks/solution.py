"""A contract with its networks: all that valuation needs, from either method."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract
from lightning_amer.networks.frame import Frame, View
from lightning_amer.networks.pair import Pair
from lightning_amer.networks.settings import Layout


class Solution:
    """One pair of networks for every step (Method II), or one for each (Method I)."""

    def __init__(self, frame: Frame, pairs: Sequence[Pair]) -> None:
        self.frame, self.pairs = frame, pairs
        self.contract, self.layout = frame.contract, frame.layout

    @property
    def device(self) -> torch.device:
        """Where the networks are."""
        return self.frame.centre.device

    def pair(self, step: int) -> Pair:
        """Return the networks of ``step``."""
        return self.pairs[step if len(self.pairs) > 1 else 0]

    def offer(self, state: Tensor, step: int) -> Tensor:
        """Return the reward ``(paths,)`` where exercise is in question, and minus infinity elsewhere."""
        if not self.contract.exercisable[step]:
            return state.new_full((len(state),), -math.inf)
        reward = self.contract.reward(state, step)
        if self.layout.skip_zero_payoff and step < self.contract.steps:
            return reward.masked_fill(reward <= 0, -math.inf)
        return reward

    def continuation(self, view: View, step: int) -> Tensor:
        """Return Phi, ``(paths,)``."""
        return self.pair(step).continuation(view)

    def increment(self, view: View, step: int, noise: Tensor) -> Tensor:
        """Return the martingale increment ``(..., paths)`` for normals ``(..., paths, noise)``."""
        return self.pair(step).increment(view, self.frame.shocks(view, step, noise))

    def value(self, state: Tensor, step: int) -> Tensor:
        """Return the learned value ``(paths,)``: the larger of reward and Phi on exercise dates, Phi between them."""
        if step == self.contract.steps:
            return self.contract.reward(state, step)
        held = self.continuation(self.frame.view(state, step), step)
        return torch.maximum(held, self.contract.reward(state, step)) if self.contract.exercisable[step] else held

    def dump(self) -> dict[str, Any]:
        """Return plain data and tensors from which :meth:`restore` rebuilds this, given the contract."""
        pairs = [dict(pair.state_dict()) for pair in self.pairs]
        return {"layout": dataclasses.asdict(self.layout), "frame": dict(self.frame.state_dict()), "pairs": pairs}

    @classmethod
    def restore(cls, contract: Contract, stored: dict[str, Any]) -> Solution:
        """Rebuild what :meth:`dump` stored."""
        layout = Layout(**stored["layout"])
        pairs = [Pair(layout).requires_grad_(False) for _ in stored["pairs"]]
        for pair, weights in zip(pairs, stored["pairs"], strict=True):
            pair.load_state_dict(weights)
        return cls(Frame(contract, layout, stored["frame"]), pairs)
