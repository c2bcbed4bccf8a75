"""One run of a book, from its rows to its files. The command and the Python function both make one."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lightning_amer.inputs import files
from lightning_amer.inputs.errors import InputError, writing
from lightning_amer.inputs.outputs import require_not_read
from lightning_amer.inputs.table import as_csv
from lightning_amer.portfolio.book import holdings, last_run
from lightning_amer.portfolio.book import settings as book_settings
from lightning_amer.portfolio.book.carrying import cash_of_one_gone
from lightning_amer.portfolio.book.changes import BookChanges
from lightning_amer.portfolio.book.holdings import Holding
from lightning_amer.portfolio.book.last_run import ThenAndNow
from lightning_amer.portfolio.book.output import Ended, Outcome, Priced, has_prices, output_rows, write_table
from lightning_amer.portfolio.book.positions import QUANTITY
from lightning_amer.portfolio.book.pricing import Desk
from lightning_amer.portfolio.book.report import book_in_brief, book_page
from lightning_amer.portfolio.book.scenario_file import ScenarioFile
from lightning_amer.portfolio.book.solving import asks_to_solve, solved_rows
from lightning_amer.portfolio.book.standing import BookToday
from lightning_amer.portfolio.book.trades import Book, Row
from lightning_amer.portfolio.frames import Rows
from lightning_amer.portfolio.trade import fingerprint
from lightning_amer.portfolio.work import StoredWork

TABLES = ("totals", "risk", "decisions", "cash", "explained", "scenarios")
"""Each has a CSV file in the report's folder, if the run has it."""


