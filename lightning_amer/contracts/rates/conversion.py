"""When a bond converts, into how many shares, and the spot at which its issuer may call it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from lightning_amer.contracts.dated_terms import DatedTerm
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import is_after
from lightning_amer.inputs.written import is_percentage
from lightning_amer.market.schedules import Roll, When, years_to

USUAL_TRIGGERS = 2  # times the conversion price, at most


class Conversion(NamedTuple):
    """The terms at one time."""

    ratio: float  # the shares for the bond's first notional
    is_open: bool
    trigger: float | None  # as a price of the share


class ConversionTerms:
    """The ratio, the window and the trigger, as ``Convertible`` takes them. ``end`` is the bond's, as it was given."""

    def __init__(self, ratio: Any, window: Any, trigger: Any, notional: float, end: Any, roll: Roll) -> None:
        self._ratio = DatedTerm(ratio, "payoff.conversion_ratio", values.positive)
        always = {"start": None, "end": None}
        window = always | window if isinstance(window, dict) else window or always
        self._start, self._end = values.mapping(window, "payoff.conversion", [*always])
        if self._end == end:  # so that it rolls as the bond's end does
            self._end = None
        self.trigger = None if trigger is None else values.positive(trigger, "payoff.trigger")
        self._is_trigger_relative, self._notional, self._roll = is_percentage(trigger), notional, roll

    def named_dates(self, exercise: Exercise) -> list[When]:
        """Return the ends of the window, and the last date of each ratio."""
        named = [(end, "conversion") for end in (self._start, self._end) if end is not None]
        named += [(end, "conversion_ratio.times") for end in self._ratio.ends[:-1]]
        return [self._roll.when(given, key, exercise.valuation_date) for given, key in named]

    def on(self, times: Sequence[float], exercise: Exercise) -> list[Conversion]:
        """Return the terms at some increasing times."""
        today = exercise.valuation_date
        start, end = (
            default if given is None else years_to(self._roll.when(given, "conversion", today), today)
            for given, default in ((self._start, -math.inf), (self._end, math.inf))
        )
        if is_after(start, min(end, exercise.maturity)):
            raise InputError("payoff.conversion", "it starts after its own end, or after the bond's; correct it.")
        return [
            Conversion(ratio, not (is_after(start, time) or is_after(time, end)), self._trigger_at(ratio))
            for time, ratio in zip(times, self._ratio.on(times, exercise) if times else (), strict=True)
        ]

    def about_trigger(self, now: Conversion) -> list[str]:
        """Warn of a trigger that is given as a price, if it makes more sense as a percentage."""
        if not self.trigger or self._is_trigger_relative:
            return []
        share = self.trigger * now.ratio / self._notional
        if not 100 <= self.trigger <= USUAL_TRIGGERS * 100 or 1 <= share <= USUAL_TRIGGERS:
            return []
        return [
            f"payoff.trigger is a price of the share, and so is {share:.0%} of the conversion price. For "
            f"{self.trigger:g}% of that, write the sign."
        ]

    def _trigger_at(self, ratio: float) -> float | None:
        conversion_price = self._notional / ratio
        return self.trigger * conversion_price if self.trigger and self._is_trigger_relative else self.trigger
