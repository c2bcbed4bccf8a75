"""A swing contract in real volumes, with a hard least total or a penalty for falling short of it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from torch import Tensor

from lightning_amer.contracts.dated_terms import DatedTerm
from lightning_amer.contracts.energy.outages import OUTAGES, about_outages, read_outages
from lightning_amer.contracts.energy.volumes import (
    SLACK,
    Fit,
    VolumeContract,
    about_rounding,
    chosen_unit,
    is_multiple,
    moves_by,
    read_volume,
    units_within,
    volume_text,
)
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.modes_and_actions import Levels, Switching, Volumes, require_few_enough, without_dead_ends
from lightning_amer.inputs import specs, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import ContractEnded, InputError
from lightning_amer.inputs.times import next_or_last
from lightning_amer.inputs.values import SAME_TIME, Items
from lightning_amer.market.observables import Prices
from lightning_amer.processes.model import Model
from lightning_amer.runtime.constants import Constant


@declares(
    "a swing contract to {side} at a price of {strike}",
    strike=Argument(Unit.PRICE),
    shortfall_penalty=Argument(Unit.MONEY),
    outages=OUTAGES,
    **dict.fromkeys(("daily", "total", "taken", "unit"), Argument(Unit.VOLUME)),
)
class Swing(VolumeContract):
    """On each exercise date the holder chooses a volume to buy, or to sell, at the strike.

    Args:
        strike: The price of one unit of volume: a number, or ``{times, values}``, whose times may be months.
        daily: The least and the most volume on one date.
        total: The least and the most volume on all the dates together.
        shortfall_penalty: With this, the least total may be missed, and each unit short costs this on the last date.
        side: Whether the holder may ``buy`` or ``sell``.
        taken: The volume that was taken before today, which counts towards the total.
        unit: The step between two volumes that may be chosen. By default it is the largest that loses nothing.
        currency: That in which it pays, under ``CrossAsset``; by default the domestic one.
        underlying: The shares or exchange rates of that market that it is on; by default all the shares.
        outages: Each ``{date}`` or ``{start, end}``, on which nothing is delivered.
    """

    def __init__(
        self,
        strike: float | dict,
        daily: Items,
        total: Items,
        shortfall_penalty: float | None = None,
        side: str = "buy",
        taken: float | None = None,
        unit: float | None = None,
        currency: str | None = None,
        underlying: str | list[str] | None = None,
        outages: Items = (),
    ) -> None:
        self._name_market(currency, underlying)
        self._strike = DatedTerm(strike, "payoff.strike", lambda each, field: values.number(each, field, -1e30, 1e30))
        self.strike: Any = strike if len(self._strike.ends) else self._strike.items[0]
        self._outages = read_outages(outages)
        self._daily, self._total = _range(daily, "payoff.daily"), _range(total, "payoff.total")
        if not self._daily[1]:
            raise InputError("payoff.daily", "the most is 0, so nothing could ever be taken; raise it.")
        self._penalty = (
            None if shortfall_penalty is None else values.number(shortfall_penalty, "payoff.shortfall_penalty", 0, 1e30)
        )
        self._sign = 1 if values.choice(side, "payoff.side", ("buy", "sell")) == "buy" else -1
        self._taken = None if taken is None else read_volume(taken, "payoff.taken")
        self._given_unit = None if unit is None else values.positive(unit, "payoff.unit")

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        """Leave out the dates to come that lie in an outage."""
        exercise, today = super().completed_exercise(exercise), exercise.valuation_date
        about_outages(self._outages, exercise)

        def is_open(date: Any) -> bool:
            time = values.ageing_years(date, "exercise.dates", today)
            return time < -SAME_TIME or not any(outage.covers(time, today) for outage in self._outages)

        if all(map(is_open, exercise.times)):
            return exercise
        if not any(map(is_open, exercise.times)):
            raise ContractEnded("payoff.outages", "they cover every date that is left, so nothing more is delivered.")
        given = specs.plain(specs.arguments(exercise))
        written = given["dates"] if isinstance(given["dates"], list) else [time for time in exercise.times if time]
        if values.ageing_years(written[-1], "exercise.dates", today) < exercise.maturity - SAME_TIME:
            written = [*written, given["maturity"]]
        changes = {"maturity": None, "opens": None, "at_start": exercise.at_start and is_open(0)}
        return specs.varied(exercise, dates=[*filter(is_open, written)] or [0], **changes)

    def declare_switching(self, model: Model, exercise: Exercise) -> tuple[Switching, list[str]]:
        """Only what is taken beyond the daily least counts. Mode ``m`` is ``m`` units below the most that matters."""
        dates, (low, high), taken = len(exercise.times), self._daily, self._taken or 0.0
        if exercise.passed and self._taken is None:
            raise InputError(
                "payoff.taken",
                f"{exercise.passed:,} exercise date(s) have passed; give the volume that was taken on them, or 0 if "
                "payoff.total is what is left.",
            )
        self._require_possible(dates)
        self._dates, self._strikes = exercise.times, self._strike.on(exercise.times, exercise)
        span, certain = high - low, taken + dates * low
        least, most = (min(max(each - certain, 0), dates * span) for each in self._total)
        is_ample = most >= dates * span  # the most total cannot bind, so only the way to the least is followed

        def rounded(unit: float) -> tuple[int, int, int]:
            """Return the units of the daily span, of the least total and of the most. They are rounded inwards."""
            steps = units_within(span, unit)
            top = min(units_within(most, unit), dates * steps)
            return steps, min(math.ceil(least / unit - SLACK), top), top

        def fit(unit: float) -> Fit:
            steps, bottom, top = rounded(unit)
            change = max(abs(bottom * unit - least), most - top * unit) / (most or 1)
            return Fit((bottom if is_ample else top) + 1, steps + 1, change)

        unit = self._given_unit or (chosen_unit([span, least, most], [span], dates, fit) if span else high)
        if span and not units_within(span, unit):
            raise InputError("payoff.unit", f"it passes the range of payoff.daily, {volume_text(span)}; lower it.")
        (steps, bottom, top), (modes, actions, _) = rounded(unit), fit(unit)
        require_few_enough(
            modes,
            actions,
            dates,
            "payoff.unit" if self._given_unit else "payoff.total",
            "use fewer dates, or a larger payoff.unit",
        )

        table = moves_by([-step for step in range(actions)], modes)
        levels = Levels("taken", taken + (modes - 1) * unit, -unit, low, is_ample)
        allowed = np.ones((dates, modes), dtype=bool)
        allowed[-1, modes - bottom :] = self._penalty is not None
        leads_to, is_possible = without_dead_ends([table.clip(0) if is_ample else table] * dates, allowed)
        volumes, totals = low + unit * np.arange(actions), levels.first + dates * low - unit * np.arange(modes)
        self._unit, self._volumes = unit, Constant(volumes[:, None])
        self._penalties = Constant((self._penalty or 0) * (totals - self._total[0]).clip(max=0)[:, None])
        changes = [
            f"{name} is {volume_text(base + units * unit)} for {volume_text(base + given)}"
            for name, base, given, units, matters in (
                ("the daily most", low, span, steps, True),
                ("the least total", certain, least, bottom, self._penalty is None),
                ("the most total", certain, most, top, not is_ample),
            )
            if matters and abs(units - given / unit) > SLACK
        ]
        if self._penalty and not is_multiple(least, unit):
            changes.append("the least total cannot be met exactly")
        switching = Switching(
            modes=[volume_text(each) for each in totals],
            actions=[f"take {volume_text(each)}" for each in volumes],
            today=modes - 1,
            leads_to=leads_to,
            is_possible=is_possible,
            volumes=Volumes(volumes.tolist(), levels, unit, bool(changes), is_stock=False),
        )
        return switching, about_rounding(unit, changes)

    def _require_possible(self, dates: int) -> None:
        (least, most), taken = self._total, self._taken or 0.0
        fewest, fullest = (taken + dates * each for each in self._daily)
        how = f"on each of {dates:,} date(s){', with payoff.taken,' * bool(taken)} comes to"
        if most < fewest * (1 - 1e-12):
            problem = f"the most is {volume_text(most)}, but the daily least {how} {volume_text(fewest)}"
            raise InputError("payoff.total", f"{problem}; raise it, or lower payoff.daily.")
        if least > fullest * (1 + 1e-12) and self._penalty is None:
            problem = f"the least is {volume_text(least)}, but the daily most {how} only {volume_text(fullest)}"
            raise InputError("payoff.total", f"{problem}; lower it, or give a payoff.shortfall_penalty.")

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return what one more unit pays, ``(paths,)``."""
        strike = self._strikes[next_or_last(self._dates, time)]
        return self._sign * self._unit * (spot[:, 0] - strike)

    def on_actions(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._volumes.like(prices[0]) * (self.forward(prices[0], memory, time) / self._unit)

    def on_expiry(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._penalties.like(prices[0]).expand(-1, len(prices[0]))


def _range(given: Any, field: str) -> tuple[float, float]:
    if not values.is_list(given) or len(given) != 2:
        raise InputError(field, "expected two volumes, the least and the most, such as [600, 1000].")
    least, most = (read_volume(each, field) for each in values.listed(given, field, 2))
    if least > most:
        raise InputError(field, f"the least, {volume_text(least)}, is above the most; write them as [least, most].")
    return least, most
