"""The account of a table: each of its columns is used, named in a warning as unused, or refused."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple, TypeVar

from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import IGNORED, Table, Use, label_of, looks_numeric
from lightning_amer.inputs.units import MULTIPLE, UNIT_HEADING, changes_a_number, unit_in, words_of

T = TypeVar("T")

MOST_NAMED = 40  # columns, in one warning
_SPLIT = re.compile(r"[+-]?\d+,\d+ ?%?")
_IN_BRACKETS = re.compile(r"[(\[](?!([A-Z]{3}|[Uu]nits|[Yy]ears)[)\]])[^)\]]+[)\]]$")
"""The end of a heading, unless it is a unit that a bare number has anyway, such as (EUR)."""


class Column(NamedTuple):
    """One column of a file. One that was left out has no ``meaning``."""

    heading: str
    meaning: str = ""
    unit: str = ""


class Account(NamedTuple):
    """What was read from one file."""

    path: str
    field: str
    sheet: str | None
    rows: int
    columns: tuple[Column, ...]
    warnings: tuple[str, ...]


def accounted(table: Table, read: Callable[[Table], T]) -> tuple[T, Account]:
    """Return what ``read`` makes of a table, and the account of it. Every table is read through here."""
    field = f"{table.source.field}.columns"
    mapped = {heading: table.source.names([heading])[0] for heading, _ in table.source.columns}
    for heading in (heading for heading, name in mapped.items() if name not in table.names):
        raise InputError(field, f"{table.path} has no column {heading}; correct it.")
    for name in mapped.values():
        _read_mapped_unit(table, name)
    result = read(table)
    unused = table.unused()
    for heading in (heading for heading, name in mapped.items() if table.names.index(name) in unused):
        raise InputError(field, f"{heading} stands for {mapped[heading]}, which is not read; correct it.")
    _require_distinct_rows(table, unused)
    _require_no_units(table, unused)
    spills = _about_spills(table, unused)
    passed_over = filter(table.has_numbers, unused) if table.has_chosen_column else ()
    named = sorted({*unused} - {*passed_over, *spills})
    warnings = [*table.warnings, *spills.values(), *_about_unused(table, named), *_about_titles(table)]
    columns = [
        Column(label_of(heading, place), *table.uses.get(place, Use("")))
        for place, heading in enumerate(table.header)
        if place in table.uses or place in unused or table.names[place].startswith(IGNORED)
    ]
    source = table.source
    return result, Account(source.path, source.field, source.sheet, len(table.rows), tuple(columns), tuple(warnings))


def _read_mapped_unit(table: Table, name: str) -> None:
    """A mapping renames a column, and must not drop what its heading says of the numbers."""
    heading, cells = table.heading(name), table.column(name)
    unit, multiple = unit_in(heading), next(filter(MULTIPLE.fullmatch, words_of(heading)[1:]), None)
    if unit and (lists := [row for row, cell in enumerate(cells) if cell.startswith(("[", "{"))]):
        remedy = "take the unit out of the heading, and write it after each number"
        raise InputError(table.place(lists[0], heading), f"a heading's unit does not reach into a list; {remedy}.")
    if unit == "percent":
        table.require_signs([name])
    if unit or not any(map(looks_numeric, cells)):
        return
    if multiple:
        remedy = "write its numbers in full, and take that out of the heading"
        raise InputError(table.path, f"the column {heading} is in {multiple}, which is not read; {remedy}.")
    if other := _IN_BRACKETS.search(heading):
        table.warnings.append(
            f"{table.path}: the numbers under {heading} are read as they stand, and {other[0]} is not used. If that is "
            "right, take it out of the heading."
        )


def _require_no_units(table: Table, unused: list[int]) -> None:
    for place in (place for place in unused if UNIT_HEADING.fullmatch(table.names[place])):
        if unit := next(filter(changes_a_number, sorted({row[place] for row in table.rows})), None):
            remedy = "give times in years and other numbers in full or with their signs, and remove the column"
            raise table.refusal(place, f"has the unit {unit}, but is not read; {remedy}")


def _about_titles(table: Table) -> Iterator[str]:
    if titles := table.unread_titles():
        quoted = "; ".join(f"{label}, {text[:60]!r}" for label, text in titles.items())
        advice = table.source.ignoring(titles)
        yield f"{table.path}: the text above the header is not used ({quoted}). If that is right, write {advice}."


def _require_distinct_rows(table: Table, unused: list[int]) -> None:
    """Refuse two rows for one point, unless the second only repeats the first."""
    first_rows: dict[Hashable, int] = {}
    for row, key in table.keys:
        first = first_rows.setdefault(key, row)
        if first == row:
            continue
        differing = {place for place, cell in enumerate(table.rows[row]) if cell != table.rows[first][place]}
        is_repeat = not differing & table.uses.keys()
        if is_repeat and not table.repeats_add_up:
            continue
        lines = f"lines {table.lines[first]} and {table.lines[row]}"
        if telling := [place for place in unused if place in differing]:
            one, other = (table.rows[each][telling[0]][:40] or "nothing" for each in (first, row))
            problem = f"is not read, but is all that tells {lines} apart, as {one} and {other}"
            if table.repeats_add_up:
                raise table.refusal(telling[0], f"{problem}; keep the rows of just one")
            label = label_of(table.header[telling[0]], telling[0])
            raise InputError(table.path, f"the column {label} {problem}; keep one row for each point.")
        if not table.repeats_add_up:
            raise InputError(table.path, f"one point is quoted twice, on {lines}, and they differ; keep one.")


def _about_unused(table: Table, places: list[int]) -> Iterator[str]:
    labels = [label_of(table.header[place], place) for place in places]
    if not labels:
        return
    shown = labels[:MOST_NAMED]
    rest = f" and {len(labels) - MOST_NAMED:,} more" if len(labels) > MOST_NAMED else ""
    subject = f"the column {shown[0]} is" if len(labels) == 1 else f"the columns {', '.join(shown)}{rest} are"
    yield f"{table.path}: {subject} not used. If that is right, write {table.source.ignoring(shown)}."


def _about_spills(table: Table, unused: list[int]) -> dict[int, str]:
    """Return warnings by column. Between commas, 2,41 is two cells, and the second may land under a spare heading.

    Prices and amounts may well be whole numbers. Quotes that are all whole percentages, or zero, have been cut.
    """
    warnings: dict[int, str] = {}
    if table.delimiter != "," or not table.encoding:
        return warnings
    for place in (place for place in unused if place - 1 in table.uses):
        pairs = [(line, row[place - 1], row[place]) for line, row in zip(table.lines, table.rows, strict=True)]
        split = [(line, left, right) for line, left, right in pairs if _SPLIT.fullmatch(f"{left},{right}")]
        if split and not any(looks_numeric(left) and "." in left for _, left, _ in pairs):
            line, left, right = split[0]
            label = label_of(table.header[place], place)
            problem = (
                f"the column {label} is not used, so {left},{right} on line {line} is read as {left}. If that has a "
                f"decimal comma, write {left}.{right}. If not, write {table.source.ignoring([label])}."
            )
            unit = table.uses[place - 1].unit
            if unit == "percent" or (unit == "decimal" and int(left) == 0):
                raise InputError(table.path, problem)
            warnings[place] = f"{table.path}: {problem}"
    return warnings
