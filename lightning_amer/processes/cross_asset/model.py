"""Hull-White rates in several currencies, with lognormal exchange rates and shares."""

from __future__ import annotations

import copy
import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from lightning_amer.inputs import specs
from lightning_amer.inputs.attributes import as_working_copy
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items
from lightning_amer.market.currencies import known_currency
from lightning_amer.market.market_files import reads_files
from lightning_amer.market.named_correlations import as_triples
from lightning_amer.market.observables import Bonds, Observable, OnRates, Request, Selection, Spots
from lightning_amer.market.quotes import Repriced
from lightning_amer.processes.cross_asset.history import History
from lightning_amer.processes.cross_asset.implied_fit import SpotVolatility, spot_volatility
from lightning_amer.processes.cross_asset.parts import Parts
from lightning_amer.processes.cross_asset.risks import MarketRisks, with_currency
from lightning_amer.processes.cross_asset.scope import Scope, powers_of
from lightning_amer.processes.cross_asset.steps import StepLaw, Steps, normals_per_column
from lightning_amer.processes.interfaces import Placement, Score, SeveralCurrencies
from lightning_amer.processes.model import Model, NamedPart
from lightning_amer.processes.process import Process
from lightning_amer.processes.risks import Risks
from lightning_amer.runtime.constants import Constant


