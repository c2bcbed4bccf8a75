"""CSV files as spreadsheets save them, and CSV that is safe to open in one."""

from __future__ import annotations

import csv
import dataclasses
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence

from lightning_amer.inputs import files, limits
from lightning_amer.inputs.arrays import column_name
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import parse_number

Lacking = Callable[[list[str]], list[str]]
"""Given the names in a line, returns the columns that it lacks to be the header."""

HEADER_LINES = 20  # how far down the header may be
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 are each two numbers
_NUMERIC = re.compile(r"[+\-\N{MINUS SIGN}]?[.,]?\d[\d.,' \u202f]*([eE][+-]?\d+)? ?%?")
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
    faults: dict[int, InputError]  # of the rows that have more cells than there are headings

    def column(self, name: str) -> list[str]:
        """Return the cells of a column."""
        index = self.names.index(name)
        return [row[index] for row in self.rows]

    def place(self, row: int | None, name: str) -> str:
        """Return a cell's place, for a message. No row stands for the header."""
        return f"{self.path}, {name}" if row is None else f"{self.path}, line {self.lines[row]}, {name}"

    def require_once(self, names: Iterable[str]) -> None:
        """Refuse a table that has any of ``names`` twice."""
        for name in names:
            if self.names.count(name) > 1:
                raise InputError(self.path, f"the column {name} appears twice; keep one.")

    def is_doubtful(self, cell: str) -> bool:
        """Tell whether a cell's one mark could be for decimals or for thousands, in a file like this."""
        return bool(_EITHER.fullmatch(cell)) and ("," in cell or (self.delimiter == ";" and len(self.header) > 1))

    def decimal_mark(self, names: Sequence[str], remedy: str, headings: Sequence[str] = ()) -> str:
        """Return the decimal mark of the columns ``names``, refusing to guess where it could be either."""
        seen: dict[str, str] = {}
        doubtful = None
        cells = ((row, name, cell) for name in names for row, cell in enumerate(self.column(name)))
        for row, name, cell in itertools.chain(cells, ((None, "heading", cell) for cell in headings)):
            if self.is_doubtful(cell):
                doubtful = doubtful or (self.place(row, name), cell)
            elif (mark := shown_mark(cell)) and mark not in seen:
                seen[mark] = f"{cell} in the header" if row is None else f"{cell} on line {self.lines[row]}"
        if len(seen) > 1:
            raise InputError(self.path, f"it mixes decimal marks, as in {seen['.']} and {seen[',']}; use one.")
        if doubtful and not seen:
            raise InputError(doubtful[0], f"{doubtful[1]} may have decimals or thousands; {remedy}.")
        return next(iter(seen), ".")

    def number(self, row: int | None, name: str, cell: str, mark: str) -> float:
        """Return the finite number in a cell."""
        text = re.sub(rf"[^\d{mark}+-]", "", cell) if _GROUPED[mark].fullmatch(cell) else cell
        value = None if mark == "," and "." in text else parse_number(text.replace(mark, "."))
        if value is None or not math.isfinite(value):
            raise InputError(
                self.place(row, name), f"expected a number, but got {cell[:40]!r}; correct or remove the row."
            )
        return float(value)


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number or a percentage, with whichever marks."""
    return bool(_NUMERIC.fullmatch(cell))


def shown_mark(cell: str) -> str | None:
    """Return the decimal mark that a number shows beyond doubt, if it does."""
    marks = re.findall("[.,]", cell)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 and not _EITHER.fullmatch(cell) else None


def read_table(path: str, lacking: Lacking, field: str, has_header: bool = True, strict: bool = True) -> Table:
    """Read the rows under the first line whose names leave nothing ``lacking``, whatever the delimiter.

    Without a header, that line is the first row, and the columns are named by number. Unless it is ``strict``,
    a row with too many cells is only noted in ``faults``.
    """
    text, encoding = files.read_text_and_encoding(path, field, limits.CSV_BYTES)
    delimiter, skipped = _find_header(text, path, lacking)
    reader = csv.reader(
        itertools.islice(io.StringIO(text), skipped, None), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        header = [cell.strip() for cell in next(reader)] if has_header else []
        numbered = [(skipped + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + reader.line_num}", f"{error}; check the quotes.") from None
    if not (numbered := [(line, row) for line, row in numbered if any(row)]):
        raise InputError(path, "there are no rows under the header; add some.")
    header = header or [""] * max(len(row) for _, row in numbered)
    while not header[-1] and not any(any(row[len(header) - 1 :]) for _, row in numbered):
        header.pop()
    remedy = "with decimal commas, separate the cells by semicolons"
    faults = {
        index: InputError(f"{path}, line {line}", f"{len(row)} cells under {len(header)} headings; {remedy}.")
        for index, (line, row) in enumerate(numbered)
        if any(row[len(header) :])
    }
    if faults and strict:
        raise faults[min(faults)]
    names = [column_name(cell) if has_header else f"column {i + 1}" for i, cell in enumerate(header)]
    rows = [(row + [""] * len(header))[: len(header)] for _, row in numbered]
    return Table(path, header, names, rows, [line for line, _ in numbered], delimiter, encoding, faults)


def _find_header(text: str, path: str, lacking: Lacking) -> tuple[str, int]:
    """Return the delimiter and the number of lines above the header."""
    closest = lacking([])
    for skipped, line in enumerate(itertools.islice(io.StringIO(text), HEADER_LINES)):
        # A line of one cell shows no delimiter. A matrix's triangle may begin so, and then the rest decides.
        sample = text[:10_000] if looks_numeric(line.strip()) else line
        for delimiter in sorted(";,\t|", key=sample.count, reverse=True):
            missing = lacking([column_name(cell.strip().strip('"')) for cell in line.split(delimiter)])
            if not missing:
                return delimiter, skipped
            closest = min(closest, missing, key=len)
    names = ", ".join(closest[:6]) + (", ..." if closest[6:] else "")
    raise InputError(path, f"found no header line with the column(s) {names}; add or rename them.")


def inert(text: str) -> str:
    """Return text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) and not re.fullmatch(r"-?\d*[.,]?\d+", text) else text


def as_csv(rows: Iterable[Sequence[str]]) -> str:
    """Return comma-separated text. Semicolons and tabs are quoted too, as some spreadsheets split on them."""

    def quoted(cell: str) -> str:
        return '"' + cell.replace('"', '""') + '"' if re.search('[,;\t\n"]', cell) else cell

    return "".join(",".join(map(quoted, row)) + "\n" for row in rows)
