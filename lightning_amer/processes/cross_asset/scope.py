"""The part of a market of several currencies on which one contract depends."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from lightning_amer.inputs.errors import InputError
from lightning_amer.market.currencies import currencies_of_pair, known_currency
from lightning_amer.market.named_correlations import name_key
from lightning_amer.market.observables import Selection
from lightning_amer.processes.cross_asset.parts import Parts


class Scope(NamedTuple):
    """The columns of a contract's state, which are its ``spots`` and then the factors of its ``currencies``.

    Attributes:
        currencies: The contract's own comes first. It is valued under that currency's measure.
        underlying: How many of the spots, which come first, are its underlying.
    """

    spots: tuple[str, ...]
    currencies: tuple[str, ...]
    underlying: int

    @classmethod
    def of(cls, parts: Parts, selection: Selection) -> Scope:
        """Return what a ``selection`` names, with each currency whose rate is in the drift of one of those spots."""
        currencies = list(parts.rates)
        own = known_currency(selection.currency or parts.domestic, currencies, "payoff.currency")
        named = parts.shares if selection.underlying is None else selection.underlying
        underlying = [price_named(parts, name, "payoff.underlying") for name in named]
        if len(set(underlying)) < len(underlying):
            raise InputError("payoff.underlying", "it names one price twice; keep one.")
        others = {name for each in selection.others for name in powers_of(parts, each, "payoff")}
        for code in selection.paid_in:
            others.update(parts.tree.powers(known_currency(code, currencies, "payoff"), own))
        spots = (*underlying, *(name for name in parts.prices if name in others and name not in underlying))
        needed = [code for name in spots for code in currencies_behind(parts, name)]
        return cls(spots, (own,), len(underlying)).with_currencies(parts, needed)

    def with_currencies(self, parts: Parts, more: Iterable[str]) -> Scope:
        """Return it with the rates of some ``more`` currencies."""
        own, wanted = self.currencies[0], {*self.currencies, *more}
        return self._replace(currencies=(own, *(code for code in parts.rates if code in wanted - {own})))

    def felt_prices(self, parts: Parts) -> list[str]:
        """Return the spots, and then each exchange rate whose volatility is in a drift, as a quanto's is."""
        links = (pair for code in self.currencies for pair in parts.tree.powers(code, self.currencies[0]))
        return list(dict.fromkeys([*self.spots, *links]))

    def felt_currencies(self, parts: Parts) -> list[str]:
        """Return its currencies, and any other to whose rates one of those volatilities may be fitted."""
        behind = (code for name in self.felt_prices(parts) for code in currencies_behind(parts, name))
        return list(dict.fromkeys([*self.currencies, *behind]))


def currencies_behind(parts: Parts, price: str) -> tuple[str, ...]:
    """Return the currencies whose rates make a price's forward."""
    return parts.tree.pairs.get(price, (parts.quoted_in[price],))


def _find(parts: Parts, name: str) -> str | None:
    return next((each for each in parts.prices if name_key(each) == name_key(name)), None)


def price_named(parts: Parts, name: str, field: str) -> str:
    """Return the market's own spelling of a share or of a quoted pair."""
    if found := _find(parts, name):
        return found
    choices = f"It has {', '.join(list(parts.prices)[:40])}." if parts.prices else "Add it to process.shares."
    raise InputError(field, f"the market has no share and no quoted exchange rate {name[:40]!r}. {choices}")


def powers_of(parts: Parts, name: str, field: str) -> dict[str, int]:
    """Return a share or any exchange rate, quoted or not, as the power of each quoted price that is in it."""
    pair = currencies_of_pair(name)
    if pair and set(pair) & set(parts.rates) and not _find(parts, name):
        return parts.tree.powers_of_named(name, field)
    return {price_named(parts, name, field): 1}
