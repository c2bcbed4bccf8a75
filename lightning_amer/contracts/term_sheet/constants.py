"""A term sheet's ``terms``, which may change by date or by asset, and the first values of its ``state``."""

from __future__ import annotations

import datetime
import keyword
import unicodedata
from typing import Any

from lightning_amer.contracts.term_sheet.events import Occasion
from lightning_amer.contracts.term_sheet.parsing import RESERVED
from lightning_amer.contracts.term_sheet.tree import Line
from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import count_before


def named(given: Any, field: str, most: int) -> dict[str, Any]:
    """Read a mapping whose keys can stand in a statement."""
    if given is None:
        return {}
    if not isinstance(given, dict) or len(given) > most:
        raise InputError(field, f"expected up to {most:,} names with their values, such as {{strike: 100}}.")
    for name in given:
        is_name = isinstance(name, str) and name.isidentifier() and name == unicodedata.normalize("NFKC", name)
        if not is_name or keyword.iskeyword(name) or name in (*RESERVED, "class_path"):
            raise InputError(f"{field}.{name}", "that cannot be a name in a statement; use letters, digits and _.")
    return given


def finite(given: Any, field: str) -> float:
    """Read a number, or true or false."""
    return float(given) if isinstance(given, bool) else values.number(given, field, -1e30, 1e30)


class Term:
    """A number; a list, by date or by asset; a mapping by asset; or ``{times, values}``, each up to its time."""

    def __init__(self, given: Any, field: str) -> None:
        self._field, self._times, self._names = field, list[Any](), list[str]()
        self._is_single = not (isinstance(given, dict) or values.is_list(given))
        if isinstance(given, dict) and "times" in given:
            times, given = values.mapping(given, field, ("times", "values"))
            self._times = values.listed(times, f"{field}.times", limits.DATES)
        elif isinstance(given, dict):
            if any(map(values.is_date, given)):
                raise InputError(field, "write a term by date as {times, values}, of which each holds up to its time.")
            self._names, given = [*map(str, given)], [*given.values()]
        elif arrays.are_names(labels := arrays.row_labels(given)) and not any(map(values.is_date, labels or ())):
            self._names = [*map(str, labels or ())]
        items = [given] if self._is_single else values.listed(given, field, limits.DATES)
        if any(item is None for item in items):
            raise InputError(field, "a value is missing. For a level that is never reached, give one such as 1e9.")
        self._values = [finite(item, field) for item in items]
        if self._times and len(self._times) != len(self._values):
            raise InputError(field, f"it has {len(self._times)} times and {len(self._values)} values; match them.")
        self._years: dict[datetime.date | None, list[float]] = {}

    @property
    def fixed_value(self) -> float | None:
        """Its value, if that is one number."""
        return self._values[0] if self._is_single else None

    def changes(self, today: datetime.date | None) -> list[float]:
        """Return the time up to which each value holds, if it is written so."""
        if today not in self._years:
            self._years[today] = self._times and values.schedule(self._times, f"{self._field}.times", today, True)
        return self._years[today]

    def on(self, occasion: Occasion, line: Line) -> float:
        """Return its value on one of an event's dates."""
        if self._is_single:
            return self._values[0]
        if self._names:
            raise line.refusal(f"{self._field} has a value for each asset, which only worst, best and mean take.")
        if self._times:
            if (place := count_before(self.changes(occasion.today), occasion.time)) == len(self._values):
                raise line.refusal(f"{self._field} has no value {occasion.when}. Each holds up to its time; add one.")
            return self._values[place]
        if len(self._values) != occasion.out_of:
            raise line.refusal(
                f"{self._field} has {len(self._values)} items for the event's {occasion.out_of} dates. Give one for "
                "each, including any that have passed, or write it as {times, values}."
            )
        return self._values[occasion.number]

    def by_asset(self, names: list[str] | None, assets: int, line: Line) -> list[float]:
        """Return its value for each of a model's assets."""
        found = self._values * assets if self._is_single else self._values
        if self._names:
            if (places := arrays.places_of(names or [], self._names)) is None:
                theirs = ", ".join(names) if names else "not named in process.names"
                raise line.refusal(f"{self._field} is for {', '.join(self._names)}, but the assets are {theirs}.")
            found = [found[place] for place in places]
        if self._times or len(found) != assets or min(found) <= 0:
            raise line.refusal(f"{self._field} should have one positive price for each of the {assets} asset(s).")
        return found
