"""Swaption quotes, as normal volatilities by expiry and tenor: a grid at the money, or a cube with strikes too."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np

from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.market.indices import RateIndex
from lightning_amer.market.quotes import is_missing
from lightning_amer.market.schedules import bare_day, years_to
from lightning_amer.runtime.constants import OnHost

FIELD = "process.volatility"
KEYS = ("expiries", "tenors", "normal")
ROLLED = 10 / values.DAYS_IN_YEAR  # how far weekends and leap years may take a swap from a whole number of months
BEYOND, BEFORE = 1.25, 1.0  # times the grid's last expiry or tenor, and years before its first: further is warned of
WIDEST_OFFSET = 0.2
BEYOND_OFFSETS = 0.0025  # a strike that is further than this outside the cube is warned of
LEAST_WING = 0.3  # of the quote at the money: a lower one at another strike is a spread to that

Place = tuple[int, int, int]
"""The numbers of a quote's expiry, tenor and offset."""


def is_grid(given: Any) -> bool:
    """Tell whether a volatility is meant as a grid or a cube of quotes."""
    return isinstance(given, dict) and any(key in given for key in (*KEYS, "offsets"))


class SwaptionGrid(OnHost):
    """Volatilities are linear between the quotes, in the offset, the tenor and then the expiry, and flat beyond them.

    Attributes:
        is_cube: Whether it has offsets, each of which is a strike less the at-the-money rate.
        lengths: The tenors, in years.
        times: The expiries that are to come, in years, by their numbers.
    """

    def __init__(self, given: dict[str, Any], check: Callable[[Any, str], float]) -> None:
        self.is_cube = "offsets" in given
        expiries, tenors, rows, offsets = values.mapping({"offsets": [0]} | given, FIELD, (*KEYS, "offsets"))
        self._expiries = values.listed(expiries, f"{FIELD}.expiries", limits.QUOTED)
        self._tenors = values.listed(tenors, f"{FIELD}.tenors", limits.QUOTED)
        self.lengths, self._offsets = values.schedule(self._tenors, f"{FIELD}.tenors", None), _read_offsets(offsets)
        self._shape = len(self._expiries), len(self._tenors), len(self._offsets)
        given_quotes = {place: quote for place, quote in self._cells(rows).items() if not is_missing(quote)}
        numbers = {place: values.number(quote, f"{FIELD}.normal") for place, quote in given_quotes.items()}
        self._refuse_spreads(numbers)
        self.quotes = {
            place: values.positive(check(quote, f"{FIELD}.normal"), f"{FIELD}.normal")
            for place, quote in given_quotes.items()
        }
        self._quoted: dict[int, dict[int, list[int]]] = {}  # the offsets that have a quote, by expiry and by tenor
        for i, j, k in self.quotes:
            self._quoted.setdefault(i, {}).setdefault(j, []).append(k)
        if not any(map(values.is_date, self._expiries)):
            self.anchor(None)

    def _cells(self, rows: Any) -> dict[Place, Any]:
        field, (expiries, tenors, offsets) = f"{FIELD}.normal", self._shape
        each = f"a list of {offsets} quotes, one for each offset," if self.is_cube else "a quote or null"
        problem = f"give a row for each of the {expiries} expiries, with {each} for each of the {tenors} tenors."

        def listed(given: Any, size: int) -> list[Any]:
            if not values.is_list(given) or len(given) != size:
                raise InputError(field, problem)
            return values.listed(given, field, limits.QUOTED)

        return {
            (i, j, k): quote
            for i, row in enumerate(listed(rows, expiries))
            for j, smile in enumerate(listed(row, tenors))
            for k, quote in enumerate(listed(smile, offsets) if self.is_cube else [smile])
        }

    def _refuse_spreads(self, numbers: dict[Place, float]) -> None:
        middle = int(np.abs(self._offsets).argmin())
        for (i, j, k), quote in numbers.items():
            if k != middle and quote < LEAST_WING * numbers.get((i, j, middle), -np.inf):
                raise InputError(
                    f"{FIELD}.normal",
                    f"{self.label((i, j, k))} is {quote:g} beside {numbers[i, j, middle]:g} at the money, which looks "
                    "like a spread to that. Give each strike its whole volatility.",
                )

    def anchor(self, today: datetime.date | None, index: RateIndex | None = None) -> None:
        """Measure the expiries from ``today``. For the swaps of an ``index``, tenors roll to its business days."""
        times = values.schedule(self._expiries, f"{FIELD}.expiries", today, ageing=True)
        for i, tenor in enumerate(map(parse_tenor, self._expiries)):
            if tenor and today and index:
                convention = "modified_following" if tenor.months else "following"
                times[i] = years_to(index.business_days.adjusted(tenor.after(bare_day(today)), convention), today)
        self.times = {i: times[i] for i in self._quoted if times[i] > 0}
        if not self.times:
            raise InputError(f"{FIELD}.normal", "no quote expires after today; give today's.")

    def label(self, place: Place) -> str:
        """Return a quote's name, such as 1Y x 9Y, or in a cube 1Y x 9Y +50bp."""
        written = specs.plain([self._expiries[place[0]], self._tenors[place[1]]])
        name = " x ".join(each if isinstance(each, str) else f"{each:g}Y" for each in written)
        offset = self._offsets[place[2]]
        return f"{name} {f'{1e4 * offset:+g}bp' if offset else 'ATM'}" if self.is_cube else name

    def weights(self, expiry: float, length: float, offset: float = 0.0) -> dict[Place, float]:
        """Return the share of each quote in the volatility of a swaption on a swap of this ``length``."""
        length = round(12 * length) / 12 if abs(length - round(12 * length) / 12) < ROLLED else length
        return {
            (i, j, k): of_row * of_tenor * of_offset
            for i, of_row in _linear(expiry, self.times).items()
            for j, of_tenor in _linear(length, {j: self.lengths[j] for j in self._quoted[i]}).items()
            for k, of_offset in _linear(offset, {k: self._offsets[k] for k in self._quoted[i][j]}).items()
        }

    def volatility(self, weights: dict[Place, float]) -> float:
        """Return the volatility that has these ``weights``."""
        return sum(self.quotes[place] * weight for place, weight in weights.items())

    def lengths_at(self, row: int) -> list[float]:
        """Return the tenors, in years, that are quoted for the expiry with this number."""
        return [self.lengths[j] for j in self._quoted[row]]

    def covers(self, expiry: float, length: float, offset: float = 0.0) -> bool:
        """Tell whether a swaption lies within the quotes, or near enough to them."""
        spans = (expiry, list(self.times.values())), (length, self.lengths)
        has_strike = self._offsets[0] - BEYOND_OFFSETS <= offset <= self._offsets[-1] + BEYOND_OFFSETS
        return has_strike and all(axis[0] - BEFORE <= place <= axis[-1] * BEYOND for place, axis in spans)

    def moved(self, shift: float, place: Place | None = None) -> dict[str, Any]:
        """Return the quotes as an argument, with ``shift`` added to one or to all."""
        table = np.full(self._shape, None)
        for at, quote in self.quotes.items():
            table[at] = quote + shift * (place in (None, at))
        axes = {"expiries": self._expiries, "tenors": self._tenors}
        if self.is_cube:
            return axes | {"offsets": self._offsets, "normal": table.tolist()}
        return axes | {"normal": table[..., 0].tolist()}


def _read_offsets(given: Any) -> list[float]:
    field = f"{FIELD}.offsets"
    written = values.listed(given, field, limits.QUOTED)
    offsets = [0.0 if str(each).upper() == "ATM" else values.as_spread(each, field) for each in written]
    if (widest := max(offsets, key=abs)) and abs(widest) > WIDEST_OFFSET:
        raise InputError(field, f"{widest:g} means {widest:.0%} from the money; write it as {widest:g}%.")
    values.increasing(offsets, written, field)
    return offsets


def _linear(place: float, points: dict[int, float]) -> dict[int, float]:
    """Return the weights, by index, with which the increasing ``points`` interpolate at ``place``."""
    indices, position = list(points), np.interp(place, list(points.values()), range(len(points)))
    below, share = int(position), float(position % 1)
    return {indices[below]: 1 - share} | ({indices[below + 1]: share} if share else {})
