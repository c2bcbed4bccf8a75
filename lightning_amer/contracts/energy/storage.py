"""Storage: the right to buy and inject, and to withdraw and sell, within the limits of a facility."""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from lightning_amer.contracts.dated_terms import DatedTerm
from lightning_amer.contracts.energy.outages import OUTAGES, about_outages, read_outages
from lightning_amer.contracts.energy.storage_limits import Limit, Ratchets
from lightning_amer.contracts.energy.volumes import (
    SLACK,
    Fit,
    VolumeContract,
    about_rounding,
    chosen_unit,
    is_multiple,
    moves_by,
    read_volume,
    unit_for_slopes,
    units_within,
    volume_text,
)
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.modes_and_actions import (
    CLOSED,
    Levels,
    Switching,
    Volumes,
    first_dead_end,
    require_few_enough,
    without_dead_ends,
)
from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.limits import DATES, VOLUMES
from lightning_amer.inputs.values import Items
from lightning_amer.inputs.written import is_percentage
from lightning_amer.market.observables import Prices
from lightning_amer.processes.model import Model
from lightning_amer.runtime.constants import Constant

MOST_FUEL = 0.2  # a larger share that has no sign is more likely a percentage


class _Mark(NamedTuple):
    """An inventory that the terms name."""

    name: str
    volume: float
    side: int = 0  # 1 for a least inventory, which is rounded up, and -1 for a most. Any other goes to the nearest


