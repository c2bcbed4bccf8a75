"""``book``: trades in a CSV file in, certified prices out. Lightning shares the rows among the devices."""

from __future__ import annotations

import argparse
import contextlib
import datetime
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.strategies import DDPStrategy
from torch.utils.data import DataLoader

from lightning_amer.cli import building, diagnosis, launchers
from lightning_amer.cli.book_output import Outcome, Priced, has_prices, output_rows
from lightning_amer.cli.config import Arguments
from lightning_amer.cli.model_store import ModelStore, folder_of
from lightning_amer.cli.options import DECIMAL_MARKS, CommandParser, require_folder, require_not_read
from lightning_amer.cli.trades import Book, Trade
from lightning_amer.inputs import files, specs, values
from lightning_amer.inputs.errors import InputError, NumericalError, writing
from lightning_amer.inputs.table import as_csv
from lightning_amer.market.market_files import is_file
from lightning_amer.methods import earlier
from lightning_amer.methods.method import Method
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.methods.solo import fit_alone, with_gradients
from lightning_amer.results import checkpoint
from lightning_amer.results.result import Result
from lightning_amer.runtime.activity import Activity
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import full_precision
from lightning_amer.runtime.display import Display

TRAINER_KEYS = ("accelerator", "devices", "num_nodes", "strategy")
SHOWN_ERRORS = 5
LONGEST_WAIT = datetime.timedelta(days=20)  # of a rank that is done, for one whose rows are slower


def run(command: str, args: list[str]) -> int:
    """Run ``book``, and return the exit status: 1 if any trade has no price."""
    options, arguments = _parse(command, args)
    settings = arguments.settings
    store, first_start = _model_store(options.output, settings["model"].pop("start_from", None))
    book = Book(options.input, settings, arguments.flagged, DECIMAL_MARKS.get(options.decimal))
    trades = [None if row in book.checks.totals else _trade_or_error(book, row) for row in range(len(book.table.rows))]
    require_not_read(options.output, [*book.files, *([first_start] if first_start else [])])
    distinct = {trade.key: trade for trade in trades if isinstance(trade, Trade)}
    waiting = [trade for key, trade in distinct.items() if store.result(key) is None]
    with quiet_lightning():
        warnings.filterwarnings("ignore", ".*does not have many workers")
        trainer = _trainer(settings["trainer"])
        if trainer.is_global_zero:
            _print_warnings(book, _ignored(settings))
        try:
            store.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError("output", f"cannot write {store.folder}: {error.strerror}.") from None
        if waiting:
            has_bar = settings["trainer"].get("enable_progress_bar") is not False
            desk = Desk(waiting, store, first_start, len(distinct) if has_bar else None)
            rows: DataLoader[int] = DataLoader(range(len(waiting)), batch_size=None)  # type: ignore[arg-type]
            with contextlib.closing(desk):
                trainer.predict(desk, rows, return_predictions=False)
        if not trainer.is_global_zero:
            return 0
    outcomes = [trade and _outcome(trade, store) for trade in trades]
    output = _place_for(outcomes, options.output, [options.input, *book.files])
    with writing(output):
        files.write_text(output, as_csv(output_rows(book.table, outcomes, book.checks.by_row)))
    return _summarise(book, outcomes, len(distinct) - len(waiting), output)


class Desk(LightningModule):
    """Prices the ``waiting`` trades whose indices it is given, each on this rank's device alone.

    A trade that has nothing alike in the ``store`` starts from ``first_start``. The bar, if any, counts to ``total``.
    """

    def __init__(self, waiting: list[Trade], store: ModelStore, first_start: str | None, total: int | None) -> None:
        super().__init__()
        self.waiting, self.store, self.first_start, self.total = waiting, store, first_start, total
        self.bar: Display | None = None
        self.progress = Activity("pricing", len(waiting))

    def on_predict_start(self) -> None:
        """Open the one progress bar."""
        if self.total and self.trainer.is_global_zero:
            self.bar = Display(self.progress)

    def predict_step(self, batch: int, batch_idx: int) -> str:
        """Price one trade, store its result or its error, and return its key."""
        trade = self.waiting[batch]
        try:
            outcome: Result | str = self._price(trade)
        except Exception as error:  # a user's class may raise anything, and the other rows go on
            outcome = _message(error)
        self.store.put(trade.key, outcome)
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
        with with_gradients(), full_precision(CPU):
            method = trade.method(trade.start_from) if trade.start_from else self._started_from_store(trade)
            fit_alone(method, building.data(trade.settings), self.trainer.strategy.root_device)
        assert method.result is not None
        return method.result

    def _started_from_store(self, trade: Trade) -> Method:
        """Return the trade's model, started from the nearest stored one that can be read. Name any that cannot."""
        while True:
            chosen = self.store.nearest(trade.terms, is_shared=self.trainer.world_size > 1)
            while self.store.damaged:
                print(f"warning: {self.store.damaged.pop()} is damaged, so no row starts from it.", file=sys.stderr)
            if not chosen:
                return trade.method(self.first_start)
            try:
                method = trade.method(chosen)
            except InputError as error:
                if error.field != earlier.FIELD:
                    raise
                self.store.pass_over(chosen)
            else:
                method.start_warnings.clear()  # nobody asked for that model, so it is no news if it does not fit
                return method


