"""Term structures and per-asset values."""

from __future__ import annotations

import datetime
import itertools
import math
from collections.abc import Callable
from typing import Any, TypeVar

from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.errors import InputError

T = TypeVar("T")
Check = Callable[[Any, str], float]
TermStructure = float | dict | str
"""A number, a percentage, or ``{times: [...], values: [...]}``."""


class Curve:
    """A piecewise constant function of time: ``values[k]`` holds up to ``times[k]``, and the last for ever."""

    def __init__(self, given: Any, field: str, check: Check) -> None:
        self.field = field
        self._written: list[Any] = []
        if isinstance(given, dict):
            times, levels = values.mapping(given, field, ("times", "values"))
            rows, others = arrays.row_labels(times), arrays.row_labels(levels)
            if rows and others and rows != others and arrays.is_reordering(rows, others):
                levels = levels.loc[rows]
            self._written = values.listed(times, f"{field}.times", limits.DATES)
            given = values.listed(levels, f"{field}.values", limits.DATES)
            if len(given) != len(self._written):
                raise InputError(field, f"{len(self._written)} times but {len(given)} values; give one value a time.")
        else:
            given = [given]
        self.values = [check(level, field) for level in given]
        self.knots: list[float] = []
        if not any(map(values.is_date, self._written)):
            self.anchor(None)

    def anchor(self, today: datetime.date | None) -> None:
        """Measure calendar dates from ``today``."""
        if self._written:
            times = values.schedule(self._written, f"{self.field}.times", today)
            if times[0] == 0:
                raise InputError(f"{self.field}.times", "a value holds up to its time, so give each period's end.")
            self.knots = times[:-1]

    @property
    def resembles_discount_factors(self) -> bool:
        """Whether the values are absurdly high for rates, or are very high and fall as discount factors do."""
        falls = len(self.values) > 1 and all(0 < b < a for a, b in itertools.pairwise(self.values))
        return (0.3 if falls else 0.6) <= self.values[0] < 1

    def integral(self, start: float, end: float, power: int = 1) -> float:
        """Return the integral of the curve's ``power`` from ``start`` to ``end``."""
        edges = [0.0, *self.knots, math.inf]
        pieces = zip(self.values, edges[:-1], edges[1:], strict=True)
        return sum(level**power * max(0.0, min(end, right) - max(start, left)) for level, left, right in pieces)


def shifted(given: Any, shift: float) -> Any:
    """Return a number, curve, list or table, as it was written, with ``shift`` added to every level."""
    if isinstance(given, dict):
        return {**given, "values": shifted(given["values"], shift)}
    if values.is_list(given):
        return [shifted(item, shift) for item in arrays.as_python(given)]
    level = values.number(given, "shift") + shift
    return f"{100 * level!r}%" if "%" in str(given) and abs(level) >= 1 else level  # see values.BARE_LIMITS


def count_assets(assets: Any, **per_asset: Any) -> int:
    """Return the number of assets on which ``assets`` and every list in ``per_asset`` agree."""
    sizes = {name: len(value) for name, value in per_asset.items() if values.is_list(value)}
    if assets is not None:
        sizes = {"assets": values.count(assets, "process.assets", high=limits.ASSETS), **sizes}
    first, size = next(iter(sizes.items()), ("assets", 1))
    for name, other in sizes.items():
        if other != size:
            raise InputError(
                f"process.{name}", f"has {other} items, but process.{first} gives {size} assets; give one per asset."
            )
    if not 0 < size <= limits.ASSETS:
        raise InputError(f"process.{first}", f"expected between 1 and {limits.ASSETS:,} assets, but got {size:,}.")
    return size


def per_asset(given: Any, field: str, assets: int, read: Callable[[Any, str], T]) -> list[T]:
    """Read one value that the assets share, or a list with one for each."""
    if not values.is_list(given):
        return [read(given, field)] * assets
    if len(given) != assets:
        raise InputError(field, f"has {len(given)} items for {assets} asset(s); give one value, or one per asset.")
    return [read(item, f"{field}[{i}]") for i, item in enumerate(arrays.as_python(given))]
