"""``exposure``: a book in, and the profile of each netting set out. Lightning shares out the work."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from lightning_amer.cli import book_settings, building
from lightning_amer.cli.book import warn
from lightning_amer.cli.book_output import write_table
from lightning_amer.cli.options import DECIMAL_MARKS, require_not_read
from lightning_amer.cli.positions import NETTING_SET
from lightning_amer.cli.trades import Book, Row, read_book
from lightning_amer.inputs import files
from lightning_amer.inputs.errors import InputError, NumericalError, OutputError, suggestion, writing
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.portfolio import reports
from lightning_amer.portfolio.exposure import Exposure, ExposureTerms, Study
from lightning_amer.portfolio.holdings import WHOLE_BOOK
from lightning_amer.portfolio.profile import SIDES
from lightning_amer.portfolio.trade import Trade, naming
from lightning_amer.portfolio.work import StoredWork, error_text

T = TypeVar("T")

DATES = 40  # if the config gives none


def run(command: str, args: list[str]) -> int:
    """Run ``exposure``, and return the exit status: 1 if any netting set has no profile.

    The files and the keys are checked before any of the work begins. After that, a set that fails stops no other.
    """
    options, arguments = book_settings.parse(book_settings.parser_of(command, "exposure.md"), args)
    settings = arguments.settings
    book = read_book(options.input, settings, arguments.flagged, DECIMAL_MARKS.get(options.decimal))
    sets = _netting_sets(book)
    book.read_hazards([row for rows in sets.values() for row in rows.values()])
    require_not_read(options.output, book.files)
    for name in settings["netting_sets"].keys() - sets.keys():
        raise InputError(f"netting_sets.{name}", f"no trade is in it; {suggestion(name, sets)}")
    errors: dict[str, Exception] = {}
    studies = _each({name: _binder(book, name, rows) for name, rows in sets.items()}, errors)
    with quiet_lightning():
        trainer = book_settings.trainer_of(settings["trainer"])
        warnings = [*book_settings.ignored(settings, command), *book.warnings(), *book.row_warnings(), *_unused(book)]
        if trainer.is_global_zero:
            warn(warnings)
        folder = book_settings.made(book_settings.folder_beside(options.output, "models"))
        work = StoredWork(folder, trainer, book_settings.has_bar(settings))
        found = _each({name: functools.partial(each.measured, work) for name, each in studies.items()}, errors)
    failed = {name: error_text(error) for name, error in errors.items()}
    if trainer.is_global_zero:
        write_table(
            options.output, [*_rows(found), *({"netting_set": name, "error": text} for name, text in failed.items())]
        )
        if book_settings.wants_report(settings):
            warnings += [f"No figures for {text}" for text in failed.values()]
            _write_report(options.output, found, warnings, next(iter(studies.values())).netting.today, book)
        print(*(f"netting set {name}\n{each}\n" for name, each in found.items()), f"see {options.output}", sep="\n")
        for text in failed.values():
            print(f"error: {text}", file=sys.stderr)
    return 1 if failed and trainer.is_global_zero else 0


def _each(tasks: dict[str, Callable[[], T]], errors: dict[str, Exception]) -> dict[str, T]:
    """Do a task for each netting set, and add any failure to ``errors``. If all fail, there is nothing to write."""
    done = {}
    for name, task in tasks.items():
        try:
            with naming(f"netting set {name}"):
                done[name] = task()
        except OutputError:
            raise
        except Exception as error:  # a user's class may raise anything
            errors[name] = error
    if not done:
        first = next(iter(errors.values()))
        raise first if isinstance(first, InputError) else NumericalError(error_text(first))
    return done


def _netting_sets(book: Book) -> dict[str, dict[int, Row]]:
    """Return the rows of each set, by their numbers. A row that names no set nets with nothing, if others name one."""
    sets: dict[str, dict[int, Row]] = {}
    book.table.require_once([NETTING_SET])
    for number, row in enumerate(book.rows()):
        if isinstance(row, str):
            line = f"{book.table.path}, line {book.table.lines[number]}"
            raise InputError(line, row.removeprefix(line).lstrip(",: "))
        if row:
            alone = f"trade {book.positions.name(number)}" if NETTING_SET in book.table.names else WHOLE_BOOK
            sets.setdefault(book.positions.netting_set(number) or alone, {})[number] = row
    return sets


def _binder(book: Book, name: str, rows: dict[int, Row]) -> Callable[[], Study]:
    """Check a set's rows and keys, and return what binds it to its one process and to its terms."""
    (first, leading), positions = next(iter(rows.items())), book.positions
    for number, row in rows.items():
        if row.terms["process"] != leading.terms["process"]:
            markets = (
                f", {leading.market} and {row.market}"
                if leading.market and row.market and leading.market != row.market
                else ""
            )
            raise InputError(
                f"netting set {name}",
                f"trade {positions.name(first)} and trade {positions.name(number)} are on two processes{markets}. "
                "A set is simulated on one; put its assets in one market, or split it.",
            )
    given = {"dates": DATES, **book.settings["exposure"], **book.settings["netting_sets"].get(name, {})}
    for key in given.keys() - set(ExposureTerms._fields):
        section = "exposure" if key in book.settings["exposure"] else f"netting_sets.{name}"
        raise InputError(f"{section}.{key}", f"unknown key; {suggestion(key, ExposureTerms._fields)}")
    parts = {number: building.contract(row.settings) for number, row in rows.items()}
    trades = {
        positions.name(k): Trade(each["payoff"], each["exercise"], positions.quantity(k)) for k, each in parts.items()
    }
    chosen = building.options(book.settings)
    return functools.partial(Study, parts[first]["process"], trades, ExposureTerms(**given), chosen)


def _unused(book: Book) -> list[str]:
    """Return warnings about what a book may have for its prices, and exposure does not heed."""
    columns = [key for key in book.keys.values() if key.partition(".")[0] in ("model", "data")]
    warnings = [f"exposure trains every trade by the config, and does not use the column {key}." for key in columns[:1]]
    if NETTING_SET in book.table.names and any(
        not cell for k, cell in enumerate(book.table.column(NETTING_SET)) if k not in book.checks.totals
    ):
        warnings.append("some rows name no netting_set, so each of those is a set by itself.")
    return warnings


def _rows(found: dict[str, Exposure]) -> Iterator[dict[str, Any]]:
    """Yield the output's rows. Those of a whole set repeat its CVA, its DVA and its peak PFE."""
    for name, each in found.items():
        content = each.to_dict()
        whole = {
            f"{key}_{end}".removesuffix("_value"): content[key] and content[key][end]
            for key in (*SIDES.values(), *(f"{key}_on_dates" for key in SIDES.values()))
            for end in ("value", "low", "high")
        }
        whole |= {f"peak_pfe_{key}".removesuffix("_value"): cell for key, cell in content["peaks"]["pfe"].items()}
        for row in each.rows():
            yield {"netting_set": name, **row, **(whole if row["trade"] is None else dict.fromkeys(whole))}


def _write_report(output: str, found: dict[str, Exposure], warnings: list[str], today: Any, book: Book) -> None:
    sets = {name: each.to_dict() for name, each in found.items()}
    warnings = [*warnings, *(f"Netting set {name}: {text}" for name, each in sets.items() for text in each["warnings"])]
    path = book_settings.made(book_settings.folder_beside(output, "report")) / "report.html"
    with writing(path):
        files.write_text(path, reports.exposure_page(sets, warnings, today, book.accounts()))
