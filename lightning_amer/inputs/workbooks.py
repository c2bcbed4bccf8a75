"""A sheet of an Excel workbook, as the text of a CSV file."""

from __future__ import annotations

import dataclasses
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from lightning_amer.inputs import files, limits, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import UNCALCULATED, TableSource, as_csv, as_yaml
from lightning_amer.inputs.units import changes_a_number

SUFFIXES = (".xlsx", ".xlsm")
LAST_ROW = 2**20
TOP_ROWS = 20  # from which the kind of table is told
SPARE_ROWS = 500  # a rough count of rows may be this far over: titles, and rows that straddle two blocks
_SHOWN_UNIT = re.compile(r'(?:[0#]|General)((?:"[^"]*"|\\.| )+)')

MostRows = Callable[[list[list[str]]], int | None]
"""Given a sheet's first rows, returns how many it may have; None if no header is among them."""


class Sheet(NamedTuple):
    """A sheet's cells, with each row on the line of its own number."""

    name: str
    text: str
    warnings: list[str]


@dataclasses.dataclass
class _Marks:
    """What openpyxl does not tell when it streams a sheet. Rows and columns count from 1."""

    hidden_rows: set[int] = dataclasses.field(default_factory=set)
    hidden_columns: list[range] = dataclasses.field(default_factory=list)
    uncalculated: set[tuple[int, int]] = dataclasses.field(default_factory=set)