@declares(
    "storage with a capacity of {capacity}",
    **dict.fromkeys(("capacity", "injection", "withdrawal", "inventory", "final", "unit"), Argument(Unit.VOLUME)),
    injection_cost=Argument(Unit.MONEY),
    withdrawal_cost=Argument(Unit.MONEY),
    injection_fuel=Argument(Unit.FRACTION),
    withdrawal_fuel=Argument(Unit.FRACTION),
    outages=OUTAGES,
    limits=Argument(
        keys={
            **dict.fromkeys(("date", "start", "end"), Argument(Unit.TIME)),
            **dict.fromkeys(("least", "most"), Argument(Unit.VOLUME)),
        }
    ),
)
class Storage(VolumeContract):
    """On each exercise date the holder buys at the spot and injects, or withdraws and sells at the spot, or waits.

    Args:
        capacity: The most inventory.
        injection: The most that can be injected on one date: a number, or ratchets ``{inventories, rates}``, in which
            each rate holds from its inventory up. With ``between: linear`` they slope from one to the next. For rates
            that change by date, give ``{times, values}``, whose values are such numbers or ratchets.
        withdrawal: The most that can be withdrawn on one date, likewise.
        inventory: What is in store before the first decision.
        final: What must be in store after the last. Without it, what is left is worth the last spot.
        injection_cost: The cost of injecting one unit of volume.
        withdrawal_cost: The cost of withdrawing one.
        limits: Further limits on the inventory, each ``{date, least, most}`` or ``{start, end, least, most}``.
        unit: The step between two volumes that may be chosen. By default it is the largest that loses nothing.
        currency: That in which it pays, under ``CrossAsset``; by default the domestic one.
        underlying: The shares or exchange rates of that market that it is on; by default all the shares.
        injection_fuel: The share of each unit injected that is burnt besides, and is paid for at the spot.
        withdrawal_fuel: The same for each unit withdrawn.
        outages: Each ``{date}`` or ``{start, end}``, on which nothing moves. With an ``injection`` or a
            ``withdrawal``, it only limits that rate to so much.
    """

    def __init__(
        self,
        capacity: float,
        injection: float | dict,
        withdrawal: float | dict,
        inventory: float = 0.0,
        final: float | None = None,
        injection_cost: float = 0.0,
        withdrawal_cost: float = 0.0,
        limits: Items = (),
        unit: float | None = None,
        currency: str | None = None,
        underlying: str | list[str] | None = None,
        injection_fuel: float | str = 0.0,
        withdrawal_fuel: float | str = 0.0,
        outages: Items = (),
    ) -> None:
        self._name_market(currency, underlying)
        self.capacity = values.positive(read_volume(capacity, "payoff.capacity"), "payoff.capacity")
        read = functools.partial(Ratchets.read, capacity=self.capacity)
        self._by_date = {
            name: DatedTerm(given, f"payoff.{name}", read)
            for name, given in (("injection", injection), ("withdrawal", withdrawal))
        }
        self._ratchets = {name: list(dict.fromkeys(term.items)) for name, term in self._by_date.items()}
        self._outages = read_outages(outages, list(self._by_date))
        self._slopes = [each for some in self._ratchets.values() for each in some if each.slopes]
        self._rates = [rate for name in self._ratchets for rate in self._named_rates(name) if rate]
        if not self._rates:
            raise InputError("payoff.injection", "it and payoff.withdrawal are both 0, so nothing can move; raise one.")
        self._inventory = self._stock(inventory, "payoff.inventory")
        self._final = None if final is None else self._stock(final, "payoff.final")
        self._costs = (
            values.number(injection_cost, "payoff.injection_cost", 0, 1e30),
            values.number(withdrawal_cost, "payoff.withdrawal_cost", 0, 1e30),
        )
        listed = [limits] if isinstance(limits, dict) else limits
        is_empty = values.is_list(listed) and not len(listed)
        self._limits = [
            Limit.read(each, self.capacity)
            for each in (() if is_empty else values.listed(listed, "payoff.limits", DATES))
        ]
        self._fuel = _fuel(injection_fuel, "payoff.injection_fuel"), _fuel(withdrawal_fuel, "payoff.withdrawal_fuel")
        self._given_unit = None if unit is None else values.positive(unit, "payoff.unit")

    def _named_rates(self, name: str, with_slopes: bool = True) -> list[float]:
        """Return each rate of injection, or of withdrawal, that the terms name."""
        highest = max(rate for each in self._ratchets[name] for rate in each.rates)
        rates = [rate for each in self._ratchets[name] if with_slopes or not each.slopes for rate in each.rates]
        rates += [outage.most[name] for outage in self._outages if outage.most.get(name, math.inf) < highest]
        return list(dict.fromkeys(min(rate, self.capacity) for rate in rates))

    def _stock(self, given: Any, field: str) -> float:
        if (volume := read_volume(given, field)) > self.capacity:
            raise InputError(
                field, f"{volume_text(volume)} is above payoff.capacity, {volume_text(self.capacity)}; lower it."
            )
        return volume

    def declare_switching(self, model: Model, exercise: Exercise) -> tuple[Switching, list[str]]:
        """The modes are the inventories that lie a whole number of units from today's."""
        dates, limits = len(exercise.times), [each for each in self._limits if each.decisions(exercise)]
        marks = self._marks(limits)
        self._unit = unit = self._given_unit or self._chosen_unit(marks, dates)
        modes, actions, _ = self._fit(unit)
        if unit > min(self._rates) * (1 + SLACK):
            raise InputError("payoff.unit", f"it passes the least rate, {volume_text(min(self._rates))}; lower it.")
        field = "payoff.unit" if self._given_unit else "payoff.capacity"
        require_few_enough(modes, actions, dates, field, "decide less often, and move more each time", VOLUMES)

        today = units_within(self._inventory, unit)
        levels = (self._inventory + unit * (np.arange(modes) - today)).clip(0)
        steps, tables = self._moves(levels, exercise)
        leads_to, is_possible = without_dead_ends(tables, self._allowed(levels, tables, today, limits, exercise))
        volumes = unit * steps
        costs, burnt = (np.maximum(up * volumes, -down * volumes) for up, down in (self._costs, self._fuel))
        self._actions, self._left = (
            Constant(-np.stack([costs, volumes + burnt])[..., None]),
            Constant((levels - (self._final or 0))[:, None]),
        )
        changes = self._changes(marks, levels)
        switching = Switching(
            modes=[*map(volume_text, levels)],
            actions=["hold", *(f"{'inject' if x > 0 else 'withdraw'} {volume_text(abs(x))}" for x in volumes[1:])],
            today=today,
            leads_to=leads_to,
            is_possible=is_possible,
            volumes=Volumes(volumes.tolist(), Levels("inventory", levels[0], unit), unit, bool(changes), is_stock=True),
        )
        about_units = about_rounding(unit, changes) or self._about_ratchets()
        return switching, [*about_units, *about_outages(self._outages, exercise)]

    def _chosen_unit(self, marks: list[_Mark], dates: int) -> float:
        distances = [abs(mark.volume - self._inventory) for mark in marks]
        usual = chosen_unit([*self._rates, *distances], self._rates, dates, self._fit)
        if not self._slopes:
            return usual
        mean_rate = statistics.fmean(min(rate, self.capacity) for each in self._slopes for rate in each.rates)
        return unit_for_slopes(mean_rate, dates, self._fit, usual)

    def _moves(self, levels: np.ndarray, exercise: Exercise) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return by how many units each action moves, and for each date the next modes ``(actions, modes)``."""

        @functools.cache
        def units(ratchets: Ratchets, most: float) -> np.ndarray:
            rates = ratchets.rates_at(levels, self._unit).clip(max=most)
            return np.floor(rates / self._unit + SLACK).clip(max=len(levels) - 1).astype(int)

        # The actions are those of all the ratchets, so that they stay the same as dates pass.
        up, down = (max(units(each, math.inf).max() for each in some) for some in self._ratchets.values())
        steps = np.array([0, *range(1, up + 1), *range(-1, -down - 1, -1)])

        @functools.cache  # most dates share one
        def table(injection: tuple[Ratchets, float], withdrawal: tuple[Ratchets, float]) -> np.ndarray:
            is_open = (steps[:, None] <= units(*injection)) & (-steps[:, None] <= units(*withdrawal))
            return np.where(is_open, moves_by(steps.tolist(), len(levels)), CLOSED)

        return steps, [*map(table, *(self._limits_by_date(name, exercise) for name in self._by_date))]

    def _limits_by_date(self, name: str, exercise: Exercise) -> Iterator[tuple[Ratchets, float]]:
        """Yield each date's ratchets of injection, or of withdrawal, with the most that any outage leaves of it."""
        for time, ratchets in zip(exercise.times, self._by_date[name].on(exercise.times, exercise), strict=True):
            outages = (each for each in self._outages if each.covers(time, exercise.valuation_date))
            yield ratchets, min((each.most.get(name, math.inf) for each in outages), default=math.inf)

    def _marks(self, limits: list[Limit]) -> list[_Mark]:
        marks = [_Mark("empty", 0.0), _Mark("full", self.capacity)]
        marks += [] if self._final is None else [_Mark("payoff.final", self._final)]
        for each in limits:
            ends = (
                _Mark(f"the least from {each.start}", each.least, 1),
                _Mark(f"the most from {each.start}", each.most, -1),
            )
            marks += [end for end in ends if 0 < end.volume < self.capacity]
        return marks

    def _fit(self, unit: float) -> Fit:
        steps = units_within(self._inventory, unit) + units_within(self.capacity - self._inventory, unit)
        actions = 1 + sum(min(units_within(max(self._named_rates(name)), unit), steps) for name in self._ratchets)
        kept = [steps * unit / self.capacity, *(units_within(rate, unit) * unit / rate for rate in self._rates)]
        return Fit(steps + 1, actions, 1 - min(kept))

    def _allowed(
        self, levels: np.ndarray, tables: list[np.ndarray], today: int, limits: list[Limit], exercise: Exercise
    ) -> np.ndarray:
        """Tell ``(dates, modes)`` which inventories may follow each date. Refuse terms that cannot be kept."""
        allowed, slack = np.ones((len(exercise.times), len(levels)), dtype=bool), SLACK * self._unit
        for limit in limits:
            is_within, dates = (
                (levels >= limit.least - slack) & (levels <= limit.most + slack),
                limit.decisions(exercise),
            )
            if dates.start < 0 and not is_within[today]:
                raise InputError(
                    "payoff.limits",
                    f"payoff.inventory breaks the limit from {limit.start}, before any decision can change it; "
                    "correct one of them.",
                )
            allowed[max(dates.start, 0) : dates.stop] &= is_within
        field, end = "payoff.limits", first_dead_end(tables, allowed, today)
        if not end and self._final is not None:
            within = allowed[-1].copy()
            allowed[-1] &= np.arange(len(levels)) == abs(levels - self._final).argmin()
            if end := first_dead_end(tables, allowed, today):
                field, end = "payoff.final", end._replace(reached=end.reached & within)
        if end:
            lowest, highest = map(volume_text, levels[end.reached][[0, -1]])
            raise InputError(
                field,
                f"it cannot be met. After the decision at {exercise.times[end.date]:.4g} years the inventory can only "
                f"be from {lowest} to {highest}, in steps of {volume_text(self._unit)}; change it, or raise the rates.",
            )
        return allowed

    def _changes(self, marks: list[_Mark], levels: np.ndarray) -> list[str]:
        """Say what the unit changes of the rates, and of the inventories that the terms name."""
        unit, changes = self._unit, []
        if self._slopes:
            rates = np.concatenate([each.rates_at(levels, unit) for each in self._slopes])
            lost = 1 - unit * np.floor(rates / unit + SLACK).sum() / rates.sum()
            changes.append(f"the rates that slope are rounded down, by {100 * lost:.2g}% on average")
        for name in self._ratchets:
            for rate in self._named_rates(name, with_slopes=False):
                if not is_multiple(rate, unit):
                    changes.append(f"{name} is {volume_text(units_within(rate, unit) * unit)} for {volume_text(rate)}")
        for name, volume, side in marks:
            if not is_multiple(volume - self._inventory, unit):
                inward = levels[side * (levels - volume) >= 0]
                nearest = inward[abs(inward - volume).argmin()]
                settled = ", and the difference is settled at the last spot" * (name == "payoff.final")
                changes.append(f"{name} is {volume_text(nearest)} for {volume_text(volume)}{settled}")
        return changes

    def _about_ratchets(self) -> list[str]:
        if all(len(set(each.rates)) == 1 for some in self._ratchets.values() for each in some):
            return []
        return [
            f"The interval is for a contract that moves whole units of {volume_text(self._unit)}. With ratchets, "
            "stopping just short of one can pay, so finer volumes may be worth a little more. To see how much, lower "
            "payoff.unit."
        ]

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return what one unit sells for, ``(paths,)``."""
        return self._unit * spot[:, 0]

    def on_actions(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        fixed, per_price = self._actions.like(prices[0])
        return fixed.addcmul(per_price, prices[0][:, 0])

    def on_expiry(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._left.like(prices[0]) * prices[0][:, 0]


def _fuel(given: Any, field: str) -> float:
    if (share := values.number(given, field, 0)) >= MOST_FUEL and not is_percentage(given):
        raise InputError(field, f"it is a share of each unit, so {share:g} means {share:.0%}; write it with its sign.")
    return values.number(share, field, 0, 1)
