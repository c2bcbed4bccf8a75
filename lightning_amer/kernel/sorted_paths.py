"""Sorted paths with Sobol points: array-RQMC, after L'Ecuyer, Lécot and Tuffin (2008).

The paths are cut into arrays. At each step, the living paths of an array are sorted by their states, and the k-th takes
the k-th Sobol point under a fresh random digital shift. Neighbouring states then meet every kind of noise in the right
proportions, which independent normals do only by chance.

The shift makes each point uniform, whatever has gone before. So each path alone still has the model's law, and a mean
has no bias, for any order that depends on the past alone. But the paths of an array are not independent. A standard
error must therefore come from the spread of the arrays, whose errors are uncorrelated since each has its own shifts.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.runtime.devices import sorting_order

BITS = torch.quasirandom.SobolEngine.MAXBIT  # of a point, which so reaches six standard deviations
SOBOL_NORMALS = 8  # of a step; any further ones stay independent, since Sobol points would do no better there
JITTER = 16
"""About how many places chance moves a path in the order. Paths that kept their places would meet like noise at every
step, and move together. That would leave no bias, but far more variance than independent paths have."""


class Arrays(NamedTuple):
    """The noise of so many ``paths``, of which each ``size`` consecutive ones are an array."""

    generator: torch.Generator
    paths: int
    size: int

    def spread(self, normals: Tensor, going: Tensor, key: Tensor) -> Tensor:
        """Put Sobol points in place of the leading ``normals (going, noise)`` of a step, and return them all.

        ``going`` has the paths' increasing indices, and ``key (going,)``, of about unit size, is what to sort them by.
        """
        if self.size == 1:
            return normals
        array = going // self.size
        jitter = torch.empty_like(key).uniform_(0, JITTER / self.size, generator=self.generator)
        order = sorting_order(jitter.add_(key).atan_().double().add_(array, alpha=4))  # by array, and in each by key
        points = self.points(normals.shape[1], array)
        normals[:, : points.shape[1]].index_copy_(0, order, points)
        return normals

    def points(self, noise: int, array: Tensor) -> Tensor:
        """Return Sobol points as normals ``(count, up to noise)``, each under the shift of its ``array (count,)``."""
        shape = math.ceil(self.paths / self.size), min(noise, SOBOL_NORMALS)
        shifts = torch.randint(2**BITS, shape, generator=self.generator, device=array.device, dtype=torch.int32)
        digits = _sobol_digits(max(self.paths.bit_length(), 15), array.device)[: len(array), : shape[1]]
        digits = shifts.index_select(0, array).bitwise_xor_(digits)
        centred = digits.double().add_(0.5 - 2 ** (BITS - 1)).div_(2 ** (BITS - 1))  # uniform between -1 and 1
        return centred.erfinv_().float().mul_(math.sqrt(2))

    def means(self, samples: Tensor) -> Tensor:
        """Return each whole array's mean ``(size, arrays)`` of ``samples (size, paths)``."""
        whole = self.paths // self.size
        return samples[:, : whole * self.size].double().unflatten(1, (whole, self.size)).mean(2)


def students_quantile(z: float, freedom: float) -> float:
    """Return the quantile of Student's t that matches a normal ``z``, by Abramowitz and Stegun's series 26.7.5."""
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / freedom**power for power, term in enumerate(terms, start=1))


@functools.cache
def _sobol_digits(log_count: int, device: torch.device) -> Tensor:
    """Return the first points of the sequence as whole numbers, ``(2 ** log_count, SOBOL_NORMALS)``."""
    engine = torch.quasirandom.SobolEngine(SOBOL_NORMALS, scramble=True, seed=0)
    return (engine.draw(2**log_count, dtype=torch.float64) * 2**BITS).int().to(device)
