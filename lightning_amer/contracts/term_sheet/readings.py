"""What a term sheet reads: its terms, its dates, the spots, and rates, which all follow from the prices of bonds."""

from __future__ import annotations

import contextlib
import datetime
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.term_sheet.constants import Term
from lightning_amer.contracts.term_sheet.evaluation import Run
from lightning_amer.contracts.term_sheet.events import Occasion
from lightning_amer.contracts.term_sheet.tree import Expression, Line
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.market.currencies import currencies_of_pair
from lightning_amer.market.indices import RateIndex, find_index, index_named
from lightning_amer.market.observables import Bonds
from lightning_amer.market.schedules import DayCount, as_written, day_at, years_between, years_to
from lightning_amer.processes.interfaces import RandomRates, SeveralCurrencies
from lightning_amer.processes.model import Model, basis_of, in_currency, names_of_assets, rate_market
from lightning_amer.runtime.constants import Constant, OnHost

LONGEST_SWAP = 100  # years


class BondRatio(NamedTuple):
    """A rate or a price, as one weighted sum of some ``bonds`` over another, or over 1."""

    bonds: Bonds
    above: Constant
    below: Constant | None = None

    def of(self, prices: Tensor) -> Tensor:
        """Return its value ``(paths,)``, given the ``prices (paths, bonds)``."""
        value = prices @ self.above.like(prices)
        return value if self.below is None else value / (prices @ self.below.like(prices))


