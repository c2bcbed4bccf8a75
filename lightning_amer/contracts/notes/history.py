"""What a note's past has left: whether it is knocked in or repaid, and what it owes."""

from __future__ import annotations

import contextlib
import datetime
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.known_prices import KnownPrices, fixed_spots, overruled
from lightning_amer.contracts.levels import at_or_above, at_or_below
from lightning_amer.contracts.notes.coupons import DATES, Coupons
from lightning_amer.contracts.timetable import Amount
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.errors import InputError, MissingFixing
from lightning_amer.inputs.times import between, count_before
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.closes import Closes, read_closes
from lightning_amer.market.curves import per_asset
from lightning_amer.processes.model import Model, closes_of, names_of_assets

Worst = Callable[[float], float]
"""Gives the worst performance on a past date, or today."""


class Standing(NamedTuple):
    """A note as it stands after today's observation."""

    knocked_in: bool
    missed_coupons: int
    unpaid: list[Amount]  # coupons
    redemption: Amount | None = None  # if the note has ended
    warnings: Sequence[str] = ()


class Rules(NamedTuple):
    """What a note does on its dates."""

    coupons: Coupons
    notional: float
    memory: bool
    knock_in: float
    strike: float
    is_over: bool  # its last observation was before today

    def coupon(self, index: int, worst: float, missed: int) -> tuple[float, int]:
        """Return the amount that a coupon date fixes, and how many coupons are missed after it."""
        if _is(at_or_above, worst, self.coupons.barriers[index]):
            return self.coupons.due(index, missed + 1), 0
        return 0.0, missed + 1 if self.memory else 0

    def redemption(self, index: int, worst: float, knocked_in: bool) -> Amount | None:
        """Return the principal that a coupon date repays, if it ends the note."""
        if self.is_over and index == len(self.coupons.times) - 1:
            return Amount(self.notional * (min(worst / self.strike, 1) if knocked_in else 1), self.coupons.paid[index])
        is_called = _is(at_or_above, worst, self.coupons.autocalls[index])
        return Amount(self.notional, self.coupons.paid[index]) if is_called else None


class Past:
    """What a user has said of a note's past: the facts themselves, or the closes from which they follow."""

    def __init__(self, initial: Any, knocked_in: Any, missed_coupons: Any, unpaid: Any, closes: Any) -> None:
        self._given = {"initial": initial, "knocked_in": knocked_in, "missed_coupons": missed_coupons, "unpaid": unpaid}
        self._unpaid = None if unpaid is None else _read_unpaid(unpaid)
        self.closes: dict[str, Any] | None = None
        self.accounts: list[Account] = []
        if closes is not None:
            self.closes, self.accounts = read_closes(closes)
        for name in ("knocked_in", "missed_coupons", "unpaid"):
            if self.closes and self._given[name] is not None:
                raise InputError(f"payoff.{name}", "it follows from payoff.closes; keep one of the two.")

    def initial_levels(self, coupons: Coupons, model: Model, today: datetime.date | None, has_start: bool) -> Tensor:
        """Return the prices ``(assets,)`` that the note was struck at: as given, or at its start, or else today's."""
        given = self._given["initial"]
        if given is None and not self.closes and has_start and coupons.starts[0] < 0:
            struck = fixed_spots(model, today, coupons.starts[:1])
            given = None if struck is None else struck[0].tolist()
        if given is None and self.closes and not has_start:
            raise InputError(
                "payoff.initial", "give the prices that the note was struck at, or their day as payoff.start."
            )
        if given is None and self.closes and coupons.starts[0] < 0:
            given = self._closes_of(model).on(coupons.day(coupons.starts[0]))
        if given is None:
            return model.spot
        return model.spot.new_tensor(per_asset(given, "payoff.initial", model.assets, values.positive))

    def standing(
        self, rules: Rules, stated: Standing, observations: Any, initial: Tensor, model: Model, exercise: Exercise
    ) -> Standing:
        """Return the note's standing today, given its ``observations`` of the knock-in as they were written."""
        coupons, today, closes = rules.coupons, exercise.valuation_date, self.closes and self._closes_of(model)
        monitored = exercise.remaining(1 if observations is None else observations, "payoff.observations")
        is_counted = not values.is_list(observations) and len(monitored.times) > 1

        def worst(time: float) -> float:
            prices = initial.new_tensor(closes.on(coupons.day(time))) if closes and time < -SAME_TIME else model.spot
            return (prices / initial).min().item()

        watched = coupons.times[-1:] if rules.is_over else []
        if values.is_list(observations):
            watched = values.schedule(observations, "payoff.observations", today, ageing=True)
        watched = between(watched, -math.inf, 0.0) if rules.knock_in >= 0 else []
        has_dates = coupons.are_listed and today and not is_counted
        if not closes and has_dates and closes_of(model) and self._has_initial(model, initial):
            prices = KnownPrices(model, today)
            with contextlib.suppress(MissingFixing):
                found = _replayed(rules, lambda time: (prices.spots(time) / initial).min().item(), watched)
                return self._beside_stated(found, stated)
        if not closes:
            if (coupons.settled or monitored.passed or exercise.passed) and not rules.is_over:
                self._require_facts(rules, stated.knocked_in, was_monitored=bool(monitored.passed) or is_counted)
            unpaid = [Amount(x, values.ageing_years(day, "payoff.unpaid", today)) for day, x in self._unpaid or []]
            return _as_stated(rules, worst(0.0), stated._replace(unpaid=unpaid), says_none=self._unpaid == [])
        if not has_dates:
            raise InputError("payoff.closes", f"it needs {DATES} and any payoff.observations as dates, not as counts.")
        return _replayed(rules, worst, watched)

    def _has_initial(self, model: Model, initial: Tensor) -> bool:
        return self._given["initial"] is not None or initial is not model.spot

    def _beside_stated(self, found: Standing, stated: Standing) -> Standing:
        """The fixings overrule what was stated. A knock-in stands, since it may be from before the listed dates."""
        found = found._replace(knocked_in=found.knocked_in or stated.knocked_in)
        warnings = overruled("payoff.knocked_in", self._given["knocked_in"], found.knocked_in)
        warnings += overruled("payoff.missed_coupons", self._given["missed_coupons"], found.missed_coupons)
        return found._replace(warnings=warnings)

    def warnings(self, model: Model) -> list[str]:
        """Return any about the columns of the closes."""
        return self._closes_of(model).warnings if self.closes else []

    def _closes_of(self, model: Model) -> Closes:
        assert self.closes
        return Closes(self.closes, names_of_assets(model), model.assets)

    def _require_facts(self, rules: Rules, knocked_in: bool, was_monitored: bool) -> None:
        """Ask for each fact about the past that the price depends on, and that has not been given."""
        coupons, has_knock_in = rules.coupons, rules.knock_in >= 0
        may_autocall = min(coupons.autocalls[count_before(coupons.times, 0.0) :], default=math.inf) < math.inf
        has_levels = has_knock_in or knocked_in or any(coupons.barriers) or may_autocall
        needed = {
            "initial": has_levels and "the prices that the note was struck at",
            "knocked_in": has_knock_in and was_monitored and "whether it has been knocked in",
            "missed_coupons": rules.memory and any(coupons.barriers[: coupons.settled]) and "how many coupons are owed",
        }
        if missing := {name: what for name, what in needed.items() if what and self._given[name] is None}:
            asked = "; ".join(f"{what}, as payoff.{name}" for name, what in missing.items())
            raise InputError(f"payoff.{next(iter(missing))}", f"some of the note's dates have passed; give {asked}.")


