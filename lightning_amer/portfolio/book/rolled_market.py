"""An earlier day's market as it would be today if nothing had moved: every forward rate has kept its date."""

from __future__ import annotations

import contextlib
import datetime
from typing import Any

from lightning_amer.inputs import specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.market.curves import Curve
from lightning_amer.market.fixings import read_fixings
from lightning_amer.market.par_curve import read_curve
from lightning_amer.market.rate_market import RateMarket
from lightning_amer.market.schedules import bare_day
from lightning_amer.processes.model import Model, parts_of, with_parts

OTHER_CURVES = ("borrowing_rate", "dividend_yield")  # beside those of a ``RateMarket``


def has_curves(process: dict[str, Any]) -> bool:
    """Tell whether a process, as plain data, has anything that may roll."""
    given = process["init_args"]
    return any(
        isinstance(given.get(name), dict | list) for name in ("rate", "rates", "projection", "fixings", *OTHER_CURVES)
    )


def rolled_to_forwards(before: Model, then: datetime.date | None, now: Model, today: datetime.date | None) -> Model:
    """Return the market ``before`` on ``today``. The fixings since ``then`` that ``now`` has are at their forwards."""
    if not (then and today and (elapsed := values.years(today, "exercise.valuation_date", then, past=True)) > 0):
        return before
    given, later_parts = specs.arguments(before), parts_of(now)
    if parts_of(before):

        def rolled_part(name: str, part: Model) -> Model:
            return rolled_to_forwards(part, then, later_parts[name].model if name in later_parts else part, today)

        return specs.varied(with_parts(before, rolled_part), fixings=specs.arguments(now).get("fixings"))

    def rolled(item: Any, name: str) -> Any:
        if isinstance(item, list):
            return [rolled(each, name) for each in item]
        if not isinstance(item, dict):
            return item
        curve = read_curve(item, f"process.{name}")
        curve.anchor(then)
        return curve.rolled(elapsed) or item

    changes = {name: rolled(given[name], name) for name in OTHER_CURVES if name in given}
    if "rate" in given:
        market = RateMarket.of(given, then)
        by_curve: dict[Curve, Any] = {curve: curve.rolled(elapsed) for curve in market.curves}
        if any(by_curve.values()):
            changes |= market.rewritten(lambda curve: by_curve[curve] or curve.moved(0.0))
        if "fixings" in given and (later := specs.arguments(now).get("fixings")):
            changes["fixings"] = (
                _forward_fixings(market, given["fixings"], later, bare_day(then), today) if not before.assets else later
            )
    return specs.varied(before, **changes)


def _forward_fixings(
    market: RateMarket, earlier: Any, later: Any, then: datetime.date, today: datetime.date
) -> dict[str, dict[str, float]]:
    known, found = read_fixings(earlier), {}
    for index, rates in read_fixings(later).items():
        rates = {day: rate for day, rate in rates.items() if day < then} | known.get(index, {})
        found[index.name] = {day.isoformat(): rate for day, rate in rates.items()}
        with contextlib.suppress(InputError):  # an index that has no curve, which no trade can then be on
            found[index.name] = market.forward_fixings(index, today) | found[index.name]
    return found
