"""Term structures and per-asset values."""

from __future__ import annotations

import bisect
import datetime
import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from lightning_amer.inputs import arrays, limits, specs, values
from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.inputs.times import merged
from lightning_amer.market.indices import index_named
from lightning_amer.market.quotes import Repriced, is_missing, rising_variances, stale_warning

T = TypeVar("T")
Check = Callable[[Any, str], float]
Times = Sequence[float] | np.ndarray
TermStructure = float | dict | str
"""A number, a percentage, ``{times, values}`` or a CSV file. In place of ``values`` there may be quotes."""

RATE_QUOTES = ("zero_rates", "discount_factors")
RESHAPED_POINTS = 52  # in a year of a reshaped curve. Forwards are flat between two, so they must be close


class Curve:
    """A piecewise constant function of time: ``values[k]`` holds up to ``knots[k]``, and the last for ever.

    A rate that is quoted as zero rates or discount factors is turned into the flat forward rates between its points,
    and implied volatilities, where ``takes_implied``, into flat forward volatilities. A point that has passed keeps
    its place, and has no effect.

    Attributes:
        index: That of a curve of interest rates, if it names one.
        warnings: Warnings about the quotes.
        repriced: For implied volatilities, each quote that counts, with what the curve gives for it.
    """

    def __init__(self, given: Any, field: str, check: Check, takes_implied: bool = False) -> None:
        self.field, self._form, self._is_rate = field, "values", check is values.as_rate
        self.warnings: list[str] = []
        self.repriced: list[Repriced] = []
        self._written: list[Any] = []
        self.index = None
        if self._is_rate and isinstance(given, dict) and "index" in given:
            self.index = index_named(given["index"], f"{field}.index")
            given = {key: item for key, item in given.items() if key != "index"}
        if isinstance(given, dict):
            self._form = _form(given, field, RATE_QUOTES if self._is_rate else ("implied",) * takes_implied)
            times, levels = values.mapping(given, field, ("times", self._form))
            self._written = values.listed(times, f"{field}.times", limits.DATES)
            given = values.listed(levels, f"{field}.{self._form}", limits.DATES)
            if len(given) != len(self._written):
                raise InputError(field, f"{len(self._written)} times but {len(given)} values; give one value a time.")
        elif values.is_list(given):
            raise InputError(
                field,
                "expected a number or a curve, but got a list. A curve has its times beside its numbers, as in "
                f"{{times: [1, 2], {'zero_rates' if self._is_rate else 'values'}: [...]}}.",
            )
        else:
            given = [given]
        check = values.positive if self._form == "discount_factors" else check
        self.values = self._quotes = [check(level, field) for level in given]
        self.knots: list[float] = []
        self._times: list[float] = []
        self._is_price = check in (values.positive, values.as_price)
        self._rest_of_day = 0.0
        self._today: datetime.date | None = None
        if self._written and not any(map(values.is_date, self._written)):
            self.anchor(None)

    def anchor(self, today: datetime.date | None) -> None:
        """Measure calendar dates from ``today``."""
        if not self._written:
            return
        self._today = today
        self._times = times = values.schedule(self._written, f"{self.field}.times", today, ageing=True)
        if self._form == "values":
            if times[0] == 0 and not values.is_date(self._written[0]):
                raise InputError(f"{self.field}.times", "a value holds up to its time, so give each period's end.")
            self.knots = times[:-1]
            self._rest_of_day = _rest_of_day(self._written, today) if self._is_price else 0.0
            return
        passed = bisect.bisect(times, 0)
        if passed == len(times):
            raise InputError(f"{self.field}.times", "none is after today; give today's quotes, at each period's end.")
        self.knots, self.warnings = times[passed:-1], stale_warning(self.field, times)
        if self._form == "implied":
            integrals, self.repriced = rising_variances(times[passed:], self._quotes[passed:], self._written[passed:])
        else:
            integrals = self._integrals()[passed:]
        periods = itertools.pairwise(zip([0.0, *times[passed:]], [0.0, *integrals], strict=True))
        slopes = [(later - sooner) / (end - start) for (start, sooner), (end, later) in periods]
        self.values = [math.sqrt(slope) for slope in slopes] if self._form == "implied" else slopes

    def _integrals(self) -> list[float]:
        """Return the integral of the forward rate up to each point of a quoted curve."""
        if self._form == "zero_rates":
            return [rate * time for rate, time in zip(self._quotes, self._times, strict=True)]
        for factor, time, written in zip(self._quotes, self._times, self._written, strict=True):
            if time >= 0 and abs(math.log(factor)) > values.BARE_LIMITS["rate"] * time + 1e-7:
                raise InputError(
                    f"{self.field}.discount_factors",
                    f"{factor:g} at {written} means a rate of over 100% a year. A discount factor is today's price of "
                    "1, such as 0.97; rates go under zero_rates.",
                )
        return [-math.log(factor) for factor in self._quotes]

    @property
    def times(self) -> list[float]:
        """Those of its points as they were written, including any that have passed."""
        return self._times

    @property
    def resembles_discount_factors(self) -> bool:
        """Whether what was given as rates is absurdly high, or is very high and falls as discount factors do."""
        falls = len(self._quotes) > 1 and all(0 < b < a for a, b in itertools.pairwise(self._quotes))
        return self._is_rate and self._form != "discount_factors" and (0.3 if falls else 0.6) <= self._quotes[0] < 1

    @property
    def labels(self) -> list[str]:
        """A name for each point: its date if there is a valuation date, with any tenor; or else its years."""

        def label(written: Any, time: float) -> str:
            if self._today and not values.is_date(written):
                day = self._today + datetime.timedelta(round(time * values.DAYS_IN_YEAR))
                return f"{day:%Y-%m-%d}" + (f" ({written})" if parse_tenor(written) else "")
            return written if isinstance(written, str) else f"{written:.4g}y"

        return [*map(label, specs.plain(self._written), self._times)] or ["all times"]

    def integral(self, start: float, end: float, power: int = 1) -> float:
        """Return the integral of the curve's ``power`` from ``start`` to ``end``."""
        first, last = bisect.bisect(self.knots, start), bisect.bisect(self.knots, end)
        edges = [0.0, *self.knots, math.inf][first : last + 2]
        pieces = zip(self.values[first : last + 1], edges, edges[1:], strict=False)
        return sum(level**power * max(0.0, min(end, right) - max(start, left)) for level, left, right in pieces)

    def integrals(self, start: float, ends: Times) -> np.ndarray:
        """Return the integral from ``start`` to each of many ``ends``."""
        edges = np.array([0.0, *self.knots, math.inf])
        lengths = np.minimum(np.array(ends)[:, None], edges[1:]) - np.maximum(start, edges[:-1])
        return lengths.clip(min=0) @ self.values

    def at(self, time: float) -> float:
        """Return the value that holds up to and at ``time``. A price holds through the whole of its bare date."""
        return self.values[self.point_at(time)]

    def point_at(self, time: float) -> int:
        """Return the index of that value."""
        return bisect.bisect(self.knots, time - max(self._rest_of_day, values.SAME_TIME))

    def leverages(self, horizon: float) -> list[float]:
        """Return how far a unit move at each written point moves the curve, at most. It is 0 if only after ``horizon``.

        A zero rate that is close to its neighbours moves the forward rates between them much further than itself.
        """
        edges, found = [0.0, *self._times, math.inf], []
        for before, time, after in zip(edges, edges[1:], edges[2:], strict=False):
            before = max(before, 0.0)
            is_felt = time > 0 and before < horizon - values.SAME_TIME
            found.append(is_felt and (1.0 if self._form == "values" else time / min(time - before, after - time)))
        return found or [1.0]

    def moved(self, shift: float, point: int | None = None) -> Any:
        """Return the curve as an argument, with ``shift`` added at one point or at all.

        What moves at a point of a quoted curve is its zero rate.
        """
        shifts = [shift if point in (None, k) else 0.0 for k in range(len(self._quotes))]
        if self._form == "discount_factors":
            points = zip(self._quotes, shifts, self._times, strict=True)
            levels = [factor * math.exp(-move * time) for factor, move, time in points]
        else:
            levels = [as_written_rate(level + move) for level, move in zip(self._quotes, shifts, strict=True)]
        return self._named({"times": self._written, self._form: levels}) if self._written else levels[0]

    def with_zero_rate_moved(self, shift: float, point: int | None = None) -> Any:
        """Do as :meth:`moved` does. A curve that has other quotes is first turned into discount factors."""
        return self.moved(shift, point)

    def reshaped(self, tenors: Sequence[Any], shifts: Sequence[float]) -> Any:
        """Return a curve of rates as an argument, with its zero rates moved by ``shifts`` at increasing ``tenors``.

        The move is linear between those, and flat beyond them.
        """
        places = [values.years(tenor, "tenor", self._today) for tenor in tenors]
        between = np.linspace(places[0], places[-1], round(RESHAPED_POINTS * (places[-1] - places[0])) + 1)
        times = self._times_through([*places, *between.tolist()])
        return self._through(times, self.integrals(0, times) + np.interp(times, places, shifts) * times)

    def rolled(self, elapsed: float) -> Any:
        """Return a curve of rates as an argument for a day so many years later, if each forward rate keeps its date.

        Return None if the argument as it was written does that already.
        """
        keeps_its_dates = self._form == "values" and all(map(values.is_date, self._written))
        is_flat = self._form in ("values", "zero_rates") and len(set(self._quotes)) == 1
        if keeps_its_dates or is_flat:
            return None
        times = [time for time in self._times_through([elapsed]) if time > elapsed + values.SAME_TIME]
        return self._through([time - elapsed for time in times], self.integrals(elapsed, times))

    def _times_through(self, others: Sequence[float]) -> list[float]:
        """Return the times after today at which the forward rate may change, some ``others``, and one beyond all."""
        times = merged([*self._times, *others])
        return [*times[1:], times[-1] + 1 / RESHAPED_POINTS]

    def _through(self, times: list[float], integrals: np.ndarray) -> dict[str, Any]:
        return self._named({"times": times, "discount_factors": np.exp(-integrals).tolist()})

    def _named(self, argument: dict[str, Any]) -> dict[str, Any]:
        return argument | {"index": self.index.name} if self.index else argument


