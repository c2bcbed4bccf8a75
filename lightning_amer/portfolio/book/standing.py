"""A book's rows as they stand today: each with its position, and with what the last run has handed on to it."""

from __future__ import annotations

from collections.abc import Sequence

from lightning_amer.inputs.errors import DecisionRefused
from lightning_amer.portfolio.book.carrying import nothing_carried, passage
from lightning_amer.portfolio.book.holdings import Carried, Holding
from lightning_amer.portfolio.book.last_run import paired
from lightning_amer.portfolio.book.trades import Book, Row
from lightning_amer.portfolio.similar_contracts import lasting_terms
from lightning_amer.portfolio.trade import identity


class BookToday:
    """Reads the rows of a ``book``, and carries on into them the positions of the ``last`` run, if there was one.

    Attributes:
        rows: Each row's trade, or what is wrong with it. A row of totals is None.
        holdings: By row, still without their results.
        before: By row, the position at the last run.
        gone: The last run's positions that the book no longer has.
        cash: By row, what one contract has paid since then, or why that is not known.
        exchange_gains: By row, any part of that cash which comes from the move of the exchange rates.
    """

    def __init__(self, book: Book, last: Sequence[Holding] | None) -> None:
        self.book, self.rows = book, book.rows()
        self.holdings = {number: self._holding(number, row) for number, row in enumerate(self.rows) if row is not None}
        pairs = paired(last or [], list(self.holdings.values()))
        self.before = {number: pair.before for number, pair in zip(self.holdings, pairs, strict=False)}
        self.gone = [pair.before for pair in pairs[len(self.holdings) :] if pair.before]
        self.exchange_gains: dict[int, float] = {}
        self.cash = {number: self._carry_on(number) for number in self.holdings}

    @property
    def today(self) -> str | None:
        """The valuation date, if the rows have just one."""
        dates = {row.terms["exercise"]["valuation_date"] for row in self.rows if isinstance(row, Row)}
        return dates.pop() if len(dates) == 1 else None

    def _holding(self, number: int, row: Row | str) -> Holding:
        positions = self.book.positions
        name, netting_set = positions.own_name(number), positions.netting_set(number)
        terms = (lasting_terms(row.terms), row.market) if isinstance(row, Row) else number
        carried = nothing_carried(row, name, netting_set) if isinstance(row, Row) else Carried()
        known_as = identity(name or (terms, netting_set))
        return Holding(positions.name(number), known_as, "", netting_set, 0.0, "", None, None, carried)

    def _carry_on(self, number: int) -> float | str:
        row, holding, before = self.rows[number], self.holdings[number], self.before[number]
        if not isinstance(row, Row):
            return self._kept_for_later(number)
        try:
            found = passage(before, row, holding.carried, self.book.allowed)
        except DecisionRefused as error:
            self.rows[number] = f"{error} Correct the record, or that day's prices in process.fixings."
            return self._kept_for_later(number)
        self.rows[number], self.exchange_gains[number] = found.row, found.exchange_gain
        self.holdings[number] = holding._replace(key=found.row.key, carried=found.carried)
        if warnings := [*found.warnings, *filter(None, [found.row.ended])]:
            self.book.checks.by_row.setdefault(number, []).extend(warnings)
        return found.cash

    def _kept_for_later(self, number: int) -> float | str:
        """Keep what was known of a faulty row for the day on which it can be read again, and return its cash."""
        if not (before := self.before[number]):
            return 0.0
        last_priced = before.result.to_dict() if before.result else before.carried.last_priced
        self.holdings[number] = self.holdings[number]._replace(carried=before.carried._replace(last_priced=last_priced))
        return "it has no price today"
