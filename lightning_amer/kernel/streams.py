"""Random streams, each named by what it is for. The global generator is never used."""

from __future__ import annotations

import dataclasses
import enum
import functools
import math

import numpy as np
import torch
from torch import Tensor

from lightning_amer.runtime.constants import CPU, Constant

MOST_SOBOL_SIZE = torch.quasirandom.SobolEngine.MAXDIM  # any further normals are plain antithetic ones


class Purpose(enum.IntEnum):
    """What a stream is for. The numbers are part of what a seed means, so they never change."""

    PRESIMULATION = 0
    WEIGHTS = 1
    TRAINING = 2
    VALIDATION = 3
    PILOT = 4
    LOWER = 5
    NONNESTED = 6
    GAP = 7
    BIAS = 8
    GREEKS = 9
    HEDGE = 10
    SHUFFLE = 11
    OUTCOMES = 12
    TAILS = 13
    AMERICAN = 14
    EXPOSURE = 15


@dataclasses.dataclass(frozen=True)
class Streams:
    """The streams of one seed, as seen by one of ``ranks`` processes."""

    seed: int
    device: torch.device = CPU
    rank: int = 0
    ranks: int = 1

    def generator(self, purpose: Purpose, *key: int) -> torch.Generator:
        """Return the stream for ``purpose`` and ``key``. A caller that wants one per rank puts it in the key."""
        mixed = int(np.random.SeedSequence(self.seed, spawn_key=(purpose, *key)).generate_state(1, np.uint64)[0])
        # The CPU generator reads only 32 bits of its seed. Four of them keep the purposes apart for certain.
        return torch.Generator(self.device).manual_seed(mixed >> 5 << 4 | purpose)


def normals(generator: torch.Generator, *shape: int) -> Tensor:
    """Return independent standard normals on the generator's device."""
    return torch.randn(shape, generator=generator, device=generator.device, dtype=torch.float32)


def shifted_sobol(draws: int, paths: int, size: int, generator: torch.Generator) -> Tensor:
    """Return standard normals ``(draws, paths, size)``: for each path, antithetic Sobol points under its own shift."""
    if size > MOST_SOBOL_SIZE:
        rest = normals(generator, draws // 2, paths, size - MOST_SOBOL_SIZE)
        return torch.cat([shifted_sobol(draws, paths, MOST_SOBOL_SIZE, generator), torch.cat([rest, -rest])], 2)
    shift = torch.rand(paths, size, generator=generator, device=generator.device, dtype=torch.float32)
    uniform = (_sobol_points(draws // 2, size).like(shift)[:, None] + shift).frac_()
    half = uniform.mul_(2).sub_(1).clamp_(-1 + 1e-7, 1 - 1e-7).erfinv_().mul_(math.sqrt(2))
    return torch.cat([half, -half])


@functools.lru_cache(maxsize=16)
def _sobol_points(count: int, size: int) -> Constant:
    return Constant(torch.quasirandom.SobolEngine(size, scramble=True, seed=0).draw(count, dtype=torch.float32))
