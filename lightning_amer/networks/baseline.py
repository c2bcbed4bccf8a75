"""The baseline: a first guess at the value and at its martingale, by least squares, which the networks then correct.

It is a table by step and mode. Where the state is small, that comes close in a fraction of the time that training
takes. It also follows what a network follows badly: with several rights, what a further one adds changes abruptly
where the rights left equal the dates left, of the contract or of a dear season.

The value is a sum of a few terms, which are the state's inputs and rounded kinks across them. The martingale has the
same terms times the shocks and their squares. It also has ridges, which lie at fixed places on one or two
axes through the next step's states, as the bends of the next value do.
"""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.networks.martingale import Shocks, normal_cdf, ridge_mean, ridge_variance, shock_variance, soft_kink
from lightning_amer.networks.settings import Layout

MONEYNESS, FIRST_INPUT = 1, 2  # their places among the affine terms
MOST_INPUTS = 24  # among those, since the fit's cost grows with their square; it is part of what a stored one means


class Baseline(NamedTuple):
    """The baseline of one step. Its values and increments are what each further right adds."""

    layout: Layout
    kinks: Tensor  # (kinks, affine terms)
    table: Tensor  # (modes, coefficients): of the terms for the value, and then of the :meth:`regressors`
    forecast: Tensor  # (axes, 1 + shocks, terms): the place on each at the step's end, at no shock, and its slopes
    ridges: Tensor  # (2, axes, ridges on each): where each bends, and over what width

    def terms(self, affine: Tensor) -> Tensor:
        """Return ``affine (size, paths)``, and then a rounded absolute value of each kink."""
        return torch.cat([affine, (self.kinks @ affine).square_().add_(1).sqrt_()])

    def regressors(self, terms: Tensor, shocks: Shocks, left: float = 0.0) -> Tensor:
        """Return the functions ``(regressors, samples)`` of which the increment is a sum. All have mean zero.

        If the share ``left`` of the step's variance is still to be added to the shocks, they are the means of those.
        """
        parts = products(shocks.pooled(martingale_parts(self.layout, shocks, left)), terms)
        if not self.layout.baseline_ridges:
            return parts
        return torch.cat([parts, self.ridge_values(terms, shocks, left).flatten(1)])

    def ridge_values(self, terms: Tensor, shocks: Shocks, left: float = 0.0) -> Tensor:
        """Return each ridge less its mean, ``(ridges, ..., paths)``, in the units of its axis."""
        at_start = self._ridges_at(terms, shocks.covariance)
        has_draws = shocks.normals.ndim == 3
        offset, variance, slope, width = (each.unsqueeze(-2) if has_draws else each for each in at_start)
        place = offset.addcdiv((slope * shocks.normals[: slope.shape[1]]).sum(1, keepdim=True), width)
        values = ridge_mean(place, left * variance) if left else soft_kink(place)
        return shocks.pooled(values).sub_(ridge_mean(offset, variance)).mul_(width).flatten(0, 1)

    def outlook(self, terms: Tensor, covariance: Tensor, left: float) -> tuple[Tensor, Tensor]:
        """Return the increment's mean ``(modes, paths)`` and its mean slopes ``(modes, shocks, paths)``.

        They are as :func:`martingale.outlook` gives them for the networks.
        """
        layout, paths = self.layout, terms.shape[1]
        still = Shocks(terms.new_zeros(layout.shocks, paths), terms[:0], covariance, terms[:0], terms[:0])
        mean = self.table[:, len(terms) :] @ self.regressors(terms, still, left)
        linear = self.table[:, len(terms) : (1 + layout.baseline_shocks) * len(terms)]
        slopes = linear.unflatten(1, (-1, len(terms))) @ terms
        if layout.baseline_ridges:
            offset, variance, slope, _ = self._ridges_at(terms, covariance)
            amplitude = self.table[:, -layout.baseline_ridges :].unflatten(1, (len(offset), -1)).transpose(0, 1)
            steepness = amplitude @ normal_cdf(offset / (1 + left * variance).sqrt())  # (axes, modes, paths)
            slopes = slopes + (steepness[:, :, None] * slope[:, None]).sum(0)
        return mean, slopes

    def _ridges_at(self, terms: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return the ridges' offsets and variances, the axes' slopes in the shocks, and the ridges' widths.

        The slopes are ``(axes, shocks, paths)``, and the rest broadcast to ``(axes, ridges on each, paths)``.
        """
        forecast, (level, width) = self.forecast @ terms, self.ridges[..., None]
        slope, size = forecast[:, 1:], self.layout.baseline_shocks
        variance = ridge_variance(slope, covariance[:size, :size])[:, None]
        return (forecast[:, :1] - level) / width, variance / width**2, slope, width


def affine(moneyness: Tensor, inputs: Tensor) -> Tensor:
    """Return a row of ones, the ``moneyness (paths,)``, and the first and the last ``inputs (inputs, paths)``."""
    half = MOST_INPUTS // 2
    kept = [inputs] if len(inputs) <= MOST_INPUTS else [inputs[:half], inputs[-half:]]
    return torch.cat([torch.ones_like(inputs[:1]), moneyness[None], *kept])


def martingale_parts(layout: Layout, shocks: Shocks, left: float = 0.0) -> Tensor:
    """Return the leading shocks and then their centred half squares, ``(parts, ..., paths)``. All have mean zero.

    If the share ``left`` of the step's variance is still to be added to the shocks, they are the means of those.
    """
    normals, size = shocks.normals, layout.baseline_shocks
    squares = (normals * normals - (1 - left) * shock_variance(len(normals), shocks.covariance, normals)) / 2
    return torch.cat([normals[:size], squares[: size * layout.second_order]])


def products(parts: Tensor, terms: Tensor) -> Tensor:
    """Return each of ``parts (parts, ..., paths)`` times each of ``terms (terms, paths)``, ``(products, samples)``."""
    return (parts.view(len(parts), 1, -1, terms.shape[1]) * terms[:, None]).view(len(parts) * len(terms), -1)
