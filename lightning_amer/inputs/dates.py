"""Dates as a locale writes them. They are read only where all of a table's can mean just one thing."""

from __future__ import annotations

import collections
import contextlib
import datetime
import itertools
import re
from collections.abc import Iterable

from lightning_amer.inputs.errors import InputError

_DAYS = (
    *(f"%d{mark}%m{mark}%Y" for mark in "/-."),
    *(f"%m{mark}%d{mark}%Y" for mark in "/-"),
    *(f"%Y{mark}%m{mark}%d" for mark in "/."),
    *(f"%d{mark}{month}{mark}{year}" for mark in "- " for month in ("%b", "%B") for year in ("%Y", "%y")),
    *(f"{month} %d, %Y" for month in ("%b", "%B")),
)
_LOCAL = re.compile(r"(?!\d{4}-)(\d{1,4}([./ -])(\d{1,2}|[A-Za-z]{3,9})\2\d{1,4}|[A-Za-z]{3,9} \d{1,2}, \d{4})")


def is_local(cell: str) -> bool:
    """Tell whether a cell looks like a date in some other form than ISO's."""
    return bool(_LOCAL.fullmatch(cell))


class LocalDates:
    """The dates among some ``cells`` that are not in ISO form. Those that look alike must be in one form."""

    def __init__(self, cells: Iterable[str]) -> None:
        alike = collections.defaultdict(list)
        for cell in filter(is_local, dict.fromkeys(cells)):
            alike[re.sub(r"[A-Za-z]+", "a", re.sub(r"\d+", "0", cell))].append(cell)
        self._readings: dict[str, set[datetime.date]] = collections.defaultdict(set)
        for written, form in itertools.product(alike.values(), _DAYS):
            with contextlib.suppress(ValueError):
                days = [datetime.datetime.strptime(cell, form).date() for cell in written]
                for cell, day in zip(written, days, strict=True):
                    self._readings[cell].add(day)

    def in_iso(self, cell: str, place: str) -> str:
        """Return a date as YYYY-MM-DD, and any other cell as it is."""
        if not is_local(cell):
            return cell
        days = self._readings[cell]
        if len(days) == 1:
            return min(days).isoformat()
        why = "day and month could be either way round" if days else "the dates are not all of one form that we know"
        raise InputError(place, f"{why}, as in {cell}; write them as YYYY-MM-DD.")
