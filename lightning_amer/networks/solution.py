"""A problem with its networks: all that valuation needs, from either method."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from lightning_amer.inputs import limits
from lightning_amer.kernel.stages import Stage, Turn
from lightning_amer.networks.choices import DriverChoices
from lightning_amer.networks.encoder import Encoded, FeatureEncoder
from lightning_amer.networks.own_network import Classes
from lightning_amer.networks.pair import Pair
from lightning_amer.networks.settings import STORED_KEYS
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.workload import MANY_MODES
from lightning_amer.runtime.devices import chunk_factor


class Solution:
    """One pair of networks for every step (Method II), or one for each (Method I)."""

    def __init__(self, encoder: FeatureEncoder, pairs: Sequence[Pair]) -> None:
        self.encoder, self.pairs = encoder, pairs
        self.problem, self.layout = encoder.problem, encoder.layout

    @property
    def device(self) -> torch.device:
        """Where the networks are."""
        return self.encoder.centre.device

    def to(self, device: torch.device) -> Solution:
        """Move the encoder and the networks to ``device``, and return this."""
        for module in (self.encoder, *self.pairs):
            module.to(device)
        return self

    def under(self, problem: Problem) -> Self:
        """Return these networks, with the inputs that they learnt, for a variant of the problem."""
        solution = copy.copy(self)
        solution.encoder = copy.copy(self.encoder)
        solution.problem = solution.encoder.problem = problem
        return solution

    def without_decisions(self, steps: range) -> Self:
        """Return these networks for a contract that is held, whatever Phi says, at the start of some ``steps``."""
        return self.under(self.problem.without_decisions(steps))

    def without_hit_terms(self) -> Self:
        """Return these networks with the terms for hidden hits at their mean, zero. The rest is still a martingale."""
        solution = self.under(self.problem)
        solution.encoder.hit_terms = None
        return solution

    def chunk(self, most: int, lean: bool = False) -> int:
        """Return how many paths to take at once where the networks are: at most ``most`` on a CPU."""
        return self.problem.workload.chunk(most, self.device, lean)

    def policy_chunk(self, most: int, lean: bool = False) -> int:
        """Return the same for paths that only follow the policy, and so each need just one mode."""
        return self.problem.workload.chunk(most, self.device, lean, MANY_MODES if self.has_many_modes else None)

    def whole_chunk(self, most: int) -> int:
        """Return the same for paths that are held with all their steps."""
        modes = self.problem.modes.count
        paths = 2**22 * min(modes, 4) // (self.problem.steps * modes)  # the modes share all but their values
        return min(self.chunk(most, lean=True), max(paths, 8) * chunk_factor(self.device))

    @property
    def has_many_modes(self) -> bool:
        """Whether a path's own mode is better worked out alone than picked from among all of them."""
        reaches_few = len(self.problem.modes.names) <= limits.ACTIONS
        return self.layout.modes > MANY_MODES and reaches_few and not self.layout.has_own_network

    def pair(self, step: int) -> Pair:
        """Return the networks of ``step``."""
        return self.pairs[step if len(self.pairs) > 1 else 0]

    def stage(self, state: Tensor, step: int) -> Stage:
        """Return the problem's stage as the policy sees it, which may pass over a date that pays nothing."""
        return self.without_zero_payoffs(self.problem.stage(state, step), step)

    def without_zero_payoffs(self, stage: Stage, step: int) -> Stage:
        """Return ``stage`` with minus infinity in place of a zero payoff before maturity, if the layout allows it."""
        if not (stage.turns and self.layout.skip_zero_payoff and step < self.problem.steps):
            return stage
        ((party, (hold, take), _),), (reward,) = stage.turns, stage.rewards
        take = take._replace(reward=reward.masked_fill(reward <= 0, -math.inf))
        return stage._replace(turns=(Turn(party, (hold, take)),))

    def continuation(self, encoded: Encoded, step: int) -> Tensor:
        """Return Phi, ``(modes, paths)``. Under a driver it is that of the best choice."""
        pair = self.pair(step)
        if not self.problem.driver:
            return pair.continuation(encoded)
        choices = DriverChoices(self.encoder, encoded, step)
        return choices.worth(pair.continuation(encoded), choices.mean_increments(pair)).amax(0, keepdim=True)

    def increment(self, encoded: Encoded, step: int, noise: Tensor, hits: Tensor | None = None) -> Tensor:
        """Return the martingale increment ``(modes, ..., paths)`` for normals ``(..., paths, noise)``."""
        return self.pair(step).increment(encoded, self.encoder.shocks(encoded, step, noise, hits))

    def dump(self) -> dict[str, Any]:
        """Return plain data and tensors from which :meth:`restore` rebuilds this, given the problem."""
        pairs = [dict(pair.state_dict()) for pair in self.pairs]
        layout, encoder = self.layout.to_stored(), dict(self.encoder.state_dict())
        return {"times": self.problem.times, "layout": layout, STORED_KEYS["encoder"]: encoder, "pairs": pairs}

    @classmethod
    def restore(cls, problem: Problem, stored: dict[str, Any], classes: Classes) -> Solution:
        """Rebuild what :meth:`dump` stored, given the ``classes`` of any networks of a user's own."""
        encoder = FeatureEncoder.restore(problem, stored, classes)
        pairs = [Pair(encoder.layout).requires_grad_(False).eval() for _ in stored["pairs"]]
        for pair, weights in zip(pairs, stored["pairs"], strict=True):
            pair.load_state_dict(weights)
        return cls(encoder, pairs)