class Readings(OnHost):
    """Looks up the expressions that a run does not work out itself, for some ``terms`` under one ``model``.

    Attributes:
        underlying: How many of the spots, which come first, ``worst``, ``best``, ``mean`` and ``spot()`` read.
    """

    def __init__(self, terms: Mapping[str, Term], model: Model, today: datetime.date | None) -> None:
        self.terms, self.model, self.today = terms, model, today
        self.has_random_rates = isinstance(model, RandomRates)
        self._currencies = model if isinstance(model, SeveralCurrencies) else None
        self.underlying = self._currencies.underlying if self._currencies else model.assets
        self._powers: dict[Expression, dict[int, int]] = {}
        self._levels: dict[Expression, Constant] = {}
        self._ratios: dict[Any, BondRatio] = {}

    def constant(self, expression: Expression, occasion: Occasion) -> float:
        """Return a term, the time or an accrual."""
        if expression.kind == "term":
            return self.terms[expression.value].on(occasion, expression.line)
        if expression.kind == "time":
            return occasion.time
        name = expression.parts[0].value if expression.parts else "ACT/365F"
        with refused_at(expression.line):
            day_count = DayCount(name, "")
        return occasion.accrual(day_count)

    # The spots

    def of_spots(self, expression: Expression, spots: Tensor) -> Tensor:
        """Return a reading ``(paths,)`` of the ``spots (paths, assets)``."""
        if expression.kind in ("spot", "fx"):
            factors = (spots[:, k] if power > 0 else 1 / spots[:, k] for k, power in self.powers(expression).items())
            return functools.reduce(torch.mul, factors)
        spots = spots[:, : self.underlying]
        if expression.parts:
            spots = spots / self.levels(expression).like(spots)
        return {"worst": torch.amin, "best": torch.amax, "mean": torch.mean}[expression.kind](spots, 1)  # type: ignore[operator]

    def powers(self, expression: Expression) -> dict[int, int]:
        """Return the places of the spots that a reading needs, with their powers in a ``spot`` or an ``fx``."""
        if expression.kind not in ("spot", "fx"):
            return dict.fromkeys(range(self.underlying), 1)
        if expression not in self._powers:
            market = self._currencies if expression.parts else None
            with refused_at(expression.line):
                found = market.powers_of(expression.parts[0].value) if market else None
            self._powers[expression] = found or {self._asset(expression): 1}
            if market and expression.kind == "fx" and self.currencies_of(expression)[0] is None:
                raise expression.line.refusal(f"{expression.parts[0].value} is a share; read it with spot().")
        return self._powers[expression]

    def currencies_of(self, expression: Expression) -> tuple[str | None, str]:
        """Return the currency that a named reading is the price of, unless it is a share's, and that which it is in."""
        assert self._currencies
        names, pair = names_of_assets(self.model) or [], currencies_of_pair(expression.parts[0].value)
        first, *others = (self._currencies.quoted_in(names[place]) for place in self.powers(expression))
        return pair if pair and (others or first in pair) else (None, first)

    def _asset(self, expression: Expression) -> int:
        names, line = names_of_assets(self.model) or [], expression.line
        if not expression.parts:
            if self.underlying > 1:
                raise line.refusal(f'the process has {self.underlying} assets; name one, as in spot("NAME").')
            return 0
        if (name := expression.parts[0].value) in names:
            return names.index(name)
        remedy = (
            suggestion(name, names) if names else "name the assets in process.names, or write spot() for the only one."
        )
        raise line.refusal(f"the process has no asset {name[: limits.NAME]!r}; {remedy}")

    def levels(self, expression: Expression) -> Constant:
        """Return the price ``(underlying,)`` against which ``worst``, ``best`` or ``mean`` measures each spot."""
        if expression not in self._levels:
            part, assets = expression.parts[0] if expression.parts else None, self.underlying
            names = (names_of_assets(self.model) or [])[:assets]
            term = (
                self.terms[part.value]
                if part and part.kind == "term"
                else Term(part.value if part else 1, "its argument")
            )
            self._levels[expression] = Constant(term.by_asset(names, assets, expression.line))
        return self._levels[expression]

    # Rates

    def ratio(self, expression: Expression, occasion: Occasion, time: float) -> BondRatio:
        """Return a reading of rates that is taken at ``time``, with the arguments that it has on an ``occasion``."""
        key = id(expression), occasion.number, time
        if key not in self._ratios:
            run = Run({}, self.constant, torch.zeros(1))
            given = [part.value if part.kind == "text" else run.value_of(part, occasion) for part in expression.parts]
            with refused_at(expression.line):
                self._ratios[key] = getattr(self, f"_{expression.kind}")(time, *given)
        return self._ratios[key]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_ratios": {}}

    def on_the_forwards(self, expression: Expression, occasion: Occasion, time: float) -> float:
        """Return that reading if rates follow today's forwards."""
        ratio = self.ratio(expression, occasion, time)
        discount = in_currency(self.model, ratio.bonds.currency).discount
        prices = [discount(date) / discount(time) for date in ratio.bonds.dates]
        return ratio.of(torch.tensor([prices], dtype=torch.float64)).item()

    def _currency(self, code: str | None) -> str | None:
        """Return the currency that a reading names, if it names one."""
        if code is None:
            return None
        if not self._currencies:
            raise InputError("", f"{type(self.model).__name__} has one currency; name none, or use CrossAsset.")
        in_currency(self.model, code)  # which refuses an unknown one
        return code.strip().upper()

    def _currency_of(self, index: RateIndex) -> str | None:
        return self._currency(index.currency) if self._currencies else None

    def _discount(self, time: float, when: float | str, currency: str | None = None) -> BondRatio:
        if isinstance(when, str):
            when = values.years(values.as_date(when, "").isoformat(), "", self.today, past=True) - time
        if not -SAME_TIME < when <= limits.YEARS:
            raise InputError(
                "", f"the bond would mature {when:.4g} years after the event; expected 0 to {limits.YEARS:g}."
            )
        return BondRatio(Bonds((time + max(when, 0.0),), currency=self._currency(currency)), Constant([1.0]))

    def _annuity(self, time: float, years: float, currency: str | None = None) -> BondRatio:
        dates = _yearly(time, years)[1:]
        return BondRatio(Bonds(dates, currency=self._currency(currency)), Constant([1.0] * len(dates)))

    def _swap_rate(self, time: float, years: float, name: str | None = None) -> BondRatio:
        is_currency = name is None or (len(name) == 3 and not find_index(name))
        index = None if is_currency else index_named(name, "")
        currency = self._currency_of(index) if index else self._currency(name)
        model = in_currency(self.model, currency)
        by_index = [curve.index.name for curve in rate_market(model).projections if curve.index]
        if index is None and by_index:
            raise InputError(
                "", f'the market has curves by index; name the swap\'s, as in swap_rate(5, "{by_index[0]}").'
            )
        dates, basis = _yearly(time, years), basis_of(model, index)
        growths = [*map(basis, dates, dates[1:]), 0.0]
        floating = [growth - (k > 0) for k, growth in enumerate(growths)]
        return BondRatio(
            Bonds(dates, currency=currency), Constant(floating), Constant([0.0, *[1.0] * (len(dates) - 1)])
        )

    def _rate(self, time: float, name: str) -> BondRatio:
        index = index_named(name, "")
        start, end = time, time + (index.months / 12 or 1 / DAYS_IN_YEAR)
        if self.today and values.is_date(as_written(float(time), self.today)):
            first, last = index.period_fixed_on(day_at(time, self.today))
            start = max(years_to(first, self.today), time)
            end = start + years_between(first, last)
        accrual = (end - start) * DAYS_IN_YEAR / index.days_in_year
        return BondRatio(
            Bonds((start, end), currency=self._currency_of(index)),
            Constant([basis_of(self.model, index)(start, end), -1.0]),
            Constant([0.0, accrual]),
        )


def _yearly(time: float, years: float) -> tuple[float, ...]:
    if not 1 <= round(years) <= LONGEST_SWAP or abs(years - round(years)) > 1e-6:
        raise InputError(
            "", f"the swap would run for {years:g} years; expected a whole number from 1 to {LONGEST_SWAP}."
        )
    return tuple(time + k for k in range(round(years) + 1))


@contextlib.contextmanager
def refused_at(line: Line) -> Iterator[None]:
    """Have any error quote a ``line``."""
    try:
        yield
    except InputError as error:
        raise line.refusal(error.problem) from None