def _read_unpaid(given: Any) -> list[tuple[Any, float]]:
    if values.is_list(given) and not len(given):
        return []
    items = (
        values.mapping(item, "payoff.unpaid", ("date", "amount"))
        for item in values.listed(given, "payoff.unpaid", limits.DATES)
    )
    return [(date, values.number(amount, "payoff.unpaid.amount", 0, 1e30)) for date, amount in items]


def _replayed(rules: Rules, worst: Worst, monitored: Sequence[float]) -> Standing:
    """Replay the note's life. ``monitored`` are the past times at which its knock-in was watched."""
    coupons, missed, unpaid, pending = rules.coupons, 0, [], list(monitored)

    def is_hit(until: float) -> bool:
        while pending and pending[0] <= until + SAME_TIME:
            if _is(at_or_below, worst(pending.pop(0)), rules.knock_in):
                pending.clear()
                return True
        return False

    knocked_in = False
    for index, time in enumerate(coupons.times[: coupons.settled]):
        knocked_in = knocked_in or is_hit(time)
        amount, missed = rules.coupon(index, worst(time), missed)
        unpaid += [Amount(amount, coupons.paid[index])] if coupons.paid[index] > SAME_TIME else []
        if redemption := rules.redemption(index, worst(time), knocked_in):
            return Standing(knocked_in, missed, unpaid, redemption)
    return Standing(knocked_in or is_hit(0.0), missed, unpaid)


def _as_stated(rules: Rules, worst_today: float, stated: Standing, says_none: bool) -> Standing:
    """Take the user's word for the past, and work out only what follows from the terms and today's spots."""
    coupons, knocked_in, missed = rules.coupons, stated.knocked_in, stated.missed_coupons
    unpaid = [each for each in stated.unpaid if each.paid > SAME_TIME]
    redemption = None
    for index, (time, paid) in enumerate(zip(coupons.times[: coupons.settled], coupons.paid, strict=False)):
        is_today, is_last = time > -SAME_TIME, rules.is_over and index == len(coupons.times) - 1
        listed = [each for each in unpaid if abs(each.paid - paid) < SAME_TIME]
        total = sum(each.size for each in listed)
        if listed and (is_last or (total >= rules.notional and coupons.autocalls[index] < math.inf)):
            principal = min(total, rules.notional)
            others = [each for each in unpaid if each not in listed]
            return Standing(knocked_in, missed, [*others, Amount(total - principal, paid)], Amount(principal, paid))
        is_sure = not (coupons.barriers[index] or (is_last and (knocked_in or rules.knock_in > 0)))
        if paid > SAME_TIME and not listed and (is_today or is_sure):
            amount, left = rules.coupon(index, worst_today, missed)
            unpaid, missed = [*unpaid, Amount(amount, paid)], left if amount else missed
        elif paid > SAME_TIME and not listed and (is_last or not (says_none or missed)):
            raise InputError(
                "payoff.unpaid",
                f"what was fixed on {coupons.day(time)} is paid on {coupons.day(paid)}. Give it as {{date: "
                f"{coupons.day(paid)}, amount}}, with any principal and even if it is 0; or give payoff.closes.",
            )
        if is_today or is_last:
            redemption = rules.redemption(index, worst_today, knocked_in)
    return Standing(knocked_in, missed, unpaid, redemption)


def _is(compare: Callable[[Tensor, float], Tensor], worst: float, level: float) -> bool:
    return bool(compare(torch.tensor(worst, dtype=torch.float64), level))
