"""A number with its error."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor


class Measured(NamedTuple):
    """Values and their errors, both ``(size,)`` and on the CPU."""

    value: Tensor
    error: Tensor

    @classmethod
    def zeros(cls, size: int) -> Measured:
        """Return so many values that are exactly zero."""
        return cls(*torch.zeros(2, size, dtype=torch.float64))

    def scaled(self, factor: Tensor | float) -> Measured:
        """Return the values and their errors times a ``factor (size,)`` that is not negative."""
        return Measured(self.value * factor, self.error * factor)

    def widened(self, other: Tensor | float) -> Measured:
        """Return the same values with another, independent, error ``(size,)`` joined to theirs."""
        return Measured(self.value, self.error.hypot(torch.as_tensor(other, dtype=self.error.dtype)))

    def at_least(self, error: Tensor | float) -> Measured:
        """Return the same values with errors no smaller than ``error (size,)``."""
        return Measured(self.value, self.error.maximum(torch.as_tensor(error, dtype=self.error.dtype)))

    def part(self, entries: slice) -> Measured:
        """Return some of the entries."""
        return Measured(self.value[entries], self.error[entries])


Found = dict[str, Measured | str]
"""Each Greek, or the reason why there is none."""
