"""Today's interest rates as data: the curve that discounts, the curve of each index, and each index's fixings."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lightning_amer.inputs.errors import InputError
from lightning_amer.market import fixings as fixing_input
from lightning_amer.market.curves import Curve, Times
from lightning_amer.market.indices import RateIndex, by_index, index_named, is_by_index
from lightning_amer.market.par_curve import ParCurve, read_curve
from lightning_amer.market.schedules import bare_day, years_to
from lightning_amer.runtime.constants import OnHost

PROJECTION = "process.projection"


class IndexRates(NamedTuple):
    """All that is known today of one floating rate. Its basis over the ``discount`` curve is not random."""

    curve: Curve
    discount: Curve
    fixings: Mapping[datetime.date, float]
    warnings: Sequence[str] = ()

    def basis(self, start: float, end: float) -> float:
        """Return what one unit grows to over a period at this rate, over what it does on the discount curve."""
        if self.curve is self.discount:
            return 1.0
        return math.exp(self.curve.integral(start, end) - self.discount.integral(start, end))

    def growth(self, starts: Times, ends: Times) -> np.ndarray:
        """Return what one unit grows to over each of some periods, at today's forward rates."""
        return np.exp(self.curve.integrals(0, ends) - self.curve.integrals(0, starts))


class RateMarket(OnHost):
    """Reads a model's arguments ``projection`` and ``fixings``, beside its ``discount`` curve.

    Attributes:
        projections: The other curves. One that has no index stands alone, and serves any floating rate.
    """

    def __init__(self, discount: Curve, projection: Any = None, fixings: Any = None) -> None:
        self.discount, self._is_by_index = discount, is_by_index(projection)
        self.projections = [] if projection is None else _read_projections(projection)
        self._fixings = fixing_input.read_fixings(fixings)
        self._today: datetime.date | None = None
        for curve in self.projections:
            if isinstance(curve, ParCurve) and curve.index:
                curve.discounted_by = discount
            if curve.index and curve.index is discount.index:
                raise InputError(curve.field, f"process.rate is the curve of {curve.index.name} already; keep one.")
        if len(currencies := sorted({curve.index.currency for curve in self.curves if curve.index})) > 1:
            raise InputError(PROJECTION, f"the curves are in {' and '.join(currencies)}; for several, use CrossAsset.")

    @classmethod
    def of(cls, arguments: Mapping[str, Any], today: datetime.date | None) -> RateMarket:
        """Return the market that a model's ``arguments`` describe on a day."""
        market = cls(read_curve(arguments["rate"], "process.rate"), arguments.get("projection"))
        market.anchor(today)
        return market

    @property
    def curves(self) -> list[Curve]:
        """The discount curve, and then the others."""
        return [self.discount, *self.projections]

    def anchor(self, today: datetime.date | None) -> None:
        """Measure every curve from ``today``."""
        self._today = today
        for curve in self.curves:
            curve.anchor(today)

    def name_of(self, curve: Curve) -> str:
        """Return what results and scenarios call a curve: its index, or else its argument."""
        return curve.index.name if curve.index else "rate" if curve is self.discount else "projection"

    def rewritten(self, change: Callable[[Curve], Any]) -> dict[str, Any]:
        """Return the arguments ``rate`` and any ``projection``, with what ``change`` makes of each curve."""
        arguments = {"rate": change(self.discount)}
        if self._is_by_index:
            arguments["projection"] = {self.name_of(curve): change(curve) for curve in self.projections}
        elif self.projections:
            arguments["projection"] = change(self.projections[0])
        return arguments

    @property
    def usual_rates(self) -> IndexRates:
        """Those of a floating leg that names no index. They follow the first projection curve, if there is any."""
        return IndexRates(self.projections[0] if self.projections else self.discount, self.discount, {})

    def fixings_of(self, index: RateIndex) -> Mapping[datetime.date, float]:
        """Return the published fixings of an index."""
        return self._fixings.get(index, {})

    def rates_of(self, index: RateIndex) -> IndexRates:
        """Return the curve and the fixings of an index."""
        fixings = self.fixings_of(index)
        for curve in self.curves:
            if curve.index == index:
                return IndexRates(curve, self.discount, fixings)
        if not self.projections and not self.discount.index:  # one curve serves for everything
            return IndexRates(self.discount, self.discount, fixings)
        if self.projections and not self.projections[0].index and not index.is_overnight:
            warning = (
                f"{PROJECTION} names no index, and is taken for the curve of {index.name}. To say so, write it as "
                f"{{{index.name}: ...}}."
            )
            return IndexRates(self.projections[0], self.discount, fixings, [warning])
        named = [curve.index.name for curve in self.curves if curve.index]
        has = f", but only for {', '.join(named)}" if named else ""
        remedy = f"Add it to {PROJECTION}, as {{{index.name}: ...}}"
        if not self.discount.index:
            remedy += f"; or if it is the discount curve, add index: {index.name} to the curve under process.rate"
        raise InputError("process", f"there is no curve for {index.name}{has}. {remedy}.")

    def warnings(self) -> list[str]:
        """Return a warning about fixings on days that have none, which suggests another index or another date."""
        warnings = []
        for index, rates in self._fixings.items():
            if closed := [day for day in rates if index.business_days.adjusted(day) != day]:
                warnings.append(
                    f"{fixing_input.FIELD}: {len(closed):,} of the days of {index.name}, such as {max(closed)}, are no "
                    "business days, and are not used. Each date must be the day that the rate was fixed for."
                )
        return warnings

    def par_quotes(self) -> list[dict[str, Any]]:
        """Return any par quotes, each with what its curve gives back for it."""
        par_curves = [curve for curve in self.curves if isinstance(curve, ParCurve)]
        return [{"curve": self.name_of(curve), **quote} for curve in par_curves for quote in curve.fit()]

    def forward_fixings(self, index: RateIndex, until: datetime.date) -> dict[str, float]:
        """Return the forward rate of each fixing from today up to the day before ``until``, by its ISO date."""
        assert self._today
        calendar, rates, found = index.business_days, self.rates_of(index), {}
        for day in calendar.business_days(bare_day(self._today), bare_day(until) - datetime.timedelta(1)):
            start, end = index.period_fixed_on(day)
            growth = rates.growth([years_to(start, self._today)], [years_to(end, self._today)]).item()
            found[day.isoformat()] = (growth - 1) / index.accrual(start, end)
        return found


def _read_projections(given: Any) -> list[Curve]:
    if not is_by_index(given):
        return [read_curve(given, PROJECTION)]
    curves = []
    for index, item in by_index(given, PROJECTION).items():
        field = f"{PROJECTION}.{index.name}"
        if isinstance(item, dict) and index_named(item.get("index", index.name), f"{field}.index") != index:
            raise InputError(f"{field}.index", f"it is {item['index']}, but stands under {index.name}; remove it.")
        curves.append(read_curve(item | {"index": index.name} if isinstance(item, dict) else item, field))
        curves[-1].index = index
    return curves
