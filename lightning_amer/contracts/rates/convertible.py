"""A bond that its holder may convert into shares or put, and that its issuer may call."""

from __future__ import annotations

import dataclasses
import datetime
import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract, Terms
from lightning_amer.contracts.default_risk import Default
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.games import GamePayoff
from lightning_amer.contracts.hints import BondQuote, Hints
from lightning_amer.contracts.interfaces import AssetCount
from lightning_amer.contracts.rates.bond_calls import CallSchedule, read_rights
from lightning_amer.contracts.rates.bond_terms import BOND_ARGUMENTS, BondTerms
from lightning_amer.contracts.rates.cash_flows import listed_dates, with_calendar_pinned
from lightning_amer.contracts.timetable import Amount, Payment, Right, Timetable
from lightning_amer.inputs import specs, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError, refuse_slip
from lightning_amer.inputs.times import count_before, place_of
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME, Items, Time
from lightning_amer.market.observables import Prices
from lightning_amer.market.schedules import Roll, as_written
from lightning_amer.processes.interfaces import SeveralCurrencies
from lightning_amer.processes.model import Model, moves_in_proportion, names_of_assets

ROLLED = 5 / DAYS_IN_YEAR  # how far a date may move for being no business day
FAR_PARITY = 8  # times the notional, or that share of it: beyond this the ratio was more likely for another notional
BEFORE_CONVERSION = "a call or a put comes before it, which is not priced; open earlier."


class _Cash(NamedTuple):
    """What ending the bond pays on one date, with the accrued interest."""

    put: float  # minus infinity if the holder may not; at maturity, the principal
    call: float  # infinity if the issuer may not


