"""Correlation matrices and their square roots."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from lightning_amer.inputs import values
from lightning_amer.inputs.errors import InputError

FIELD = "process.correlation"
ROUNDING = 1e-7


def correlation_root(given: Any, assets: int) -> Tensor | None:
    """Return ``L`` of shape ``(assets, rank)`` with ``L L' = correlation``, or None for independent assets.

    The columns are principal components, largest first, so that a singular matrix needs fewer normals
    and the martingale's square terms act on the directions that matter most.
    """
    matrix = _matrix(given, assets) if values.is_list(given) else _common(given, assets)
    if matrix is None or matrix.count_nonzero() == assets:
        return None
    eigenvalues, vectors = torch.linalg.eigh(matrix)
    if eigenvalues[0] < -ROUNDING * assets:
        raise InputError(
            FIELD,
            f"the matrix is not positive semi-definite (its least eigenvalue is {eigenvalues[0]:.3g}), "
            "so no assets can move that way; correct the entries.",
        )
    kept = eigenvalues > ROUNDING
    # Where eigenvalues repeat, the basis is the solver's whim, and a saved model depends on it.
    # Triangulating a fixed generic matrix within each eigenspace gives the same basis on every machine.
    eigenvalues, vectors = eigenvalues[kept].flip(0), vectors[:, kept].flip(1)
    generic = torch.randn(vectors.shape, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    breaks = (eigenvalues.diff() < -1e-6).nonzero().flatten() + 1
    blocks = []
    for space, probe in zip(vectors.tensor_split(breaks, 1), generic.tensor_split(breaks, 1), strict=True):
        rotation, triangle = torch.linalg.qr(space.T @ probe)
        blocks.append(space @ rotation * triangle.diagonal().sign())
    root = torch.cat(blocks, 1) * eigenvalues.sqrt()
    return root / root.norm(dim=1, keepdim=True)


def _common(given: Any, assets: int) -> Tensor | None:
    common = values.number(given, FIELD, -1, 1)
    if common == 0 or assets == 1:
        return None
    if common < (least := -1 / (assets - 1)) - ROUNDING:
        raise InputError(
            FIELD, f"{common:g} is impossible for {assets} assets; a common correlation must be at least {least:.4g}."
        )
    return torch.full((assets, assets), common, dtype=torch.float64).fill_diagonal_(1)


def _matrix(given: Any, assets: int) -> Tensor:
    rows = given.tolist() if hasattr(given, "tolist") else given
    if any(not values.is_list(row) or len(row) != assets for row in rows):
        raise InputError(FIELD, f"expected one number, or {assets} rows of {assets} numbers.")
    matrix = torch.tensor([[values.number(x, FIELD, -1 - ROUNDING, 1 + ROUNDING) for x in row] for row in rows],
                          dtype=torch.float64)  # fmt: skip
    if (matrix.diagonal() - 1).abs().max() > 10 * ROUNDING:
        raise InputError(FIELD, "the diagonal must be all ones; give correlations, not covariances.")
    if (skew := (matrix - matrix.T).abs()).max() > 10 * ROUNDING:
        i, j = divmod(int(skew.argmax()), assets)
        raise InputError(
            FIELD, f"entry [{i}][{j}] is {matrix[i, j]:g} but [{j}][{i}] is {matrix[j, i]:g}; make them equal."
        )
    return matrix
