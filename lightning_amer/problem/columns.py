"""The state's columns, by name."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor


class Columns:
    """Says where things are in a state ``(..., columns)``: the spots, the process's other factors, the payoff's memory.

    The spots and the factors together are the model's part, which is all that a process sees. The memory may end in
    so many ``working`` columns, which have no ``names``, and which neither the networks nor a user see.
    """

    def __init__(
        self,
        assets: int,
        factors: Sequence[str],
        memory: Sequence[str],
        names: Sequence[str] | None = None,
        working: int = 0,
    ) -> None:
        spots = ["spot"] if assets == 1 and not names else [f"spot_{name}" for name in names or range(1, assets + 1)]
        self._size = len(spots) + len(factors) + len(memory)
        self.names = [*spots, *factors, *memory][: self._size - working]
        self._assets, self._model_size = assets, assets + len(factors)
        self.has_memory, self.asset_names = bool(memory), list(names) if names else None

    def __len__(self) -> int:
        return self._size

    def spots(self, state: Tensor) -> Tensor:
        """Return the spots, ``(..., assets)``."""
        return state[..., : self._assets]

    def factors(self, state: Tensor) -> Tensor:
        """Return the model's other columns, such as a variance, ``(..., factors)``."""
        return state[..., self._assets : self._model_size]

    def of_model(self, state: Tensor) -> Tensor:
        """Return the spots and the factors, ``(..., assets + factors)``."""
        return state[..., : self._model_size]

    def memory(self, state: Tensor) -> Tensor:
        """Return what the payoff remembers of the path, ``(..., memory)``."""
        return state[..., self._model_size :]

    def named(self, state: Tensor) -> Tensor:
        """Return the columns that have names, ``(..., names)``."""
        return state[..., : len(self.names)]

    def from_named(self, named: Tensor) -> Tensor:
        """Undo :meth:`named`, with zeros for the rest."""
        return torch.nn.functional.pad(named, (0, self._size - len(self.names)))

    def with_spots(self, state: Tensor, spots: Tensor) -> Tensor:
        """Return ``state`` with other spots."""
        return _joined(spots, state[..., self._assets :])

    def with_model_part(self, state: Tensor, part: Tensor) -> Tensor:
        """Return ``state`` with other spots and factors."""
        return _joined(part, self.memory(state))

    def with_memory(self, state: Tensor, memory: Tensor) -> Tensor:
        """Return ``state``, or the model's part of one, with another memory."""
        return _joined(self.of_model(state), memory)


def _joined(left: Tensor, right: Tensor) -> Tensor:
    return torch.cat([left, right], -1) if right.shape[-1] else left
