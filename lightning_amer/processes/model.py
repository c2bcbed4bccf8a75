"""The general model of a market. For shares, :class:`~lightning_amer.Process` is the easy way in."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from lightning_amer.inputs import arrays, specs, values
from lightning_amer.inputs.attributes import Adjustable
from lightning_amer.inputs.declarations import Described, Unit, described
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items
from lightning_amer.market.asset_fixings import as_plain_closes, split_fixings
from lightning_amer.market.closes import Closes
from lightning_amer.market.correlation import Correlation
from lightning_amer.market.curves import Check, Curve, TermStructure, per_asset
from lightning_amer.market.dividends import Dividend
from lightning_amer.market.indices import RateIndex
from lightning_amer.market.observables import Observable, Request, Selection, Spots
from lightning_amer.market.par_curve import read_curve
from lightning_amer.market.quotes import Repriced, arbitrage_warnings
from lightning_amer.market.rate_market import RateMarket
from lightning_amer.processes.linear_driver import LinearDriver
from lightning_amer.processes.risks import Risks, argument_factor, rate_factor
from lightning_amer.runtime.constants import Constant

FOR_SEVERAL = "For several currencies, use CrossAsset."


class Model(Adjustable):
    """Turns independent standard normals into the next state, under the pricing measure.

    A state is a row of the spots, which a payoff sees, and then of the columns that ``extra_state`` names. A subclass
    implements :meth:`step`. Its spots need not be prices that can be traded, so a result has no delta and no hedge.
    Vega and rho move its arguments called ``volatility`` and ``rate``.

    Args:
        rate: Today's curve of continuously compounded interest rates.
        spot: Today's value of the one spot, or a list with that of each.

    Attributes:
        factors: How many Brownian motions drive it; by default, one for each spot.
        assets: How many spots it has.
        spot: Today's spots, ``(assets,)``.
    """

    extra_state: tuple[str, ...] = ()
    """Names of the state's columns after the spots."""

    positive_spots: bool = True
    """Set this to false if a spot can be below zero. The networks then see the spots themselves, and not their logs."""

    fixed_grid: bool = False
    """Set this if :meth:`step` can only go from one time of the contract's grid to the next.

    What needs a step between other times is then withheld: theta, and answers or rebalancing between grid times.
    """

    supplied_observables: ClassVar[type[Observable]] = Spots
    """The kind of observable that :meth:`observed_value` gives."""

    _is_proportional = False  # whether a step's relative move is the same from any spot
    _correlation_argument = "correlation"  # the constructor's name for that between the assets

    def __init__(self, rate: TermStructure, spot: float | Items = ()) -> None:
        read = values.number if self.positive_spots is False else values.positive
        spots = per_asset(spot, "process.spot", len(spot) if values.is_list(spot) else 1, read)  # type: ignore[arg-type]
        self.factors, self.assets, self.spot = len(spots) or 1, len(spots), torch.tensor(spots, dtype=torch.float64)
        self._asset_names: list[str] | None = None
        self._asset_correlation = Correlation(0, 1)
        self._closes: Closes | None = None
        self._dividends: list[tuple[Any, Dividend]] = []
        self._valuation_date: datetime.date | None = None
        self._cache: dict[Any, Any] = {}
        self._curves: list[Curve] = []
        self._rate = self._curve(rate, "process.rate")
        self._rate_market = RateMarket(self._rate)

    def initial_state(self) -> Tensor:
        """Return today's state, ``(state,)``."""
        return self.spot

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the state ``(paths, state)`` at ``end``, given standard normals ``(paths, noise)``."""
        raise NotImplementedError(f"{type(self).__name__} must define step(state, start, end, noise).")

    def noise_size(self, start: float, end: float) -> int:
        """Return how many normals a step takes. The martingale sees the first ``factors`` of them."""
        return self.factors

    def prepare_for_grid(self, times: Sequence[float]) -> None:
        """Get ready to step from each of the ``times`` to the next. The first is today, and the last is maturity.

        It is called once, on a copy of the model, before any step. A model with a ``fixed_grid`` may set its
        ``extra_state`` here.
        """

    def factor_features(self, factors: Tensor, time: float) -> Tensor:
        """Return what the networks see ``(paths, features)`` of the columns after the spots, ``(paths, columns)``.

        By default they see every column. A poor summary widens the interval, and cannot make it wrong.
        """
        return factors

    def discount(self, time: float) -> float:
        """Return today's value of one unit of cash at ``time``."""
        return math.exp(-self._rate.integral(0, time))

    def linear_drivers(self, start: float, end: float) -> Sequence[LinearDriver]:
        """Return the linear drivers of a period, whose largest is the driver of the price's reflected BSDE.

        By default there is none, and a price is the mean of the discounted payments.
        """
        return ()

    def correlate(self, noise: Tensor) -> Tensor:
        """Turn normals ``(..., factors)`` into one for each asset, with the assets' correlation."""
        return self._asset_correlation.correlate(noise)

    def basis(self, start: float, end: float) -> float:
        """Return what one unit grows to over a period at the floating rate, over what it does on the discount curve."""
        return self._rate_market.usual_rates.basis(start, end)

    def prepare_to_supply(self, request: Request) -> None:
        """Get ready to give what a contract asks for."""

    def observed_value(self, observable: Observable, state: Tensor, time: float) -> Tensor:
        """Return the value ``(paths, size)`` of an observable at ``time``, in ``state (paths, state)``."""
        return state[:, : self.assets]

    def declare_risks(self) -> Risks:
        """Return the risk factors, and what can be traded."""
        vega, rho = argument_factor(self, "volatility", Unit.VOLATILITY), rate_factor(self, self._valuation_date)
        return Risks(factors={"vega": vega, "rho": rho})

    # The rest is for this package alone. Its underscores keep it from clashing with a user's attributes.

    def _curve(self, given: Any, field: str, check: Check = values.as_rate, takes_implied: bool = False) -> Curve:
        """Read a term structure, and keep it so that its calendar dates can be measured later."""
        self._curves.append(read_curve(given, field, check, takes_implied))
        return self._curves[-1]

    def _read_fixings(self, given: Any) -> None:
        """Take the argument ``fixings`` of a model of assets, once those have their names."""
        self._closes, of_indices = split_fixings(self._plain_closes(given), self._asset_names, self.assets)
        self._rate_market = RateMarket(self._rate, fixings=of_indices)

    def _plain_closes(self, given: Any) -> Any:
        """Return that argument with the numbers in place of any file, and remember it so."""
        plain, accounts = as_plain_closes(given)
        for account in accounts:
            specs.keep_account(self, account)
        if given is not None:
            specs.substitute(self, given, plain)
        return plain

    def _once(self, key: Hashable, like: Tensor, make: Callable[[], tuple[Any, ...]]) -> list[Tensor]:
        """Return the numbers that ``make`` gives, in the type and place of ``like``. It is called once for a key."""
        if key not in self._cache:
            self._cache[key] = [Constant(numbers) for numbers in make()]
        return [constant.like(like) for constant in self._cache[key]]

    def _anchor(self, today: datetime.date | None) -> None:
        """Measure calendar dates from ``today``."""
        self._cache, self._valuation_date = {}, today
        self._rate_market.anchor(today)
        for curve in self._curves:
            if curve not in self._rate_market.curves:
                curve.anchor(today)

    def _forget_steps(self) -> None:
        self._cache.clear()

    def _seen_by(self, selection: Selection) -> Self:
        """Return the part of this model that a contract names. With one currency, that can only be the whole."""
        named = {curve.index.currency: curve.index.name for curve in self._rate_market.curves if curve.index}
        own = selection.currency and selection.currency.upper()
        for code, index in named.items() if own and own not in named else ():
            raise InputError("payoff.currency", f"it is {own}, but {index} is a rate of {code}. {FOR_SEVERAL}")
        for code in set(selection.paid_in) - {own, *named}:
            raise InputError(
                "payoff",
                f"it pays in {code}. If that is the model's one currency, say so in payoff.currency. {FOR_SEVERAL}",
            )
        wanted, names = selection.underlying, self._asset_names
        if wanted and (
            len(wanted) != self.assets or (names and arrays.places_of(names, list(wanted)) != [*range(len(names))])
        ):
            raise InputError(
                "payoff.underlying",
                f"under {type(self).__name__} a contract is on all the assets, in their order; remove this key. Only "
                "CrossAsset lets it choose.",
            )
        return self

    def _in_currency(self, currency: str | None) -> Model:
        """Return the model of the rates of a ``currency``, which by default is the contract's own."""
        return self

    def _named_parts(self) -> dict[str, NamedPart]:
        """Return the models that it is made of, if it is made of any."""
        return {}

    def _with_parts(self, changed: Mapping[str, Model]) -> Self:
        """Return it with others in place of some of those."""
        return self

    def _for_any_trade(self) -> Self:
        """Return this model as one that no trade changes, so that a netting set can share it. Most are so already."""
        return self

    def _probing_step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Step on chosen normals, to measure the volatilities or a hedge.

        A saved model's answers rest on what this gives, so it must stay as it is when :meth:`step` gets a new scheme.
        """
        return self.step(state, start, end, noise)

    def _has_known_growth(self) -> bool:
        """Tell whether ``log_growth``, in a model that has it, is the whole drift of the spots."""
        return True

    def _repriced(self) -> dict[str, list[Repriced]]:
        """Return the implied volatilities that were fitted, by the field that gave them."""
        return {curve.field: curve.repriced for curve in self._curves if curve.repriced}

    def _truly_repriced(self) -> dict[str, list[Repriced]]:
        """Return the same with any numerical error of the fit included."""
        return self._repriced()

    def _par_quotes(self) -> list[dict[str, Any]]:
        return self._rate_market.par_quotes()

    def _all_warnings(self) -> list[str]:
        """Return all that looks wrong with the arguments."""
        warnings = [
            f"{curve.field} is read as a yearly rate of {curve.values[0]:.0%}, but looks like discount factors. "
            "If it is, write it as {times, discount_factors}."
            for curve in self._curves
            if curve.resembles_discount_factors
        ]
        warnings += [warning for curve in self._curves for warning in curve.warnings]
        warnings += [*self._rate_market.warnings(), *self._input_warnings(), *arbitrage_warnings(self._repriced())]
        return [*warnings, *(self._closes.warnings if self._closes else [])]

    def _input_warnings(self) -> list[str]:
        """Return those of the warnings that are particular to this model."""
        return []

    def _change_times(self) -> list[float]:
        """Return the times at which a term structure moves to its next value."""
        return [knot for curve in self._curves for knot in curve.knots]

    def _step_ends(self) -> list[float]:
        """Return the times that :meth:`step` cannot cross."""
        return []


class NamedPart(NamedTuple):
    """One of the models that a market is made of."""

    model: Model
    field: str  # where it stands in a config
    keys: tuple[str, ...]  # those of its arguments that are given there


def parts_of(model: Model) -> dict[str, NamedPart]:
    """Return each currency, share and exchange rate of a market of several, by name. Any other model has none."""
    return model._named_parts()


def with_parts(model: Model, change: Callable[[str, Model], Model]) -> Model:
    """Return a market with what ``change`` makes of each part, given its name. It is the same if they all are."""
    parts = {name: part.model for name, part in parts_of(model).items()}
    changed = {name: new for name, part in parts.items() if (new := change(name, part)) is not part}
    return model._with_parts(changed) if changed else model


def with_part(model: Model, name: str, part: Model) -> Model:
    """Return a market with another model for one of its parts."""
    return model._with_parts({name: part})


def with_parts_described(whole: Described, model: Model) -> Described:
    """Return a model's description, with its parts in place of the arguments that hold them."""
    parts, own = dict[str, Described](), dict(whole.values)
    for name, part in parts_of(model).items():
        found = described(part.model)
        parts[name] = found._replace(values={key: found.values[key] for key in part.keys})
        *_, argument, key = part.field.split(".", 2)
        parts[name].values.update({"currency": whole.values[argument][key].get("currency")})
        own[argument] = None
    if parts:
        own["correlation"] = {f"{first}/{second}": number for first, second, number in own.get("correlation") or ()}
    return whole._replace(values=own, parts=parts)


