"""Values of floating bonds, and of convertibles and stores whose terms change by date. No code is the product's."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import QuantLib as ql

from oracles.booked import POINTS, TODAY, Coupon, Market, Redemption, years
from oracles.rates import Bonds

Array = np.ndarray


def sinking_bond(
    market: Market, flows: Sequence[tuple[ql.Date, ql.Date, float]], calls: Sequence[Redemption], spread: float
) -> float:
    """Return a bond's value, given each payment as its period's end, its own date and its amount."""

    def after(day: ql.Date, bonds: Callable[[float], Array]) -> Array:
        return sum((_worth(amount, paid, bonds, spread) for end, paid, amount in flows if end > day), np.zeros(()))

    def rule(index: int, bonds: Bonds, held: Array) -> Array:
        call = calls[index]
        return np.maximum(held, after(call.date, bonds) - _worth(call.amount, call.paid, bonds, spread))

    option = market.value([years(call.notice) for call in calls], rule, POINTS) if calls else 0
    return float(after(TODAY, market.discount)) - option  # type: ignore[arg-type]


def _worth(amount: Array | float, paid: ql.Date, bonds: Callable[[float], Array], spread: float) -> Array:
    return amount * math.exp(-spread * years(paid)) * bonds(years(paid))


@dataclasses.dataclass(frozen=True)
class Floater:
    """A bond whose ``coupons`` start after today, each with its margin as its rate. It has one curve.

    A term rate is set on its day in ``fixings``, for its own period. Without those, the rate is compounded daily.
    The issuer may repay at par after each period that has a date in ``notices``.
    """

    coupons: Sequence[Coupon]
    fixings: Sequence[ql.Date] | None
    floor: float
    cap: float
    notices: Mapping[int, ql.Date]
    spread: float = 0.0

    def value(self, market: Market) -> float:
        set_on = self.fixings or [each.start for each in self.coupons]
        days, last = sorted({*set_on, *self.notices.values()}), self.coupons[-1]

        def rule(index: int, bonds: Bonds, held: Array) -> Array:
            if index + 1 == len(days):
                held = _worth(last.notional, last.paid, bonds, self.spread)
            if days[index] in set_on:
                held = held + self._period(set_on.index(days[index]), market, bonds)
            for k in (k for k, day in self.notices.items() if day == days[index]):
                held = np.minimum(held, _worth(self.coupons[k + 1].notional, self.coupons[k].paid, bonds, self.spread))
            return held

        return market.value([*map(years, days)], rule, POINTS)

    def _period(self, k: int, market: Market, bonds: Bonds) -> Array:
        """Return the value of a coupon, with the instalment that is paid with it."""
        each = self.coupons[k]
        growth = bonds(years(each.start)) / bonds(years(each.end))
        normals, weights = np.zeros(1), np.ones(1)
        if not self.fixings:  # each day's rate is set at its start, so it lacks half a day's variance
            normals = np.linspace(-6, 6, 241)
            weights = np.exp(-(normals**2) / 2) / np.exp(-(normals**2) / 2).sum()
            left = np.arange(each.end - each.start) / 365
            reach = -np.expm1(-market.reversions[0] * left) / market.reversions[0]
            deviation = market.volatilities[0] * math.sqrt((reach**2).sum() / 365)
            normals = deviation * normals - deviation**2 / 2
        rates = (growth[..., None] * np.exp(normals) - 1) / each.accrual + each.rate
        paid = each.notional * each.accrual * (rates.clip(self.floor, self.cap) @ weights)
        repaid = each.notional - self.coupons[min(k + 1, len(self.coupons) - 1)].notional
        return _worth(paid + repaid, each.paid, bonds, self.spread)


@dataclasses.dataclass(frozen=True)
class DatedConvertible:
    """A convertible on dates that are ``step`` apart, with a coupon on each. Every list has an item for each period.

    From the date with the index ``first_call`` on, it can be called at par if the share has been at or above
    ``trigger`` times the conversion price on ``days[0]`` of the last ``days[1]`` dates. It can be converted on the
    dates in ``convertible``.
    """

    spot: float
    rate: float
    volatility: float
    dividend_yield: float
    step: float
    coupons: Sequence[float]  # yearly rates
    notionals: Sequence[float]
    ratios: Sequence[float]  # for the first notional
    hazards: Sequence[float]
    recovery: float
    first_call: int
    trigger: float
    days: tuple[int, int]
    convertible: range
    notice: float = 0.0

    def value(self, points: int = 1_601) -> float:
        reach = 7 * self.volatility * math.sqrt(self.step * len(self.coupons))
        logs = np.linspace(-reach, reach, points)
        spots, last, (needed, window) = self.spot * np.exp(logs), len(self.coupons) - 1, self.days
        histories = list(itertools.product((0, 1), repeat=window))
        held = dict.fromkeys(histories, np.zeros(points))
        for k in reversed(range(last + 1)):
            left = self.notionals[min(k + 1, last)]
            own = self._shares(k, left, spots) if k in self.convertible else np.full(points, -np.inf)
            called = self._called(k, left, logs) if self.first_call <= k < last else np.inf
            decided = {
                past: np.maximum(
                    own, left if k == last else np.minimum(held[past], called if sum(past) >= needed else np.inf)
                )
                for past in histories
            }
            level = self.trigger * self.notionals[0] / self.ratios[k]
            above = (np.log(spots / level) / (logs[1] - logs[0]) + 0.5).clip(0, 1)  # the share of each cell
            due = self.notionals[k] * (1 + self.coupons[k] * self.step) - left
            arrived = [
                due + above * decided[1, *past[:-1]] + (1 - above) * decided[0, *past[:-1]] for past in histories
            ]
            held = dict(zip(histories, self._back(np.stack(arrived, 1), k, self.step, logs).T, strict=True))
        return float(held[histories[0]][points // 2])

    def _shares(self, k: int, notional: float, spots: Array) -> Array:
        return self.ratios[k] * notional / self.notionals[0] * spots

    def _called(self, k: int, left: float, logs: Array) -> Array | float:
        """The notice ends within the next period. The holder can convert then, if the window is still open."""
        if not self.notice:
            return left
        cash = left * (1 + self.coupons[k + 1] * self.notice)
        is_open = k in self.convertible and k + 1 in self.convertible
        shares = self._shares(k + 1, left, self.spot * np.exp(logs)) * is_open
        return self._back(np.maximum(shares, cash)[:, None], k + 1, self.notice, logs)[:, 0]

    def _back(self, values: Array, k: int, length: float, logs: Array) -> Array:
        """Return what ``values (points, some)`` are worth so long before, within period k."""
        risky, variance = self.rate + self.hazards[k], self.volatility**2 * length
        moves = logs[None] - logs[:, None] - (risky - self.dividend_yield) * length + variance / 2
        chances = np.exp(-(moves**2) / (2 * variance))
        recovered = self.recovery * self.notionals[k] * self.hazards[k] * -math.expm1(-risky * length) / risky
        return math.exp(-risky * length) * (chances @ values) / chances.sum(1, keepdims=True) + recovered


@dataclasses.dataclass(frozen=True)
class ShiftedSpot:
    """A spot that is ``(forward + shift) exp(x - var x / 2) - shift`` on some dates, where x reverts to zero."""

    dates: Sequence[float]
    forwards: Sequence[float]
    rate: float
    reversion: float
    volatility: float
    shift: float = 0.0

    def best(self, start: int, final: Callable[[Array], Array], moves: Callable[[int, Array], Array]) -> float:
        """Return the value of the best policy from the level with the index ``start``.

        ``moves(date, spots)`` gives what each move pays, ``(spots, from, to)``, and ``final(spots)`` each last level.
        """
        factor = np.linspace(-7, 7, 561) * self._deviation(self.dates[-1])
        after = None
        for k in reversed(range(len(self.dates))):
            time, length = self.dates[k], self.dates[k] - (self.dates[k - 1] if k else 0)
            spots = (self.forwards[k] + self.shift) * np.exp(factor - self._deviation(time) ** 2 / 2) - self.shift
            discount = math.exp(-self.rate * time)
            after = discount * final(spots) if after is None else after
            value = (discount * moves(k, spots) + after[:, None]).max(2)
            distances = (factor[None] - factor[:, None] * math.exp(-self.reversion * length)) / self._deviation(length)
            chances = np.exp(-(distances**2) / 2)
            after = chances @ value / chances.sum(1, keepdims=True)
        assert after is not None
        return float(after[len(factor) // 2, start])

    def _deviation(self, time: float) -> float:
        return self.volatility * math.sqrt(-math.expm1(-2 * self.reversion * time) / (2 * self.reversion))