class BookRun:
    """Checks all that can be checked before any row is priced. :meth:`complete` then does the work.

    Attributes:
        warnings: About the whole book. Those of its rows are in ``book.checks``.
        outcomes: Each row's price or error.
        tables: By the names in ``TABLES``.
        solved: By row, what solving gave, or its ``error``.
        kept: How many contracts an earlier attempt had priced.
    """

    def __init__(
        self,
        book: Book,
        output: str,
        start_from: str | None,
        scenarios: ScenarioFile | None,
        explain: bool,
        inputs: Sequence[str],
    ) -> None:
        self.book, self.output, self.scenarios, self.explain = book, output, scenarios, explain
        self.desk = Desk(output, start_from)
        self.last = last_run.last_positions(self.desk.earlier) if self.desk.earlier else None
        self.standing = BookToday(book, self.last)
        self.rows, self.today = self.standing.rows, self.standing.today
        self.inputs = [
            *inputs,
            *book.files,
            *(scenarios.files if scenarios else []),
            *filter(None, [self.desk.first_start]),
        ]
        self.folder = book_settings.folder_beside(output, "report")
        for path in (output, *(str(self.folder / f"{name}.csv") for name in TABLES)):
            require_not_read(path, self.inputs)
        self.trainer = book_settings.trainer_of(book.settings["trainer"])
        self.warnings = [*book_settings.ignored(book.settings, "book"), *book.warnings()]
        self.readable = [row for row in self.rows if isinstance(row, Row) and not row.ended]
        if scenarios:
            self.warnings += scenarios.check(self.readable)
        if explain and self.last is None:
            raise InputError(
                "explain",
                "it needs start_from to name an earlier book's output. If that is from a release that kept no "
                "list of positions, run that book again.",
            )
        self._quantities = {number: self._quantity(number) for number, row in enumerate(self.rows) if row is not None}
        self.outcomes: list[Outcome] = []
        self.holdings: dict[int, Holding] = {}  # by row
        self.tables: dict[str, Rows] = {}
        self.solved: dict[int, dict[str, Any]] = {}
        self.kept = 0

    def _quantity(self, number: int) -> float | str:
        try:
            return self.book.positions.quantity(number)
        except InputError as error:
            self.book.checks.by_row.setdefault(number, []).append(
                f"The row is in no sum, because of its quantity: {error.problem}"
            )
            return str(error)

    def complete(self) -> None:
        """Price the rows, and work out the tables. Every rank must call it."""
        has_bar, store = book_settings.has_bar(self.book.settings), self.desk.store
        book_settings.made(store.folder)
        self.kept = self.desk.price(self.readable, self.trainer, has_bar)
        self.outcomes = [self.desk.outcome(row) if isinstance(row, Row) else row for row in self.rows]
        labels = self._market_labels()
        self.holdings = {number: self._holding(number, labels) for number in self._quantities}
        held = list(self.holdings.values())
        self.tables = {
            "totals": holdings.totals(held),
            "risk": holdings.risks(held),
            "decisions": holdings.decisions(held),
        }
        if reason := holdings.why_in_no_one_currency(held):
            self.warnings.append(f"No sum over the whole book has a meaning, since {reason}.")
        work = StoredWork(store.folder, self.trainer, has_bar)
        self._solve(work)
        changes = BookChanges({row.key: row for row in self.readable}, store, work)
        if self.last is not None:
            self._compare_with_last_run(changes)
        if self.scenarios:
            markets = [row.market if isinstance(row := self.rows[number], Row) else None for number in self.holdings]
            found = changes.scenarios(held, markets, self.scenarios)
            self.tables["scenarios"] = found.rows()
            self.warnings += found.to_dict()["warnings"]

    def _solve(self, work: StoredWork) -> None:
        asking = {
            number: (row, outcome)
            for number, (row, outcome) in enumerate(zip(self.rows, self.outcomes, strict=True))
            if isinstance(row, Row) and isinstance(outcome, Priced) and asks_to_solve(row)
        }
        self.solved = solved_rows({number: (row, each.checkpoint) for number, (row, each) in asking.items()}, work)
        for number, found in self.solved.items():
            told = asking[number][1].result.warnings
            for text in (text for text in found.get("warnings", ()) if text not in told):
                self.book.checks.by_row.setdefault(number, []).append(f"Solving: {text}")
        if not asking and any(row.settings["solve"] for row in self.readable):
            self.warnings.append("No row has a solve.price, so none is solved.")

    def _market_labels(self) -> dict[int, str]:
        """Rows that change their market may be on another underlying, so each variant keeps its risks apart."""
        variants: dict[str, dict[str, int]] = collections.defaultdict(dict)  # the first line of each
        places = {}
        for number, row in enumerate(self.rows):
            if isinstance(row, Row) and not row.ended:
                name = row.market or "process"
                places[number] = (
                    name,
                    variants[name].setdefault(fingerprint(row.terms["process"]), self.book.table.lines[number]),
                )
        return {
            number: f"{name}, as on line {line}" if len(variants[name]) > 1 else name
            for number, (name, line) in places.items()
        }

    def _holding(self, number: int, labels: dict[int, str]) -> Holding:
        outcome, quantity = self.outcomes[number], self._quantities[number]
        result = outcome.result if isinstance(outcome, Priced) else None
        fault = next((each for each in (outcome, quantity) if isinstance(each, str)), None)
        return self.standing.holdings[number]._replace(
            market=labels.get(number, ""),
            quantity=0.0 if isinstance(quantity, str) else quantity,
            result=result,
            currency=self.book.currencies.of_row(number),
            fault=fault or (holdings.why_in_no_sum(result) if result else None),
        )

    def _compare_with_last_run(self, changes: BookChanges) -> None:
        standing, allowed = self.standing, self.book.allowed
        pairs = [ThenAndNow(standing.before[number], each) for number, each in self.holdings.items()]
        pairs += [ThenAndNow(each, None) for each in standing.gone]
        cash = [*standing.cash.values(), *(cash_of_one_gone(each, self.today, allowed) for each in standing.gone)]
        self.tables["cash"] = last_run.cash_table(pairs, cash)
        if not self.explain:
            return
        whole = [k for k, pair in enumerate(pairs) if not any(each and each.fault for each in pair)]
        if len(whole) < len(pairs):
            name = next(pair.name for k, pair in enumerate(pairs) if k not in whole)
            self.warnings.append(
                f"The explanation leaves out {len(pairs) - len(whole):,} trade(s) with no value on one of the two "
                f"days, such as {name}."
            )
        gains = [*(standing.exchange_gains.get(number, 0.0) for number in standing.cash), *[0.0] * len(standing.gone)]
        self.tables["explained"] = (
            changes.explained([pairs[k] for k in whole], [(cash[k], gains[k]) for k in whole], allowed) if whole else []
        )

    def prices(self) -> list[list[str]]:
        """Return the output's header and rows."""
        has_quantities = QUANTITY in self.book.table.names
        positions = {k: each.value for k, each in self.holdings.items() if has_quantities and not each.fault}
        return output_rows(self.book.table, self.outcomes, self.book.checks.by_row, positions, self.solved)

    def in_brief(self) -> str:
        """Return the report's main tables, as HTML."""
        return book_in_brief(self._tables_with_trades())

    def _tables_with_trades(self) -> dict[str, Rows]:
        return self.tables | {"trades": [self._listed(*each) for each in self.holdings.items()]}

    def write(self) -> str:
        """Write the output and the report, and return the output's path.

        If every row failed, as when a path is mistyped, an earlier run's files are kept, and the errors go beside them.
        """
        output = self.output
        is_kept = not any(isinstance(each, Priced | Ended) for each in self.outcomes) and has_prices(output)
        if is_kept:
            output = str(Path(output).with_name(f"{Path(output).stem}_errors{Path(output).suffix}"))
            require_not_read(output, self.inputs)
        with writing(output):
            files.write_text(output, as_csv(self.prices()))
        if not is_kept:
            self._write_report()
        return output

    def _write_report(self) -> None:
        """A table that this run does not have is removed, or an earlier run's would pass for it."""
        held = list(self.holdings.values())
        with writing(self.desk.store.folder / last_run.FILE):
            last_run.save_positions(self.desk.store.folder, held)
        for name in TABLES:
            write_table(book_settings.made(self.folder) / f"{name}.csv", self.tables.get(name))
        path = self.folder / "report.html"
        with writing(path):
            path.unlink(missing_ok=True)
            if book_settings.wants_report(self.book.settings):
                tables = self._tables_with_trades()
                read = [*self.book.accounts(), *(self.scenarios.accounts if self.scenarios else [])]
                files.write_text(path, book_page(tables, self.warnings, self.today, holdings.confidence_of(held), read))

    def _listed(self, number: int, each: Holding) -> dict[str, Any]:
        """Return a row of the report's list of trades."""
        value = dict.fromkeys(("value", "low", "high")) if each.fault else each.value
        warnings = [*self.book.checks.by_row.get(number, []), *(each.result.warnings if each.result else [])]
        row = {"trade": each.name, "market": each.market, "netting_set": each.netting_set, "quantity": each.quantity}
        return row | value | {"note": each.fault or " ".join(warnings)}
