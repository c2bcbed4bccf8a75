"""What a class says of its constructor's arguments: the unit of each, and what a list of it runs along."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from lightning_amer.inputs import arrays, specs, values
from lightning_amer.inputs.account import Account

C = TypeVar("C", bound=type)

ASSETS, FACTORS = "assets", "factors"


class Unit(enum.Enum):
    """What an argument's numbers measure, in words."""

    PRICE = "a price"  # a level of the spot, such as a strike
    MONEY = "an amount of money"  # that is paid
    PER_HUNDRED = "a price per 100 of the notional"
    VOLUME = "a volume"
    COUNT = "a count"  # of days, rights or shares, say
    RATE = "a yearly rate"  # of interest
    YIELD = "a yearly yield"  # of an asset
    VOLATILITY = "a yearly volatility"
    FRACTION = "a share"  # of some other level
    NUMBER = "a pure number"  # such as a correlation or a weight
    TIME = "a time"  # in years from today, or a date
    SCHEDULE = "a schedule"  # a list of such times, or a count of even ones
    CALENDAR = "a calendar"  # the name of one, perhaps with its holidays
    HISTORY = "past prices"  # as {dates, names, prices}
    YEARS = "a length of time"
    NAMED = "numbers by name"  # in whatever units their user chose
    STATEMENTS = "statements"  # of a term sheet
    PER_YEAR = "a number per year"  # any other that is counted by the year


RELATIVE = (Unit.RATE, Unit.YIELD, Unit.VOLATILITY, Unit.FRACTION, Unit.NUMBER, Unit.PER_YEAR, Unit.NAMED)
"""The units that may be written as percentages."""

AMOUNTS = (Unit.PRICE, Unit.MONEY)
"""The units that may be so only where the spot or the notional is 1. No other unit may."""


class Argument(NamedTuple):
    """One argument. A mapping that has ``times`` is a curve or a surface, and the unit is that of its values."""

    unit: Unit | None = None
    axis: str | None = None  # a list has an item for each of ``ASSETS``, of ``FACTORS``, or of the argument so named
    keys: Mapping[str, Argument] | None = None  # for a list of mappings, such as dividends
    takes_percentage: bool = False  # for a price: whether its class knows what a percentage of it is a share of


AXES = {
    "times": Argument(Unit.TIME),
    "expiries": Argument(Unit.TIME),
    "tenors": Argument(Unit.YEARS),
    "offsets": Argument(Unit.RATE),
    "strikes": Argument(Unit.PRICE),
    "spots": Argument(Unit.PRICE),
}
"""The keys of a curve or a surface that label its numbers."""

CONVENTIONS = ("index", "frequency", "day_count", "payment_lag", "spot_days", "end_of_month")
"""The keys of a curve of rates that say what is quoted."""

_DECLARED: dict[type, dict[str, Argument]] = {}
_WORDS: dict[type, str] = {}


def declares(words: str = "", /, **arguments: Argument) -> Callable[[C], C]:
    """Decorate a class with its arguments, and with the ``words`` that describe it, such as "a put struck at {strike}".

    A subclass inherits the arguments that it does not declare again. It never inherits the words.
    """

    def declare(cls: C) -> C:
        _DECLARED[cls], _WORDS[cls] = arguments, words
        return cls

    return declare


def declared(cls: type) -> dict[str, Argument]:
    """Return what a class and its bases have declared."""
    return {name: each for base in reversed(cls.__mro__) for name, each in _DECLARED.get(base, {}).items()}


def is_declared(cls: type) -> bool:
    """Tell whether a class has a declaration of its own. A user's subclass may mean other things by the same names."""
    return cls in _DECLARED


class Described(NamedTuple):
    """An object as a report shows it. One whose own class declares nothing has no words and no known units."""

    name: str
    words: str
    values: dict[str, Any]  # of its arguments, as plain data or as further ``Described`` objects
    arguments: dict[str, Argument] | None
    defaults: dict[str, Any]
    files: list[Account]
    parts: Mapping[str, Described] = {}  # that a market is made of, by name


def described(instance: specs.Recorded) -> Described:
    """Return what ``instance`` was given, with what its class declares."""
    cls = type(instance)
    given = {
        name: described(value) if isinstance(value, specs.Recorded) else specs.plain(value)
        for name, value in specs.arguments(instance).items()
    }
    known = declared(cls) if is_declared(cls) else None
    return Described(cls.__name__, _WORDS.get(cls, ""), given, known, specs.defaults(cls), specs.accounts(instance))


class Given(NamedTuple):
    """A declared argument, with the value that an object was given for it."""

    owner: specs.Recorded
    name: str
    field: str  # as a config would name it
    unit: Unit | None
    value: Any

    def tables(self) -> list[dict[str, Any]]:
        """Return the curves or surfaces in the value: itself, or one for each asset or each index."""
        items = arrays.as_python(self.value) if values.is_list(self.value) else [self.value]
        if isinstance(self.value, dict):
            items = [*items, *self.value.values()]
        return [item for item in items if isinstance(item, dict) and item.keys() & {"times", "par_rates", "par_yields"}]

    def axes(self) -> Iterator[Given]:
        """Yield the times, strikes and so on that label the numbers of its curves or surfaces."""
        items = arrays.as_python(self.value) if values.is_list(self.value) else [self.value]
        for table in (item for item in items if isinstance(item, dict)):
            for key in (key for key in AXES if key in table):
                yield Given(self.owner, key, f"{self.field}.{key}", AXES[key].unit, table[key])

    def numbers(self) -> list[Any]:
        """Return every single value in this unit, as it was written."""
        return list(_leaves(self.value))


def given_arguments(instance: specs.Recorded, field: str) -> Iterator[Given]:
    """Yield each declared argument that has a value, of ``instance`` and of any object among its arguments."""
    known = declared(type(instance))
    for name, value in specs.arguments(instance).items():
        if isinstance(value, specs.Recorded):
            yield from given_arguments(value, f"{field}.{name}")
        elif value is not None and (argument := known.get(name)):
            if not argument.keys:
                yield Given(instance, name, f"{field}.{name}", argument.unit, value)
                continue
            items = [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, dict)]
            for key, inner in argument.keys.items():
                found = [item[key] for item in items if key in item]
                yield Given(instance, key, f"{field}.{name}.{key}", inner.unit, found)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key not in (*AXES, *CONVENTIONS, "discount_factors")]
    if values.is_list(value):
        for item in arrays.as_python(value):
            yield from _leaves(item)
    elif value is not None:
        yield value
