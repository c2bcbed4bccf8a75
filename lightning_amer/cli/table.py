"""CSV files as spreadsheets save them, and CSV that is safe to open in one."""

from __future__ import annotations

import csv
import dataclasses
import io
import itertools
import math
import re
from collections.abc import Iterable, Sequence

from lightning_amer.inputs import files, limits
from lightning_amer.inputs.arrays import column_name
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import parse_number

HEADER_LINES = 20  # how far down the header may be
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 are each two numbers
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '\u202f]\d{{3}})+(\{mark}\d*)?") for mark, other in (".,", ",.")
}


@dataclasses.dataclass
class Table:
    """The rows under a header, as text."""

    path: str
    header: list[str]  # as written
    names: list[str]  # normalised
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    encoding: str

    def column(self, name: str) -> list[str]:
        """Return the cells of a column."""
        index = self.names.index(name)
        return [row[index] for row in self.rows]

    def place(self, row: int, name: str) -> str:
        """Return a cell's place, for a message."""
        return f"{self.path}, line {self.lines[row]}, {name}"

    def decimal_mark(self, names: Sequence[str]) -> str:
        """Return the decimal mark of the columns ``names``, refusing to guess where it could be either."""
        seen: dict[str, str] = {}
        doubtful = None
        for name in names:
            for row, cell in enumerate(self.column(name)):
                if _EITHER.fullmatch(cell):
                    if "," in cell or (self.delimiter == ";" and len(self.header) > 1):
                        doubtful = doubtful or (self.place(row, name), cell)
                elif (marks := re.findall("[.,]", cell)) and marks.count(marks[-1]) == 1:
                    seen.setdefault(marks[-1], f"{cell} on line {self.lines[row]}")
        if len(seen) > 1:
            raise InputError(self.path, f"it mixes decimal marks, as in {seen['.']} and {seen[',']}; use one.")
        if doubtful and not seen:
            raise InputError(
                doubtful[0], f"{doubtful[1]} may have decimals or thousands; pass --decimal point or comma."
            )
        return next(iter(seen), ".")

    def number(self, row: int, name: str, cell: str, mark: str) -> float:
        """Return the finite number in a cell."""
        text = re.sub(rf"[^\d{mark}+-]", "", cell) if _GROUPED[mark].fullmatch(cell) else cell
        value = None if mark == "," and "." in text else parse_number(text.replace(mark, "."))
        if value is None or not math.isfinite(value):
            raise InputError(
                self.place(row, name), f"expected a number, but got {cell[:40]!r}; correct or remove the row."
            )
        return float(value)


def read_table(path: str, needed: Sequence[str]) -> Table:
    """Read the rows under the first line that names all the ``needed`` columns, whatever the delimiter."""
    text, encoding = files.read_text_and_encoding(path, "input", limits.CSV_BYTES)
    delimiter, skipped = _find_header(text, path, needed)
    reader = csv.reader(
        itertools.islice(io.StringIO(text), skipped, None), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        header = [cell.strip() for cell in next(reader)]
        numbered = [(skipped + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + reader.line_num}", f"{error}; check the quotes.") from None
    numbered = [(line, row) for line, row in numbered if any(row)]
    while not header[-1] and not any(any(row[len(header) - 1 :]) for _, row in numbered):
        header.pop()
    names = [column_name(cell) for cell in header]
    for name in {*needed, "time"}:
        if names.count(name) > 1:
            raise InputError(path, f"the column {name} appears twice; keep one.")
    for line, row in numbered:
        if any(row[len(header) :]):
            remedy = "with decimal commas, separate the cells by semicolons"
            raise InputError(f"{path}, line {line}", f"{len(row)} cells under {len(header)} headings; {remedy}.")
    if not numbered:
        raise InputError(path, "there are no rows under the header; add one for each state.")
    rows = [(row + [""] * len(header))[: len(header)] for _, row in numbered]
    return Table(path, header, names, rows, [line for line, _ in numbered], delimiter, encoding)


def _find_header(text: str, path: str, needed: Sequence[str]) -> tuple[str, int]:
    """Return the delimiter and the number of lines above the header."""
    closest = list(needed)
    for skipped, line in enumerate(itertools.islice(io.StringIO(text), HEADER_LINES)):
        for delimiter in sorted(";,\t|", key=line.count, reverse=True):
            names = {column_name(cell.strip().strip('"')) for cell in line.split(delimiter)}
            missing = [name for name in needed if name not in names]
            if not missing:
                return delimiter, skipped
            closest = min(closest, missing, key=len)
    lacking = ", ".join(closest[:6]) + (", ..." if closest[6:] else "")
    raise InputError(path, f"found no header line with the column(s) {lacking}; add or rename them.")


def inert(text: str) -> str:
    """Return text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) and not re.fullmatch(r"-?\d*[.,]?\d+", text) else text


def as_csv(rows: Iterable[Sequence[str]]) -> str:
    """Return comma-separated text. Semicolons and tabs are quoted too, as some spreadsheets split on them."""

    def quoted(cell: str) -> str:
        return '"' + cell.replace('"', '""') + '"' if re.search('[,;\t\n"]', cell) else cell

    return "".join(",".join(map(quoted, row)) + "\n" for row in rows)
