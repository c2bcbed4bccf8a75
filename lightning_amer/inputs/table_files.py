"""Finding the table in a CSV file or a workbook, however it was saved."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple, TypeVar

from lightning_amer.inputs import files, limits, workbooks
from lightning_amer.inputs.account import Account, accounted
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table, TableSource, looks_numeric

T = TypeVar("T")

HEADER_LINES = 20  # how far down the header may be
BLOCK_CELLS = 200_000
DELIMITERS = ";,\t|"


class TableShape(NamedTuple):
    """What a kind of table looks like. Both functions are given the names in a line."""

    lacking: Callable[[list[str]], list[str]]  # the columns that the line lacks to be the header
    most_rows: Callable[[list[str]], int] = lambda names: limits.ROWS
    has_header: bool = True  # or else that line is the first row, and the columns are named by number
    is_strict: bool = True  # or else a row with too many cells is only noted in the table's ``faults``


class NoHeaderError(InputError):
    """No line of a file has the columns that are needed."""


def read_table(source: TableSource, layout: TableShape, read: Callable[[Table], T]) -> tuple[T, Account]:
    """Return what ``read`` makes of a file's table, and the account of its columns."""
    with opened_table(source, layout, limits.CSV_BYTES) as file:
        file.require_modest()
        table = next(file.blocks(None))
    return accounted(table, read)


@contextlib.contextmanager
def opened_table(source: TableSource, layout: TableShape, most_bytes: float) -> Iterator[TableFile]:
    """Yield a file whose header has been found."""
    if source.path.lower().endswith(workbooks.SUFFIXES):

        def most_rows(top: list[list[str]]) -> int | None:
            return next(
                (layout.most_rows(names) for names in map(source.names, top) if not layout.lacking(names)), None
            )

        sheet = workbooks.read_sheet(source, most_rows)
        yield TableFile(io.StringIO(sheet.text), "", source._replace(sheet=sheet.name), layout, sheet.warnings)
        return
    if source.sheet is not None:
        raise InputError(f"{source.field}.sheet", f"{source.path} is no workbook; remove this key.")
    with (
        files.opened_bytes(source.path, source.field, most_bytes) as content,
        files.as_text(content, source.path, source.field) as text,
    ):
        yield TableFile(text, text.encoding, source, layout, [])


