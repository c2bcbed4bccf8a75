"""The units that a heading, a title, a cell or a cell's format may state."""

from __future__ import annotations

import re

from lightning_amer.inputs import written
from lightning_amer.inputs.arrays import column_name
from lightning_amer.inputs.tenors import parse_tenor

UNITS = {"decimal": 1, "percent": 100, "bp": 10_000}
UNIT_WORDS = {"%": "percent", "percent": "percent", "pct": "percent", "bp": "bp", "bps": "bp", "decimal": "decimal"}
UNIT_HEADING = re.compile(r"(\w+_)?units?")
CURRENCY_HEADING = re.compile(r"(?!underlying|asset)(\w+_)?(currency|ccy)(_code)?")  # a quanto's asset has its own
MULTIPLE = re.compile(r"k|m[mn]?|mio|bn|000s?|(thousand|million|billion)s?")
_WITH_UNIT = re.compile(r"(?=[\d._]*[a-z])(.+?),?(?:_(?:in_)?|_?[(\[](?:in_)?|(?=%))(%|percent|pct|bps?)[)\]]?")


def unit_in(heading: str) -> str | None:
    """Return the one of ``UNITS`` in which a heading ends, if it does."""
    match = _WITH_UNIT.fullmatch(column_name(heading))
    return UNIT_WORDS[match[2]] if match else None


def without_unit(name: str) -> str:
    """Return a column's name, less the one of ``UNITS`` in which it ends."""
    return match[1] if (match := _WITH_UNIT.fullmatch(name)) else name


def words_of(text: str) -> list[str]:
    """Return the words of a heading or a title. A percent sign that follows no number is one."""
    return re.findall(r"[^\W_]+%?|%", re.sub(r"(?<=\d) +(?=%)", "", text.lower()))


def changes_a_number(word: str) -> bool:
    """Tell whether a number in this unit differs from the bare one, which is a decimal or is in years."""
    tenor = parse_tenor(f"1 {word}")
    is_relative = UNIT_WORDS.get(word.lower(), "decimal") != "decimal"
    return is_relative or bool(MULTIPLE.fullmatch(word.lower())) or (tenor is not None and tenor.years != 1)


def as_decimal(number: float, unit: str | None) -> float:
    """Return a number that is in one of ``UNITS``, unless it has a sign of its own."""
    if unit is None or unit == "decimal" or written.is_percentage(number):
        return number
    per = UNITS[unit]
    return written.Written(float(f"{number / per:.15g}"), f"{100 * number / per:.15g}%")