def _rest_of_day(written: list[Any], today: datetime.date | None) -> float:
    """Return the years from a bare date's time to its day's last moment, or 0 unless all the times are bare dates."""
    if not all(values.is_date(time) and values.is_bare_day(time) for time in written):
        return 0.0
    elapsed = datetime.timedelta(0)
    if isinstance(today, datetime.datetime):  # a bare date then stands at today's time of day
        elapsed = today - today.replace(hour=0, minute=0, second=0, microsecond=0)
    return (1 - elapsed / datetime.timedelta(days=1)) / values.DAYS_IN_YEAR - values.SAME_TIME


def _form(given: dict[Any, Any], field: str, quotes: tuple[str, ...]) -> str:
    """Return the key under which a curve has its numbers."""
    forms = ("values", *quotes)
    if "implied" in given and "volatility" in field and ("implied" not in forms or "strikes" in given):
        raise InputError(
            field,
            "{times, implied} is for BlackScholes, CrossAsset and MeanReverting, and "
            "only LocalVolatility takes {times, strikes, implied}.",
        )
    refuse_par_quotes(map(str, given), field)
    found = [key for key in forms if key in given]
    if len(found) > 1:
        raise InputError(field, f"it has both {found[0]} and {found[1]}; keep one.")
    for key in given.keys() - {"times", *forms}:
        raise InputError(f"{field}.{key}", f"unknown key; {suggestion(str(key), ('times', *forms))}")
    return found[0] if found else "values"


