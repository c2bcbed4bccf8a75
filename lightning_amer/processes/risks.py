"""What a model declares about risk: the moves of the market behind its Greeks, and what can be traded to hedge them."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from lightning_amer.inputs import specs, values
from lightning_amer.inputs.declarations import Unit
from lightning_amer.market.curves import shifted
from lightning_amer.market.par_curve import read_curve

Shift = Callable[[float], Any]
"""Gives a model like this one, with something moved by a shift; or None if it cannot be moved."""


class Quotation(NamedTuple):
    """The move for which a desk quotes a Greek. A result holds the Greek per unit, and its summary scales it."""

    size: float
    words: str


POINT_OF_VOLATILITY = Quotation(0.01, "per point of volatility")
BASIS_POINT_OF_VOLATILITY = Quotation(1e-4, "per basis point of volatility")
BASIS_POINT = Quotation(1e-4, "per basis point")


class MarketMove(NamedTuple):
    """One way in which the market can move. A Greek, or one entry of a Greek, is the value's slope along it."""

    name: str  # of what moves, as a message would call it
    unit: Unit  # which sets the size of a bump. A price moves in proportion to itself
    moved: Shift
    least: float = 0.0  # its smallest present value, or any other size that a bump must stay well below
    quoted: Quotation | None = None  # if it is not the usual one for its unit
    label: str = ""  # among the entries of a ladder
    leverage: float = 1.0  # how much further than the shift the market moves; 0 if the contract cannot feel it
    per: float = 1.0  # what turns the slope in the shift into the Greek

    @property
    def quotation(self) -> Quotation:
        """The move for which its Greek is quoted."""
        return self.quoted or (POINT_OF_VOLATILITY if self.unit is Unit.VOLATILITY else BASIS_POINT)


class Ladder(NamedTuple):
    """A Greek with an entry for each point of a curve, each quote, each asset or each pair of assets."""

    greek: str
    moves: Callable[[float], list[MarketMove] | str]  # given the contract's last time; or why there are none
    quotation: Quotation
    is_curve: bool = False  # any other breaks down the risk of shares, and is given only if asked for by asset
    sums_to: str | None = None  # the Greek of which the entries are the parts
    adds_to: str | None = None  # the Greek by asset to which the slopes are added
    point_at: Callable[[float], int] | None = None  # given only if a point scales the spots of its own times alone
    least_spot: float = 0.0  # the level about which it then scales them


class MarketSpots(NamedTuple):
    """All the shares and exchange rates of a market of several currencies. Delta has an entry for each."""

    levels: Mapping[str, float]  # today's, by name
    simulated: Sequence[str]  # those that are the contract's spots
    powers: Callable[[str | None], Mapping[str, int]]  # of those that convert a currency, or its own, to the domestic


@dataclasses.dataclass(frozen=True, kw_only=True)
class Risks:
    """A model's declaration. Unless it ``has_shares``, a result has no delta, gamma, theta or hedge in the spots."""

    factors: Mapping[str, MarketMove] = dataclasses.field(default_factory=dict)  # by the name of the Greek
    ladders: Sequence[Ladder] = ()
    delta_words: str = ""  # what delta holds still, where the model has more than one delta
    has_shares: bool = False  # whether the spots can be bought, held and sold
    why_no_shares: str = "the model has no spot that can be traded"
    instruments: str = ""  # what hedges the curve's Greek instead, such as "swaps"
    market_spots: MarketSpots | None = None

    @property
    def curves(self) -> list[Ladder]:
        """The ladders whose entries are the points of a curve."""
        return [ladder for ladder in self.ladders if ladder.is_curve]

    @property
    def breakdowns(self) -> list[Ladder]:
        """The other ladders."""
        return [ladder for ladder in self.ladders if not ladder.is_curve]

    @property
    def curve(self) -> Ladder | None:
        """The first of the ``curves``, which stands in for delta where no spot can be traded."""
        return self.curves[0] if self.curves else None


def argument_factor(model: specs.Recorded, argument: str, unit: Unit, least: float = 0.0) -> MarketMove:
    """Return the move of every level of a constructor's ``argument`` by the same amount."""
    return MarketMove(argument, unit, functools.partial(_with_argument_moved, model, argument), least)


def rate_factor(model: specs.Recorded, today: datetime.date | None, argument: str = "rate") -> MarketMove:
    """Return the parallel move of an ``argument`` that is a rate, as it is quoted."""
    return MarketMove(argument, Unit.RATE, functools.partial(_with_rate_moved, model, today, argument))


def root_of_variance_factor(model: specs.Recorded, variances: Sequence[float]) -> MarketMove:
    """Return the move of today's volatilities, whose squares are the argument ``variance``."""
    return MarketMove("volatility", Unit.VOLATILITY, functools.partial(_with_volatility_moved, model, variances))


def _with_volatility_moved(model: specs.Recorded, variances: Sequence[float], shift: float) -> specs.Recorded:
    moved = [(math.sqrt(variance) + shift) ** 2 for variance in variances]
    written = [each if each < values.BARE_LIMITS["variance"] else f"{100 * each!r}%" for each in moved]
    return specs.varied(model, variance=written if len(written) > 1 else written[0])


def _with_argument_moved(model: specs.Recorded, argument: str, shift: float) -> specs.Recorded | None:
    given = specs.arguments(model).get(argument)
    return None if given is None else specs.varied(model, **{argument: shifted(given, shift)})


def _with_rate_moved(
    model: specs.Recorded, today: datetime.date | None, argument: str, shift: float
) -> specs.Recorded | None:
    given = specs.arguments(model).get(argument)
    if not isinstance(given, dict):
        return _with_argument_moved(model, argument, shift)
    curve = read_curve(given, f"process.{argument}")
    curve.anchor(today)
    return specs.varied(model, **{argument: curve.moved(shift)})
