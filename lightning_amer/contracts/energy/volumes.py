"""Choosing the unit in which a contract's volumes move, and with it the modes.

If the limits on each date and in all are whole multiples of one unit, the best policy deals in whole units, so nothing
is lost by allowing no others. Where that unit would make too many modes, the volumes are rounded to a larger one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from lightning_amer.contracts.interfaces import AssetCount
from lightning_amer.contracts.modes_and_actions import CLOSED, fits_the_limits
from lightning_amer.contracts.switching import SwitchingContract
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError

LARGEST_VOLUME = 1e12
USUAL_ACTIONS, USUAL_MODE_DATES = 24, 200_000  # beyond these a run takes many minutes, so the volumes are rounded
SLIGHT = 2e-3  # of a volume: rounding by less is not worth a finer unit
FINE = 0.01  # of a rate that slopes, which is then rounded down by half as much on average
SLACK = 1e-6  # of a unit, for volumes that were written as decimals


class VolumeContract(SwitchingContract, AssetCount):
    """A contract to move volumes of one commodity."""

    def require_assets(self, assets: int) -> None:
        if assets != 1:
            raise InputError("payoff", f"{type(self).__name__} is on one asset, but the process has {assets}; use one.")


class Fit(NamedTuple):
    """What a unit would make of a contract."""

    modes: int
    actions: int
    rounding: float  # the largest share by which it changes a volume


def read_volume(given: Any, field: str) -> float:
    """Read a volume, which is never negative."""
    return values.number(given, field, 0, LARGEST_VOLUME)


def units_within(volume: float, unit: float) -> int:
    """Return how many whole units fit into a volume."""
    return math.floor(volume / unit + SLACK)


def is_multiple(volume: float, unit: float) -> bool:
    """Tell whether a volume is a whole number of units."""
    return abs(volume / unit - round(volume / unit)) <= SLACK


def common_unit(volumes: Iterable[float]) -> float:
    """Return the largest unit of which all the volumes are whole multiples."""
    fractions = [Fraction(volume).limit_denominator(1_000_000) for volume in volumes]
    scale = math.lcm(*(each.denominator for each in fractions))
    return math.gcd(*(int(each * scale) for each in fractions)) / scale


def chosen_unit(volumes: Sequence[float], rates: Sequence[float], dates: int, fit: Callable[[float], Fit]) -> float:
    """Return the common unit of the ``volumes`` if that is affordable, and else a whole share of one of the ``rates``.

    Among those, it is the largest that rounds only slightly, or else the one that rounds least.
    """
    exact = common_unit(volumes)
    shares = {rate / parts for rate in rates for parts in range(1, USUAL_ACTIONS) if rate / parts <= min(rates)}
    fits = {unit: fit(unit) for unit in (exact, *sorted(shares, reverse=True)) if unit >= exact and unit}
    usual = [
        unit
        for unit, (modes, actions, _) in fits.items()
        if fits_the_limits(modes, actions, dates) and actions <= USUAL_ACTIONS and modes * dates <= USUAL_MODE_DATES
    ]
    return min(usual, key=lambda unit: max(fits[unit].rounding, SLIGHT), default=min(rates))


def unit_for_slopes(rate: float, dates: int, fit: Callable[[float], Fit], usual: float) -> float:
    """Return a unit for rates that slope, which no unit gives exactly, given their mean ``rate``.

    It is the largest round number that is a small share of that, or else the least that is affordable. The ``usual``
    unit is that for rates in steps, and none is larger.
    """
    power = math.floor(math.log10(FINE * rate))
    round_units = [digit * 10.0**place for place in range(power, power + 4) for digit in (1, 2, 5)]
    finest = max(unit for unit in round_units if unit <= FINE * rate * (1 + SLACK))
    for unit in (unit for unit in round_units if finest <= unit < usual):
        modes, actions, _ = fit(unit)
        if fits_the_limits(modes, actions, dates, limits.VOLUMES) and modes * dates <= USUAL_MODE_DATES:
            return unit
    return usual


def moves_by(steps: Sequence[int], modes: int) -> np.ndarray:
    """Return the next modes ``(actions, modes)`` of actions that move up by so many ``steps``, and stay in range."""
    table = np.arange(modes) + np.array(steps)[:, None]
    return np.where((table >= 0) & (table < modes), table, CLOSED)


def volume_text(volume: float) -> str:
    """Return a volume as a message shows it."""
    return f"{round(volume, 9) + 0.0:,.10g}"


def about_rounding(unit: float, changes: Sequence[str]) -> list[str]:
    """Return the warning that lists the ``changes``, if there are any."""
    return [
        f"The volumes were rounded to whole units of {volume_text(unit)}: {'; '.join(changes)}. The interval is for "
        "the rounded contract. For another unit, set payoff.unit."
    ] * bool(changes)
