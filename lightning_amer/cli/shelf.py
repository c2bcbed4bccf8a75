"""The folder where a book keeps each row's result and model, and the search in it for a good start."""

from __future__ import annotations

import contextlib
import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lightning_amer.inputs import files, specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.methods.earlier import count_assets
from lightning_amer.results.result import Result


def folder_of(output: str) -> Path:
    """Return the folder that goes with a book's output: ``prices_models`` for ``prices.csv``."""
    return Path(output).with_name(f"{Path(output).stem}_models")


class Shelf:
    """A row's files are named by its key. Each is written whole, and the result last, which marks the row as done.

    Models in the ``earlier`` folders may start a row too. Nothing is ever deleted but the note of an error.
    """

    def __init__(self, folder: Path, earlier: Sequence[Path] = ()) -> None:
        self.folder, self.earlier = folder, earlier
        self._contracts: dict[Path, dict[str, Any] | None] = {}

    def checkpoint(self, key: str) -> Path:
        """Return the path of a row's model."""
        return self.folder / f"{key}.ckpt"

    def result(self, key: str) -> Result | None:
        """Return a row's result, if it is done."""
        return _read(self.folder / f"{key}.json") if self.checkpoint(key).exists() else None

    def error(self, key: str) -> str | None:
        """Return why the last attempt at a row failed, if it did."""
        path = self.folder / f"{key}.error"
        return path.read_text("utf-8") if path.exists() else None

    def put(self, key: str, outcome: Result | str) -> None:
        """Keep a row's result and model, or its error."""
        if isinstance(outcome, str):
            files.write_text(self.folder / f"{key}.error", outcome)
            return
        assert outcome.pricer is not None
        outcome.pricer.save(self.checkpoint(key))
        outcome.save(self.folder / f"{key}.json")
        (self.folder / f"{key}.error").unlink(missing_ok=True)

    def nearest(self, contract: dict[str, Any]) -> Path | None:
        """Return the checkpoint to start ``contract`` from: one of the same terms, or failing that any alike."""
        for path in (path for folder in (self.folder, *self.earlier) for path in sorted(folder.glob("*.json"))):
            if path not in self._contracts:  # other ranks add to the folder as this one works
                result = _read(path) if path.with_suffix(".ckpt").exists() else None
                self._contracts[path] = result.contract if result else None
        kind, terms = _kind(contract), _terms(contract)
        alike = [(path, other) for path, other in self._contracts.items() if other and _kind(other) == kind]
        ranked = [(_terms(other) != terms, distance(other, contract), path.name, path) for path, other in alike]
        return min(ranked)[-1].with_suffix(".ckpt") if ranked else None


def _read(path: Path) -> Result | None:
    with contextlib.suppress(InputError):
        return Result.load(path)
    return None


def _kind(contract: dict[str, Any]) -> tuple[Any, ...]:
    """Return what two contracts must share for the networks of one to fit the other."""
    exercise = contract["exercise"]
    return *specs.class_paths(contract), count_assets(contract), exercise.get("by"), exercise.get("rights") == 1


def _terms(contract: dict[str, Any]) -> tuple[Any, ...]:
    """Return what stays the same from day to day."""
    return contract["payoff"], {**contract["exercise"], "valuation_date": None}


def distance(one: Any, other: Any) -> float:
    """Return how far apart two pieces of plain data are. A tenth of a number, or of a year, counts about 0.05."""
    if one == other:
        return 0.0
    if isinstance(one, dict) and isinstance(other, dict):
        return sum(distance(one.get(key), other.get(key)) for key in sorted(one.keys() | other.keys()))
    if isinstance(one, list) and isinstance(other, list):  # matched from the end, as dates pass from the start
        pairs = zip(reversed(one), reversed(other), strict=False)
        return (sum(distance(*pair) for pair in pairs) + abs(len(one) - len(other))) / max(len(one), len(other))
    if isinstance(one, int | float) and isinstance(other, int | float):
        return abs(one - other) / (abs(one) + abs(other))
    if isinstance(one, str) and isinstance(other, str) and values.is_date(one) and values.is_date(other):
        with contextlib.suppress(ValueError):
            apart = datetime.date.fromisoformat(one[:10]) - datetime.date.fromisoformat(other[:10])
            return min(abs(apart.days) / (2 * values.DAYS_IN_YEAR), 1.0)
    return 1.0