class TableFile:
    """Delimited text, whose rows can be gone through a block at a time, and more than once."""

    def __init__(
        self, text: IO[str], encoding: str, source: TableSource, layout: TableShape, warnings: list[str]
    ) -> None:
        self.text, self.encoding, self.source, self.layout, self.warnings = text, encoding, source, layout, warnings
        self.delimiter, self.skipped = self._find_header()
        self.header = next(self._lines())[1] if layout.has_header else []
        self.titles = self._titles()
        if not any(True for _ in self._rows()):
            raise InputError(source.path, "there are no rows under the header; add some.")

    def _find_header(self) -> tuple[str, int]:
        """Return the delimiter and the number of lines above the header."""
        self.text.seek(0)
        top = [*map(files.plain_text, itertools.islice(self.text, HEADER_LINES))]
        closest = self.layout.lacking([])
        for skipped, line in enumerate(top):
            # A line of one cell shows no delimiter. A matrix's triangle may begin so, and then the rest decides.
            sample = top if looks_numeric(line.strip()) else [line]
            self._require_cells(max(map(line.count, DELIMITERS)), limits.DATES, "columns")
            cells = {mark: sum(len(_split(each, mark)) for each in sample) for mark in DELIMITERS}
            for delimiter in sorted(DELIMITERS, key=cells.__getitem__, reverse=True) if self.encoding else ",":
                missing = self.layout.lacking(self.source.names(_split(line, delimiter)))
                if not missing:
                    return delimiter, skipped
                closest = min(closest, missing, key=len)
        names = ", ".join(closest[:6]) + (", ..." if closest[6:] else "")
        raise NoHeaderError(self.source.path, f"found no header line with the column(s) {names}; add or rename them.")

    def _titles(self) -> dict[int, str]:
        """Return the text of each line above the header. ``sep=;`` only tells a spreadsheet the delimiter."""
        self.text.seek(0)
        lines = enumerate(map(files.plain_text, itertools.islice(self.text, self.skipped)), start=1)
        titles = {number: ", ".join(filter(None, _split(line, self.delimiter))) for number, line in lines}
        return {number: text for number, text in titles.items() if text and not text.startswith("sep=")}

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each line from the header on."""
        self.text.seek(0)
        lines = map(files.plain_text, itertools.islice(self.text, self.skipped, None))
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        try:
            for row in filter(None, reader):
                yield self.skipped + reader.line_num, [cell.strip() for cell in row]
        except csv.Error as error:
            place = f"{self.source.path}, line {self.skipped + reader.line_num}"
            raise InputError(place, f"{error}; check the quotes.") from None

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        rows = itertools.islice(self._lines(), self.layout.has_header, None)
        return ((line, row) for line, row in rows if any(row))

    def count_lines(self) -> int:
        """Return how many lines the text has."""
        self.text.seek(0)
        return sum(piece.count("\n") for piece in iter(lambda: self.text.read(2**20), ""))

    def require_modest(self) -> None:
        """Refuse a table that is too large, before any of its rows is split into cells."""
        most = self.layout.most_rows(self.source.names(self.header))
        self.text.seek(0)
        rows = widest = 0
        for line in itertools.islice(self.text, self.skipped + self.layout.has_header, None):
            if line.strip(f"{self.delimiter} \n"):
                rows += 1
                if rows > most:
                    break
                if not (self.header and self.header[-1]):
                    widest = max(widest, line.count(self.delimiter))
        self._require_cells(rows, most, "rows")
        self._require_cells(rows * max(len(self.header), widest), limits.CELLS, "cells")

    def _require_cells(self, count: int, most: int, what: str) -> None:
        if count > most:
            raise InputError(self.source.path, f"it has more than the limit of {most:,} {what}; is it the right file?")

    def blocks(self, cells: int | None = BLOCK_CELLS) -> Iterator[Table]:
        """Yield tables of about so many ``cells``, or one of them all."""
        header = self._whole_header()
        width, numbered = len(header), self._rows()
        names = self.source.names(header) if self.layout.has_header else [f"column {i + 1}" for i in range(width)]
        remedy = "with decimal commas, separate the cells by semicolons"
        while block := list(itertools.islice(numbered, cells and cells // width + 1)):
            faults = {
                index: InputError(
                    f"{self.source.path}, line {line}", f"{len(row)} cells under {width} headings; {remedy}."
                )
                for index, (line, row) in enumerate(block)
                if len(row) > width and any(row[width:])
            }
            if faults and self.layout.is_strict:
                raise faults[min(faults)]
            yield Table(
                self.source,
                header,
                names.copy(),
                rows=[row if len(row) == width else (row + [""] * width)[:width] for _, row in block],
                lines=[line for line, _ in block],
                delimiter=self.delimiter,
                encoding=self.encoding,
                faults=faults,
                short={index: len(row) for index, (_, row) in enumerate(block) if len(row) < width},
                warnings=self.warnings.copy(),
                titles=self.titles.copy(),
            )

    def _whole_header(self) -> list[str]:
        """Return the headings, less those at the end that are empty and have no cell under them."""
        if self.header and self.header[-1]:
            return self.header
        width = max(_width(self.header), *{_width(row) for _, row in self._rows()})
        return self.header[:width] if self.layout.has_header else [""] * width


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:  # a cell of enormous length
        return []


def _width(row: list[str]) -> int:
    """Return the number of cells up to the last that is not empty."""
    return max((place for place, cell in enumerate(row, start=1) if cell), default=0)
