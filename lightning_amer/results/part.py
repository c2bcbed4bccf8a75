"""An optional part of a result, which computes, prints and tabulates itself."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from lightning_amer.bounds.certified import Certified
from lightning_amer.problem.problem import Problem
from lightning_amer.results.number_texts import decimals, estimate_decimals, interval_decimals
from lightning_amer.results.reading import SummaryRow

Content = dict[str, Any]
"""That of a ``result.json``. It is all that printing needs, so a stored result prints without its problem."""


class ReportTable(NamedTuple):
    """A table, of which the first row is the header, with a ``note`` on how to read it."""

    title: str
    rows: list[list[str]]
    note: str = ""


class Part(NamedTuple):
    """The entry of a result under one ``key``. Its ``rows`` and ``tables`` are given that entry, and the content."""

    key: str
    compute: Callable[[Certified], Any] | None = None  # None where it does not apply, or a text of why it is withheld
    rows: Callable[[Any, Content], Iterable[SummaryRow]] = lambda *_: ()
    tables: Callable[[Any, Content], Iterable[ReportTable]] = lambda *_: ()
    asked_by: str | None = None  # the setting of the valuation that turns it on, under which its time is counted
    place: int = 0  # of its tables among those that end the report; 0 if they stand elsewhere
    stored: Callable[[Any], Any] = lambda found: found  # turns what was computed into the entry

    def summary_rows(self, result: Content) -> list[SummaryRow]:
        """Return its lines, if a result has this part."""
        return [] if result[self.key] is None else list(self.rows(result[self.key], result))

    def report_tables(self, result: Content) -> list[ReportTable]:
        """Return its tables, if a result has this part."""
        return [] if result[self.key] is None else list(self.tables(result[self.key], result))


def given(subject: Callable[[Problem], Any], compute: Callable[[Certified, Any], Any]) -> Callable[[Certified], Any]:
    """Return a computation that applies only if a problem has some ``subject``, such as rights, and is given that."""

    def if_it_applies(certified: Certified) -> Any:
        found = subject(certified.problem)
        return compute(certified, found) if found else None

    return if_it_applies


def valuation_date(result: Content) -> datetime.date | None:
    """Return the date from which a result's times are measured, if its contract has one."""
    today = result["contract"]["exercise"].get("valuation_date")
    return datetime.datetime.fromisoformat(today) if today else None


def applies(key: str, result: Content) -> bool:
    """Tell whether a missing figure is worth a line. Delta is not, where a curve's Greek stands in for it."""
    return key not in result["labels"].get("inapplicable", ())


def is_exact(result: Content) -> bool:
    """Tell whether the price needed no simulation, so that its interval allows for rounding alone."""
    return not result["paths"]["lower_bound"]


def price_places(result: Content) -> int:
    """Return one number of places for the price and both bounds, so that it lies between them as printed too."""
    (low, high), lower, upper = result["confidence_interval"], result["lower_bound"], result["upper_bound"]
    if is_exact(result):
        return min(decimals(high - low), decimals(1e-7 * abs(result["price"]) or high - low))
    return max(interval_decimals(high - low), estimate_decimals(**lower), estimate_decimals(**upper))