def seen_by(model: Model, selection: Selection) -> Model:
    """Return the part of a market that a contract names."""
    return model._seen_by(selection) if hasattr(model, "_curves") else model  # binding says what is wrong


def in_currency(model: Model, currency: str | None) -> Model:
    """Return the model of a currency's rates. A model that has only one currency serves for any."""
    return model._in_currency(currency)


def names_of_assets(model: Model) -> list[str] | None:
    """Return the assets' names, if they were given any."""
    return model._asset_names


def closes_of(model: Model) -> Closes | None:
    """Return the past closes of the assets, if any were given."""
    return model._closes


def rate_market(model: Model, index: RateIndex | None = None) -> RateMarket:
    """Return a model's curves of interest rates and its fixings, in the contract's currency or in an index's."""
    return model._in_currency(index and index.currency)._rate_market


def basis_of(model: Model, index: RateIndex | None) -> Callable[[float, float], float]:
    """Return what :meth:`Model.basis` is for an ``index``."""
    return rate_market(model, index).rates_of(index).basis if index else model.basis


def for_any_trade(model: Model) -> Model:
    """Return a model that is fitted to the market alone. It is the same object if no trade could change it."""
    return model._for_any_trade()


def moves_in_proportion(model: Model) -> bool:
    """Tell whether a model is known to move a spot by the same share, whatever its level."""
    return model._is_proportional and specs.still_describes(model, "_is_proportional", ("step",))
