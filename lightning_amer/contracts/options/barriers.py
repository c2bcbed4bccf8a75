"""Knock-out and knock-in options."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, Self

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Terms
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.hints import Hints
from lightning_amer.contracts.interfaces import AssetCount
from lightning_amer.contracts.known_prices import fixed_spots, overruled
from lightning_amer.contracts.levels import at_or_above, at_or_below
from lightning_amer.contracts.life import Life
from lightning_amer.contracts.path_payoff import PathPayoff, dated_observations, payoff_observations
from lightning_amer.contracts.payoff import Payoff, is_never_negative
from lightning_amer.contracts.timetable import Timetable
from lightning_amer.inputs import specs, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import between, place_of
from lightning_amer.inputs.values import Items
from lightning_amer.market.observables import Prices, Selection
from lightning_amer.processes.interfaces import RandomRates
from lightning_amer.processes.model import Model


@declares(lower=Argument(Unit.PRICE), upper=Argument(Unit.PRICE), rebate=Argument(Unit.MONEY))
class _Barrier(PathPayoff, AssetCount):
    """Pays as another payoff does while the first column of its memory is 1, and nothing while that is 0."""

    remembers_past = True
    _hit_argument: str  # the name of the argument that says whether a barrier was hit before today
    _was_hit: bool | None = None

    def __init__(
        self,
        payoff: Payoff,
        lower: float | None = None,
        upper: float | None = None,
        observations: int | Items | dict | None = None,
    ) -> None:
        if not isinstance(payoff, Payoff) or isinstance(payoff, PathPayoff):
            raise InputError("payoff.payoff", "expected a payoff of the spots alone, such as Put.")
        if lower is None and upper is None:
            raise InputError("payoff", f"{type(self).__name__} needs a barrier; give lower, upper or both.")
        self.payoff, self.ranking, self.observations = payoff, payoff.ranking, observations
        self._may_lapse = payoff._may_lapse
        if specs.is_ours(type(self)):  # a subclass may pay in its own way
            self.nonnegative = is_never_negative(payoff)
        self.lower = -math.inf if lower is None else values.number(lower, "payoff.lower", 0)
        self.upper = math.inf if upper is None else values.positive(upper, "payoff.upper", 1e30)
        if self.lower >= self.upper:
            raise InputError("payoff.lower", f"{self.lower:g} is not below payoff.upper, {self.upper:g}; swap them.")

    def declare_selection(self, model: Model) -> Selection:
        """The payoff inside may name them as well."""
        own, inner = super().declare_selection(model), self.payoff.declare_selection(model)
        for key, first, second in zip(("currency", "underlying"), own, inner, strict=False):
            if first and second and first != second:
                raise InputError(f"payoff.{key}", f"payoff.payoff.{key} is another; give it once.")
        return Selection(own.currency or inner.currency, own.underlying or inner.underlying)

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        self.payoff = self.payoff.copy_to_bind()
        warnings = list(self.payoff.bind_to(process, exercise) or [])
        self.ranked_against = self.payoff.ranked_against
        watched = dated_observations(self, exercise)
        self._is_watched_today = watched is None or place_of(watched, 0.0) is not None
        if (spots := fixed_spots(process, exercise.valuation_date, between(watched or [], -math.inf, 0.0))) is not None:
            was_hit = not self._inside(spots).all().item()
            warnings += overruled(f"payoff.{self._hit_argument}", self._was_hit, was_hit or bool(self._was_hit))
            self._was_hit = was_hit or bool(self._was_hit)
        if self._was_hit is None and (exercise.passed or payoff_observations(self, exercise).passed):
            raise InputError(
                f"payoff.{self._hit_argument}",
                "some of the contract's dates have passed; say whether a barrier was hit by then, as true or false. "
                "Or give the spots of every past observation in process.fixings.",
            )
        if not (self._was_hit or self._inside(process.spot[None])):
            warnings.append(
                f"A spot is at or beyond a barrier of {type(self).__name__} today, so it counts as hit. "
                "Barriers are prices, not fractions of the spot."
            )
        return warnings

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        return self.payoff(spot) * memory[:, 0]

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        return self.payoff.moneyness(spot) * memory[:, 0]

    def lasting_memory(self, prices: Prices) -> Tensor:
        """A spot beyond a barrier counts in today's price, but it lasts only if today is an observation."""
        (spot,) = prices
        low = max(self.lower, 0.0)
        inside = (low + min(self.upper, 2 * low + 1)) / 2
        return self.remember(spot if self._is_watched_today else torch.full_like(spot, inside))

    def carried_on(self, earlier: Self, life: Life, exercise: Exercise) -> dict[str, Any]:
        was_hit = bool(life.memory.get("knocked_in")) or not life.memory.get("alive", 1)
        return {self._hit_argument: was_hit} if was_hit or not life.missing else {}

    def require_assets(self, assets: int) -> None:
        if isinstance(self.payoff, AssetCount):
            self.payoff.require_assets(assets)

    def _usual_size(self, name: str, spot: Tensor) -> float | None:
        is_no_share = name == "lower" and self.lower >= 1  # nobody means a down barrier at or above today's spot
        is_hit = name == "upper" and bool((spot >= self.upper).any())  # which has a warning of its own
        return None if is_no_share or is_hit else super()._usual_size(name, spot)

    def _untouched(self, spot: Tensor) -> Tensor:
        """Return 1 ``(paths, 1)`` where no barrier has been hit, today or before, and else 0."""
        return self._inside(spot) * (not self._was_hit)

    def _inside(self, spot: Tensor) -> Tensor:
        """Return 1 ``(paths, 1)`` where every spot is strictly between the barriers, and else 0."""
        is_hit = at_or_below(spot, self.lower) | at_or_above(spot, self.upper)
        return (~is_hit.any(1, keepdim=True)).to(spot)

    def _levels(self, is_hit: Tensor) -> tuple[Tensor, Tensor]:
        """Return the barriers ``(paths, 1)``, which no longer matter where ``is_hit (paths, 1)`` is 1."""
        lower, upper = (torch.full_like(is_hit, level) for level in (self.lower, self.upper))
        return lower.masked_fill_(is_hit > 0, -math.inf), upper.masked_fill_(is_hit > 0, math.inf)


