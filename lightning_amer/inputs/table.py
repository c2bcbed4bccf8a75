"""The cells of a table, what its reader has made of each column, and CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import json
import math
import re
import shlex
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from lightning_amer.inputs import limits, values, written
from lightning_amer.inputs.arrays import column_name
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.units import as_decimal, unit_in
from lightning_amer.inputs.values import parse_number

FLAGS = "--"
IGNORED = "ignored column"  # how the name of one begins, so that no reader knows it
UNCALCULATED = "#UNCALCULATED"  # a workbook's formula that has no saved value
EMPTY = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]+)?")
_SPECIAL = re.compile('[,;\t\n"]')
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 are each two numbers
_NUMERIC = re.compile(r"[+\-\N{MINUS SIGN}]?[.,]?\d[\d.,' \u202f]*([eE][+-]?\d+)? ?%?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '\u202f]\d{{3}})+(\{mark}\d*)?") for mark, other in (".,", ",.")
}


class TableSource(NamedTuple):
    """Where a table is, and what its user has said about its columns."""

    path: str
    field: str  # the key or the flag that names it
    sheet: str | None = None
    ignore: tuple[str, ...] = ()  # headings
    columns: tuple[tuple[str, str], ...] = ()  # headings, each with the name under which it is read
    setting: str = "{%s}"  # how a user writes its keys: as a mapping, as a section of the config, or else as ``FLAGS``
    given: tuple[tuple[str, str], ...] = ()  # the keys that such a mapping has already, each with its value in YAML

    def names(self, header: Sequence[str]) -> list[str]:
        """Return the name under which each column is read."""
        renamed = {column_name(heading): name for heading, name in self.columns}
        ignored = set(map(column_name, self.ignore))
        names = []
        for place, heading in enumerate(header):
            name = column_name(label_of(heading, place))
            names.append(f"{IGNORED} {place + 1}" if name in ignored else column_name(renamed.get(name, name)))
        return names

    def advice(self, **keys: str) -> str:
        """Return what to write to give the table these keys too. Their values are in YAML."""
        if self.setting == FLAGS:
            return " ".join(f"--{key} {shlex.quote(value)}" for key, value in keys.items())
        return self.setting % ", ".join(f"{key}: {value}" for key, value in (dict(self.given) | keys).items())

    def ignoring(self, headings: Iterable[str]) -> str:
        """Return what to write to leave out these columns too."""
        return self.advice(ignore=as_yaml([*self.ignore, *headings]))


def label_of(heading: str, place: int) -> str:
    """Return what messages and settings call a column."""
    return heading or f"unnamed {place + 1}"


def as_yaml(text: str | list[str]) -> str:
    """Return text, or a list of it, as it can be written in a config's mapping."""
    if isinstance(text, list):
        return f"[{', '.join(map(as_yaml, text))}]"
    return text if re.fullmatch(r"[\w./][\w ./()%-]*", text) else json.dumps(text, ensure_ascii=False)


def headings_of(given: Any, field: str) -> tuple[str, ...]:
    """Read the value of ``ignore``: a heading, or a list of them."""
    if given is None or (values.is_list(given) and not len(given)):
        return ()
    return tuple(map(str, [given] if isinstance(given, str) else values.listed(given, field, limits.DATES)))


class Use(NamedTuple):
    """What a reader has made of a column."""

    meaning: str
    unit: str = ""


