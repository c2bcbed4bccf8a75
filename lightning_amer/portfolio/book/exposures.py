"""The netting sets of a book: from its rows to a study of each, and from their profiles to its files."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar

from lightning_amer.configuration import building
from lightning_amer.inputs import files
from lightning_amer.inputs.errors import InputError, NumericalError, OutputError, suggestion, writing
from lightning_amer.inputs.outputs import require_not_read
from lightning_amer.portfolio.book import settings as book_settings
from lightning_amer.portfolio.book.holdings import WHOLE_BOOK
from lightning_amer.portfolio.book.last_run import last_positions
from lightning_amer.portfolio.book.output import write_table
from lightning_amer.portfolio.book.positions import NETTING_SET
from lightning_amer.portfolio.book.scenario_file import ScenarioFile
from lightning_amer.portfolio.book.standing import BookToday
from lightning_amer.portfolio.book.trades import Book, Row
from lightning_amer.portfolio.exposure.profile import SIDES
from lightning_amer.portfolio.exposure.report import exposure_page
from lightning_amer.portfolio.exposure.result import Exposure
from lightning_amer.portfolio.exposure.study import ExposureTerms, Study, names_of_new_trades
from lightning_amer.portfolio.options import options_of
from lightning_amer.portfolio.trade import Trade, naming
from lightning_amer.portfolio.work import error_text
from lightning_amer.problem.resolution import todays_quotes

T = TypeVar("T")

DATES = 40  # if the config gives none


def for_each_set(tasks: dict[str, Callable[[], T]], errors: dict[str, Exception]) -> dict[str, T]:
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


def netting_sets(book: Book, start_from: str | None) -> dict[str, dict[int, Row]]:
    """Return the rows of each set that have not ended, by their numbers, in the state that a book's run left them in.

    A row that names no set nets with nothing, if others name one.
    """
    last = None
    if start_from and (last := last_positions(book_settings.folder_beside(start_from, "models"))) is None:
        raise InputError("start_from", f"no list of positions lies beside {start_from}; name the output of a book.")
    sets: dict[str, dict[int, Row]] = {}
    book.table.require_once([NETTING_SET])
    for number, row in enumerate(BookToday(book, last).rows):
        if isinstance(row, str):
            line = f"{book.table.path}, line {book.table.lines[number]}"
            raise InputError(line, row.removeprefix(line).lstrip(",: "))
        if row:
            alone = f"trade {book.positions.name(number)}" if NETTING_SET in book.table.names else WHOLE_BOOK
            members = sets.setdefault(book.positions.netting_set(number) or alone, {})
            members |= {} if row.ended else {number: row}
    return sets


def binder(book: Book, name: str, rows: dict[int, Row], scenarios: ScenarioFile | None) -> Callable[[], Study]:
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
                "A set is simulated on one; put its shares and its currencies in one CrossAsset market, or split it.",
            )
    given = {"dates": DATES, **book.settings["exposure"], **book.settings["netting_sets"].get(name, {})}
    for key in given.keys() - set(ExposureTerms._fields):
        section = "exposure" if key in book.settings["exposure"] else f"netting_sets.{name}"
        raise InputError(f"{section}.{key}", f"unknown key; {suggestion(key, ExposureTerms._fields)}")
    parts = {number: building.contract(row.settings) for number, row in rows.items()}
    trades = {
        positions.name(k): Trade(each["payoff"], each["exercise"], positions.quantity(k)) for k, each in parts.items()
    }
    if "new_trades" not in book.settings["netting_sets"].get(name, {}):  # those of the whole book may be in any set
        everywhere = names_of_new_trades(given.get("new_trades"), [*map(positions.name, range(len(book.table.rows)))])
        given["new_trades"] = [each for each in everywhere if each in trades]
    process, today = parts[first]["process"], parts[first]["exercise"].valuation_date
    found = scenarios.markets_or_reasons(leading.market, todays_quotes(process, today), today) if scenarios else {}
    moved = {key: each or process for key, each in found.items()}
    return functools.partial(Study, process, trades, ExposureTerms(**given), options_of(book.settings), moved)


def unused(book: Book) -> list[str]:
    """Return warnings about what a book may have for its prices, and exposure does not heed."""
    columns = [key for key in book.keys.values() if key.partition(".")[0] in ("model", "data")]
    warnings = [f"exposure trains every trade by the config, and does not use the column {key}." for key in columns[:1]]
    if NETTING_SET in book.table.names and any(
        not cell for k, cell in enumerate(book.table.column(NETTING_SET)) if k not in book.checks.totals
    ):
        warnings.append("some rows name no netting_set, so each of those is a set by itself.")
    return warnings


def output_rows(found: dict[str, Exposure], failed: dict[str, str]) -> Iterator[dict[str, Any]]:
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
            row = {**row, "currency": content["currency"]} if content["currency"] else row
            yield {"netting_set": name, **row, **(whole if row["trade"] is None else dict.fromkeys(whole))}
    yield from ({"netting_set": name, "error": text} for name, text in failed.items())


def write_changes(output: str, found: dict[str, Exposure], inputs: Collection[str]) -> None:
    """Write changes.csv, in the folder of the report. If no set has a hazard rate, there is none."""
    rows = [{"netting_set": name, **row} for name, each in found.items() for row in each.changes()]
    folder = book_settings.folder_beside(output, "report")
    require_not_read(str(folder / "changes.csv"), list(inputs))
    write_table((book_settings.made(folder) if rows else folder) / "changes.csv", rows)


def write_report(output: str, found: dict[str, Exposure], warnings: list[str], today: Any, book: Book) -> None:
    """Write report.html, in a folder beside the ``output``."""
    sets = {name: each.to_dict() for name, each in found.items()}
    warnings = [*warnings, *(f"Netting set {name}: {text}" for name, each in sets.items() for text in each["warnings"])]
    path = book_settings.made(book_settings.folder_beside(output, "report")) / "report.html"
    with writing(path):
        files.write_text(path, exposure_page(sets, warnings, today, book.accounts()))
