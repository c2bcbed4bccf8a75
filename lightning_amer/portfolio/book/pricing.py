"""Pricing a book's rows, each from the networks of the nearest that is done."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Iterable
from pathlib import Path

import torch
from lightning.pytorch import Trainer

from lightning_amer.configuration import building
from lightning_amer.inputs.errors import InputError
from lightning_amer.market.market_files import is_file
from lightning_amer.methods import earlier
from lightning_amer.methods.method import Method
from lightning_amer.methods.solo import fit_alone, with_gradients
from lightning_amer.portfolio.book import last_run
from lightning_amer.portfolio.book.model_store import ModelStore
from lightning_amer.portfolio.book.output import Ended, Priced
from lightning_amer.portfolio.book.settings import folder_beside
from lightning_amer.portfolio.book.trades import Row
from lightning_amer.portfolio.dealing import deal
from lightning_amer.portfolio.work import error_text
from lightning_amer.results import checkpoint
from lightning_amer.results.result import Result
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import full_precision


class Desk:
    """Keeps the models of the book at ``output``. ``start_from`` is an earlier book's output, or one checkpoint.

    Attributes:
        earlier: The earlier book's folder of models, if there is one.
        first_start: The checkpoint, from which a row starts if it has nothing alike in the store.
    """

    def __init__(self, output: str, start_from: str | None) -> None:
        self.earlier: Path | None = None
        self.first_start = start_from
        if start_from and (is_file(start_from) or os.path.isdir(start_from)):
            self.earlier = Path(start_from) if os.path.isdir(start_from) else folder_beside(start_from, "models")
            self.first_start = None
            if not any(self.earlier.glob("*.ckpt")) and not (self.earlier / last_run.FILE).exists():
                raise InputError("start_from", f"there are no models in {self.earlier}; name an earlier book's output.")
        elif start_from:
            checkpoint.read(start_from, "start_from")  # or every row would fail
        self.store = ModelStore(folder_beside(output, "models"), [self.earlier] if self.earlier else [])

    def price(self, rows: Iterable[Row], trainer: Trainer, has_bar: bool) -> int:
        """Store a result or an error for each row that has no result yet. Return how many contracts had one."""
        distinct = {row.key: row for row in rows}
        waiting = [row for key, row in distinct.items() if self.store.result(key) is None]
        deal(
            trainer,
            [functools.partial(self._price, row, trainer.world_size > 1) for row in waiting],
            "pricing" if has_bar else None,
        )
        return len(distinct) - len(waiting)

    def outcome(self, row: Row) -> Priced | Ended | str:
        """Return what was stored for a row."""
        if row.ended:
            return Ended()
        if result := self.store.result(row.key):
            return Priced(result, self.store.checkpoint(row.key))
        return self.store.error(row.key) or f"its result is not in {self.store.folder}, which every node must share."

    def _price(self, row: Row, is_shared: bool, device: torch.device) -> None:
        try:
            with with_gradients(), full_precision(CPU):
                method = row.method(row.start_from) if row.start_from else self._started_from_store(row, is_shared)
                fit_alone(method, building.data(row.settings), device)
            assert method.result is not None
            outcome: Result | str = method.result
        except Exception as error:  # a user's class may raise anything, and the other rows go on
            outcome = error_text(error)
        self.store.put(row.key, outcome)

    def _started_from_store(self, row: Row, is_shared: bool) -> Method:
        """Return the row's model, started from the nearest stored one that can be read. Name any that cannot."""
        while True:
            chosen = self.store.nearest(row.terms, is_shared)
            while self.store.damaged:
                print(f"warning: {self.store.damaged.pop()} is damaged, so no row starts from it.", file=sys.stderr)
            if not chosen:
                return row.method(self.first_start)
            try:
                method = row.method(chosen)
            except InputError as error:
                if error.field != earlier.FIELD:
                    raise
                self.store.pass_over(chosen)
            else:
                method.start_warnings.clear()  # nobody asked for that model, so it is no news if it does not fit
                return method