@dataclasses.dataclass
class Table:
    """The rows under a header, as text. A reader says what it does with each column, for the table's account."""

    source: TableSource
    header: list[str]  # as written
    names: list[str]  # normalised
    rows: list[list[str]]
    lines: list[int]
    delimiter: str = ","
    encoding: str = ""  # none, unless the cells come from a text file
    faults: dict[int, InputError] = dataclasses.field(default_factory=dict)  # of rows with more cells than headings
    short: dict[int, int] = dataclasses.field(default_factory=dict)  # the cells of each row that ends early
    warnings: list[str] = dataclasses.field(default_factory=list)
    titles: dict[int, str] = dataclasses.field(default_factory=dict)  # the text above the header, by line
    uses: dict[int, Use] = dataclasses.field(default_factory=dict)  # by the column's place
    has_chosen_column: bool = False  # its user has named the numbers to take, and so passed over all others
    keys: list[tuple[int, Hashable]] = dataclasses.field(default_factory=list)  # see ``identify``
    repeats_add_up: bool = False

    @property
    def path(self) -> str:
        """The file, for a message."""
        return self.source.path

    @functools.cached_property
    def mapped_units(self) -> dict[str, str]:
        """The unit that each mapped heading states, by the name under which its column is read."""
        return {column_name(name): unit for heading, name in self.source.columns if (unit := unit_in(heading))}

    def unread_titles(self) -> dict[str, str]:
        """Return the titles that are not ignored, by what messages and settings call them."""
        ignored = set(map(column_name, self.source.ignore))
        return {f"line {line}": text for line, text in self.titles.items() if f"line_{line}" not in ignored}

    def column(self, name: str) -> list[str]:
        """Return the cells of a column. To look at them is not to use them."""
        index = self.names.index(name)
        return [row[index] for row in self.rows]

    def heading(self, name: str) -> str:
        """Return what the user calls a column."""
        place = self.names.index(name)
        return label_of(self.header[place], place)

    def use(self, name: str, meaning: str, unit: str = "") -> list[str]:
        """Return the cells of a column on which the result rests."""
        self.require_once([name])
        self.uses[self.names.index(name)] = Use(meaning, unit)
        cells = self.column(name)
        if UNCALCULATED in cells:
            raise InputError(
                self.place(cells.index(UNCALCULATED), self.heading(name)),
                "its formula was never calculated; open the workbook in a spreadsheet, recalculate it and save it.",
            )
        return cells

    def unused(self) -> list[int]:
        """Return the places of the columns that are neither used nor ignored, and have a heading or a cell."""
        return [
            place
            for place, name in enumerate(self.names)
            if place not in self.uses
            and not name.startswith(IGNORED)
            and (self.header[place] or any(row[place] for row in self.rows))
        ]

    def has_numbers(self, place: int) -> bool:
        """Tell whether a column holds any number, and so is more than remarks."""
        return any(holds_number(row[place]) for row in self.rows)

    def identify(self, keys: Iterable[tuple[int, Hashable]], repeats_add_up: bool = False) -> None:
        """Say which points each row is for, as pairs of a row and a point. A point that is repeated counts once.

        Without this, each row stands for itself, as a book's do.
        """
        self.keys, self.repeats_add_up = list(keys), repeats_add_up

    def refusal(self, place: int, problem: str) -> InputError:
        """Return the error for a column that would change the result if we could read it."""
        label = label_of(self.header[place], place)
        return InputError(
            self.path, f"the column {label} {problem}. To leave it out, write {self.source.ignoring([label])}."
        )

    def place(self, row: int | None, name: str) -> str:
        """Return a cell's place, for a message. No row stands for the header."""
        return f"{self.path}, {name}" if row is None else f"{self.path}, line {self.lines[row]}, {name}"

    def require_once(self, names: Iterable[str]) -> None:
        """Refuse a table that has any of ``names`` twice."""
        for name in names:
            if name == "time" and self.names.count(name) > 1 and {"date", "time"} <= {*map(str.lower, self.header)}:
                remedy = "keep one, or join them in one, as in 2027-01-04 06:00"
                raise InputError(self.path, f"the columns Date and Time could each hold the times; {remedy}.")
            if self.names.count(name) > 1:
                raise InputError(self.path, f"the column {name} appears twice; keep one.")

    def require_signs(self, names: Sequence[str]) -> None:
        """In columns of percentages, refuse a bare number that is nearer to those with a sign if it is a decimal."""
        signed = [cell for name in names for cell in self.column(name) if cell.endswith("%")]
        if not signed:
            return
        largest = max(signed, key=_size)
        for name in names:
            for row, cell in enumerate(self.column(name)):
                if not written.is_percentage(cell) and 0 < _size(cell) < 10 * _size(largest):
                    raise InputError(
                        self.place(row, self.heading(name)),
                        f"{cell} may mean {cell}% or {100 * _size(cell):g}%, beside {largest}; write it with its sign.",
                    )

    def is_doubtful(self, cell: str) -> bool:
        """Tell whether a cell's one mark could be for decimals or for thousands, in a file like this."""
        return bool(_EITHER.fullmatch(cell)) and ("," in cell or (self.delimiter != "," and len(self.header) > 1))

    def decimal_mark(self, names: Sequence[str], remedy: str, headings: Sequence[str] = ()) -> str:
        """Return the decimal mark of the columns ``names``, refusing to guess where it could be either."""
        return decimal_mark([self], names, remedy, headings)

    def number(self, row: int | None, name: str, cell: str, mark: str) -> float:
        """Return the finite number in a cell, in the unit of its heading if that is mapped."""
        return as_decimal(self._as_written(row, name, cell, mark), self.mapped_units.get(name))

    def _as_written(self, row: int | None, name: str, cell: str, mark: str) -> float:
        if mark == "." and _PLAIN.fullmatch(cell):  # nearly every cell of a large file
            return float(cell)
        text = re.sub(rf"[^\d{mark}+-]", "", cell) if _GROUPED[mark].fullmatch(cell) else cell
        value = None if mark == "," and "." in text else parse_number(text.replace(mark, "."))
        if value is None or not math.isfinite(value):
            remedy = ("," not in cell and written.advice(cell)) or "; correct or remove the row"
            raise InputError(self.place(row, name), f"expected a number, but got {cell[:40]!r}{remedy}.")
        return written.Written(float(value), cell) if written.is_percentage(cell) or "/" in cell else float(value)


