"""Fitting the volatility of a share or an exchange rate to implied volatilities, given the rates.

An implied volatility is that of the forward price, which the rates move too. Up to each expiry in turn, its variance
is a quadratic in the spot's own volatility since the expiry before.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from lightning_amer.inputs import values
from lightning_amer.market.curves import Curve
from lightning_amer.market.quotes import Repriced
from lightning_amer.processes.cross_asset.law import JointLaw
from lightning_amer.processes.cross_asset.parts import Parts
from lightning_amer.processes.cross_asset.scope import currencies_behind


class SpotVolatility(NamedTuple):
    """The volatility of a spot, and how any quotes are given back."""

    curve: Curve
    repriced: list[Repriced]
    warnings: list[str]


def spot_volatility(parts: Parts, name: str) -> SpotVolatility:
    """Return that of a price whose own model, and whose currencies' models, are ready. Only quotes need a fit."""
    given = parts.prices[name]._volatilities[0]
    if not given.repriced:
        return SpotVolatility(given, [], [])
    expiries = [time for time in given.times if time > 0]
    curve = Curve({"times": expiries, "values": [0.0] * len(expiries)}, given.field, values.number)
    law = JointLaw(parts, currencies_behind(parts, name), {name: curve})
    move = law.log_forward(name)

    def variance(place: int, volatility: float) -> float:
        curve.values[place] = volatility
        return float(move @ law.covariance(0.0, expiries[place]) @ move)

    repriced, missed = [], []
    for place, (start, end) in enumerate(zip([0.0, *expiries], expiries, strict=False)):
        length, without, wanted = end - start, variance(place, 0.0), given.integral(0, end, 2)
        calmest = (without + length - variance(place, 1.0)) / (2 * length)  # at which the variance is least
        reach = calmest**2 + (wanted - without) / length
        found = variance(place, max(calmest + math.sqrt(max(reach, 0.0)), 0.0))
        repriced.append(given.repriced[place]._replace(fitted=math.sqrt(found / end)))
        if found > wanted * (1 + 1e-8) + 1e-12:
            missed.append(repriced[-1])
    warnings = [
        f"{given.field}: the rates alone move the forward of {name} by more than {len(missed)} quote(s) allow, such as "
        f"at {quote}. Check the quotes, and the volatilities and correlations of the rates."
        for quote in missed[:1]
    ]
    return SpotVolatility(curve, repriced, warnings)
