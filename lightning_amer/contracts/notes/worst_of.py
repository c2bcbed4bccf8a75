"""Worst-of notes."""

from __future__ import annotations

import dataclasses
import datetime
import math
from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract, Terms
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.hints import BondQuote
from lightning_amer.contracts.levels import at_or_above, at_or_below
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.notes.coupons import DATES, MOST_LAG, Coupons, CouponTerms, level
from lightning_amer.contracts.notes.history import Past, Rules, Standing
from lightning_amer.contracts.notes.slips import note_slips
from lightning_amer.contracts.path_payoff import PathPayoff
from lightning_amer.contracts.timetable import Amount, Payment, Right, Timetable
from lightning_amer.inputs import arrays, limits, specs, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import count_before, is_after, next_or_last, place_of
from lightning_amer.inputs.values import SAME_TIME, Items, Time
from lightning_amer.market.calendars import Calendar
from lightning_amer.market.quotes import is_missing
from lightning_amer.market.schedules import bare_day
from lightning_amer.processes.model import Model
from lightning_amer.runtime.constants import Constant


@declares(
    "a note on the worst performance, with a notional of {notional}",
    coupon=Argument(Unit.MONEY, "coupon_dates"),
    coupon_rate=Argument(Unit.RATE, "coupon_dates"),
    coupon_dates=Argument(Unit.SCHEDULE),
    notional=Argument(Unit.MONEY),
    coupon_barrier=Argument(Unit.FRACTION, "coupon_dates"),
    knock_in=Argument(Unit.FRACTION),
    strike=Argument(Unit.FRACTION),
    autocall=Argument(Unit.FRACTION, "coupon_dates"),
    start=Argument(Unit.TIME),
    paid_on=Argument(Unit.SCHEDULE, "coupon_dates"),
    calendar=Argument(Unit.CALENDAR),
    funding_spread=Argument(Unit.RATE),
    unpaid=Argument(keys={"date": Argument(Unit.TIME), "amount": Argument(Unit.MONEY)}),
    closes=Argument(Unit.HISTORY),
    missed_coupons=Argument(Unit.COUNT),
    payment_lag=Argument(Unit.COUNT),
)
class WorstOfNote(PathPayoff):
    """A note on the worst performance of the assets: the least of spot over ``initial``. Every level is a fraction.

    On an exercise date before maturity it is repaid at par, with that date's coupon if it is due. At maturity, which by
    default is the last coupon date, it repays the notional, times ``min(1, worst / strike)`` if it was knocked in.
    A list has an item for each coupon date, including any that have passed.

    Args:
        coupon: What a coupon date pays, in money; one amount, or a list.
        coupon_dates: When the coupons are observed: a count of even dates, a list or a schedule.
        notional: The principal.
        initial: The prices that performance is measured from, one for all assets or a list. By default, today's.
        coupon_barrier: A coupon is paid only if the worst is at or above this; one level, or a list.
        memory: Whether a coupon that is paid brings with it those missed since the last.
        knock_in: The note is knocked in if the worst is seen at or below this.
        observations: When that is monitored: a count of even dates, a list or a schedule. By default, maturity alone.
        strike: The level below which a note that is knocked in loses principal.
        autocall: The note ends at par on a coupon date before maturity if the worst is at or above this.
            One level, or a list with None for none.
        knocked_in: Whether it has been knocked in already.
        missed_coupons: How many coupons are owed today, with ``memory``. Once a date has passed, this,
            ``knocked_in`` and ``initial`` must be given wherever they matter, unless ``closes`` tell them.
        coupon_rate: In place of ``coupon``, a yearly rate on the notional; one rate, or a list.
        start: When the first coupon's period starts. By default that period is as long as the second.
        paid_on: For each coupon date, the date on which all that it fixes is paid.
        payment_lag: In place of ``paid_on``, the business days from an observation to its payment.
        calendar: Those business days, as a name such as ``NYSE`` or a list of names.
        funding_spread: The note's payments are discounted at this much over the curve. It does not move the assets.
        unpaid: Amounts that are fixed and not yet paid, each ``{date, amount}``.
        closes: Past closes, as a CSV file or a DataFrame with a column for each asset. The note then works out
            ``knocked_in``, ``missed_coupons`` and ``unpaid`` for itself, and whether it has been autocalled.
        currency: That in which it pays, under ``CrossAsset``; by default the domestic one.
        underlying: The shares or exchange rates of that market that it is on; by default all the shares.
    """

    ranking = "lowest"
    remembers_past = True
    nonnegative = True

    def __init__(
        self,
        coupon: float | Items | None = None,
        coupon_dates: int | Items | dict | None = None,
        notional: float = 100.0,
        initial: float | Items | None = None,
        coupon_barrier: float | Items = 0.0,
        memory: bool = False,
        knock_in: float | None = None,
        observations: int | Items | dict | None = None,
        strike: float = 1.0,
        autocall: float | Items | None = None,
        knocked_in: bool | None = None,
        missed_coupons: int | None = None,
        coupon_rate: float | str | Items | None = None,
        start: Time | None = None,
        paid_on: Items | dict | None = None,
        payment_lag: int = 0,
        calendar: str | Items | dict | None = None,
        funding_spread: float | str = 0.0,
        unpaid: Items | None = None,
        closes: str | dict | None = None,
        currency: str | None = None,
        underlying: str | list[str] | None = None,
    ) -> None:
        self._name_market(currency, underlying)
        if (coupon is None) == (coupon_rate is None):
            raise InputError("payoff.coupon", "WorstOfNote needs either this key or payoff.coupon_rate; give one.")
        if coupon_dates is None:
            raise InputError(DATES, "WorstOfNote needs this key; add it with a value.")
        self.notional = self.principal = values.positive(notional, "payoff.notional", 1e30)
        self.coupon = None if coupon is None else _by_date(coupon, "coupon", lambda x, f: values.number(x, f, 0, 1e30))
        self._rate = None if coupon_rate is None else _by_date(coupon_rate, "coupon_rate", _coupon_rate)
        self.coupon_barrier = _by_date(coupon_barrier, "coupon_barrier", level)
        self.strike = values.positive(level(strike, "payoff.strike"), "payoff.strike")
        self.knock_in = -math.inf if knock_in is None else level(knock_in, "payoff.knock_in")
        self._autocall = _by_date(autocall, "autocall", self._autocall_level)
        self.knocked_in = bool(values.optional_flag(knocked_in, "payoff.knocked_in"))
        self.memory = values.flag(memory, "payoff.memory")
        self.missed_coupons = values.count(missed_coupons or 0, "payoff.missed_coupons", 0, limits.DATES)
        if self.missed_coupons and not self.memory:
            raise InputError(
                "payoff.missed_coupons", "only a note with memory owes them; set payoff.memory, or write 0."
            )
        if observations is not None and knock_in is None and not self.knocked_in:
            raise InputError("payoff.observations", "there is no payoff.knock_in to monitor; give one, or drop these.")
        self._lag, self._calendar = (
            values.count(payment_lag, "payoff.payment_lag", 0, MOST_LAG),
            Calendar(calendar, "payoff.calendar"),
        )
        if paid_on is not None and (self._lag or calendar is not None):
            raise InputError("payoff.paid_on", "payoff.payment_lag and payoff.calendar stand in for it; keep one way.")
        self._spread = values.as_spread(funding_spread, "payoff.funding_spread")
        self.memory_names = ("knocked_in", "missed_coupons", "coupons_due") if self.memory else ("knocked_in",)
        self._dates, self._start, self._paid_on, self._monitored = coupon_dates, start, paid_on, observations
        self._past = Past(initial, knocked_in, missed_coupons, unpaid, closes)
        if closes is not None:
            specs.substitute(self, closes, self._past.closes)
        for account in self._past.accounts:
            specs.keep_account(self, account)

    def _autocall_level(self, given: Any, field: str) -> float:
        found = math.inf if is_missing(given) else level(given, field)
        if self.knock_in > found:
            raise InputError(
                "payoff.knock_in", f"{self.knock_in:g} is above the autocall level {field}, {found:g}; check both."
            )
        return found

    # Its dates

    def with_dates_pinned(self, today: datetime.date | None) -> Self:
        note, given = super().with_dates_pinned(today), specs.arguments(self)
        changes: dict[str, Any] = {}
        if isinstance(given.get("coupon_dates"), dict) and given.get("start", "") is None:
            changes["start"] = given["coupon_dates"]["start"]
        if given.get("calendar") is not None and today and values.is_list(note._dates):
            times = values.schedule(note._dates, DATES, today, ageing=True)
            first, last = (
                bare_day(today) + datetime.timedelta(round(365 * time)) for time in (min(times[0], 0), times[-1] + 1)
            )
            changes["calendar"] = self._calendar.pinned(first, last)
        return specs.varied(note, **changes) if changes else note

    def with_levels_pinned(self, model: Model, today: datetime.date | None) -> Self:
        given = specs.arguments(self)
        is_to_start = self._start is not None and values.years(self._start, "payoff.start", today, past=True) >= 0
        is_struck_today = given.get("initial", 0) is None and (is_to_start or not self._past.closes)
        return specs.varied(self, initial=model.spot.tolist()) if is_struck_today else self

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        if not values.is_list(self._dates):
            return super().completed_exercise(exercise)
        given, last = specs.arguments(exercise), specs.plain(self._dates)[-1]
        if given["maturity"] is None or given["dates"] is None:
            maturity = last if given["maturity"] is None else given["maturity"]
            exercise = specs.varied(exercise, maturity=maturity, dates=1 if given["dates"] is None else given["dates"])
        if (
            exercise.has_expired
            and abs(values.ageing_years(last, DATES, exercise.valuation_date) - exercise.maturity) < SAME_TIME
        ):
            today = specs.varied(exercise, maturity=0, dates=1, by="holder", opens=None)
            if self._coupons_for(today).paid[-1] > SAME_TIME:
                return today
        return super().completed_exercise(exercise)

    def after_decision(self, exercise: Exercise) -> tuple[Contract, Exercise]:
        assert exercise.decision
        exercise.require_decision_on()
        completed = self.completed_exercise(exercise)
        if not is_after(self._coupons_for(completed).payment_time(exercise.decision.time), 0.0):
            raise exercise.decision.ended()
        return self, exercise

    def _coupons_for(self, exercise: Exercise) -> Coupons:
        rates = self._rate
        yearly = (
            [self.notional * rate for rate in rates] if isinstance(rates, list) else rates and self.notional * rates
        )
        terms = self.coupon, yearly, self.coupon_barrier, self._autocall, self._paid_on, self._lag, self._calendar
        return Coupons(CouponTerms(self._dates, self._start, *terms), exercise)

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        self.maturity, self._coupons = exercise.maturity, self._coupons_for(exercise)
        coupons, settled = self._coupons, self._coupons.settled
        self.coupon_times, self.autocall_levels = coupons.times[settled:], [*coupons.autocalls[settled:], math.inf]
        monitored = exercise.remaining(1 if self._monitored is None else self._monitored, "payoff.observations")
        self.monitored_times = monitored.times
        self.payment_dates = self.coupon_times or [0.0]  # a list cannot be empty, and nothing is paid today
        self.observations = sorted({*self.payment_dates, *(t for t in self.monitored_times if not self._pays_at(t))})
        is_over = not self.maturity and coupons.times[-1] < -SAME_TIME < SAME_TIME < coupons.paid[-1]
        rules = Rules(coupons, self.notional, self.memory, self.knock_in, self.strike, is_over)
        self.initial = self.ranked_against = self._past.initial_levels(
            coupons, process, exercise.valuation_date, self._start is not None
        )
        stated = Standing(self.knocked_in, self.missed_coupons, [])
        standing = self._past.standing(rules, stated, self._monitored, self.initial, process, exercise)
        if exercise.decision and not standing.redemption:
            standing = standing._replace(redemption=Amount(self.notional, coupons.payment_time(exercise.decision.time)))
        self.knocked_in, self.missed_coupons = standing.knocked_in, standing.missed_coupons
        self._standing, self._amounts_due = standing, dict[int, Constant]()
        return [
            *self._past.warnings(process),
            *standing.warnings,
            *note_slips(rules, standing, exercise),
            *self._about_todays_spots(process),
        ]

    def _about_todays_spots(self, process: Model) -> list[str]:
        worst = self.worst(process.spot[None])
        is_watched_later = self.monitored_times[1:] and self.monitored_times[0] > 0
        if self._past.closes or self.knocked_in or not (is_watched_later and at_or_below(worst, self.knock_in)):
            return []
        return [
            f"The worst performance today, {worst.item():.3g}, is at or below payoff.knock_in, yet the note is "
            "priced as not knocked in. If it has been, set payoff.knocked_in."
        ]

    def declare_timetable(self, terms: Terms, exercise: Exercise) -> Timetable:
        repayment = self._standing.redemption
        if repayment and is_after(0.0, repayment.paid):
            repayment = Amount(0.0, 0.0)
        return dataclasses.replace(
            super().declare_timetable(terms, exercise),
            fixed=self._standing.unpaid,
            repayment=repayment,
            is_redeemed=bool(repayment) and not self.maturity,
            spread=self._spread,
        )

    def _payment_on(self, time: float) -> Payment:
        return Payment(self._coupons.payment_time(time))

    def _rights_on(self, time: float) -> tuple[Right, ...]:
        return (Right(time if self._standing.redemption else self._coupons.payment_time(time)),)

    def declare_quote(self) -> BondQuote:
        accrued = sum(each.size for each in self._standing.unpaid)
        if not self._standing.redemption:
            accrued += self._coupons.accrued()
        return BondQuote(accrued if self._coupons.starts[0] < 0 or accrued else None)

    @property
    def has_paid_on_todays_spots(self) -> bool:
        return 0 in self._coupons.times

    def carried_on(self, earlier: Self, life: Life, exercise: Exercise) -> dict[str, Any]:
        if self._past.closes or not earlier._coupons.are_listed:
            return {}
        facts: dict[str, Any] = {}
        if specs.arguments(self).get("initial", 0) is None and is_after(
            life.prices.elapsed, earlier._coupons.starts[0]
        ):
            facts["initial"] = earlier.initial.tolist()
        memory = {"knocked_in": earlier.knocked_in, "missed_coupons": earlier.missed_coupons} | life.memory
        if memory["knocked_in"] or not life.missing:
            facts["knocked_in"] = bool(memory["knocked_in"])
        if not life.missing:
            facts["missed_coupons"] = round(memory["missed_coupons"])
            facts["unpaid"] = life.dated(life.payments if exercise.decision else life.amounts)
        return facts

    def listed_periods(self) -> dict[str, list[dict[str, Any]]] | None:
        return {"coupon": self._coupons.listed()} if values.is_list(self._dates) else None

    # What it pays

    def worst(self, spot: Tensor) -> Tensor:
        """Return the worst performance ``(paths,)`` of ``spot (paths, assets)``."""
        return (spot / self.initial.to(spot.dtype)).amin(1)

    def remember(self, spot: Tensor) -> Tensor:
        memory = spot.new_zeros(len(spot), len(self.memory_names))
        memory[:, 0] = self._is_hit(self.worst(spot), 0.0) | self.knocked_in
        memory[:, 1:2] = self.missed_coupons
        return memory

    def update(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        worst, updated = self.worst(spot), memory.clone()
        updated[:, 0].masked_fill_(self._is_hit(worst, time), 1)
        if self.memory and self._pays_at(time):
            owed = memory[:, 1] + 1
            due = owed * at_or_above(worst, self._coupons.barriers[self._index(time)])
            updated[:, 1], updated[:, 2] = owed - due, due
        return updated

    def safe_range(self, memory: Tensor) -> tuple[Tensor, float]:
        return (self.knock_in * self.initial.to(memory.dtype)).where(memory[:, :1] == 0, -math.inf), math.inf

    def cash_flow(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        coupons, index = self._coupons, self._index(time)
        if not self.memory:
            amount = coupons.amounts[index] * at_or_above(self.worst(spot), coupons.barriers[index]).to(spot.dtype)
        elif len(set(coupons.amounts)) == 1:
            amount = coupons.amounts[index] * memory[:, 2]
        else:
            if index not in self._amounts_due:
                counts = range(index + self.missed_coupons + 2)
                self._amounts_due[index] = Constant([coupons.due(index, count) for count in counts])
            table = self._amounts_due[index].like(spot)
            amount = table[memory[:, 2].long().clamp(0, len(table) - 1)]
        return amount + self.notional * self.ends(spot, memory, time).to(spot.dtype)

    def ends(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        return at_or_above(self.worst(spot), self.autocall_levels[count_before(self.coupon_times, time)])

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        if is_after(self.maturity, time):
            return torch.full_like(spot[:, 0], self.notional)
        return self.moneyness(spot, memory, time)

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return what maturity would repay ``(paths,)`` if it came now."""
        return self.notional * (1 - memory[:, 0] * (1 - self.worst(spot) / self.strike).relu())

    def _index(self, time: float) -> int:
        """Return the place of a coupon date among all of them."""
        return next_or_last(self._coupons.times, time)

    def _pays_at(self, time: float) -> bool:
        return place_of(self.coupon_times, time) is not None

    def _is_hit(self, worst: Tensor, time: float) -> Tensor:
        return at_or_below(worst, -math.inf if place_of(self.monitored_times, time) is None else self.knock_in)


def _coupon_rate(given: Any, field: str) -> float:
    return values.number(values.as_rate(given, field), field, 0)


def _by_date(given: Any, name: str, read: Callable[[Any, str], float]) -> Any:
    """Read one value, or a list with one for each coupon date."""
    if not values.is_list(given):
        return read(given, f"payoff.{name}")
    items = values.listed(arrays.as_python(given), f"payoff.{name}", limits.DATES)
    return [read(item, f"payoff.{name}[{i}]") for i, item in enumerate(items)]
