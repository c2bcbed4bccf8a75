"""The state's columns, by name."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor


class Columns:
    """Says where things are in a state ``(..., columns)``: the spots, the process's other factors, the payoff's memory.

    The spots and the factors together are the market's part, which is all that a process sees.
    """

    def __init__(
        self, assets: int, factors: Sequence[str], memory: Sequence[str], names: Sequence[str] | None = None
    ) -> None:
        spots = ["spot"] if assets == 1 and not names else [f"spot_{name}" for name in names or range(1, assets + 1)]
        self.names = [*spots, *factors, *memory]
        self._assets, self._market = assets, assets + len(factors)
        self.has_memory = bool(memory)

    def __len__(self) -> int:
        return len(self.names)

    def spots(self, state: Tensor) -> Tensor:
        """Return the spots, ``(..., assets)``."""
        return state[..., : self._assets]

    def factors(self, state: Tensor) -> Tensor:
        """Return the market's other columns, such as a variance, ``(..., factors)``."""
        return state[..., self._assets : self._market]

    def market(self, state: Tensor) -> Tensor:
        """Return the spots and the factors, ``(..., assets + factors)``."""
        return state[..., : self._market]

    def memory(self, state: Tensor) -> Tensor:
        """Return what the payoff remembers of the path, ``(..., memory)``."""
        return state[..., self._market :]

    def with_spots(self, state: Tensor, spots: Tensor) -> Tensor:
        """Return ``state`` with other spots."""
        return _joined(spots, state[..., self._assets :])

    def with_market(self, state: Tensor, market: Tensor) -> Tensor:
        """Return ``state`` with other spots and factors."""
        return _joined(market, self.memory(state))

    def with_memory(self, state: Tensor, memory: Tensor) -> Tensor:
        """Return ``state``, or the market's part of one, with another memory."""
        return _joined(self.market(state), memory)


def _joined(left: Tensor, right: Tensor) -> Tensor:
    return torch.cat([left, right], -1) if right.shape[-1] else left
