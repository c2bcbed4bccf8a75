"""A bond that its holder may convert into shares or put, and that its issuer may call."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import functools
import itertools
import math
from typing import Any, Self

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract, Terms
from lightning_amer.contracts.exercise import Exercise, RecordedDecision
from lightning_amer.contracts.games import GamePayoff
from lightning_amer.contracts.hints import BondQuote, Hints
from lightning_amer.contracts.interfaces import AssetCount
from lightning_amer.contracts.known_prices import KnownPrices
from lightning_amer.contracts.levels import at_or_above
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.path_payoff import dated_observations
from lightning_amer.contracts.rates.bond_calls import NoticePeriod, read_rights
from lightning_amer.contracts.rates.bond_terms import BOND_ARGUMENTS
from lightning_amer.contracts.rates.cash_flows import with_calendar_pinned
from lightning_amer.contracts.rates.conversion import ConversionTerms
from lightning_amer.contracts.rates.convertible_terms import BEFORE_CONVERSION, ROLLED, ConvertibleTerms, OnDate
from lightning_amer.contracts.rates.issuer_credit import IssuerCredit
from lightning_amer.contracts.rates.soft_call import TriggerDays
from lightning_amer.contracts.timetable import Amount, Payment, Right, Timetable
from lightning_amer.inputs import specs
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError, refuse_slip
from lightning_amer.inputs.times import is_after, next_or_last, place_of
from lightning_amer.inputs.values import SAME_TIME, Items, Time
from lightning_amer.inputs.written import is_percentage, text_of
from lightning_amer.market.curves import TermStructure
from lightning_amer.market.market_files import read_hazard
from lightning_amer.market.observables import Prices
from lightning_amer.market.schedules import Roll, When, as_written
from lightning_amer.processes.interfaces import SeveralCurrencies
from lightning_amer.processes.model import Model, moves_in_proportion, names_of_assets
from lightning_amer.runtime.constants import Constant

FAR_PARITY = 8  # times the notional, or that share of it: beyond this the ratio was more likely for another notional


@declares(
    "a bond with a coupon of {coupon} and a notional of {notional}, which converts into {conversion_ratio} share(s)",
    **BOND_ARGUMENTS,
    conversion_ratio=Argument(Unit.COUNT),
    trigger=Argument(Unit.PRICE, takes_percentage=True),
    trigger_days=Argument(Unit.COUNT),
    trigger_met=Argument(Unit.TIME),
    conversion=Argument(keys=dict.fromkeys(("start", "end"), Argument(Unit.TIME))),
    hazard=Argument(Unit.RATE),
    recovery=Argument(Unit.FRACTION),
)
class Convertible(ConvertibleTerms, GamePayoff, AssetCount):
    """A bond with a fixed coupon, which the holder may convert into shares on any exercise date.

    A call or a put pays its clean price and the accrued interest, and conversion pays no accrued interest. A coupon
    that is due on the date is paid first. Once called, the holder may still convert. The result's ``price`` is dirty.

    Args:
        coupon: The yearly rate, or a list with one for each period, including any that have passed.
        start: When interest starts to accrue, before any adjustment. It may have passed.
        end: When the principal is repaid, before any adjustment.
        frequency: The coupons in a year.
        conversion_ratio: The shares that one bond, of the whole ``notional``, converts into. It may be
            ``{times, values}``. As the notional falls, so do the shares.
        day_count: How a coupon accrues.
        calendar: A name such as ``TARGET``, or a list of names. Without one, no date is adjusted.
        convention: How a date rolls to a business day; ``modified_following`` by default.
        notional: The principal, or a list of what is outstanding in each period. A fall is repaid at par.
        calls: The issuer's rights, each ``{date, price}`` or a window ``{start, end, price}``, which is open on the
            exercise dates within it, and today if that is within it. A price is per 100 of the notional.
        puts: The holder's rights, likewise.
        trigger: A call needs the spot at or above this price. A percentage is of the conversion price.
        hazard: The yearly rate of default, as a number, ``{times, values}`` or a file. At default the share
            falls to zero.
        recovery: The share of the notional that is paid at default.
        notice_days: The days from a call to its payment. The holder may convert on the first and on the last of them.
        spread: All of the bond's payments are discounted at this much over the curve, continuously compounded.
        market_price: A clean price per 100. The result then has the option-adjusted spread at which it is the price.
        stub: ``short_first`` (the default), ``long_first``, ``short_last`` or ``long_last``.
        end_of_month: Whether dates roll from one month's end to the next.
        currency: The bond's, under ``CrossAsset``, which must be its share's; by default the domestic one.
        underlying: That share, if the market has several.
        settlement_days: The business days from a trade to its settlement, for which the clean price is quoted.
        ex_coupon_days: A trade that settles so many business days before a coupon, or later, leaves it to the seller.
        notice_basis: Whether ``notice_days`` are ``business`` or ``calendar`` days.
        trigger_days: ``[m, n]``: a call needs the spot at or above the trigger on m of the last n exercise dates.
        conversion: ``{start, end}``, outside which the bond cannot be converted. One of the two will do.
        trigger_met: The past exercise dates on which the spot was at or above the trigger, in place of their closes.
    """

    nonnegative = remembers_past = True

    _is_decided_at_its_end = True

    def __init__(
        self,
        coupon: float | str | Items,
        start: Time,
        end: Time,
        frequency: int,
        conversion_ratio: float | dict,
        day_count: str = "ACT/365F",
        calendar: str | Items | dict | None = None,
        convention: str | None = None,
        notional: float | Items = 100.0,
        calls: Items = (),
        puts: Items = (),
        trigger: float | str | None = None,
        hazard: TermStructure = 0.0,
        recovery: float | str = 0.0,
        notice_days: int = 0,
        spread: float | str = 0.0,
        market_price: float | None = None,
        stub: str | None = None,
        end_of_month: bool = False,
        currency: str | None = None,
        underlying: str | list[str] | None = None,
        settlement_days: int = 0,
        ex_coupon_days: int = 0,
        notice_basis: str = "business",
        trigger_days: Items | None = None,
        conversion: dict | None = None,
        trigger_met: Items | None = None,
    ) -> None:
        self._name_market(currency, underlying)
        roll = Roll("payoff", calendar, convention, stub, end_of_month)
        self._read_coupons(coupon, start, end, frequency, day_count, roll, notional)
        self._read_quotation(spread, market_price, settlement_days, ex_coupon_days)
        self._conversion = ConversionTerms(conversion_ratio, conversion, trigger, self.notional, end, roll)
        self._rights = {"puts": read_rights(puts, "payoff.puts"), "calls": read_rights(calls, "payoff.calls")}
        for name, rights in self._rights.items():
            if any(right.tenor for right in rights):
                raise InputError(f"payoff.{name}.tenor", "a window is open on each exercise date; space those instead.")
        self._read_trigger(trigger, trigger_days, trigger_met)
        self._credit = IssuerCredit(hazard, recovery)
        self._notice = NoticePeriod.read(roll, notice_days, notice_basis)
        if self._notice.days and not self._rights["calls"]:
            raise InputError("payoff.notice_days", "it is the notice of a call; add payoff.calls, or remove it.")

    def _read_trigger(self, trigger: Any, trigger_days: Any, trigger_met: Any) -> None:
        if is_percentage(trigger):  # what is stored must keep the sign
            specs.substitute(self, trigger, text_of(trigger))
        if trigger is not None and not self._rights["calls"]:
            raise InputError("payoff.trigger", "it is a condition for a call; add payoff.calls, or remove it.")
        if trigger_met is not None and trigger_days is None:
            raise InputError("payoff.trigger_met", "it is the past of payoff.trigger_days; add that, or remove it.")
        self._days = None if trigger_days is None else TriggerDays(trigger_days, trigger_met)
        if self._days and trigger is None:
            raise InputError("payoff.trigger_days", "it counts the dates above payoff.trigger; add that.")
        if self._days:
            self.memory_names = self._days.memory_names

    def require_assets(self, assets: int) -> None:
        if assets != 1:
            raise InputError(
                "payoff",
                f"Convertible converts into one share, but the process has {assets}; use one, or under "
                "CrossAsset name it as payoff.underlying.",
            )

    def with_dates_pinned(self, today: datetime.date | None) -> Self:
        """A file of hazard rates also gives way to its numbers."""
        reach = max(self._notice.days, self._settlement_days)
        pinned = with_calendar_pinned(self, self._roll, (self._start, self._end), reach, today)
        hazard, accounts = read_hazard(specs.arguments(self).get("hazard"), "payoff.hazard", today)
        for account in accounts:
            specs.keep_account(pinned := specs.varied(pinned, hazard=hazard), account)
        return pinned

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        """Add the dates that the terms name, such as the two ends of each window, and today if a window is open."""
        bound = self.copy_to_bind()
        schedules = bound._schedules(exercise)
        if exercise.has_expired:  # the last conversion date has passed, and the bond is not yet repaid
            if abs(exercise.maturity - bound._leg.ends[-1]) > ROLLED:
                raise bound._ends_elsewhere()
            last = as_written(bound._leg.periods[-1].end) if bound._leg.ends[-1] > 0 else 0
            return specs.varied(exercise, dates=1, maturity=last, opens=None, at_start=False)
        exercise = super().completed_exercise(exercise)
        completed = bound._with_own_dates(exercise, schedules)
        puts, calls = schedules
        if not (puts.is_in_window(0.0) or calls.is_in_window(bound._redeemed_after(0.0))):
            return completed
        if exercise.opens:
            refuse_slip("exercise.opens", BEFORE_CONVERSION)
            return completed
        return completed.open_today()

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        puts, calls = self._schedules(exercise)
        if isinstance(process, SeveralCurrencies):
            share = (names_of_assets(process) or [""])[0]
            if (theirs := process.quoted_in(share)) != process.currency:
                raise InputError(
                    "payoff.currency",
                    f"the bond is in {process.currency}, but {share} is quoted in {theirs}. If the bond is too, set "
                    "this key so. Otherwise write it as a TermSheet, whose conversion can read the exchange rate.",
                )
        self._credit = copy.copy(self._credit)
        self._default = self._credit.default(self._leg, self._today)
        if self._default.is_possible and not moves_in_proportion(process):
            raise InputError(
                "payoff.hazard",
                f"default changes the share's drift, and {type(process).__name__} has no known form with that change; "
                "use BlackScholes, Heston, Merton or CrossAsset.",
            )

        def discount(time: float) -> float:
            return process.discount(time) * math.exp(-self._spread * time) * self._default.survival(time)

        leg = self._leg
        self._settle(discount, self._called_for[0] if self._called_for else None)
        self.payment_dates, self._dates = [end for end in leg.ends if end > 0] or [0.0], exercise.times
        self._principal = leg.notionals[-1] * discount(leg.paid[-1]) / discount(exercise.maturity)
        self._floor = sum(self._due(k) * discount(leg.paid[k]) for k in leg.unpaid)
        self._floor += leg.notionals[-1] * discount(leg.paid[-1])
        self._floor += self._default.value_of_recovery(discount, 0, exercise.maturity)

        self._on_dates = list(self._terms_by_date(process, exercise, puts, calls, discount))
        (self._now,) = self._conversion.on([0.0], exercise)
        self._parity = self._shares(self._now, 0.0) * process.spot.item()
        about_the_past = self._recall(self._days, process, exercise) if self._days else []
        return [*self._roll.warnings, *self._about_coupons(), *self._about_terms(), *about_the_past]

    def _recall(self, days: TriggerDays, process: Model, exercise: Exercise) -> list[str]:
        """Find which of the dates before today were above the trigger, as far as they can bear on a call.

        Today counts if it is one of the user's dates, and not if it was added only because a call is open.
        """
        given = specs.arguments(exercise)
        is_listed = exercise.remaining(given["dates"], "exercise.dates").times[:1] == [0]
        self._counts_today = bool(given["at_start"]) or is_listed
        counted = itertools.accumulate(int(time > 0 or self._counts_today) for time in exercise.times)
        at_calls = (count for count, terms in zip(counted, self._on_dates, strict=True) if terms.call.cash < math.inf)
        first_call = days.window if self._called_for else next(at_calls, days.window)
        wanted = max(days.window - first_call, 0)  # what that call's window has from the past

        passed = [time for time in dated_observations(self, exercise) or () if time < -SAME_TIME]
        times, prices = passed[max(len(passed) - wanted, 0) :], KnownPrices(process, self._today)
        triggers = [terms.trigger or 0.0 for terms in self._conversion.on(times, exercise)]
        self._past = dict(zip(times, days.were_above(times, triggers, prices, passed), strict=True))
        self._history = Constant([float(was_above) for was_above in reversed(self._past.values())])
        if len(times) >= wanted or self._leg.starts[0] >= 0:
            return []
        return [
            f"payoff.trigger_days: {wanted} dates before today could count towards a call, and exercise.dates lists "
            f"{len(times)}. The others are taken to be below the trigger. List them, and give process.fixings."
        ]

    def _about_terms(self) -> list[str]:
        warnings = []
        if not 1 / FAR_PARITY < self._parity / self._outstanding(0.0) < FAR_PARITY:
            warnings.append(
                f"payoff.conversion_ratio gives shares worth {self._parity:,.6g} for a notional of "
                f"{self.notional:,.6g}. It is the number of shares for the whole of payoff.notional."
            )
        warnings += self._conversion.about_trigger(self._now)
        if any(each.call.shares and each.call.shares < each.shares * (1 - 1e-9) for each in self._on_dates):
            warnings.append(
                "During a notice, the holder may convert on its first day and on its last. With dividends or a spread, "
                "the days between would add a little."
            )
        if self._credit.recovered and not self._default.is_possible:
            warnings.append("payoff.recovery changes nothing, since payoff.hazard is 0.")
        if self._spread or self._quote is not None:
            subject = "payoff.spread" if self._quote is None else "The OAS"
            warnings.append(
                f"{subject} discounts the shares as well as the bond's own payments, so it is not the issuer's credit "
                "spread, which is usually much larger for the same price. For credit risk, use payoff.hazard, which "
                "is about that spread over one less payoff.recovery."
            )
        return warnings

    def declare_timetable(self, terms: Terms, exercise: Exercise) -> Timetable:
        leg, names = self._leg, {"exercise": "conversion", "call": "call", "put": "put", "default": "default"}
        occur = {"call": self._rights["calls"], "put": self._rights["puts"], "default": self._default.is_possible}
        return dataclasses.replace(
            super().declare_timetable(terms, exercise),
            fixed=[Amount(self._due(k), leg.paid[k]) for k in leg.unpaid if leg.ends[k] <= 0],
            repayment=self._redemption if leg.ends[-1] < 0 else None,
            default=self._default,
            spread=self._spread,
            names={key: name for key, name in names.items() if occur.get(key, True)},
        )

    @property
    def _redemption(self) -> Amount:
        return Amount(self._leg.notionals[-1], self._leg.paid[-1])

    def _payment_on(self, time: float) -> Payment:
        if (k := place_of(self._leg.ends, time)) is None:
            return Payment(time)
        return Payment(self._leg.paid[k], self._due(k) if self._keeps_formulas_of(Convertible) else None)

    def _rights_on(self, time: float) -> tuple[Right, ...]:
        return Right(time, in_cash=self._redemption), Right(time)

    def declare_hints(self) -> Hints:
        is_continuous = self._keeps_formulas_of(Convertible) and not self._conversion.trigger
        return (
            super()
            .declare_hints()
            ._replace(
                is_continuous=False if self._days else is_continuous or None,
                working_columns=self._days.window if self._days and self.memory_names is self._days.memory_names else 0,
                risks=self._credit.risks(self._with_credit) if self._default.is_possible else None,
            )
        )

    def _with_credit(self, credit: IssuerCredit) -> Self:
        moved = self.copy_to_bind()
        moved._credit = credit
        return moved

    def declare_quote(self) -> BondQuote:
        return (
            super().declare_quote()._replace(bond_floor=self._floor, parity=self._parity, may_convert=self._now.is_open)
        )

    # Its life

    def after_decision(self, exercise: Exercise) -> tuple[Contract, Exercise]:
        """A bond that has been called lives on through its notice."""
        assert exercise.decision
        if exercise.decision.is_call and self._notice.days:
            bound = self.copy_to_bind()
            bound._schedules(exercise)
            if bound._called_for and bound._time(bound._called_for[0]) > 0:
                return self, exercise
        raise exercise.decision.ended()

    def right_used(self, decision: RecordedDecision) -> Right:
        if not (decision.is_call and self._notice.days):
            return super().right_used(decision)
        return Right(decision.time, functools.partial(self._payments_until, *self._announced(decision)))

    def replay_events(self, life: Life, until: float) -> bool:
        if self._called_for:
            life.payments, end = self._payments_until(*self._called_for), self._time(self._called_for[0])
            life.ended_at = None if is_after(end, until) else end
        return bool(self._called_for)

    def _payments_until(self, date: When, price: float) -> list[Amount]:
        """Return the coupons up to a call, and its cash. That has a ``period``, so that :meth:`size_paid` sizes it."""
        leg, last = self._leg, self._leg.running(self._time(date))
        coupons = [Amount(self._due(k), leg.paid[k]) for k in leg.unpaid if k < last]
        return [*coupons, Amount(self._redemption_price(date, price), self._time(date), period=last)]

    def size_paid(self, amount: Amount, prices: KnownPrices) -> float:
        terms = self._on(amount.paid)
        if amount.period is None or not terms.may_convert:
            return amount.size
        return max(amount.size, terms.shares * prices.spots(amount.paid).item())

    def carried_on(self, earlier: Self, life: Life, exercise: Exercise) -> dict[str, Any]:
        if not self._days or exercise.decision:
            return {}
        prices, met = life.prices, [time for time, was_above in earlier._past.items() if was_above]
        for time, terms in zip(earlier._dates, earlier._on_dates, strict=True):
            is_counted = (time > 0 or earlier._counts_today) and is_after(prices.elapsed, time)
            if is_counted and at_or_above(prices.spots(time), terms.trigger or 0.0):
                met.append(time)
        return {"trigger_met": [str(prices.day(time)) for time in met]}

    # What it pays

    def _on(self, time: float) -> OnDate:
        return self._on_dates[next_or_last(self._dates, time)]

    def remember(self, spot: Tensor) -> Tensor:
        """Return today's memory ``(paths, memory)``, which only ``trigger_days`` needs."""
        if not self._days:
            return super().remember(spot)
        history = spot.new_zeros(len(spot), self._days.window)
        history[:, : len(self._past)] = self._history.like(spot)
        memory = self._days.memory(history)
        return self.update(spot, memory, 0.0) if self._counts_today else memory

    def update(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return the memory ``(paths, memory)`` after an exercise date."""
        if not self._days:
            return memory
        return self._days.updated(memory, at_or_above(spot[:, 0], self._on(time).trigger or 0.0))

    def cash_flow(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return the coupon with any instalment, ``(paths,)``."""
        k = place_of(self._leg.ends, time)
        return torch.full_like(spot[:, 0], 0.0 if k is None else self._due(k))

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return the better ``(paths,)`` of the shares and of any put."""
        terms = self._on(time)
        return (
            (terms.shares * spot[:, 0]).clamp(min=terms.put)
            if terms.may_convert
            else torch.full_like(spot[:, 0], terms.put)
        )

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return what the shares are worth beyond the principal, ``(paths,)``."""
        return self._on(time).shares * spot[:, 0] - self._principal * self._outstanding(time) / self._leg.notionals[-1]

    def call_price(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return what a call is worth to the holder, ``(paths,)``."""
        terms = self._on(time)
        price = terms.call.value(spot[:, 0])
        if not terms.trigger:
            return price
        is_allowed = self._days.allows_call(memory) if self._days else at_or_above(spot[:, 0], terms.trigger)
        return price.where(is_allowed, math.inf)

    def takes_cash(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        terms = self._on(time)
        return (terms.shares * prices[0][:, 0] < terms.put) | (not terms.may_convert)