@declares(
    "a bond with a coupon of {coupon} and a notional of {notional}, which converts into {conversion_ratio} share(s)",
    **BOND_ARGUMENTS,
    conversion_ratio=Argument(Unit.COUNT),
    trigger=Argument(Unit.PRICE),
    hazard=Argument(Unit.RATE),
    recovery=Argument(Unit.FRACTION),
)
class Convertible(BondTerms, GamePayoff, AssetCount):
    """A bond with a fixed coupon, which the holder may convert into shares on any exercise date.

    A call or a put pays its clean price and the accrued interest, and conversion pays no accrued interest. A coupon
    that is due on the date is paid first. Once called, the holder may still convert. The result's ``price`` is dirty.

    Args:
        coupon: The yearly rate.
        start: When interest starts to accrue, before any adjustment. It may have passed.
        end: When the principal is repaid, before any adjustment.
        frequency: The coupons in a year.
        conversion_ratio: The shares that one bond, of the whole ``notional``, converts into.
        day_count: How a coupon accrues.
        calendar: A name such as ``TARGET``, or a list of names. Without one, no date is adjusted.
        convention: How a date rolls to a business day; ``modified_following`` by default.
        notional: The principal.
        calls: The issuer's rights, each ``{date, price}`` or a window ``{start, end, price}``, which is open on the
            exercise dates within it, and today if that is within it. A price is per 100 of the notional.
        puts: The holder's rights, likewise.
        trigger: A call needs the spot at or above this price.
        hazard: The yearly rate of default. At default the share falls to zero.
        recovery: The share of the notional that is paid at default.
        notice_days: Only 0 is supported, since the holder could convert during a notice.
        spread: All of the bond's payments are discounted at this much over the curve, continuously compounded.
        market_price: A clean price per 100. The result then has the option-adjusted spread at which it is the price.
        stub: ``short_first`` (the default), ``long_first``, ``short_last`` or ``long_last``.
        end_of_month: Whether dates roll from one month's end to the next.
        currency: The bond's, under ``CrossAsset``, which must be its share's; by default the domestic one.
        underlying: That share, if the market has several.
    """

    nonnegative = True

    _is_decided_at_its_end = True

    def __init__(
        self,
        coupon: float | str,
        start: Time,
        end: Time,
        frequency: int,
        conversion_ratio: float,
        day_count: str = "ACT/365F",
        calendar: str | Items | dict | None = None,
        convention: str | None = None,
        notional: float = 100.0,
        calls: Items = (),
        puts: Items = (),
        trigger: float | None = None,
        hazard: float | str = 0.0,
        recovery: float | str = 0.0,
        notice_days: int = 0,
        spread: float | str = 0.0,
        market_price: float | None = None,
        stub: str | None = None,
        end_of_month: bool = False,
        currency: str | None = None,
        underlying: str | list[str] | None = None,
    ) -> None:
        self._name_market(currency, underlying)
        roll = Roll("payoff", calendar, convention, stub, end_of_month)
        self._read_coupons(coupon, start, end, frequency, day_count, roll, notional)
        self._read_quotation(spread, market_price)
        self._ratio = values.positive(conversion_ratio, "payoff.conversion_ratio")
        self._rights = {"puts": read_rights(puts, "payoff.puts"), "calls": read_rights(calls, "payoff.calls")}
        for name, rights in self._rights.items():
            if any(right.tenor for right in rights):
                raise InputError(f"payoff.{name}.tenor", "a window is open on each exercise date; space those instead.")
        self._trigger = None if trigger is None else values.positive(trigger, "payoff.trigger")
        if self._trigger and not self._rights["calls"]:
            raise InputError("payoff.trigger", "it is a condition for a call; add payoff.calls, or remove it.")
        if (recovered := values.number(recovery, "payoff.recovery", 0)) > 1:
            raise InputError("payoff.recovery", f"it is a share of the notional; for {recovered:g}%, write the sign.")
        hazard = values.number(values.as_rate(hazard, "payoff.hazard"), "payoff.hazard", 0)
        self._default = Default(hazard, recovered * self.notional)
        if values.count(notice_days, "payoff.notice_days", 0):
            raise InputError(
                "payoff.notice_days",
                "the holder's choice to convert during a notice is not priced; remove this key to price a call that "
                "takes effect at once.",
            )

    def require_assets(self, assets: int) -> None:
        if assets != 1:
            raise InputError(
                "payoff",
                f"Convertible converts into one share, but the process has {assets}; use one, or under "
                "CrossAsset name it as payoff.underlying.",
            )

    def with_dates_pinned(self, today: datetime.date | None) -> Self:
        return with_calendar_pinned(self, self._roll, (self._start, self._end), 0, today)

    def _schedules(self, today: datetime.date | None) -> list[CallSchedule]:
        """Lay out the coupons, and return the schedules of the puts and of the calls."""
        self._lay_out_coupons(today)
        return [
            CallSchedule(rights, name, self._roll, self._leg.periods, today) for name, rights in self._rights.items()
        ]

    def completed_exercise(self, exercise: Exercise) -> Exercise:
        """Add the dates of the calls and the puts, the two ends of each window, and today if a window is open."""
        bound = self.copy_to_bind()
        schedules = bound._schedules(exercise.valuation_date)
        if exercise.has_expired:  # the last conversion date has passed, and the bond is not yet repaid
            if abs(exercise.maturity - bound._leg.ends[-1]) > ROLLED:
                raise bound._ends_elsewhere()
            last = as_written(bound._leg.periods[-1].end) if bound._leg.ends[-1] > 0 else 0
            return specs.varied(exercise, dates=1, maturity=last, opens=None, at_start=False)
        exercise = super().completed_exercise(exercise)
        completed = bound._with_own_dates(exercise, schedules)
        if not any(each.is_open_today for each in schedules):
            return completed
        if exercise.opens:
            refuse_slip("exercise.opens", BEFORE_CONVERSION)
            return completed
        return completed.open_today()

    def _ends_elsewhere(self) -> InputError:
        last = as_written(self._leg.periods[-1].end)
        return InputError("exercise.maturity", f"the bond ends on {last}, so the dates must end then too.")

    def _with_own_dates(self, exercise: Exercise, schedules: list[CallSchedule]) -> Exercise:
        last = self._leg.periods[-1].end
        if self._leg.ends[-1] <= 0 == exercise.maturity:
            return exercise
        if abs(exercise.maturity - self._leg.ends[-1]) > ROLLED:
            raise self._ends_elsewhere()
        before = min(exercise.maturity, self._leg.ends[-1])
        dates = dict(zip(exercise.times, listed_dates(exercise, before), strict=False))
        for date in (date for each in schedules for date in each.named_dates):
            if all(abs(self._time(date) - time) > SAME_TIME for time in dates):
                dates[self._time(date)] = as_written(date)
        if min(dates, default=math.inf) < exercise.opens - SAME_TIME:
            raise InputError("exercise.opens", BEFORE_CONVERSION)
        if len(dates) == len(exercise.times) - 1 and abs(exercise.maturity - self._leg.ends[-1]) < SAME_TIME:
            return exercise
        written = [*(dates[time] for time in sorted(dates)), as_written(last)]
        return specs.varied(exercise, dates=written, maturity=written[-1], opens=None, at_start=False)

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        puts, calls = self._schedules(exercise.valuation_date)
        if isinstance(process, SeveralCurrencies):
            share = (names_of_assets(process) or [""])[0]
            if (theirs := process.quoted_in(share)) != process.currency:
                raise InputError(
                    "payoff.currency",
                    f"the bond is in {process.currency}, but {share} is quoted in {theirs}. If the bond is too, set "
                    "this key so. Otherwise write it as a TermSheet, whose conversion can read the exchange rate.",
                )
        if self._default.hazard and not moves_in_proportion(process):
            raise InputError(
                "payoff.hazard",
                f"default changes the share's drift, and {type(process).__name__} has no known form with that change; "
                "use BlackScholes, Heston, Merton or CrossAsset.",
            )

        def discount(time: float) -> float:
            return process.discount(time) * math.exp(-self._spread * time) * self._default.survival(time)

        def cash(time: float) -> _Cash:
            accrued = self._leg.accrued(self._day_at(time))
            put, call = (each.price_at(time) for each in (puts, calls))
            return _Cash(
                -math.inf if put is None else put * self.notional / 100 + accrued,
                math.inf if call is None else call * self.notional / 100 + accrued,
            )

        leg = self._leg
        self.payment_dates, self._dates = [end for end in leg.ends if end > 0] or [0.0], exercise.times
        self._cash = [*map(cash, exercise.times)]
        self._principal = self.notional * discount(leg.paid[-1]) / discount(exercise.maturity)
        self._cash[-1] = _Cash(max(self._cash[-1].put, self._principal), math.inf)
        self._floor = sum(leg.coupon(k) * discount(leg.paid[k]) for k in leg.unpaid)
        self._floor += self.notional * discount(leg.paid[-1])
        self._floor += self._default.value_of_recovery(discount, 0, exercise.maturity)
        self._parity = self._ratio * process.spot.item()
        return [*self._roll.warnings, *self._about_coupons(), *self._about_terms()]

    def _about_terms(self) -> list[str]:
        warnings = []
        if not 1 / FAR_PARITY < self._parity / self.notional < FAR_PARITY:
            warnings.append(
                f"payoff.conversion_ratio gives shares worth {self._parity:,.6g} for a notional of "
                f"{self.notional:,.6g}. It is the number of shares for the whole of payoff.notional."
            )
        if self._default.recovered and not self._default.hazard:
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
        occur = {"call": self._rights["calls"], "put": self._rights["puts"], "default": self._default.hazard}
        return dataclasses.replace(
            super().declare_timetable(terms, exercise),
            fixed=[Amount(leg.coupon(k), leg.paid[k]) for k in leg.unpaid if leg.ends[k] <= 0],
            repayment=self._redemption if leg.ends[-1] < 0 else None,
            default=self._default,
            spread=self._spread,
            names={key: name for key, name in names.items() if occur.get(key, True)},
        )

    @property
    def _redemption(self) -> Amount:
        return Amount(self.notional, self._leg.paid[-1])

    def _payment_on(self, time: float) -> Payment:
        if (k := place_of(self._leg.ends, time)) is None:
            return Payment(time)
        return Payment(self._leg.paid[k], self._leg.coupon(k) if self._keeps_formulas_of(Convertible) else None)

    def _rights_on(self, time: float) -> tuple[Right, ...]:
        return Right(time, in_cash=self._redemption), Right(time)

    def declare_hints(self) -> Hints:
        is_continuous = self._keeps_formulas_of(Convertible) and not self._trigger
        return super().declare_hints()._replace(is_continuous=is_continuous or None)

    def declare_quote(self) -> BondQuote:
        return super().declare_quote()._replace(bond_floor=self._floor, parity=self._parity)

    def after_decision(self, exercise: Exercise) -> tuple[Contract, Exercise]:
        assert exercise.decision
        raise exercise.decision.ended()

    def _cash_at(self, time: float) -> _Cash:
        return self._cash[min(count_before(self._dates, time), len(self._dates) - 1)]

    def cash_flow(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return the coupon, ``(paths,)``."""
        k = place_of(self._leg.ends, time)
        return torch.full_like(spot[:, 0], 0.0 if k is None else self._leg.coupon(k))

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return the better ``(paths,)`` of the shares and of any put."""
        return (self._ratio * spot[:, 0]).clamp(min=self._cash_at(time).put)

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return what the shares are worth beyond the principal, ``(paths,)``."""
        return self._ratio * spot[:, 0] - self._principal

    def call_price(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return what a call pays, ``(paths,)``."""
        price = torch.full_like(spot[:, 0], self._cash_at(time).call)
        return price.masked_fill(spot[:, 0] < self._trigger, math.inf) if self._trigger else price

    def takes_cash(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self._ratio * prices[0][:, 0] < self._cash_at(time).put
