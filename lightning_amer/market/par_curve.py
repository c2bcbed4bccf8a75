"""A curve of interest rates that is bootstrapped from par quotes."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.declarations import CONVENTIONS
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.tenors import Tenor, parse_tenor
from lightning_amer.market.curves import Check, Curve, as_written_rate
from lightning_amer.market.headings import PAR_QUOTES
from lightning_amer.market.indices import RateIndex, index_named
from lightning_amer.market.par_instruments import Conventions, Instrument, LogGrowth, instrument
from lightning_amer.market.schedules import DayCount, as_written

HIGHEST_FORWARD = 1.0  # in size: quotes that need more admit no curve
ODD_FORWARD = 0.05  # a forward rate that is further than this from its quote suggests a slip
MOST_STEPS = 40  # of the secant method, which usually needs five


def read_curve(given: Any, field: str, check: Check = values.as_rate, takes_implied: bool = False) -> Curve:
    """Return a term structure. One of rates may be given as par quotes."""
    is_par = check is values.as_rate and isinstance(given, dict) and given.keys() & set(PAR_QUOTES)
    return ParCurve(given, field) if is_par else Curve(given, field, check, takes_implied)


class ParCurve(Curve):
    """The forward rate is flat from each instrument's last payment to the next one's, and gives back every quote.

    Attributes:
        discounted_by: The curve that discounts the quoted swaps, if that is not this one. It is anchored first.
    """

    def __init__(self, given: dict[str, Any], field: str) -> None:
        super().__init__(0.0, field, values.as_rate)
        self._form = next(key for key in PAR_QUOTES if key in given)
        self._settings = {key: item for key, item in given.items() if key not in ("tenors", self._form)}
        self._conventions = (_of_swaps if self._form == "par_rates" else _of_bonds)(self._settings, field)
        self.index = self._conventions.rate_index
        if "tenors" not in given:
            raise InputError(f"{field}.tenors", "this key is missing; add it, as in tenors: [1Y, 2Y, 5Y].")
        self._written = values.listed(given["tenors"], f"{field}.tenors", limits.QUOTED)
        self._tenors = [_tenor(each, f"{field}.tenors") for each in self._written]
        values.increasing([tenor.years for tenor in self._tenors], self._written, f"{field}.tenors")
        quotes = values.listed(given[self._form], f"{field}.{self._form}", limits.QUOTED)
        if len(quotes) != len(self._tenors):
            raise InputError(field, f"{len(self._tenors)} tenors but {len(quotes)} quotes; give one quote a tenor.")
        self._quotes = [values.as_rate(quote, field) for quote in quotes]
        self.values = self._quotes[:1]  # until it is anchored
        self.discounted_by: Curve | None = None
        self._instruments: list[Instrument] = []

    def anchor(self, today: datetime.date | None) -> None:
        """Build the curve, one quote at a time."""
        if self.index and today is None:
            raise InputError(self.field, "par rates are for swaps with dates; set exercise.valuation_date.")
        self._today = today
        self._instruments = [instrument(tenor, self._conventions, today, self.field) for tenor in self._tenors]
        self._times = [each.last_time for each in self._instruments]
        self.knots, self.values, self.warnings = [], [], []
        for place, each in enumerate(self._instruments):
            if place and each.last_time <= self._times[place - 1]:
                earlier, later = self.quote_labels[place - 1 : place + 1]
                raise InputError(self.field, f"{later} ends on {each.maturity}, no later than {earlier}; keep one.")
            self.knots = self._times[:place]
            self.values.append(0.0)
            self.values[-1] = self._forward_for(place)
            if abs(self.values[-1] - self._quotes[place]) > ODD_FORWARD and not self.warnings:
                self.warnings = [
                    f"{self.field}: {self._about(place)} needs a forward rate of {self.values[-1]:.1%}; check it."
                ]

    def _forward_for(self, place: int) -> float:
        """Return the last forward rate at which one instrument is at par. The quote rises with it."""
        each, quote = self._instruments[place], self._quotes[place]

        def miss(forward: float) -> float:
            self.values[-1] = forward
            return self._par_rate(each) - quote

        forward = _root(miss, quote)
        if forward is None:
            raise InputError(
                self.field,
                f"no curve gives back {self._about(place)}, since that would take a forward rate of over "
                f"{HIGHEST_FORWARD:.0%} in size; check these quotes and their unit.",
            )
        return forward

    def _about(self, place: int) -> str:
        quotes = [
            f"{label} at {100 * quote:.6g}%" for label, quote in zip(self.quote_labels, self._quotes, strict=True)
        ]
        return f"{quotes[place]} after {quotes[place - 1]}" if place else quotes[0]

    def _par_rate(self, each: Instrument) -> float:
        return each.par_rate(_log_growth(self), _log_growth(self.discounted_by or self))

    @property
    def resembles_discount_factors(self) -> bool:
        return False

    @property
    def quote_labels(self) -> list[str]:
        """A name for each quote, such as 5Y."""
        return [each.upper() if isinstance(each, str) else f"{each:g}Y" for each in specs.plain(self._written)]

    @property
    def labels(self) -> list[str]:
        """A name for each point: where its instrument ends, with its tenor."""
        if not self._today:
            return self.quote_labels
        pairs = zip(self._instruments, self.quote_labels, strict=True)
        return [f"{as_written(each.maturity)} ({label})" for each, label in pairs]

    def quoted_until(self, time: float) -> float:
        """Return the end of the first instrument that runs up to ``time``, or else of the last."""
        return next((end for end in self._times if end >= time), self._times[-1])

    def fit(self) -> list[dict[str, Any]]:
        """Return each quote, with what the curve gives for it."""
        return [
            {
                "tenor": label,
                "start": as_written(each.start),
                "maturity": as_written(each.maturity),
                "quoted": float(quote),
                "fitted": self._par_rate(each),
                "annuity": each.annuity(_log_growth(self.discounted_by or self)),
                "discount_factor": math.exp(-self.integral(0, each.floating[-1])),
            }
            for label, each, quote in zip(self.quote_labels, self._instruments, self._quotes, strict=True)
        ]

    def moved(self, shift: float, point: int | None = None) -> dict[str, Any]:
        """Return the curve as an argument, with ``shift`` added to one quote or to all."""
        quotes = [quote + shift if point in (None, k) else quote for k, quote in enumerate(self._quotes)]
        return self._settings | {"tenors": self._written, self._form: [*map(as_written_rate, quotes)]}

    def with_zero_rate_moved(self, shift: float, point: int | None = None) -> dict[str, Any]:
        moves = [shift * time if point in (None, k) else 0.0 for k, time in enumerate(self._times)]
        return self._through(self._times, self.integrals(0, self._times) + moves)

    def reshaped(self, tenors: Sequence[Any], shifts: Sequence[float]) -> dict[str, Any]:
        """Return the curve as an argument, with its quotes moved. One is added at any of ``tenors`` that has none."""
        places = [_tenor(each, "tenor") for each in tenors]
        quotes = dict(zip(self._tenors, self._quotes, strict=True))
        for tenor in set(places) - set(quotes):
            each = instrument(tenor, self._conventions, self._today, self.field)
            if all(abs(each.last_time - time) > 7 / values.DAYS_IN_YEAR for time in self._times):
                quotes[tenor] = self._par_rate(each)
        order = sorted(quotes, key=lambda tenor: tenor.years)
        moves = np.interp([tenor.years for tenor in order], [tenor.years for tenor in places], shifts)
        moved = [as_written_rate(quotes[tenor] + move) for tenor, move in zip(order, moves.tolist(), strict=True)]
        return self._settings | {"tenors": [*map(str, order)], self._form: moved}


def _log_growth(curve: Curve) -> LogGrowth:
    return lambda times: curve.integrals(0, times)


def _tenor(given: Any, field: str) -> Tenor:
    """Read a tenor, or a number of years that is whole months."""
    years = values.as_number(given)
    if years is not None and not isinstance(given, bool) and abs(12 * years - round(12 * years)) < 0.01:
        tenor: Tenor | None = Tenor(round(12 * years))
    else:
        tenor = parse_tenor(given)
    if tenor is None or not 0 < tenor.years <= limits.YEARS / 2:
        raise InputError(
            field, f"expected a tenor such as ON, 3M or 10Y, up to 100 years, but got {str(given)[:40]!r}."
        )
    return tenor


def _of_swaps(settings: dict[str, Any], field: str) -> Conventions:
    name, frequency, day_count, lag, spot_days, end_of_month = _read(settings, field, CONVENTIONS)
    if name is None:
        raise InputError(
            f"{field}.index",
            "par rates need the index that their swaps pay; add it, as in index: ESTR. A government's bonds go under "
            "par_yields.",
        )
    index: RateIndex = index_named(name, f"{field}.index")
    return Conventions(
        index,
        values.count(1 if frequency is None else frequency, f"{field}.frequency", high=12),
        DayCount(day_count or index.fixed_day_count, f"{field}.day_count").name,
        values.count(lag or 0, f"{field}.payment_lag", 0, limits.LAG),
        values.count(index.spot_days if spot_days is None else spot_days, f"{field}.spot_days", 0, limits.LAG),
        values.flag(end_of_month or False, f"{field}.end_of_month"),
    )


def _of_bonds(settings: dict[str, Any], field: str) -> Conventions:
    if "index" in settings:
        raise InputError(f"{field}.index", "par_yields are those of bonds, which have none. Swaps go under par_rates.")
    (frequency,) = _read(settings, field, ["frequency"])
    if frequency is None:
        raise InputError(
            f"{field}.frequency", "par yields need the coupons a year; add frequency: 2 for Treasuries, or 1 for Bunds."
        )
    return Conventions(None, values.count(frequency, f"{field}.frequency", high=12), "ACT/ACT ICMA")


def _read(settings: dict[str, Any], field: str, keys: Sequence[str]) -> list[Any]:
    """Return the values of some keys, each of which may be left out."""
    if "times" in settings:
        raise InputError(f"{field}.times", "par quotes are listed by tenor; name this key tenors.")
    return values.mapping(dict.fromkeys(keys) | settings, field, keys)


def _root(rising: Callable[[float], float], guess: float) -> float | None:
    """Return where a ``rising`` function is zero, or None if that is beyond the highest forward rate."""
    with np.errstate(all="ignore"):
        before, now = guess, guess + 1e-3
        missed, misses = rising(before), rising(now)
        for _ in range(MOST_STEPS):
            if abs(misses) < 1e-16 or misses == missed:
                break
            before, now = now, now - misses * (now - before) / (misses - missed)
            now = min(max(now, -HIGHEST_FORWARD), HIGHEST_FORWARD)
            missed, misses = misses, rising(now)
    return now if abs(misses) < 1e-12 else None