@Process.register  # to users, every model is a Process
@declares(
    "Hull-White rates in each currency, with lognormal exchange rates and shares",
    **dict.fromkeys(("rates", "fx", "shares", "correlation"), Argument(Unit.NAMED)),
    fixings=Argument(Unit.HISTORY),
)
class CrossAsset(Model, SeveralCurrencies, Score):
    """Several currencies, their exchange rates and any shares, sampled exactly. See docs/guides/currencies.md.

    A contract is valued in its own ``currency``, on only the factors that it depends on. The result is converted to the
    domestic currency at today's exchange rate.

    Args:
        rates: The arguments of :class:`HullWhite` for each currency. The first is domestic, and prices are in it.
        fx: Each exchange rate, as ``{USDJPY: {spot, volatility}}``, in yen for one dollar. They must link all the
            currencies. A volatility is that of the spot, as a number or ``{times, values}``, or ``{times, implied}``.
        shares: Each as ``{NAME: {spot, volatility, dividend_yield, currency}}``, which is domestic by default.
        correlation: ``[name, name, number]`` for each pair that is not zero, or a matrix with names. A currency's name
            stands for its rate, and with two factors they are ``EUR 1`` and ``EUR 2``.
        fixings: Past closes of the shares and the exchange rates, as ``{name: {date: price}}`` or a file.
    """

    supplied_observables = Observable
    _is_proportional = True
    _follows_the_trade = True  # in the fit of its own currency, if it depends on nothing else
    _skipped = 0.0  # how much of the first instant is left out, in years; theta moves this

    @reads_files
    def __init__(
        self,
        rates: dict,
        fx: dict | None = None,
        shares: dict | None = None,
        correlation: Items | str | dict = (),
        fixings: dict | str | None = None,
    ) -> None:
        super().__init__(0.0)
        pairs = as_triples(correlation)
        self._parts = parts = Parts(rates, fx, shares, pairs)
        self._history = History(parts, self._plain_closes(fixings))
        for given, plain in zip((rates, fx, shares, correlation), (*parts.arguments({}).values(), pairs), strict=True):
            if given is not None and given is not plain:
                specs.substitute(self, given, plain)
        for account in (account for model in parts.models.values() for account in specs.accounts(model)):
            specs.keep_account(self, account)
        self._selection = Selection(others=tuple(parts.tree.pairs))

    # What a contract sees of it

    @property
    def _selection(self) -> Selection:
        return self._selected

    @_selection.setter
    def _selection(self, selection: Selection) -> None:
        self._selected = selection
        self._lay_out(Scope.of(self._parts, selection))

    def _lay_out(self, scope: Scope) -> None:
        parts, own = self._parts, self._parts.rates[scope.currencies[0]]
        columns = [f"factor_{name.replace(' ', '_')}" for code in scope.currencies for name in parts.factors[code]]
        spot = torch.tensor([parts.prices[name].spot.item() for name in scope.spots], dtype=torch.float64)
        vars(self).update(assets=len(spot), spot=spot, extra_state=tuple(columns), factors=len(spot) + len(columns))
        self._scope, self._asset_names, self._cache = scope, list(scope.spots) or None, {}
        self._rate, self._rate_market, self._closes = own._rate, own._rate_market, self._history.closes(scope.spots)

    def _seen_by(self, selection: Selection) -> Self:
        model = copy.copy(self)
        specs.set_attribute(model, "_selection", selection, is_saved=False)
        return model

    def _anchor(self, today: datetime.date | None) -> None:
        self._cache, self._valuation_date, self._anchored = {}, today, set[str]()
        for name in (*self._scope.currencies, *self._scope.spots):
            self._part(name)

    def _part(self, name: str) -> Model:
        """Return one of the parts, with its dates measured from today. That may take a bootstrap, so it waits."""
        model = self._parts.models[name]
        if name not in self._anchored:
            with self._parts.naming(name):
                model._skipped = self._skipped
                as_working_copy(model)._anchor(self._valuation_date)
            self._anchored.add(name)
        return model

    def _in_currency(self, currency: str | None) -> Model:
        return self._part(known_currency(currency or self.currency, list(self._parts.rates), "payoff"))

    def prepare_to_supply(self, request: Request) -> None:
        parts, scope = self._parts, self._scope
        if Spots() not in request.observables:
            scope = Scope.of(parts, self._selection._replace(underlying=()))
        elif not scope.spots:
            raise InputError(
                "payoff.underlying",
                "the contract pays on a spot, and the market has no shares; add one to process.shares, or name an "
                f"exchange rate, as in underlying: {next(iter(parts.tree.pairs), 'EURUSD')}.",
            )
        asked = [self._currency_of(each) for each in request.observables if isinstance(each, OnRates)]
        self._lay_out(scope := scope.with_currencies(parts, asked))
        self._request = request
        for code in scope.felt_currencies(parts):
            self._prepare_rates(code)
        self._volatilities = {name: self._spot_volatility(name) for name in scope.felt_prices(parts)}
        curves = {name: each.curve for name, each in self._volatilities.items()}
        self._steps = Steps(parts, scope, curves, self._skipped)

    def _currency_of(self, observable: OnRates) -> str:
        return known_currency(observable.named_currency or self.currency, list(self._parts.rates), "payoff")

    def _prepare_rates(self, code: str) -> Model:
        """Get a currency ready. It is fitted to the trade only if that is on nothing else, and so as it is alone."""
        model, request = self._part(code), self._request
        own = tuple(
            each for each in request.observables if isinstance(each, OnRates) and self._currency_of(each) == code
        )
        is_alone = (self._scope.spots, self._scope.currencies) == ((), (code,))
        model._follows_the_trade = self._follows_the_trade and is_alone
        with self._parts.naming(code):
            swap = request.underlying if code == self.currency else None
            model.prepare_to_supply(request._replace(observables=own, underlying=swap))
        return model

    def _spot_volatility(self, name: str) -> SpotVolatility:
        self._part(name)
        return spot_volatility(self._parts, name)

    def _for_any_trade(self) -> Self:
        if not any(each._grid for each in self._parts.rates.values()):
            return self
        model = copy.copy(self)
        specs.set_attribute(model, "_follows_the_trade", False, is_saved=False)
        return model

    # Its currencies

    @property
    def currency(self) -> str:
        return self._scope.currencies[0]

    @property
    def domestic_currency(self) -> str:
        return self._parts.domestic

    @property
    def underlying(self) -> int:
        return self._scope.underlying

    def quoted_in(self, name: str) -> str:
        return self._parts.quoted_in[name]

    def todays_rate(self, currency: str | None = None) -> float:
        powers = self._parts.tree.powers((currency or self.currency).upper(), self._parts.domestic)
        return math.prod(self._parts.prices[pair].spot.item() ** power for pair, power in powers.items())

    def powers_of(self, name: str) -> dict[int, int]:
        return {self._scope.spots.index(each): k for each, k in powers_of(self._parts, name, "payoff").items()}

    def foreign_bond(self, state: Tensor, time: float, paid: float, currency: str) -> Tensor:
        price = self.observed_value(Bonds((max(paid, time),), currency=currency), state, time)[:, 0]
        for pair, power in self._parts.tree.powers(currency, self.currency).items():
            carry = 0.0 if time else self._steps.skipped_carry(pair)
            price = price * (state[:, self._scope.spots.index(pair)] * math.exp(-carry)) ** power
        return price

    def measures(self, state: Tensor, start: float, end: float) -> tuple[Tensor, Tensor]:
        def numbers() -> tuple[np.ndarray, np.ndarray]:
            law, scope = self._law(start, end), self._scope
            over_curves = law.log_bonds.copy()
            over_curves[0] += [self._parts.rates[code]._rate.integral(start, end) for code in scope.currencies]
            links = (self._parts.tree.powers(code, self.currency) for code in scope.currencies)
            return over_curves, np.array(
                [[each.get(name, 0) for name in self._steps.names] for each in links]
            ) @ law.root

        log_bonds, means = self._once(("measures", start, end), state, numbers)
        return torch.addmm(log_bonds[0], state[:, self.assets :], log_bonds[1:]).exp_(), means

    def unforeseen_interest(self, start: float, end: float) -> Tensor:
        of_factors, rates = self._law(start, end).root[self.assets :], self._parts.rates
        places = self._steps.places.items()
        rows = [rates[code]._factors.share_earned(end - start) @ of_factors[place] for code, place in places]
        return torch.from_numpy(np.array(rows))

    def place_in(self, whole: SeveralCurrencies) -> Placement:
        assert isinstance(whole, CrossAsset)
        return Placement(
            [*map(whole._steps.names.index, self._steps.names)],
            Constant(self._steps.rotation_from(whole._steps)),
            whole._scope.currencies.index(self.currency),
        )

    def selection_for(self, others: Sequence[SeveralCurrencies]) -> Selection:
        scopes = [each._scope for each in others if isinstance(each, CrossAsset)]
        spots = sorted({name for each in scopes for name in each.spots})
        currencies = sorted({code for each in scopes for code in each.currencies})
        return Selection(underlying=(), others=tuple(spots), paid_in=tuple(currencies))

    # How it moves

    def initial_state(self) -> Tensor:
        """Return today's spots, and then the factors of the rates, which are zero."""
        return torch.nn.functional.pad(self.spot, (0, len(self.extra_state)))

    def _law(self, start: float, end: float) -> StepLaw:
        if (key := ("law", start, end)) not in self._cache:
            self._cache[key] = self._steps.law(start, end)
        return self._cache[key]

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the state ``(paths, columns)`` at ``end``, given standard normals ``(paths, factors)``."""
        level, slopes, root = self._once(("step", start, end), state, lambda: self._law(start, end)[:3])
        moved = torch.addmm(level, state[:, self.assets :], slopes).addmm_(noise, root.T)
        return self._with_returns(state, moved[:, : self.assets], moved[:, self.assets :])

    def _with_returns(self, state: Tensor, log_returns: Tensor, factors: Tensor) -> Tensor:
        return torch.cat([state[:, : self.assets] * log_returns.exp(), factors], 1) if self.assets else factors

    def under_measure_of(self, last: float, state: Tensor, start: float, end: float) -> Tensor:
        key = "measure", start, end, last
        (drift,) = self._once(key, state, lambda: (self._steps.drift_to_measure_of(last, start, end),))
        return self._with_returns(state, drift[: self.assets], state[:, self.assets :] + drift[self.assets :])

    def _factors_of(self, state: Tensor, currency: str) -> Tensor:
        return state[:, self.assets :][:, self._steps.places[currency]]

    def step_discount(self, state: Tensor, start: float, end: float) -> Tensor:
        return self._parts.rates[self.currency].step_discount(self._factors_of(state, self.currency), start, end)

    def observed_value(self, observable: Observable, state: Tensor, time: float) -> Tensor:
        if not isinstance(observable, OnRates):
            return state[:, : self.assets]
        code = (observable.named_currency or self.currency).upper()
        return self._parts.rates[code].observed_value(observable, self._factors_of(state, code), time)

    def normals_per_log_spot(self, start: float, end: float) -> Tensor | None:
        moves = normals_per_column(self._law(start, end).root, self.assets)
        return None if moves is None else torch.from_numpy(moves)

    def noise_per_log_spot(self, end: float, noise: Tensor) -> Tensor | None:
        moves = self.normals_per_log_spot(0.0, end)
        return None if moves is None else self._once(("score", end), noise, lambda: (moves[None],))[0]

    def _forget_steps(self) -> None:
        super()._forget_steps()
        for model in self._parts.rates.values():
            model._forget_steps()

    # Its risks, and what it says of its input

    def declare_risks(self) -> Risks:
        felt = self._scope.felt_currencies(self._parts)
        for code in self._parts.rates.keys() - felt:  # for the labels of their points
            self._prepare_rates(code)
        for name in self._parts.prices:
            self._part(name)
        reads_rates = any(isinstance(each, OnRates) for each in self._request.observables)
        moves = MarketRisks(self, self._parts, self._scope, self._request.horizon, reads_rates)
        return moves.declared(
            self._with_instant_skipped, {name: each.curve for name, each in self._volatilities.items()}
        )

    def _with_instant_skipped(self, shift: float) -> Self:
        model = copy.copy(self)
        model._skipped = shift
        return model

    def _named_parts(self) -> dict[str, NamedPart]:
        return {
            name: NamedPart(model, self._parts.fields[name], self._parts.keys_of(name))
            for name, model in self._parts.models.items()
        }

    def _with_parts(self, changed: Mapping[str, Model]) -> Self:
        return specs.varied(self, **self._parts.arguments(changed))

    def _felt_parts(self) -> list[str]:
        return [*self._scope.felt_currencies(self._parts), *self._scope.felt_prices(self._parts)]

    def _all_warnings(self) -> list[str]:
        own = {name: self._parts.models[name]._all_warnings() for name in self._felt_parts()}
        for name, each in self._volatilities.items():
            own[name] += each.warnings
        named = (self._parts.as_of_part(name, text) for name, texts in own.items() for text in texts)
        return [*named, *self._history.warnings, *self._about_quantos()]

    def _about_quantos(self) -> list[str]:
        """A foreign price that is paid one for one in domestic money may well be meant, but should be said."""
        foreign = [name for name in self._scope.spots[: self.underlying] if self.quoted_in(name) != self.currency]
        return [
            f"{name} is quoted in {self.quoted_in(name)}, and the contract names no currency, so it pays one for one "
            f"in {self.currency}, as a quanto does. Set payoff.currency to {self.currency} if that is meant, or else "
            f"to {self.quoted_in(name)}."
            for name in foreign[:1]
            if self._selection.currency is None
        ]

    def _truly_repriced(self) -> dict[str, list[Repriced]]:
        parts = self._parts
        of_rates = {code: parts.rates[code]._repriced() for code in self._scope.felt_currencies(parts)}
        found = {parts.as_of_part(code, field): each for code, own in of_rates.items() for field, each in own.items()}
        fits = ((name, each) for name, each in self._volatilities.items() if each.repriced)
        return found | {parts.as_of_part(name, each.curve.field): each.repriced for name, each in fits}

    def _par_quotes(self) -> list[dict[str, Any]]:
        quotes = ((code, each) for code in self._scope.currencies for each in self._parts.rates[code]._par_quotes())
        return [each | {"curve": with_currency(code, each["curve"])} for code, each in quotes]

    def _change_times(self) -> list[float]:
        return [time for name in self._felt_parts() for time in self._parts.models[name]._change_times()]
