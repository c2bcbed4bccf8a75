"""What the name of a pandas Series says of its numbers. Arithmetic keeps a name, so its unit may be out of date."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from lightning_amer.inputs import arrays
from lightning_amer.inputs.account import Account, Column
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.units import UNITS, unit_in
from lightning_amer.market.curves import RATE_QUOTES, refuse_par_quotes
from lightning_amer.market.headings import PAR_QUOTES


def about_names(given: Any, field: str) -> Iterator[Account]:
    """Yield an account, with a warning, of each Series in an argument whose name ends in a unit.

    Par quotes and fixings are refused instead, as is a Series of par rates that is given as zero rates.
    """
    key = field.rpartition(".")[2]
    if isinstance(given, dict) or arrays.column_labels(given) is not None:
        for name in given if isinstance(given, dict) or key == "fixings" else ():
            yield from about_names(given[name], f"{field}.{name}")
        return
    if not (hasattr(given, "to_numpy") and isinstance(name := getattr(given, "name", None), str)):
        return
    if key in (*RATE_QUOTES, "values"):
        refuse_par_quotes([name], field)
    if unit := unit_in(name):
        problem = (
            f"the Series is named {name}, but a Series is read as decimals. Divide it by {UNITS[unit]:,} unless you "
            "have, and take the unit out of its name."
        )
        if key in PAR_QUOTES or field.startswith("process.fixings"):
            raise InputError(field, problem)
        columns = (Column(name, key.replace("_", " "), "decimal"),)
        yield Account("a pandas Series", field, None, len(given), columns, (f"{field}: {problem}",))
