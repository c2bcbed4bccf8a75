"""The baseline: a first guess at what each further right adds, and at its martingale, which the networks then correct.

What a right adds changes abruptly along lines that run across dates and modes: where the rights left equal the dates
left, of the contract or of a dear season. A network follows such lines badly, and a table by step and mode has no
trouble with them. Its entries are coefficients of a few terms: the state's inputs, and rounded kinks across them.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor

from lightning_amer.networks.martingale import Shocks, shock_variance
from lightning_amer.networks.settings import Layout

# The first two are part of what a stored baseline means.
CORRECTION = 0.2  # the size of the networks' outputs, beside what it is without a baseline
MOST_INPUTS = 24  # the fit's cost grows with the square of its terms
ONE_COLUMN = 1, 21, 3.0, 0.3  # directions, kinks along each, and their reach and rounding in standard deviations
MORE_COLUMNS = 6, 6, 2.3, 0.8
DAMPING = 1e-8  # keeps the fit solvable where two terms coincide


def sizes(inputs: int, columns: int) -> tuple[int, int]:
    """Return how many kinks and how many :func:`affine` terms there are, for so many inputs and columns."""
    directions, count, *_ = ONE_COLUMN if columns == 1 else MORE_COLUMNS
    return directions * count, 2 + min(inputs, MOST_INPUTS)


def affine(moneyness: Tensor, inputs: Tensor) -> Tensor:
    """Return a row of ones, the ``moneyness (paths,)``, and the first and the last ``inputs (inputs, paths)``."""
    half = MOST_INPUTS // 2
    kept = [inputs] if len(inputs) <= MOST_INPUTS else [inputs[:half], inputs[-half:]]
    return torch.cat([torch.ones_like(inputs[:1]), moneyness[None], *kept])


def terms(affine: Tensor, kinks: Tensor) -> Tensor:
    """Return ``affine (size, paths)``, and then a rounded absolute value of each of ``kinks (kinks, size)`` of it."""
    return torch.cat([affine, (kinks @ affine).square_().add_(1).sqrt_()])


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


def placed_kinks(affine: Tensor, value: Tensor, columns: int) -> Tensor:
    """Return kinks ``(kinks, size)`` that cover the states ``affine (size, paths)``, whose value is ``(paths,)``.

    With one column they lie along the moneyness. With more, they fan out in the plane of the moneyness, which
    settles what a take pays, and of the best linear forecast of the value, which settles what it gives up.
    """

    def standardised(direction: Tensor) -> Tensor:
        deviation, mean = torch.std_mean(direction @ affine)
        return torch.cat([direction[:1] - mean, direction[1:]]) / deviation.clamp(min=1e-3)

    directions, count, reach, rounding = ONE_COLUMN if columns == 1 else MORE_COLUMNS
    along = standardised(torch.eye(len(affine), dtype=affine.dtype)[1])
    forecast = standardised(least_squares(affine, value[None])[0])
    across = standardised(forecast - along * ((forecast @ affine) * (along @ affine)).mean())
    angles = torch.arange(directions, dtype=affine.dtype)[:, None, None] * math.pi / directions
    kinks = (angles.cos() * along + angles.sin() * across).repeat(1, count, 1)
    kinks[..., 0] -= torch.linspace(-reach, reach, count)
    return kinks.flatten(0, 1) / rounding


def least_squares(terms: Tensor, targets: Tensor) -> Tensor:
    """Return the fit ``(targets, terms)`` of ``targets (targets, samples)`` by ``terms (terms, samples)``."""
    terms = terms.double()
    gram = terms @ terms.T
    gram.diagonal().mul_(1 + DAMPING).add_(DAMPING)
    return torch.linalg.solve(gram, terms @ targets.double().T).T.float()