def _parse(command: str, args: list[str]) -> tuple[argparse.Namespace, Arguments]:
    """Return the command's own options, and the settings that all rows share."""
    parser = CommandParser(
        command, "See docs/guides/daily.md. Any other flag sets a config key for every row, as it does for fit."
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
    require_folder(options.output)
    arguments = Arguments([*(f"--config={path}" for path in options.config), *flags])
    settings = arguments.settings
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
    return options, arguments


def _model_store(output: str, start_from: str | None) -> tuple[ModelStore, str | None]:
    """Return the book's store of models, and ``start_from`` if that is one checkpoint and not a book."""
    if start_from and (is_file(start_from) or os.path.isdir(start_from)):
        folder = Path(start_from) if os.path.isdir(start_from) else folder_of(start_from)
        if not any(folder.glob("*.ckpt")):
            raise InputError("start_from", f"there are no models in {folder}; name an earlier book's output.")
        return ModelStore(folder_of(output), [folder]), None
    if start_from:
        checkpoint.read(start_from, "start_from")  # or every row would fail
    return ModelStore(folder_of(output)), start_from


def _trainer(settings: dict[str, Any]) -> Trainer:
    """Return the Trainer that shares out the rows."""
    building.require_keys(Trainer, settings, "trainer")
    chosen = {key: settings[key] for key in TRAINER_KEYS if settings.get(key) is not None}
    arguments = launchers.default_devices() | chosen
    if plugins := launchers.plugins(arguments["devices"], arguments["num_nodes"]):
        arguments["plugins"] = plugins
    try:
        trainer = Trainer(
            **arguments, logger=False, enable_progress_bar=False, enable_checkpointing=False, inference_mode=False
        )
    except (MisconfigurationException, ValueError, RuntimeError, TypeError) as error:
        raise InputError("trainer", " ".join(str(error).split())[:400]) from error
    if isinstance(trainer.strategy, DDPStrategy):
        trainer.strategy._timeout = LONGEST_WAIT  # a strategy that is chosen by name can be given it in no other way
    return trainer


def _print_warnings(book: Book, others: list[str]) -> None:
    """Print the warnings about the whole book, and the first few about its rows. The output has all of those."""
    of_rows = [
        f"{book.table.path}, line {book.table.lines[row]}: {text}"
        for row, texts in sorted(book.checks.by_row.items())
        for text in texts
    ]
    rest = [f"and {len(of_rows) - SHOWN_ERRORS:,} more; see the column warnings."] if of_rows[SHOWN_ERRORS:] else []
    for warning in [*others, *book.warnings(), *of_rows[:SHOWN_ERRORS], *rest]:
        print(f"warning: {warning}", file=sys.stderr)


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


def _outcome(trade: Trade | str, store: ModelStore) -> Priced | str:
    if isinstance(trade, str):
        return trade
    if result := store.result(trade.key):
        return Priced(result, store.checkpoint(trade.key))
    return store.error(trade.key) or f"its result is not in {store.folder}, which every node must share."


def _place_for(outcomes: list[Outcome], output: str, inputs: list[str]) -> str:
    """Return where to write. If every row failed, as when a path is mistyped, an earlier output's prices are kept."""
    if any(isinstance(each, Priced) for each in outcomes) or not has_prices(output):
        return output
    errors = str(Path(output).with_name(f"{Path(output).stem}_errors{Path(output).suffix}"))
    require_not_read(errors, inputs)
    print(f"warning: no row has a price, so {output} is left as an earlier run wrote it.", file=sys.stderr)
    return errors


def _summarise(book: Book, outcomes: list[Outcome], kept: int, output: str) -> int:
    """Say how the book went, and return the exit status."""
    errors = [(line, each) for line, each in zip(book.table.lines, outcomes, strict=True) if isinstance(each, str)]
    for line, error in errors[:SHOWN_ERRORS]:
        place = "" if error.startswith(book.table.path) else f"{book.table.path}, line {line}: "
        print(f"error: {place}{error}", file=sys.stderr)
    priced = {row: each for row, each in enumerate(outcomes) if isinstance(each, Priced)}
    warned = sum(bool(each.result.warnings or row in book.checks.by_row) for row, each in priced.items())
    counts = {"from an earlier run": kept, "with warnings": warned, "failed": len(errors)}
    notes = "".join(f", {count:,} {what}" for what, count in counts.items() if count)
    print(f"{len(priced):,} of {len(priced) + len(errors):,} rows priced{notes}; see {output}")
    return 1 if errors else 0
