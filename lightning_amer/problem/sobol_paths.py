"""Whole Brownian paths from Sobol points, for estimates that need no policy, or a market that many trades share."""

from __future__ import annotations

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from lightning_amer.kernel.streams import normals, shifted_sobol

SOBOL_SHAPES = 16  # the coarsest shapes of a path carry nearly all its variance, and Sobol points help only there


def sobol_paths(times: Sequence[float], paths: int, factors: int, generator: torch.Generator) -> Tensor:
    """Return the normals ``(steps, paths, factors)`` of Brownian paths whose coarsest shapes are Sobol points.

    The paths are not independent, so a standard error must come from several calls. ``paths`` is even.
    """
    grid = torch.tensor(times, dtype=torch.float32) / times[-1]
    waves = torch.arange(min(len(times) - 1, SOBOL_SHAPES)) + 0.5
    cosines = (math.pi * waves * (grid[1:] + grid[:-1])[:, None] / 2).cos() * grid.diff().sqrt()[:, None]
    shapes = torch.linalg.qr(cosines).Q.to(generator.device, torch.float32)  # (steps, shapes), orthonormal
    even = shifted_sobol(paths, 1, len(waves) * factors, generator).view(paths, -1, factors).transpose(0, 1)
    plain = normals(generator, len(shapes), paths * factors)
    return plain.addmm_(shapes, even.flatten(1) - shapes.T @ plain).unflatten(1, (paths, factors))
