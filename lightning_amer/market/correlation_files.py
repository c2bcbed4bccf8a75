"""A correlation matrix from a file."""

from __future__ import annotations

from lightning_amer.inputs import arrays, limits
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.table import Table, looks_numeric
from lightning_amer.inputs.table_files import HEADER_LINES, TableShape, read_table
from lightning_amer.inputs.units import as_decimal
from lightning_amer.market.sources import Source


def read_correlation(source: Source) -> tuple[list[list[float]], Account]:
    """Read a matrix with or without names above and beside it. One of its triangles may be empty."""

    def lacking(names: list[str]) -> list[str]:
        return [] if names[1:] or any(map(looks_numeric, names)) else ["of a correlation matrix"]

    layout = TableShape(lacking, lambda names: limits.ASSETS + HEADER_LINES, has_header=False)
    return read_table(source.table, layout, lambda table: _matrix(table, source.unit))


def _matrix(table: Table, unit: str | None) -> list[list[float]]:
    path = table.path
    while table.rows[1:] and not any(map(looks_numeric, [*table.rows[0], *table.rows[1]])):  # a title
        line, title = table.lines.pop(0), ", ".join(filter(None, table.rows.pop(0)))
        if not title.startswith("sep="):
            table.titles[line] = title
    named = not all(looks_numeric(cell) for cell in table.rows[0][1:] if cell)
    named |= not table.rows[0][0] or len(table.rows) == len(table.header) + 1  # the names may be 0, 1, 2 and so on
    size = len(table.rows) - named
    skipped = len(table.header) - size
    if skipped not in (0, 1):
        raise InputError(path, f"a correlation matrix is square, but {size} rows have {len(table.header)} columns.")
    above, beside = [name.lower() for name in table.rows[0][skipped:]], [row[0].lower() for row in table.rows[named:]]
    if named and skipped and above != beside and sorted(above) != sorted(beside):
        raise InputError(path, "the names above the columns are not those beside the rows; make them agree.")
    order = [above.index(name) for name in beside] if named and skipped and above != beside else range(size)
    labels = [row[0] for row in table.rows[named:]] if skipped else table.rows[0] if named else []
    if named:
        table.header = table.rows[0]
    table.rows, table.lines = table.rows[named:], table.lines[named:]
    names = [table.names[skipped + column] for column in order]
    # No correlation is in the thousands, so a comma in one is its decimal mark.
    table.rows = [[cell.replace(",", ".") for cell in row] for row in table.rows]
    columns = [table.use(name, "correlations", unit or "") for name in names]
    if skipped:
        table.use(table.names[0], "names")

    def entry(i: int, j: int) -> float:
        cell = columns[j][i] or columns[i][j] or ("100%" if i == j else "")
        return float(as_decimal(table.number(i, names[j], cell, "."), unit))

    matrix = [[entry(i, j) for j in range(size)] for i in range(size)]
    if matrix and matrix[0][0] == 100:
        raise InputError(path, f"its diagonal is 100; for percentages, write {table.source.advice(unit='percent')}.")
    are_row_numbers = any(labels == [str(first + i) for i in range(size)] for first in (0, 1))
    return arrays.NamedMatrix(matrix, labels) if labels and all(labels) and not are_row_numbers else matrix
