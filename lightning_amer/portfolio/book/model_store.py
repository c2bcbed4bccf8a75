"""The folder where a book keeps each row's result and model."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lightning_amer.inputs import files
from lightning_amer.inputs.errors import InputError, writing
from lightning_amer.portfolio.similar_contracts import SimilarContracts
from lightning_amer.portfolio.work import is_whole
from lightning_amer.results.result import Result

PAUSE = 50  # after listing the folder, so many times as long passes before it is listed again


class ModelStore:
    """A row's files are named by its key. Each is written whole, and the result last, which marks the row as done.

    Models in the ``earlier`` folders may start a row too. Nothing is ever deleted but the note of an error.

    Attributes:
        damaged: The files that were found unusable in a search, and have not been reported yet.
    """

    def __init__(self, folder: Path, earlier: Sequence[Path] = ()) -> None:
        self.folder, self.earlier = folder, earlier
        self.damaged: list[Path] = []
        self._contracts, self._seen = SimilarContracts(), set[str]()
        self._next_listing: float | None = None

    def checkpoint(self, key: str) -> Path:
        """Return the path of a row's model."""
        return self.folder / f"{key}.ckpt"

    def result(self, key: str) -> Result | None:
        """Return a row's result, if it is done and its model is whole."""
        return _read(self.folder / f"{key}.json") if is_whole(self.checkpoint(key)) else None

    def error(self, key: str) -> str | None:
        """Return why the last attempt at a row failed, if it did."""
        path = self.folder / f"{key}.error"
        return path.read_text("utf-8") if path.exists() else None

    def put(self, key: str, outcome: Result | str) -> None:
        """Keep a row's result and model, or its error."""
        model, result, error = (self.folder / f"{key}.{suffix}" for suffix in ("ckpt", "json", "error"))
        if isinstance(outcome, str):
            with writing(error):
                files.write_text(error, outcome)
            return
        assert outcome.pricer is not None
        with writing(model):
            outcome.pricer.save(model)
        with writing(result):
            outcome.save(result)
            error.unlink(missing_ok=True)
        self._seen.add(str(result))
        self._contracts.add(model, outcome.contract)

    def nearest(self, contract: dict[str, Any], is_shared: bool = False) -> Path | None:
        """Return the checkpoint to start ``contract`` from. If the folder ``is_shared``, other ranks add to it."""
        if self._next_listing is None:
            self._take_in([self.folder, *self.earlier])
        elif is_shared and time.monotonic() > self._next_listing:
            self._take_in([self.folder])
        return self._contracts.nearest(contract)

    def pass_over(self, model: Path) -> None:
        """Never offer a model again that turned out to be damaged."""
        self._contracts.discard(model)
        self.damaged.append(model)

    def _take_in(self, folders: Sequence[Path]) -> None:
        started = time.monotonic()
        new = sorted(path for folder in folders for path in folder.glob("*.json") if str(path) not in self._seen)
        self._next_listing = time.monotonic() + PAUSE * (time.monotonic() - started)
        for path in new:
            self._seen.add(str(path))
            if not path.with_suffix(".ckpt").exists():
                continue
            if result := _read(path):
                self._contracts.add(path.with_suffix(".ckpt"), result.contract)
            else:
                self.damaged.append(path)


def _read(path: Path) -> Result | None:
    with contextlib.suppress(InputError):
        return Result.load(path)
    return None