def _size(cell: str) -> float:
    return abs(parse_number(cell.replace(",", ".")) or 0)


def decimal_mark(tables: Iterable[Table], names: Sequence[str], remedy: str, headings: Sequence[str] = ()) -> str:
    """Do as :meth:`Table.decimal_mark` does, for all the blocks of one file."""
    seen: dict[str, str] = {}
    doubtful = None
    for table in tables:
        cells = ((row, name, cell) for name in names for row, cell in enumerate(table.column(name)))
        for row, name, cell in itertools.chain(cells, ((None, "heading", cell) for cell in headings)):
            if "." in seen and "," not in cell:
                continue
            if table.is_doubtful(cell):
                doubtful = doubtful or (table.place(row, name), cell)
            elif (mark := shown_mark(cell)) and mark not in seen:
                seen[mark] = f"{cell} in the header" if row is None else f"{cell} on line {table.lines[row]}"
        if len(seen) > 1:
            raise InputError(table.path, f"it mixes decimal marks, as in {seen['.']} and {seen[',']}; use one.")
    if doubtful and not seen:
        raise InputError(doubtful[0], f"{doubtful[1]} may have decimals or thousands; {remedy}.")
    return next(iter(seen), ".")


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number or a percentage, with whichever marks."""
    return bool(_NUMERIC.fullmatch(cell))


def holds_number(cell: str) -> bool:
    """Tell whether a cell is a number in any form, or a formula that may be one."""
    return looks_numeric(cell) or parse_number(cell.replace(",", ".")) is not None or cell == UNCALCULATED


def shown_mark(cell: str) -> str | None:
    """Return the decimal mark that a number shows beyond doubt, if it does."""
    marks = re.findall("[.,]", cell)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 and not _EITHER.fullmatch(cell) else None


def inert(text: str) -> str:
    """Return text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) and not re.fullmatch(r"-?\d*[.,]?\d+", text) else text


def as_csv(rows: Iterable[Sequence[str]]) -> str:
    """Return comma-separated text. Semicolons and tabs are quoted too, as some spreadsheets split on them."""

    def quoted(cell: str) -> str:
        return '"' + cell.replace('"', '""') + '"' if _SPECIAL.search(cell) else cell

    return "".join(",".join(map(quoted, row)) + "\n" for row in rows)
