"""Tables as pandas DataFrames, for those who have pandas. Nothing else needs it."""

from __future__ import annotations

import copy
import importlib
from collections.abc import Mapping, Sequence
from typing import Any

from lightning_amer.inputs.errors import InputError

Rows = Sequence[Mapping[str, Any]]
"""A table: each row has its cells by heading. A cell that is None, or missing, is empty."""


def as_frame(rows: Rows | Sequence[Sequence[Any]], columns: Sequence[str] | None = None) -> Any:
    """Return a DataFrame."""
    try:
        pandas = importlib.import_module("pandas")
    except ImportError:
        raise InputError("pandas", "a DataFrame needs it; run pip install pandas.") from None
    return pandas.DataFrame(rows, columns=columns)


class Tabular:
    """A result that is plain data, and can also be read as a table."""

    def __init__(self, content: dict[str, Any]) -> None:
        self._content = content

    def to_dict(self) -> dict[str, Any]:
        """Return everything, as plain data."""
        return copy.deepcopy(self._content)

    def to_frame(self) -> Any:
        """Return the :meth:`rows` as a DataFrame."""
        return as_frame(self.rows())

    def rows(self) -> Rows:
        """Return the table, as a list of dicts."""
        raise NotImplementedError
