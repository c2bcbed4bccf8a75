"""A market of several currencies as it was written: a model for each currency, each exchange rate and each share."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.market.currencies import CurrencyTree, currencies_of_pair, currency_code, known_currency
from lightning_amer.market.indices import find_index
from lightning_amer.market.named_correlations import NamedCorrelations, name_key
from lightning_amer.processes.equity.black_scholes import BlackScholes
from lightning_amer.processes.model import Model
from lightning_amer.processes.rates.hull_white import HullWhite
from lightning_amer.runtime.constants import OnHost

RATE_KEYS = tuple(specs.signature(HullWhite).parameters)
PAIR_KEYS = ("spot", "volatility")
SHARE_KEYS = (*PAIR_KEYS, "dividend_yield")
MOST_FACTORS = 200  # since each step's covariance is worked out for all pairs of them


class Parts(OnHost):
    """Reads the arguments of ``CrossAsset``.

    A share or an exchange rate is held as a ``BlackScholes`` of one asset, for the sake of its quotes and its risks.

    Attributes:
        rates: By currency. The first is domestic.
        prices: The shares, and then the exchange rates, by name.
        quoted_in: The currency of each of those.
        factors: The names of each currency's factors.
        fields: Where each of the ``rates`` and the ``prices`` stands in a config.
    """

    def __init__(self, rates: Any, fx: Any, shares: Any, correlation: Any) -> None:
        self.rates: dict[str, HullWhite] = {}
        self.prices: dict[str, BlackScholes] = {}
        self.quoted_in: dict[str, str] = {}
        self.fields: dict[str, str] = {}
        self._written: dict[str, tuple[str, str, dict[str, Any]]] = {}  # the argument, the key and the mapping
        for key, given in _by_name(rates, "rates", "{EUR: {rate, mean_reversion, volatility}}").items():
            self._read_rates(key, given)
        if not self.rates:
            raise InputError("process.rates", "it needs a currency, as in {EUR: {rate, mean_reversion, volatility}}.")
        self.domestic, fx = next(iter(self.rates)), _by_name(fx, "fx", "{USDJPY: {spot, volatility}}")
        self.tree = CurrencyTree(list(self.rates), list(fx))
        for key, given in _by_name(shares, "shares", "{NAME: {spot, volatility}}").items():
            self._read_share(key, given)
        self.shares = list(self.prices)
        for (name, (_, quote)), (key, given) in zip(self.tree.pairs.items(), fx.items(), strict=True):
            self._read_price(name, "fx", key, given, PAIR_KEYS)
            self.quoted_in[name] = quote
        self.factors = {
            code: [code] if model.factors == 1 else [f"{code} {k + 1}" for k in range(model.factors)]
            for code, model in self.rates.items()
        }
        names = [*(name for each in self.factors.values() for name in each), *self.prices]
        if len(names) > MOST_FACTORS:
            raise InputError("process", f"it has {len(names):,} factors, and the limit is {MOST_FACTORS}; split it.")
        self.correlations = NamedCorrelations(correlation, names, self._within_currencies())

    def _within_currencies(self) -> dict[tuple[str, str], float]:
        return {
            (first, second): self.rates[code]._factors.correlation[i, j].item()
            for code, names in self.factors.items()
            for j, second in enumerate(names)
            for i, first in enumerate(names[:j])
        }

    def _enter(self, name: str, argument: str, key: str, given: Any, keys: tuple[str, ...], needed: int) -> None:
        """Note where a part stands, and check its ``keys``, of which the first few are ``needed``."""
        field = f"process.{argument}.{key}"
        if other := next((each for each in self.fields if name_key(each) == name_key(name)), None):
            raise InputError(field, f"it has the name of {self.fields[other]}, but for case or spacing; rename one.")
        values.mapping(dict.fromkeys(keys[needed:]) | given if isinstance(given, dict) else given, field, keys)
        self.fields[name], self._written[name] = field, (argument, key, given)

    def _read_rates(self, key: str, given: Any) -> None:
        code = currency_code(key, f"process.rates.{key}")
        self._enter(code, "rates", key, given, RATE_KEYS, needed=3)
        with self.naming(code):
            self.rates[code] = model = HullWhite(**given)
            for curve in (each for each in model._rate_market.curves if each.index and each.index.currency != code):
                assert curve.index
                raise InputError(curve.field, f"{curve.index.name} is a rate of {curve.index.currency}; move it there.")

    def _read_share(self, key: str, given: Any) -> None:
        name, field = key.strip(), f"process.shares.{key}"
        if not (0 < len(name) <= limits.NAME and name.isprintable()) or find_index(name):
            raise InputError(field, f"expected 1 to {limits.NAME} printable characters that name no index of rates.")
        if (pair := currencies_of_pair(name)) and set(pair) <= set(self.rates):
            raise InputError(field, "it has the name of an exchange rate; move it to process.fx, or rename it.")
        self._read_price(name, "shares", key, given, (*SHARE_KEYS, "currency"))
        currency = self.domestic if given.get("currency") is None else given["currency"]
        self.quoted_in[name] = known_currency(currency, list(self.rates), f"{field}.currency")

    def _read_price(self, name: str, argument: str, key: str, given: Any, keys: tuple[str, ...]) -> None:
        self._enter(name, argument, key, given, keys, needed=2)
        numbers = {each: given[each] for each in SHARE_KEYS if given.get(each) is not None or each in PAIR_KEYS}
        with self.naming(name):
            for each in (each for each, item in numbers.items() if isinstance(item, list | tuple)):
                raise InputError(f"process.{each}", "expected one number, or for a curve {times, values}; not a list.")
            self.prices[name] = BlackScholes(rate=0.0, **numbers)

    @property
    def models(self) -> dict[str, Model]:
        """The rates and the prices together."""
        return {**self.rates, **self.prices}

    def arguments(self, changed: Mapping[str, Model]) -> dict[str, dict[str, Any]]:
        """Return ``rates``, ``fx`` and ``shares`` with numbers in place of files, and with some parts ``changed``."""
        found: dict[str, dict[str, Any]] = {"rates": {}, "fx": {}, "shares": {}}
        for name, model in (self.models | dict(changed)).items():
            (argument, key, given), own = self._written[name], specs.arguments(model)
            stated = (each for each in self.keys_of(name) if each in given or own[each])
            found[argument][key] = given | {each: own[each] for each in stated}
        return found

    def keys_of(self, name: str) -> tuple[str, ...]:
        """Return those arguments of a part's model that a user gives."""
        return RATE_KEYS if name in self.rates else SHARE_KEYS if name in self.shares else PAIR_KEYS

    def as_of_part(self, name: str, text: str) -> str:
        """Return a part's message with its keys named as they stand in the whole market."""
        keys = "|".join({*RATE_KEYS, *SHARE_KEYS})
        return re.sub(rf"\bprocess(?=\.({keys})\b)|^process$", lambda _: self.fields[name], text)

    @contextlib.contextmanager
    def naming(self, name: str) -> Iterator[None]:
        """Do that for any error that a part raises."""
        try:
            yield
        except InputError as error:
            raise type(error)(self.as_of_part(name, error.field), self.as_of_part(name, error.problem)) from None


def _by_name(given: Any, argument: str, example: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, dict) or not all(isinstance(each, dict) for each in given.values()):
        raise InputError(f"process.{argument}", f"expected a mapping for each name, as in {example}.")
    return {str(key): item for key, item in given.items()}
