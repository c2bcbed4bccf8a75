"""``book``: trades in a CSV file in, certified prices out. Lightning shares the rows among the devices."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import LightningModule, Trainer
from torch.utils.data import DataLoader

from lightning_amer.cli import building, diagnosis, launchers
from lightning_amer.cli.book_output import Priced, output_rows
from lightning_amer.cli.config import Arguments
from lightning_amer.cli.options import DECIMAL_MARKS, CommandParser, require_not_read
from lightning_amer.cli.shelf import Shelf, folder_of
from lightning_amer.cli.trades import Book, Trade
from lightning_amer.inputs import files, specs, values
from lightning_amer.inputs.activity import Activity
from lightning_amer.inputs.constants import CPU
from lightning_amer.inputs.devices import full_precision
from lightning_amer.inputs.display import Display
from lightning_amer.inputs.errors import InputError, NumericalError
from lightning_amer.inputs.table import as_csv
from lightning_amer.methods import earlier
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.methods.solo import fit_alone, with_gradients
from lightning_amer.processes.market_files import is_file
from lightning_amer.results import checkpoint
from lightning_amer.results.result import Result

TRAINER_KEYS = ("accelerator", "devices", "num_nodes", "strategy")
SHOWN_ERRORS = 5


def run(command: str, args: list[str]) -> int:
    """Run ``book``, and return the exit status: 1 if any row has no price."""
    options, settings = _parse(command, args)
    shelf, first_start = _shelf(options.output, settings["model"].pop("start_from", None))
    book = Book(options.input, settings, DECIMAL_MARKS.get(options.decimal))
    trades = [_trade_or_error(book, row) for row in range(len(book.table.rows))]
    distinct = {trade.key: trade for trade in trades if isinstance(trade, Trade)}
    waiting = [trade for key, trade in distinct.items() if shelf.result(key) is None]
    with quiet_lightning():
        warnings.filterwarnings("ignore", ".*does not have many workers")
        trainer = _trainer(settings["trainer"])
        if trainer.is_global_zero:
            for warning in [*_ignored(settings), *book.doubts()]:
                print(f"warning: {warning}", file=sys.stderr)
        try:
            shelf.folder.mkdir(exist_ok=True)
            if waiting:
                has_bar = settings["trainer"].get("enable_progress_bar") is not False
                desk = Desk(waiting, shelf, first_start, len(distinct) if has_bar else None)
                rows: DataLoader[int] = DataLoader(range(len(waiting)), batch_size=None)  # type: ignore[arg-type]
                with contextlib.closing(desk):
                    trainer.predict(desk, rows, return_predictions=False)
            if not trainer.is_global_zero:
                return 0
            outcomes = [_outcome(trade, shelf) for trade in trades]
            files.write_text(options.output, as_csv(output_rows(book.table, outcomes)))
        except OSError as error:
            raise InputError("output", f"cannot write {error.filename or options.output}: {error.strerror}.") from None
    return _summarise(book, outcomes, len(distinct) - len(waiting), options.output)


class Desk(LightningModule):
    """Prices the ``waiting`` trades whose indices it is given, each on this rank's device alone.

    A trade that has nothing alike on the shelf starts from ``first_start``. The bar, if any, counts to ``total``.
    """

    def __init__(self, waiting: list[Trade], shelf: Shelf, first_start: str | None, total: int | None) -> None:
        super().__init__()
        self.waiting, self.shelf, self.first_start, self.total = waiting, shelf, first_start, total
        self.bar: Display | None = None
        self.progress = Activity("pricing", len(waiting))

    def on_predict_start(self) -> None:
        """Open the one progress bar."""
        if self.total and self.trainer.is_global_zero:
            self.bar = Display(self.progress)

    def predict_step(self, batch: int, batch_idx: int) -> str:
        """Price one trade, shelve its result or its error, and return its key."""
        trade = self.waiting[batch]
        try:
            outcome: Result | str = self._price(trade)
        except Exception as error:  # a user's class may raise anything, and the other rows go on
            outcome = _message(error)
        self.shelf.put(trade.key, outcome)
        self.progress.done = done = min(batch + self.trainer.world_size, len(self.waiting))  # all ranks keep pace
        self.progress.detail = f"{len(self.waiting) - done:,} of {self.total or 0:,} rows to go"
        return trade.key

    def on_predict_end(self) -> None:
        """Wait for the other ranks."""
        self.trainer.strategy.barrier()
        self.close()

    def close(self) -> None:
        """Take the progress bar away."""
        if self.bar is not None:
            self.bar.close()
            self.bar = None

    def _price(self, trade: Trade) -> Result:
        chosen = None if trade.start_from else self.shelf.nearest(trade.terms)
        with with_gradients(), full_precision(CPU):
            try:
                method = trade.method(trade.start_from or chosen or self.first_start)
            except InputError as error:
                if not (chosen and error.field == earlier.FIELD):
                    raise
                method = trade.method(None)  # a damaged file on the shelf costs only time
            if chosen:  # nobody asked for that model, so it is no news if it does not fit
                method.start_warnings.clear()
            fit_alone(method, building.data(trade.settings), self.trainer.strategy.root_device)
        assert method.result is not None
        return method.result


def _parse(command: str, args: list[str]) -> tuple[argparse.Namespace, dict[str, Any]]:
    """Return the command's own options, and the settings that all rows share."""
    parser = CommandParser(
        command, "See docs/daily.md. Any other flag sets a config key for every row, as it does for fit."
    )
    parser.add_argument("--config", "-c", action="append", default=[], help="what the rows have in common")
    parser.add_argument(
        "--input", required=True, help="a CSV file; a column such as payoff.strike overrides the config"
    )
    parser.add_argument("--output", required=True, help="the CSV file to write; the models go in a folder beside it")
    parser.add_argument("--start_from", help="an earlier book's output, or a checkpoint")
    parser.add_decimal_and_allow("a class of your own that a cell may name")
    options, flags = parser.parse_known_args(args)
    require_not_read(options.output, [options.input, *options.config])
    if os.path.isdir(options.output) or not Path(options.output).name:
        raise InputError("output", f"{options.output} is a folder; name a CSV file.")
    settings = Arguments([*(f"--config={path}" for path in options.config), *flags]).settings
    diagnosis.require_known_sections(settings)
    if settings.get("ckpt_path"):
        raise InputError(
            "ckpt_path", "a book goes on by itself if you run it again. For a first model, use start_from."
        )
    for section in (*building.CONTRACT, "model", "data", "trainer"):
        if not isinstance(settings.setdefault(section, {}) or {}, dict):
            raise InputError(section, f"expected keys and values, but got {str(settings[section])[:60]}.")
        settings[section] = settings[section] or {}
    model, allow = settings["model"], settings.get("allow") or []
    seed = settings.get("seed_everything")
    if model.get("seed") is None:
        model["seed"] = 0 if seed is None or isinstance(seed, bool) else values.count(seed, "seed_everything", 0)
    model["start_from"] = options.start_from or model.get("start_from")
    settings["allow"] = [*([allow] if isinstance(allow, str) else allow), *options.allow]
    return options, settings


