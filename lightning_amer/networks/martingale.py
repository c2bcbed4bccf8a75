"""Martingale increments: functions of a step's normals whose mean is zero for any coefficients.

A ridge is a rounded kink and nothing more. A wide one is already a square, so a square term along it would add nothing.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.networks import gates
from lightning_amer.networks.settings import Layout

CACHED_NUMBERS = 2**20  # a larger temporary leaves a CPU's cache, and is several times slower
GAINS = {"offset": 4.0, "amplitude": 2.0, "gate_amplitude": 2.0, "gate_level": 2.0, "gate_width": 0.5}
"""What Psi's outputs are multiplied by. An offset has to cross many standard deviations of a step, and the optimizer
moves every weight at about the same speed, so without its gain it takes twice as long to train."""


class Shocks(NamedTuple):
    """One step's noise, as the martingale sees it."""

    normals: Tensor  # (shocks, ..., paths)
    controls: Tensor  # (controls, ..., paths)
    covariance: Tensor  # (size, size, paths) of the first normals; size 0 stands for the identity
    starts: Tensor  # (2, top assets, paths): what the gates know at the step's start; no top assets without gates
    ends: Tensor  # (top assets, ..., paths): where the top assets end it
    baseline_increment: Tensor | None = None  # (modes, ..., paths): the baseline's increment of what each right adds
    averaged: bool = False  # whether only the mean over the draws is wanted

    def pooled(self, values: Tensor) -> Tensor:
        """Return ``values (..., draws, paths)``, or their mean over the draws ``(..., 1, paths)`` if that is wanted."""
        return values.mean(-2, keepdim=True) if self.averaged else values


class Coefficients(NamedTuple):
    """Psi's outputs. Each has the trailing axes ``(..., paths)``. The modes share the shapes of ridges and gates."""

    linear: Tensor  # (modes, shocks)
    square: Tensor  # (modes, shocks), or none without V1
    control: Tensor  # (modes, controls)
    direction: Tensor  # (ridges, ridge shocks)
    offset: Tensor  # (ridges,)
    amplitude: Tensor  # (modes, ridges)
    gate_level: Tensor  # (gates,)
    gate_width: Tensor  # (gates,): its logarithm
    gate_amplitude: Tensor  # (modes, gates)

    @staticmethod
    def shapes(layout: Layout) -> list[tuple[int, ...]]:
        """Return the leading axes of each field."""
        modes, shocks, ridges = layout.modes, layout.shocks, layout.ridges
        coefficients = [(modes, shocks), (modes, shocks * layout.second_order), (modes, layout.controls)]
        of_gates = [(layout.gates,), (layout.gates,), (modes, layout.gates)]
        return [*coefficients, (ridges, layout.ridge_shocks), (ridges,), (modes, ridges), *of_gates]

    @classmethod
    def count(cls, layout: Layout) -> int:
        """Return how many outputs Psi has."""
        return sum(map(math.prod, cls.shapes(layout)))

    @classmethod
    def split(cls, outputs: Tensor, layout: Layout) -> Coefficients:
        """Name the rows of ``outputs (outputs, ..., paths)``."""
        shapes, trailing = cls.shapes(layout), outputs.shape[1:]
        blocks = outputs.split([math.prod(shape) for shape in shapes])
        return cls(*(block.view(*shape, *trailing) for block, shape in zip(blocks, shapes, strict=True)))


def normal_cdf(x: Tensor) -> Tensor:
    """Return the standard normal distribution function."""
    return torch.special.ndtr(x)


def _rounded_kink(x: Tensor, cdf: Tensor) -> Tensor:
    """Return ``x N(x) + n(x)``. The floor keeps the density clear of denormal numbers, which are very slow."""
    exponent = (x * x).mul_(-0.5 / math.log(2)).clamp_(min=-60)
    return (x * cdf).add_(exponent.exp2_(), alpha=1 / math.sqrt(2 * math.pi))


class _SoftKink(torch.autograd.Function):
    """The rounded kink, whose derivative is just ``N(x)``."""

    @staticmethod
    def forward(ctx: torch.autograd.function.FunctionCtx, x: Tensor) -> Tensor:
        cdf = normal_cdf(x)
        ctx.save_for_backward(cdf)
        return _rounded_kink(x, cdf)

    @staticmethod
    def backward(ctx: torch.autograd.function.FunctionCtx, gradient: Tensor) -> Tensor:
        return gradient * ctx.saved_tensors[0]  # type: ignore[attr-defined]


def soft_kink(x: Tensor) -> Tensor:
    """Return ``G(x) = E[max(x + z, 0)]`` for a standard normal ``z``: a kink, rounded over a width of 1."""
    return _SoftKink.apply(x) if x.requires_grad else _rounded_kink(x, normal_cdf(x))


def ridge_mean(offset: Tensor, variance: Tensor) -> Tensor:
    """Return ``E[G(offset + u)]`` for a normal ``u`` of mean zero. All are ``(ridges, ..., paths)``."""
    width = (1 + variance).sqrt()
    return width * soft_kink(offset / width)


