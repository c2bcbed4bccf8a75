"""Phi and dM under each choice of a driver, from the one pair of networks that was trained without any drift.

Phi plus dM is the value at a step's end as a function of the step's normals. Its mean under drifted normals has a
closed form, so each choice has a continuation value with no further network. This is the term that the paper's remark
on reflected BSDEs adds to the regression.
"""

from __future__ import annotations

import torch
from torch import Tensor

from lightning_amer.kernel.interfaces import Control
from lightning_amer.kernel.stages import Stage
from lightning_amer.networks import martingale
from lightning_amer.networks.encoder import Encoded, FeatureEncoder
from lightning_amer.networks.pair import Pair


class DriverChoices:
    """The choices at some states, at the start of ``step``. The tensors that it gives are ``(choices, paths)``."""

    def __init__(self, encoder: FeatureEncoder, encoded: Encoded, step: int) -> None:
        driver, like = encoder.problem.driver, encoded.scale
        assert driver
        self.driver, self.encoder, self.encoded, self.step = driver, encoder, encoded, step
        self.drifts = driver.drifts.like(like)[step, :, None]  # (choices, 1, factors)
        self.log_discounts = driver.log_discounts.on(like.device, torch.float64)[step, :, None]
        self.incomes = driver.incomes.like(like)[step, :, None]

    def to(self, device: torch.device, non_blocking: bool = False) -> DriverChoices:
        """Return these choices on ``device``."""
        return DriverChoices(self.encoder, Encoded(*(field.to(device) for field in self.encoded)), self.step)

    def mean_increments(self, pair: Pair, so_far: Tensor | float = 0.0, left: Tensor | float = 1.0) -> Tensor:
        """Return the mean of dM under each choice.

        Inside a step, the normals have come ``so_far (paths, factors)``, and the share ``left (paths,)`` is to come.
        """
        encoded, share = self.encoded, left[:, None] if isinstance(left, Tensor) else left
        means = (so_far + share * self.drifts).expand(-1, len(encoded.scale), -1)
        shocks = self.encoder.shocks(encoded, self.step, means)
        return martingale.increment(pair.terms(encoded.features, draws=True), shocks, left)[0] * encoded.scale

    def discounted(self, value: Tensor, left: Tensor | float = 1.0) -> Tensor:
        """Return ``value``, which is due at the step's end, discounted by each choice over the share ``left``."""
        return (self.log_discounts * left).exp().to(value) * value

    def worth(self, phi: Tensor, means: Tensor, left: Tensor | float = 1.0) -> Tensor:
        """Return what holding on is worth by each choice, given ``phi (1, paths)`` and the ``means`` of dM."""
        return self.discounted(phi + means, left) + left * self.incomes

    def best(self, pair: Pair) -> Control:
        """Return the policy's choice."""
        means = self.mean_increments(pair)
        index = self.worth(pair.continuation(self.encoded), means).argmax(0)
        discount, mean = self.log_discounts[index, 0].exp(), means.gather(0, index[None])[0]
        return Control(index, self.drifts[index, 0], discount, self.incomes[index, 0], mean)

    def as_modes(self, pair: Pair, stage: Stage, phi: Tensor, increment: Tensor) -> tuple[Tensor, Tensor]:
        """Return each choice's continuation value and martingale increment, for the recursions.

        ``stage`` is the one with the choices, and ``phi`` and ``increment`` are the pair's own, ``(1, paths)``.
        """
        assert stage.discount is not None
        continuations = self.discounted(phi + self.mean_increments(pair))
        return continuations, stage.discount * (phi + increment) - continuations