def read_sheet(source: TableSource, most_rows: MostRows) -> Sheet:
    """Return the named sheet, or the only one that has any cells. Formulas give their saved values."""
    import openpyxl  # it takes a while to load, and most runs read no workbook

    path, field = source.path, source.field
    content = io.BytesIO(files.read_bytes(path, field, limits.CSV_BYTES))
    try:
        archive = zipfile.ZipFile(content)
        if sum(part.file_size for part in archive.infolist()) > limits.CSV_BYTES:
            raise InputError(field, f"{path} is larger than the limit once it is unpacked; save the one sheet alone.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            sheet = _chosen(openpyxl.load_workbook(content, read_only=True, data_only=True), source, most_rows)
            _require_modest(sheet, path, most_rows)
            return _as_sheet(sheet, path, _marks(sheet, _awaits_calculation(archive)))
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise anything
        raise InputError(field, f"{path} is not a whole workbook ({error}); save it again, or as a CSV file.") from None


def _chosen(book: Any, source: TableSource, most_rows: MostRows) -> Any:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # a writer may have recorded wrong ones
    if source.sheet is not None:
        if source.sheet not in book.sheetnames:
            raise InputError(
                source.path, f"it has no sheet {source.sheet}; expected one of {', '.join(book.sheetnames)}."
            )
        return book[source.sheet]
    filled = [sheet for sheet in book.worksheets if any(_filled_rows(sheet))]
    if filled[1:]:
        likeliest = next((sheet for sheet in filled if most_rows(_top(sheet))), filled[0])
        example = source.advice(sheet=as_yaml(likeliest.title))
        names = ", ".join(sheet.title for sheet in filled)
        raise InputError(source.path, f"it has the sheets {names}; choose one, as in {example}.")
    return (filled or book.worksheets)[0]


def _filled_rows(sheet: Any) -> Iterator[int]:
    """Yield about how many rows with a value each block of the sheet has, which needs no parsing."""
    with sheet._get_source() as xml:
        for block in iter(lambda: xml.read(2**20), b""):
            yield sum(b"v>" in row or b"is>" in row or b"f>" in row for row in block.split(b"row>"))


def _top(sheet: Any) -> list[list[str]]:
    """Return the filled cells of the first rows, after an empty one that stands for a grid's corner."""
    rows = sheet.iter_rows(max_row=TOP_ROWS)
    return [["", *(_text(cell) for cell in row if cell.value is not None)] for row in rows]


def _require_modest(sheet: Any, path: str, most_rows: MostRows) -> None:
    most = most_rows(_top(sheet)) or limits.DATES
    if any(rows > most + SPARE_ROWS for rows in itertools.accumulate(_filled_rows(sheet))):
        raise InputError(path, f"it has more than the limit of {most:,} rows; is it the right file?")


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Tell whether the writer left the formulas to the spreadsheet. Some then save a 0 beside each."""
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts)


def _marks(sheet: Any, awaits_calculation: bool) -> _Marks:
    from openpyxl.utils.cell import coordinate_to_tuple

    marks, row = _Marks(), 0
    with sheet._get_source() as xml:
        for _, element in ElementTree.iterparse(xml):
            is_hidden = element.get("hidden") in ("1", "true")
            if element.tag.endswith("}col") and is_hidden:
                marks.hidden_columns.append(range(int(element.attrib["min"]), int(element.attrib["max"]) + 1))
            if not element.tag.endswith("}row"):
                continue
            row, column = int(element.get("r", row + 1)), 0
            if is_hidden:
                marks.hidden_rows.add(row)
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                if _is_uncalculated(cell, awaits_calculation):
                    marks.uncalculated.add((row, column))
            element.clear()
    return marks


def _is_uncalculated(cell: ElementTree.Element, awaits_calculation: bool) -> bool:
    parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
    if "f" not in parts:
        return False
    if not parts.get("v"):
        return awaits_calculation or cell.get("t") != "str"  # a formula may well give empty text
    return awaits_calculation and parts["v"] == "0"


def _as_sheet(sheet: Any, path: str, marks: _Marks) -> Sheet:
    """Return the rows that show, less any column that is empty throughout."""
    rows = _filled_cells(sheet, path)
    for row, column in marks.uncalculated:
        rows.setdefault(row, {})[column] = UNCALCULATED
    hidden = sorted(marks.hidden_rows & rows.keys())
    shown = {row: cells for row, cells in sorted(rows.items()) if row not in marks.hidden_rows}
    columns = sorted({column for cells in shown.values() for column in cells})
    _require_few(len(shown) * len(columns), sheet, path)
    lines = [
        "\n" * (row - previous - 1) + as_csv([[shown[row].get(column, "") for column in columns]])
        for previous, row in itertools.pairwise([0, *shown])
    ]
    return Sheet(sheet.title, "".join(lines), [*_about_hidden(path, hidden, columns, marks)])


def _about_hidden(path: str, rows: list[int], columns: list[int], marks: _Marks) -> Iterator[str]:
    from openpyxl.utils.cell import get_column_letter

    if rows:
        yield (
            f"{path}: {len(rows):,} hidden row(s) are left out, of which the first is row {rows[0]}. "
            "Show them if they count, and else delete them."
        )
    if hidden := [column for column in columns if any(column in span for span in marks.hidden_columns)]:
        letters = ", ".join(map(get_column_letter, hidden[:8]))
        yield f"{path}: the hidden column(s) {letters} are read as if they showed. Show them, or delete them."


def _filled_cells(sheet: Any, path: str) -> dict[int, dict[int, str]]:
    """Return the text of each cell that has any, by row and by column."""
    rows, count = {}, 0
    for number, row in enumerate(itertools.islice(sheet.iter_rows(), LAST_ROW), start=1):
        if row:
            count += len(row)
            _require_few(count, sheet, path)
            if cells := {cell.column: text for cell in row if cell.value is not None and (text := _text(cell))}:
                rows[number] = cells
    return rows


def _require_few(cells: int, sheet: Any, path: str) -> None:
    if cells > limits.WORKBOOK_CELLS:
        raise InputError(
            path, f"its sheet {sheet.title} has over {limits.WORKBOOK_CELLS:,} cells; is it the right one?"
        )


def _text(cell: Any) -> str:
    """Return a cell's value. Its format is all that tells a month from its first day, or a percentage from a number.

    A format's quoted text and brackets say nothing of that, nor does the character after a backslash, _ or *. But text
    after the digits may be their unit, as in ``0.00"%"``, unless a comma before it has scaled what is shown.
    """
    value = cell.value
    shown_as = re.sub(r'"[^"]*"|\[[^]]*]|[\\_*].', "", cell.number_format or "").lower()
    if isinstance(value, datetime.date):
        return values.date_text(value) if "d" in shown_as else f"{value:%Y-%m}"
    if isinstance(value, int | float) and "%" in shown_as:
        return f"{100 * value:.15g}%"
    if isinstance(value, int | float) and (shown := _SHOWN_UNIT.search(cell.number_format or "")):
        unit = re.sub(r'["\\ ]', "", shown[1])
        if changes_a_number(unit):
            return f"{value:.15g}{unit}"
    return " ".join(str(value).split())