def ridge_variance(direction: Tensor, covariance: Tensor) -> Tensor:
    """Return the variance ``(ridges, ..., paths)`` of each ridge's projection of the shocks."""
    if not len(covariance):
        return (direction * direction).sum(1)
    is_large = direction.numel() * len(covariance) > CACHED_NUMBERS and direction.shape[-1] > 1
    if is_large and direction.device.type == "cpu":
        halves = zip(direction.chunk(2, -1), covariance.chunk(2, -1), strict=True)
        return torch.cat([ridge_variance(*half) for half in halves], -1)
    covariance = covariance.view(*covariance.shape[:2], *[1] * (direction.ndim - 3), -1)
    return ((direction[:, None] * covariance).sum(2) * direction).sum(1).clamp(min=0)


def shock_variance(shocks: int, covariance: Tensor, like: Tensor) -> Tensor | float:
    """Return each shock's variance, to broadcast against ``like (shocks, ..., paths)``."""
    if len(covariance) < shocks:
        return 1.0
    return covariance.diagonal().T.reshape(shocks, *[1] * (like.ndim - 2), -1)


def increment(terms: Coefficients, shocks: Shocks, left: Tensor | float | None = None) -> Tensor:
    """Return the increment ``(modes, ..., paths)`` that each mode's coefficients give, over ``Encoded.scale``.

    With ``left``, a number or ``(paths,)``, it is the increment's mean if that share of the step's variance is still to
    be added to the ``shocks``. The controls must then be their own means already.
    """
    normals = shocks.normals
    parts = terms.linear * shocks.pooled(normals)
    if terms.square.shape[1]:
        variance = shock_variance(len(normals), shocks.covariance, normals)
        variance = variance if left is None else (1 - left) * variance
        parts = torch.addcmul(parts, terms.square, shocks.pooled(normals * normals - variance) / 2)
    total = parts.sum(1)
    if terms.control.shape[1]:
        total = total + (terms.control * shocks.pooled(shocks.controls)).sum(1)
    if len(terms.offset):
        projection = (terms.direction * normals[: terms.direction.shape[1]]).sum(1)
        place, spread = projection + terms.offset, ridge_variance(terms.direction, shocks.covariance)
        ridges = soft_kink(place) if left is None else ridge_mean(place, left * spread)
        total = total + (terms.amplitude * (shocks.pooled(ridges) - ridge_mean(terms.offset, spread))).sum(1)
    if len(terms.gate_level):
        passed, mean = gates.values(terms.gate_level, terms.gate_width, shocks.starts, shocks.ends, left)
        total = total + (terms.gate_amplitude * (shocks.pooled(passed) - mean)).sum(1)
    return total


def outlook(terms: Coefficients, covariance: Tensor, left: float) -> tuple[Tensor, Tensor]:
    """Return the increment's mean ``(modes, paths)`` and its mean slope in each shock ``(modes, shocks, paths)``.

    The gates, whose normals are not the shocks, have an outlook of their own.
    ``left`` is the share of the step's variance that is still to come. At 1 the mean is zero and the slope is the
    increment's linear part, which is all that shares can replicate.
    """
    slope = terms.linear.clone()
    mean = torch.zeros_like(slope[:, 0])
    if terms.square.shape[1]:
        mean += (terms.square * shock_variance(slope.shape[1], covariance, slope[0])).sum(1) * (left - 1) / 2
    if len(terms.offset):
        variance = ridge_variance(terms.direction, covariance)
        steepness = terms.amplitude * normal_cdf(terms.offset / (1 + left * variance).sqrt())
        slope[:, : terms.direction.shape[1]] += (steepness[:, :, None] * terms.direction).sum(1)
        mean += (
            terms.amplitude * (ridge_mean(terms.offset, left * variance) - ridge_mean(terms.offset, variance))
        ).sum(1)
    return mean, slope


def output_gains(layout: Layout) -> Tensor:
    """Return the factor ``(outputs,)`` on each of Psi's outputs."""
    gains = torch.ones(Coefficients.count(layout), dtype=torch.float32)
    for name, gain in GAINS.items():
        getattr(Coefficients.split(gains, layout), name).fill_(gain if layout.has_gains else 1)
    return gains


def initial_outputs(layout: Layout, generator: torch.Generator) -> Tensor:
    """Return Psi's starting bias ``(outputs,)``: no increment yet, and ridges that differ from each other."""
    outputs = torch.zeros(Coefficients.count(layout), dtype=torch.float32)
    terms, size = Coefficients.split(outputs, layout), layout.ridge_shocks
    terms.direction.normal_(std=1.5 / math.sqrt(size), generator=generator)
    terms.gate_level.copy_(torch.linspace(*gates.LEVELS, layout.gates))
    if layout.ridges and layout.feature_map in ("highest", "lowest"):
        # The kinks of a ranked payoff lie where the top asset crosses a level, and where two assets cross.
        terms.direction.mul_(0.1)[0, 0] += 1.5
        pairs = ((i, j) for j in range(size) for i in range(j))
        for ridge, (i, j) in enumerate(itertools.islice(pairs, layout.ridges - 1), start=1):
            terms.direction[ridge, i] += 1
            terms.direction[ridge, j] -= 1
    return outputs