def refuse_par_quotes(names: Iterable[str], field: str) -> None:
    """Refuse numbers whose key or heading says that they are par yields or swap rates."""
    for name in names:
        if re.search(r"(?<![a-z])(par|swaps?|ytm|cmt)(?![a-z])", name.lower()):
            raise InputError(
                field,
                f"{name} names par yields or swap rates, which are not zero rates. A model's rate takes them as "
                "par_rates with the index of their swaps, or as par_yields with the frequency of their bonds' coupons. "
                "For a file, write {file: ..., column: ..., quotes: par_rates, index: ...}.",
            )


def as_written_rate(level: float) -> Any:
    """Return a level as an argument, in which 100% or more must have its sign."""
    return f"{100 * level!r}%" if abs(level) >= 1 else level


def shifted(given: Any, shift: float) -> Any:
    """Return a number, curve, list or table, as it was written, with ``shift`` added to every level."""
    if isinstance(given, dict):
        key = "implied" if "implied" in given else "values"
        return {**given, key: shifted(given[key], shift)}
    if is_missing(given):
        return None
    if values.is_list(given):
        return [shifted(item, shift) for item in arrays.as_python(given)]
    level = values.number(given, "shift") + shift
    return as_written_rate(level) if "%" in str(given) else level


def count_assets(assets: Any, **per_asset: Any) -> int:
    """Return the number of assets on which ``assets`` and every list in ``per_asset`` agree."""
    sizes = list_sizes(per_asset)
    if assets is not None:
        sizes = {"assets": values.count(assets, "process.assets", high=limits.ASSETS), **sizes}
    return agreed_count(sizes, "asset", limits.ASSETS)


def list_sizes(arguments: dict[str, Any]) -> dict[str, int]:
    """Return the length of each of a process's ``arguments`` that is a list."""
    return {name: len(value) for name, value in arguments.items() if values.is_list(value)}


def agreed_count(sizes: dict[str, int], thing: str, most: int) -> int:
    """Return the number of assets or factors on which the arguments' ``sizes`` agree; 1 if there are none."""
    first, size = next(iter(sizes.items()), ("", 1))
    for name, other in sizes.items():
        if other != size:
            raise InputError(
                f"process.{name}",
                f"has {other} items, but process.{first} gives {size} {thing}s; give one per {thing}.",
            )
    if not 0 < size <= most:
        raise InputError(f"process.{first}", f"expected between 1 and {most:,} {thing}s, but got {size:,}.")
    return size


def per_asset(given: Any, field: str, assets: int, read: Callable[[Any, str], T]) -> list[T]:
    """Read one value that the assets share, or a list with one for each."""
    if not values.is_list(given):
        return [read(given, field)] * assets
    if len(given) != assets:
        raise InputError(field, f"has {len(given)} items for {assets} asset(s); give one value, or one per asset.")
    return [read(item, f"{field}[{i}]") for i, item in enumerate(arrays.as_python(given))]
