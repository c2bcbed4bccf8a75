"""The hazard curve and the recovery of a convertible's issuer, and the Greeks of that curve."""

from __future__ import annotations

import copy
import datetime
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

from lightning_amer.contracts.default_risk import Default, HazardPeriod
from lightning_amer.contracts.hints import TermsShift
from lightning_amer.contracts.rates.leg import Leg
from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import Unit
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import merged
from lightning_amer.market.curves import Curve
from lightning_amer.market.market_files import read_hazard
from lightning_amer.market.sources import names_file
from lightning_amer.processes.risks import BASIS_POINT, Ladder, MarketMove, Risks

FIELD = "payoff.hazard"


class IssuerCredit:
    """A ``hazard`` as a number, ``{times, values}`` or a file, with the share of the notional that is ``recovered``."""

    def __init__(self, hazard: Any, recovery: Any) -> None:
        self._hazard, self._move = hazard, (0.0, None)
        if not names_file(hazard):  # which may have a row for each day, and so waits for the valuation date
            self._require_no_negative(self._curve(None))
        self.recovered = values.number(recovery, "payoff.recovery", 0)
        if self.recovered > 1:
            raise InputError(
                "payoff.recovery", f"it is a share of the notional; for {self.recovered:g}%, write the sign."
            )

    _move: tuple[float, int | None]  # a shift, and the point that it is at; or None, for all

    def _curve(self, today: datetime.date | None) -> Curve:
        return Curve(read_hazard(self._hazard, FIELD, today)[0], FIELD, values.as_rate)

    @staticmethod
    def _require_no_negative(curve: Curve) -> None:
        if min(curve.values) < 0:
            raise InputError(FIELD, "a rate of default cannot be negative, nor can a chance of survival rise.")

    def default(self, leg: Leg, today: datetime.date | None) -> Default:
        """Return the issuer's default, for a bond with these periods."""
        curve, (shift, moved) = self._curve(today), self._move
        curve.anchor(today)
        self._require_no_negative(curve)
        self.curve = curve
        falls = [
            end
            for end, before, after in zip(leg.ends, leg.notionals, leg.notionals[1:], strict=False)
            if after != before
        ]
        periods = []
        for start, end in itertools.pairwise(
            [*merged([time for time in (0.0, *curve.knots, *falls) if time >= 0]), math.inf]
        ):
            inside = min((start + end) / 2, start + 1)
            point, notional = curve.point_at(inside), leg.notionals[min(leg.running(inside), len(leg) - 1)]
            hazard = curve.values[point] + (shift if moved in (None, point) else 0.0)
            periods.append(HazardPeriod(start, end, hazard, self.recovered * notional))
        return Default(tuple(periods))

    def risks(self, contract_with: Callable[[IssuerCredit], Any]) -> Risks:
        """Return the moves of the whole curve and of each point, given a way to make the bond on another credit."""

        def move(point: int | None) -> MarketMove:
            return MarketMove("hazard", Unit.YIELD, TermsShift(self._moved, contract_with, point))

        labels = self.curve.labels[-len(self.curve.values) :]  # chances of survival drop the points that have passed
        whole, points = move(None), [move(k)._replace(label=label) for k, label in enumerate(labels)]
        ladder = Ladder("hazard_by_point", functools.partial(self._felt, points), BASIS_POINT, sums_to="hazard")
        return Risks(factors={"hazard": whole}, ladders=[ladder] if points[1:] else [])

    def _moved(self, contract_with: Callable[[IssuerCredit], Any], point: int | None, shift: float) -> Any:
        moved = copy.copy(self)
        moved._move = shift, point
        return contract_with(moved)

    def _felt(self, points: list[MarketMove], horizon: float) -> list[MarketMove]:
        periods = itertools.pairwise([-math.inf, *self.curve.knots, math.inf])
        return [
            move._replace(leverage=float(end > 0 and start < horizon - values.SAME_TIME))
            for move, (start, end) in zip(points, periods, strict=True)
        ]
