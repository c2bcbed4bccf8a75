"""Moves of a market, as a scenario's file gives them: a new value, a shift or a factor, for one of its arguments."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from typing import Any, NamedTuple

from lightning_amer.inputs import arrays, specs, values
from lightning_amer.inputs.declarations import ASSETS, Argument, Unit, declared
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.written import is_percentage
from lightning_amer.market.curves import Curve
from lightning_amer.market.headings import PAR_QUOTES
from lightning_amer.market.indices import is_by_index
from lightning_amer.market.market_files import for_date
from lightning_amer.market.named_correlations import name_key
from lightning_amer.market.quotes import is_missing
from lightning_amer.market.rate_market import RateMarket
from lightning_amer.processes.bound_model import BoundModel
from lightning_amer.processes.model import Model, NamedPart, names_of_assets, parts_of, rate_market, with_parts
from lightning_amer.processes.risks import rate_factor

GREEKS = {"rate": "rho", "volatility": "vega"}  # a shift of one of these moves what that Greek does, in any model
LEVELS = ("values", "zero_rates", *PAR_QUOTES, "implied", "normal")
CURVES = ("rate", "projection")  # the arguments that a move by curve or by tenor can be of


class Move(NamedTuple):
    """One change of a market. ``how`` is ``set``, ``shift`` or ``scale``, and ``field`` says where it was written.

    A shift of interest rates may be confined to one ``curve``. With ``tenors``, its value is a shift for each.
    In a market of several currencies, a move is of one ``asset``, of the rates of one ``currency``, or of every part
    that :meth:`_reaches_part` allows.
    """

    how: str
    argument: str
    value: Any
    asset: str | None
    field: str
    curve: str | None = None
    tenors: tuple[Any, ...] = ()
    currency: str | None = None

    def applies_to(self, process: Model) -> bool:
        """Tell whether the process has what this moves."""
        if parts := parts_of(process):
            is_of_whole = self.argument in specs.arguments(process) and not self.currency
            return is_of_whole or any(self._reaches_part(*each) for each in parts.items())
        if self.currency:
            indices = (curve.index for curve in rate_market(process).curves if curve.index)
            return any(each.currency == self.currency for each in indices) and self._for_a_part.applies_to(process)
        if self._is_by_curve:
            return any(map(self._reaches, rate_market(process).curves)) and "rate" in specs.arguments(process)
        has_asset = self.asset is None or self.asset in (names_of_assets(process) or [])
        return has_asset and (self._name_in(process) is not None or self._is_a_greeks)

    @property
    def _for_a_part(self) -> Move:
        return self._replace(asset=None, currency=None)

    def _reaches_part(self, name: str, part: NamedPart) -> bool:
        """Unless a move names its part, a spot is a share's, and a volatility is a share's or an exchange rate's."""
        if named := self.asset or self.currency:
            is_meant = name_key(named) == name_key(name)
        elif self.argument == "spot":
            is_meant = "dividend_yield" in part.keys
        else:
            is_meant = self.argument not in ("volatility", "correlation", "fixings") or "spot" in part.keys
        return is_meant and self.argument in part.keys and self._for_a_part.applies_to(part.model)

    def _with_parts_moved(self, process: Model, today: datetime.date | None) -> Model:
        parts = parts_of(process)
        if reached := [name for name, part in parts.items() if self._reaches_part(name, part)]:
            return with_parts(
                process, lambda name, part: self._for_a_part.applied(part, today) if name in reached else part
            )
        if self.how == "set" and not self.asset:
            return specs.varied(process, **{self.argument: self.value})
        pair = [*map(name_key, (self.asset or "").split("/"))]
        if self.argument != "correlation" or len(pair) != 2:
            self._refused("name what moves under asset: a share, a pair such as USDJPY, or for a correlation A/USDJPY")
        given = specs.plain(specs.arguments(process)["correlation"] or [])
        others = [each for each in given if {*map(name_key, each[:2])} != set(pair)]
        level = next((each[2] for each in given if each not in others), 0.0)
        moved = [*(self.asset or "").split("/"), self._changed(level, "correlation", Argument(Unit.NUMBER))]
        return specs.varied(process, correlation=[*others, moved])

    @property
    def _is_by_curve(self) -> bool:
        return bool(self.curve or self.tenors) or (self.how, self.argument, self.asset) == ("shift", "projection", None)

    def _reaches(self, curve: Curve) -> bool:
        """A curve answers to its index, and to the argument that holds it."""
        argument = curve.field.split(".")[1]
        is_named = self.curve in (None, argument, curve.index and curve.index.name)
        return is_named and self.argument in ("rate", argument)

    def _with_curves_moved(self, process: Model, today: datetime.date | None) -> Model:
        shifts = [values.as_spread(each, self.field) for each in (self.value if self.tenors else [self.value])]

        def moved(curve: Curve) -> Any:
            if not self._reaches(curve):
                return curve.moved(0.0)
            return curve.reshaped(self.tenors, shifts) if self.tenors[1:] else curve.moved(shifts[0])

        return specs.varied(process, **RateMarket.of(specs.arguments(process), today).rewritten(moved))

    @property
    def _is_a_greeks(self) -> bool:
        return self.how == "shift" and self.argument in GREEKS and self.asset is None

    def _name_in(self, process: Model) -> str | None:
        """A heading has lost the capitals of a user's argument."""
        return next((name for name in specs.arguments(process) if arrays.column_name(name) == self.argument), None)

    def applied(self, process: Model, today: datetime.date | None) -> Model:
        """Return the process after this move."""
        if parts_of(process):
            return self._with_parts_moved(process, today)
        if self._is_by_curve:
            return self._with_curves_moved(for_date(process, today), today)
        name = self._name_in(process) or self.argument
        argument = declared(type(process)).get(name, Argument())
        if self.how == "shift" and (self._is_a_greeks or argument.unit in (Unit.RATE, Unit.YIELD, Unit.VOLATILITY)):
            values.as_spread(self.value, self.field)
        if self._is_a_greeks or (self.how == "shift" and argument.unit is Unit.RATE and self.asset is None):
            factor = BoundModel(process, today).risks.factors.get(GREEKS.get(name, "")) or rate_factor(
                process, today, argument=name
            )
            return factor.moved(float(self.value)) or self._refused(f"the process has no {name} to move")
        given = specs.plain(specs.arguments(process)[name])
        if self.asset is None:
            return specs.varied(process, **{name: self._changed(given, name, argument)})
        if argument.axis != ASSETS or name == "correlation":
            self._refused(f"{name} has no entry for each asset, so leave the column asset empty")
        entries, place = (
            given if isinstance(given, list) else [given] * process.assets,
            (names_of_assets(process) or []).index(self.asset),
        )
        entries[place] = self._changed(entries[place], name, argument)
        return specs.varied(process, **{name: entries})

    def _changed(self, given: Any, name: str, argument: Argument) -> Any:
        if self.how == "set":
            return self.value
        if name == "projection" and is_by_index(given):
            return {index: self._changed(curve, name, argument) for index, curve in given.items()}
        if given is None or (isinstance(given, dict) and not given.keys() & set(LEVELS)):
            self._refused(f"{name} is not given as levels that can be moved so; set it with process.{name}")
        size, is_relative = float(self.value), argument.unit is Unit.PRICE and is_percentage(self.value)

        def moved(level: float) -> float:
            return level * size if self.how == "scale" else level * (1 + size) if is_relative else level + size

        if name == "correlation" and isinstance(given, list):
            return [[x if i == j else _each(x, moved) for j, x in enumerate(row)] for i, row in enumerate(given)]
        return _each(given, moved)

    def _refused(self, problem: str) -> Any:
        raise InputError(self.field, f"{problem}.")


def _each(given: Any, moved: Callable[[float], float]) -> Any:
    """Return a number, a list, a curve or a surface with every level moved."""
    if isinstance(given, dict):
        return {key: _each(item, moved) if key in LEVELS else item for key, item in given.items()}
    if isinstance(given, list):
        return [_each(item, moved) for item in given]
    if is_missing(given):
        return None
    level = moved(values.number(given, "process"))
    return f"{100 * level!r}%" if is_percentage(given) else level