def _shelf(output: str, start_from: str | None) -> tuple[Shelf, str | None]:
    """Return the book's shelf, and ``start_from`` if that is one checkpoint and not a book."""
    if start_from and (is_file(start_from) or os.path.isdir(start_from)):
        folder = Path(start_from) if os.path.isdir(start_from) else folder_of(start_from)
        if not any(folder.glob("*.ckpt")):
            raise InputError("start_from", f"there are no models in {folder}; name an earlier book's output.")
        return Shelf(folder_of(output), [folder]), None
    if start_from:
        checkpoint.read(start_from, "start_from")  # or every row would fail
    return Shelf(folder_of(output)), start_from


def _trainer(settings: dict[str, Any]) -> Trainer:
    """Return the Trainer that shares out the rows."""
    building.require_keys(Trainer, settings, "trainer")
    chosen = {key: settings[key] for key in TRAINER_KEYS if settings.get(key) is not None}
    arguments = launchers.default_devices() | chosen
    if plugins := launchers.plugins(arguments["devices"], arguments["num_nodes"]):
        arguments["plugins"] = plugins
    try:
        return Trainer(
            **arguments, logger=False, enable_progress_bar=False, enable_checkpointing=False, inference_mode=False
        )
    except (MisconfigurationException, ValueError, RuntimeError, TypeError) as error:
        raise InputError("trainer", " ".join(str(error).split())[:400]) from error


def _ignored(settings: dict[str, Any]) -> list[str]:
    used = (*TRAINER_KEYS, "enable_progress_bar")
    usual = specs.defaults(Trainer) | launchers.TRAINER_DEFAULTS
    keys = [f"trainer.{key}" for key, value in settings["trainer"].items() if key not in used and value != usual[key]]
    keys += [key for key in ("optimizer", "lr_scheduler") if settings.get(key)]
    return [f"book does not use {', '.join(keys[:8])}{' and more' if keys[8:] else ''}."] if keys else []


def _trade_or_error(book: Book, row: int) -> Trade | str:
    try:
        return book.trade(row)
    except Exception as error:  # as when it is priced
        return _message(error)


def _message(error: Exception) -> str:
    text = str(error) if isinstance(error, InputError | NumericalError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:1_000]


def _outcome(trade: Trade | str, shelf: Shelf) -> Priced | str:
    if isinstance(trade, str):
        return trade
    if result := shelf.result(trade.key):
        return Priced(result, shelf.checkpoint(trade.key))
    return shelf.error(trade.key) or f"its result is not in {shelf.folder}, which every node must share."


def _summarise(book: Book, outcomes: list[Priced | str], kept: int, output: str) -> int:
    """Say how the book went, and return the exit status."""
    errors = [(line, each) for line, each in zip(book.table.lines, outcomes, strict=True) if isinstance(each, str)]
    for line, error in errors[:SHOWN_ERRORS]:
        place = "" if error.startswith(book.table.path) else f"{book.table.path}, line {line}: "
        print(f"error: {place}{error}", file=sys.stderr)
    doubted = sum(bool(each.result.warnings) for each in outcomes if isinstance(each, Priced))
    counts = {"from an earlier run": kept, "with warnings": doubted, "failed": len(errors)}
    notes = "".join(f", {count:,} {what}" for what, count in counts.items() if count)
    print(f"{len(outcomes) - len(errors):,} of {len(outcomes):,} rows priced{notes}; see {output}")
    return 1 if errors else 0
