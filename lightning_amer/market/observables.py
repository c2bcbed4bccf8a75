"""What a contract can ask to see of the market on a date, and a model can supply."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from lightning_amer.inputs.times import count_before
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.market.indices import RateIndex, index_named

Prices = tuple[Tensor, ...]
"""The value ``(paths, size)`` of each observable that a contract asked for, in that order."""


@dataclasses.dataclass(frozen=True)
class Observable:
    """Some prices that follow from a model's state."""

    subject: ClassVar[str]
    """What a contract that asks for it pays on, as an error would say it."""

    remedy: ClassVar[str]
    """What to do if the model cannot supply it."""

    @property
    def maturities(self) -> tuple[float, ...]:
        """The times, in order, of the zero-coupon bonds from which it follows."""
        return ()


@dataclasses.dataclass(frozen=True)
class Spots(Observable):
    """The spot price of each asset."""

    subject = "the spots of assets"
    remedy = "use Swaption or a RatesPayoff of your own, or a process such as BlackScholes"


@dataclasses.dataclass(frozen=True)
class OnRates(Observable):
    """An observable that follows from the bonds that mature on some increasing ``dates``, in years from today.

    They are those of the contract's own currency, unless it names another ``currency``, and are priced in that.
    """

    dates: tuple[float, ...]
    currency: str | None = dataclasses.field(default=None, kw_only=True)
    subject = "interest rates"
    remedy = "use HullWhite, LiborMarket or CrossAsset"

    def __post_init__(self) -> None:
        object.__setattr__(self, "dates", tuple(self.dates))  # a user may give a list

    @property
    def maturities(self) -> tuple[float, ...]:
        return self.dates

    @property
    def named_currency(self) -> str | None:
        """The currency that it names, in one way or another, if it does."""
        return self.currency

    def from_bonds(self, bonds: Tensor) -> Tensor:
        """Return its value ``(paths, size)``, given the prices ``(paths, dates)`` of those bonds."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Bonds(OnRates):
    """The price of one unit of cash at each date. A bond that matures just then is worth 1, and afterwards 0."""

    def from_bonds(self, bonds: Tensor) -> Tensor:
        return bonds

    def swap_rate(self, bonds: Tensor, time: float) -> Tensor:
        """Return the par rate ``(paths,)`` of a swap on the dates that are left, given ``bonds (paths, dates)``.

        With only one left, the swap starts at ``time``. With none, the rate is NaN.
        """
        first = count_before(self.dates, time)
        dates, bonds = self.dates[first:], bonds[:, first:]
        if len(dates) < 2:
            dates, bonds = (time, *dates), torch.nn.functional.pad(bonds, (1, 0), value=1)
        return (bonds[:, 0] - bonds[:, -1]) / (bonds[:, 1:] @ _accruals(dates, bonds))


@dataclasses.dataclass(frozen=True)
class ForwardRates(OnRates):
    """The simple forward rate from each date to the next. That of a period which has already begun is NaN.

    It is the discount curve's own, unless an ``index`` such as ``"EURIBOR6M"`` is named. Then it is that index's rate,
    in its own day count.
    """

    index: str | None = None

    @property
    def named_currency(self) -> str | None:
        return index_named(self.index, "payoff").currency if self.index else self.currency

    def from_bonds(self, bonds: Tensor, basis: Tensor | float = 1.0) -> Tensor:
        """Return the rates ``(paths, periods)``. The ``basis (periods,)`` is the index's growth over the bonds'."""
        accruals = _accruals(self.dates, bonds)
        if self.index:
            accruals = accruals * (DAYS_IN_YEAR / index_named(self.index, "payoff").days_in_year)
        rates = (basis * bonds[:, :-1] / bonds[:, 1:] - 1) / accruals
        return rates.where(bonds[:, :-1] > 0, torch.nan)


@dataclasses.dataclass(frozen=True)
class LaggedGrowth(OnRates):
    """For each floating period, the value of what one unit grows to over it, if that is paid some days from its end.

    The growth is at the discount curve's own rates. Without the lag it would be worth the bond that matures at the
    period's start. A period that has begun is worth 0.
    """

    periods: tuple[tuple[float, float, float], ...]  # the start, the end and the payment of each; all are in ``dates``
    is_compounded: bool  # the rate is set day by day, and not at the period's start

    def from_bonds(self, bonds: Tensor) -> Tensor:
        """Return the values ``(paths, periods)`` if rates were certain. A model adds the effect of their variance."""
        start, end, paid = (bonds[:, [self.dates.index(each[k]) for each in self.periods]] for k in range(3))
        return (start * paid / end).nan_to_num(0, 0, 0)


class Underlying(NamedTuple):
    """The swap that a contract is an option on, to whose co-terminal swaptions a model may fit itself."""

    expiries: Sequence[float]
    starts: Sequence[float]  # of what is left of the swap, for each expiry
    fixed: Sequence[float]  # the start of each fixed period, and then the end of the last
    accruals: Sequence[float]  # of those periods
    floating: Sequence[float]  # likewise
    rate_index: RateIndex | None = None
    strikes: Sequence[float] = ()  # for each expiry, the one fixed rate that the contract's terms come to

    def annuity(self, start: float) -> list[tuple[float, float]]:
        """Return the size and the time of each accrual from ``start`` on. A period that has begun counts in part."""
        periods = zip(itertools.pairwise(self.fixed), self.accruals, strict=True)
        return [(accrual * min((b - start) / (b - a), 1), b) for (a, b), accrual in periods if b > start + SAME_TIME]

    def floating_leg(self, start: float, basis: Callable[[float, float], float]) -> list[tuple[float, float]]:
        """Return the sizes and the times of bonds that are worth the floating coupons from ``start`` on."""
        left = [(max(a, start), b) for a, b in itertools.pairwise(self.floating) if b > start + SAME_TIME]
        return [each for a, b in left for each in ((basis(a, b), a), (-1.0, b))]


class Selection(NamedTuple):
    """The part of a market that a contract names. A model of several currencies then simulates no more than that."""

    currency: str | None = None  # in which it pays; by default the domestic one
    underlying: tuple[str, ...] | None = None  # the shares or exchange rates that are its spots; by default all shares
    others: tuple[str, ...] = ()  # any further ones that it reads by name
    paid_in: tuple[str, ...] = ()  # any further currencies in which it pays


class Request(NamedTuple):
    """All that a contract asks of a model."""

    observables: tuple[Observable, ...]
    horizon: float  # the last time that matters, for exercise or for a bond
    exercise_times: Sequence[float]
    underlying: Underlying | None
    shared_horizon: float | None = None  # where contracts share paths: the last of their horizons


def bonds_behind(observables: tuple[Observable, ...]) -> Bonds | None:
    """Return all the bonds that some observables follow from, or None if they need none."""
    dates = sorted({date for each in observables for date in each.maturities})
    return Bonds(tuple(dates)) if dates else None


def _accruals(dates: tuple[float, ...], like: Tensor) -> Tensor:
    return like.new_tensor([end - start for start, end in itertools.pairwise(dates)])
