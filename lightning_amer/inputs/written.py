"""Numbers that remember how they were written, and advice for values that are not numbers at all."""

from __future__ import annotations

import os
import re
from typing import Any, Self

SPREADSHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers")
_LOCAL_DATE = re.compile(r"\d{1,2}([./-])(\d{1,2}|[A-Za-z]{3,9})\1(\d{4}|\d\d)|\d{4}([./])\d{1,2}\4\d{1,2}")
_FRACTION = re.compile(r"(\d+)\s*/\s*(\d+)")
_PERIODS_IN_A_YEAR = (25, 26, 30, 32, 36, 40, 48)  # of the numbers that could also be a coming year's last two digits


class Written(float):
    """A number from a config or a CSV file that was written as a percentage or a fraction.

    It is an ordinary float to whoever uses it. Its ``text`` lets us tell ``95%`` from ``0.95`` and ``12/27`` from 0.44,
    and ``number`` is the plain int or float that is stored.
    """

    text: str
    number: float

    def __new__(cls, number: float, text: str = "") -> Self:
        self = super().__new__(cls, number)
        self.number, self.text = number, text
        return self


def text_of(value: Any) -> str:
    """Return a value as its writer gave it, or nothing if it was given as a bare number."""
    return value.text if isinstance(value, Written) else value.strip() if isinstance(value, str) else ""


def is_percentage(value: Any) -> bool:
    """Tell whether a number was written with a percent sign, or in basis points."""
    return text_of(value).endswith(("%", "bp", "bps"))


def is_surely_a_month(value: Any) -> bool:
    """Tell whether what reads as a fraction is a date that nobody would write for one, such as 01/2027 or 12/27."""
    if not (match := _FRACTION.fullmatch(text_of(value))):
        return False
    first, second = map(int, match.groups())
    if any(len(part) == 2 and part.startswith("0") for part in match.groups()):
        return True
    if 2000 < first < 2200:
        return 1 <= second <= 12
    return 1 <= first <= 12 and (2000 < second < 2200 or (24 < second < 50 and second not in _PERIODS_IN_A_YEAR))


def may_be_a_month(value: Any) -> bool:
    """Tell whether a fraction, such as 12/26, could as well be a month and a year."""
    match = _FRACTION.fullmatch(text_of(value))
    return match is not None and 1 <= int(match[1]) <= 12 and int(match[2]) in _PERIODS_IN_A_YEAR[:-1]


def advice(value: Any) -> str:
    """Return what to write in place of a ``value`` of the wrong kind, as the end of a message; nothing if unknown."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else text_of(value)
    if text.lower().endswith(SPREADSHEETS):
        return "; only .xlsx is read, and only where a CSV file would be, so save the sheet as a CSV file"
    if _LOCAL_DATE.fullmatch(text):
        return "; that looks like a date, which must be written as YYYY-MM-DD so that day and month cannot be confused"
    if "," in text:
        return "; write a decimal point and no thousands separator"
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return "; give one value"
    return ""
