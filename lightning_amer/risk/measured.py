"""A number with its error."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor


class Measured(NamedTuple):
    """Values and their errors, both ``(size,)`` and on the CPU."""

    value: Tensor
    error: Tensor

    def widened(self, other: Tensor | float) -> Measured:
        """Return the same values with another, independent, error ``(size,)`` joined to theirs."""
        return Measured(self.value, self.error.hypot(torch.as_tensor(other, dtype=self.error.dtype)))

    def at_least(self, error: Tensor | float) -> Measured:
        """Return the same values with errors no smaller than ``error (size,)``."""
        return Measured(self.value, self.error.maximum(torch.as_tensor(error, dtype=self.error.dtype)))

    def part(self, entries: slice) -> Measured:
        """Return some of the entries."""
        return Measured(self.value[entries], self.error[entries])