@declares("{payoff}, which a barrier knocks out")
class KnockOut(_Barrier):
    """Pays as another payoff does, until any spot is seen at or beyond a barrier.

    Args:
        payoff: What is paid while the option lives.
        lower: The down barrier.
        upper: The up barrier.
        observations: When the barriers are monitored, besides today: a count of even dates, a list or a schedule.
            By default, the exercise dates.
        rebate: What is paid when a barrier is hit.
        knocked_out: Whether one was hit before today. It must be given once a date has passed.
        currency: That in which it pays, under ``CrossAsset``; by default the domestic one.
        underlying: The shares or exchange rates of that market that it is on; by default all the shares.
    """

    memory_names: tuple[str, ...] = ("alive",)
    _hit_argument, _rebate, _has_random_rates = "knocked_out", 0.0, False

    def __init__(
        self,
        payoff: Payoff,
        lower: float | None = None,
        upper: float | None = None,
        observations: int | Items | dict | None = None,
        rebate: float = 0.0,
        knocked_out: bool | None = None,
        currency: str | None = None,
        underlying: str | list[str] | None = None,
    ) -> None:
        self._name_market(currency, underlying)
        super().__init__(payoff, lower, upper, observations)
        self._was_hit = values.optional_flag(knocked_out, "payoff.knocked_out")
        self._rebate = values.number(rebate, "payoff.rebate", 0, 1e30)
        # A hit may come between two steps. Its rebate is kept in money of today, and handed over with interest.
        if self._rebate:
            self.memory_names = (*self.memory_names, "rebate_due")

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        self._discount, self._has_random_rates = process.discount, isinstance(process, RandomRates)
        return super().bind_to(process, exercise)

    def declare_hints(self) -> Hints:
        """A rebate inside a step earns today's forward rates until its end, so under random ones none may be inside."""
        hints = super().declare_hints()
        return hints._replace(has_barrier=False) if self._rebate and self._has_random_rates else hints

    @property
    def _ends_by_memory(self) -> bool:
        """A subclass may pay in its own way. If it does not say when it ends, it may well pay after a hit."""
        return self._keeps_formulas_of(KnockOut)

    def _payment_times(self, observations: list[float], exercise: Exercise) -> list[float]:
        return super()._payment_times(observations, exercise) if self._has_own_ends else []

    @property
    def _has_own_ends(self) -> bool:
        return type(self).cash_flow is not KnockOut.cash_flow or type(self).ends is not KnockOut.ends

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        terms = super().declare_terms(model, exercise)
        is_ended = self._ends_by_memory or self._has_own_ends
        return terms if is_ended else dataclasses.replace(terms, has_flows=False, has_ends=False)

    def declare_timetable(self, terms: Terms, exercise: Exercise) -> Timetable:
        return dataclasses.replace(super().declare_timetable(terms, exercise), ends_by_memory=self._ends_by_memory)

    def remember(self, spot: Tensor) -> Tensor:
        alive, unpaid = self._untouched(spot), 0.0 if self._was_hit else self._rebate
        return torch.cat([alive, unpaid * (1 - alive)], 1) if self._rebate else alive

    def update(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        if not self._rebate:
            return memory * self.remember(spot)
        was_alive, due = memory.split(1, 1)
        alive = was_alive * self._inside(spot)
        return torch.cat([alive, due + self._rebate * self._discount(time) * (was_alive - alive)], 1)

    def safe_range(self, memory: Tensor) -> tuple[Tensor, Tensor]:
        return self._levels(1 - memory[:, :1])

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        paid = super().forward(spot, memory, time)
        return paid + memory[:, 1] / self._discount(time) if self._rebate else paid

    def cash_flow(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        return memory[:, 1] / self._discount(time) if self._rebate else torch.zeros_like(memory[:, 0])

    def ends(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        return memory[:, 0] == 0


@declares("{payoff}, which a barrier must knock in")
class KnockIn(_Barrier):
    """Pays as another payoff does, but only once a spot has been seen at or beyond a barrier.

    Args:
        payoff: What is paid once the option has come to life.
        lower: The down barrier.
        upper: The up barrier.
        observations: When the barriers are monitored, besides today: a count of even dates, a list or a schedule.
            By default, the exercise dates.
        knocked_in: Whether one was hit before today. It must be given once a date has passed.
        currency: That in which it pays, under ``CrossAsset``; by default the domestic one.
        underlying: The shares or exchange rates of that market that it is on; by default all the shares.
    """

    memory_names = ("knocked_in",)
    _hit_argument = "knocked_in"

    def __init__(
        self,
        payoff: Payoff,
        lower: float | None = None,
        upper: float | None = None,
        observations: int | Items | dict | None = None,
        knocked_in: bool | None = None,
        currency: str | None = None,
        underlying: str | list[str] | None = None,
    ) -> None:
        self._name_market(currency, underlying)
        super().__init__(payoff, lower, upper, observations)
        self._was_hit = values.optional_flag(knocked_in, "payoff.knocked_in")

    def remember(self, spot: Tensor) -> Tensor:
        return 1 - self._untouched(spot)

    def update(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        return torch.maximum(memory, 1 - self._inside(spot))

    def safe_range(self, memory: Tensor) -> tuple[Tensor, Tensor]:
        return self._levels(memory)
