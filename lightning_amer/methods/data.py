"""The DataModule: which simulated paths training sees, and in what batches."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from lightning.pytorch import LightningDataModule

from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError


class PathData(LightningDataModule):
    """Simulates the paths of whichever method it is fitted with. None means a value that follows from the contract.

    A row is one step of one path. Each rank draws its own paths and takes ``batch_size`` rows of them at a time.

    Args:
        batch_size: Rows in a batch.
        batches: Batches in an epoch. By default, a fixed set of ``paths`` is gone through once.
        repeats: How many times an epoch goes through its batches before the targets are recomputed.
        paths: The size of a fixed set of paths, over all ranks: for Method I, or Method II without ``fresh``.
        fresh: V5, Method II only: whether each epoch draws new paths.
        steps: V4, Method II only: how many of the time steps to train on.
        selection: V4: whether those are an even ``grid``, or ``random`` and new each epoch.
        validation_paths: Paths that judge each epoch, on each rank.
    """

    def __init__(
        self,
        batch_size: int | None = None,
        batches: int | None = None,
        repeats: int = 1,
        paths: int | None = None,
        fresh: bool = True,
        steps: int | None = None,
        selection: str = "grid",
        validation_paths: int | None = None,
    ) -> None:
        super().__init__()

        def count(given: int | None, name: str, low: int = 1) -> int | None:
            return None if given is None else values.count(given, f"data.{name}", low)

        self.batch_size, self.batches = count(batch_size, "batch_size", 2), count(batches, "batches")
        self.repeats = values.count(repeats, "data.repeats", high=1e6)
        self.paths, self.fresh = count(paths, "paths", 16), values.flag(fresh, "data.fresh")
        self.steps, self.selection = (
            count(steps, "steps"),
            values.choice(selection, "data.selection", ("grid", "random")),
        )
        self.validation_paths = count(validation_paths, "validation_paths", 16)

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments, as plain data."""
        names = ("batch_size", "batches", "repeats", "paths", "fresh", "steps", "selection", "validation_paths")
        return {name: getattr(self, name) for name in names}

    def train_dataloader(self) -> Batches:
        """Return one epoch's batches, which are drawn as the epoch starts."""
        return self._method.train_dataloader()

    def val_dataloader(self) -> Batches:
        """Return the validation paths, as one batch."""
        return self._method.val_dataloader()

    def test_dataloader(self) -> Batches:
        """Return a placeholder: valuation draws its own paths."""
        return self._method.test_dataloader()

    @property
    def _method(self) -> Any:
        assert self.trainer is not None
        return self.trainer.lightning_module


class Batches:
    """A sized iterable that does nothing until its first batch is taken, so that it never sees stale targets."""

    def __init__(self, size: int, source: Callable[[], Iterator[Any]]) -> None:
        self.size, self.source = size, source

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[Any]:
        yield from self.source()


def require_room(numbers: float, field: str) -> None:
    """Refuse settings under which training would hold ``numbers`` floats at once."""
    if numbers > limits.HELD_NUMBERS:
        most = 4 * limits.HELD_NUMBERS / 1e9
        raise InputError(
            field, f"training would hold {4 * numbers / 1e9:,.0f} GB, and the limit is {most:.0f}; lower it."
        )
