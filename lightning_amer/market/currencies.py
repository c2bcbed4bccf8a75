"""Currencies, and the exchange rates that link them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from lightning_amer.inputs.errors import InputError, suggestion

FIELD = "process.fx"


def currency_code(given: Any, field: str) -> str:
    """Return a code such as ``USD``, whatever its case."""
    if not (isinstance(given, str) and re.fullmatch(r"[A-Za-z]{3}", given.strip())):
        raise InputError(field, f"expected a currency's three letters, such as USD, but got {str(given)[:40]!r}.")
    return given.strip().upper()


def known_currency(given: Any, currencies: Sequence[str], field: str) -> str:
    """Return a code, if it is one of a market's ``currencies``."""
    if (code := currency_code(given, field)) not in currencies:
        raise InputError(
            field, f"the market has no rates for {code}, but only for {', '.join(currencies)}; add it to process.rates."
        )
    return code


def currencies_of_pair(name: Any) -> tuple[str, str] | None:
    """Return the base and the quote currency of a name such as ``USDJPY`` or ``usd/jpy``; None for any other name."""
    found = re.fullmatch(r"([A-Z]{3})[/\-_ ]?([A-Z]{3})", str(name).strip().upper())
    return (found[1], found[2]) if found else None


class CurrencyTree:
    """The quoted pairs of some ``currencies``, which must link each to every other in just one way.

    Attributes:
        pairs: The base and the quote currency of each, by its six letters. USDJPY is in yen for one dollar.
    """

    def __init__(self, currencies: Sequence[str], written: Sequence[Any]) -> None:
        self.currencies, self.pairs = list(currencies), dict[str, tuple[str, str]]()
        # Each currency's value, in the first of those that it is linked to so far, as powers of the pairs.
        self._powers: dict[str, dict[str, int]] = {code: {} for code in currencies}
        self._root = {code: code for code in currencies}
        for name in written:
            self._link(name)
        domestic = self.currencies[0]
        for code in (code for code in currencies if self._root[code] != self._root[domestic]):
            raise InputError(
                FIELD, f"no exchange rate links {code} to {domestic}; add {code}{domestic}: {{spot, volatility}}."
            )

    def _link(self, name: Any) -> None:
        field = f"{FIELD}.{name}"
        if not (found := currencies_of_pair(name)) or found[0] == found[1]:
            raise InputError(field, "expected two currencies, such as USDJPY for the yen that one dollar costs.")
        base, quote = (known_currency(code, self.currencies, field) for code in found)
        if self._root[base] == self._root[quote]:
            others = " and ".join(self.powers(base, quote))
            raise InputError(field, f"it follows from {others}, which it could only contradict; remove one of them.")
        self.pairs[base + quote] = base, quote
        to_new_root = _product({base + quote: 1}, self.powers(self._root[base], base), self._powers[quote])
        for code in [code for code in self.currencies if self._root[code] == self._root[base]]:
            self._powers[code], self._root[code] = _product(self._powers[code], to_new_root), self._root[quote]

    def powers(self, base: str, quote: str) -> dict[str, int]:
        """Return the price of one unit of ``base`` in ``quote``, as the power, 1 or -1, of each pair that is in it."""
        return _product(self._powers[base], {pair: -power for pair, power in self._powers[quote].items()})

    def powers_of_named(self, name: str, field: str) -> dict[str, int]:
        """Return the same for any pair's name, which may be a cross or an inverse of the quoted ones."""
        if not (found := currencies_of_pair(name)) or found[0] == found[1]:
            raise InputError(field, f"{name[:40]!r} is no exchange rate; {suggestion(name, self.pairs)}")
        return self.powers(*(known_currency(code, self.currencies, field) for code in found))


def _product(*factors: dict[str, int]) -> dict[str, int]:
    pairs = dict.fromkeys(pair for each in factors for pair in each)
    return {pair: power for pair in pairs if (power := sum(each.get(pair, 0) for each in factors))}
