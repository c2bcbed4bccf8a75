"""What is known of the market on a day that has come: a dated fixing, or else the market of a run on that day."""

from __future__ import annotations

import contextlib
import datetime
import math
from collections.abc import Collection, Sequence
from typing import Any

import torch
from torch import Tensor

from lightning_amer.inputs.errors import MissingFixing
from lightning_amer.inputs.times import is_after
from lightning_amer.market.indices import RateIndex, index_named
from lightning_amer.market.observables import ForwardRates, Observable, OnRates
from lightning_amer.market.schedules import bare_day, day_at
from lightning_amer.processes.interfaces import SeveralCurrencies
from lightning_amer.processes.model import Model, basis_of, closes_of, in_currency, rate_market

SATURDAY = 5


class KnownPrices:
    """Times are in years from ``today``, the valuation date of the ``model``.

    A ``later`` model is the market of the next run, ``elapsed`` years on.

    Attributes:
        weekends: The days for which a Friday's market has stood in.
    """

    def __init__(
        self, model: Model, today: datetime.date | None, later: Model | None = None, elapsed: float = 0.0
    ) -> None:
        self.model, self.today, self.later, self.elapsed = model, today, later, elapsed
        self.weekends: list[datetime.date] = []

    def day(self, time: float) -> Any:
        """Return a time as a message shows it."""
        return day_at(time, self.today) if self.today else f"{time:g} years"

    def is_now(self, time: float) -> bool:
        """Tell whether a time falls on the day of the latest run."""
        return self.day(time) == self.day(self.elapsed)

    def run_at(self, time: float) -> tuple[Model, float] | None:
        """Return the market of the run that saw a time, with that run's own time. A Friday's run sees the weekend."""
        if self.later and self.is_now(time):
            return self.later, self.elapsed
        if self.day(time) == self.day(0.0):
            return self.model, 0.0
        if not self.today or time < 0:
            return None
        first, day = bare_day(self.today), self.day(time)
        if any((first + datetime.timedelta(k + 1)).weekday() < SATURDAY for k in range((day - first).days)):
            return None
        self.weekends.append(day)
        return self.model, 0.0

    def spots(self, time: float, needed: Collection[int] | None = None) -> Tensor:
        """Return the spots ``(1, assets)`` at a time, in double precision. One that is not ``needed`` may be NaN."""
        closes = closes_of(self.later or self.model)
        if closes and not self.is_now(time) and (prices := closes.known_on(str(self.day(time)), needed)):
            return torch.tensor([prices], dtype=torch.float64)
        if run := self.run_at(time):
            return run[0].spot[None]
        raise MissingFixing(
            "process.fixings",
            f"the contract observed the spots on {self.day(time)}, and process.fixings lacks that day's; add them.",
        )

    def exchange_rate(self, currency: str | None = None, earlier: bool = False) -> float:
        """Return the domestic money for one unit of a ``currency``, or of the contract's own.

        That is at the latest run, or else at the ``earlier`` one.
        """
        market = self.model if earlier else self.later or self.model
        return market.todays_rate(currency) if isinstance(market, SeveralCurrencies) else 1.0

    def fixing(self, index: RateIndex, time: float) -> float | None:
        """Return the published fixing of an index at a time, if it is given."""
        if not self.today:
            return None
        return (
            rate_market(self.later or self.model, index)
            .fixings_of(index)
            .get(index.business_days.adjusted(self.day(time), "preceding"))
        )

    def observed(self, observable: Observable, time: float) -> Tensor:
        """Return the value ``(1, size)`` of an observable at a time."""
        if not isinstance(observable, OnRates):
            return self.spots(time)
        if not (run := self.run_at(time)):
            raise MissingFixing("payoff", f"it depends on the curve of {self.day(time)}, on which there was no run.")
        model, origin = run
        return on_todays_curve(observable, model, time, origin)


def on_todays_curve(observable: OnRates, model: Model, time: float, origin: float = 0.0) -> Tensor:
    """Return an observable ``(1, size)`` at ``time`` on the forwards of a model that starts at ``origin``."""
    model, dates = in_currency(model, observable.named_currency), [date - origin for date in observable.dates]
    start = max(time - origin, 0.0)
    prices = [0.0 if is_after(start, date) else model.discount(max(date, 0)) / model.discount(start) for date in dates]
    bonds = torch.tensor([prices], dtype=torch.float64)
    if isinstance(observable, ForwardRates) and observable.index:
        basis = basis_of(model, index_named(observable.index, "payoff"))
        return observable.from_bonds(bonds, bonds.new_tensor([*map(basis, dates, dates[1:])]))
    return observable.from_bonds(bonds)


def fixed_spots(model: Model, today: datetime.date | None, times: Sequence[float]) -> Tensor | None:
    """Return the spots ``(times, assets)`` at some times up to today, if the model's fixings have them all."""
    if not (times and closes_of(model)):
        return None
    with contextlib.suppress(MissingFixing):
        return torch.cat([*map(KnownPrices(model, today).spots, times)])
    return None


def overruled(field: str, stated: Any, found: Any) -> list[str]:
    """Return a warning if a fact that was stated is not what the fixings show."""
    if stated is None or math.isclose(stated, found, rel_tol=1e-6):
        return []
    return [f"{field} is {stated}, but process.fixings show {found}, which is used."]
