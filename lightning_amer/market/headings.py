"""What the headings of a file of quotes mean."""

from __future__ import annotations

import re
from typing import Any

from lightning_amer.inputs import arrays, limits
from lightning_amer.inputs.table import IGNORED, looks_numeric
from lightning_amer.inputs.tenors import parse_tenor
from lightning_amer.inputs.units import without_unit
from lightning_amer.market.delivery import month_ends

HEADINGS = {
    "strikes": ("strike", "strikes"),
    "spots": ("spot", "spots"),
    "values": ("value", "values", "forward", "forward_rate"),
    "zero_rates": ("zero_rate", "zero_rates"),
    "discount_factors": ("discount_factor", "discount_factors"),
    "par_rates": ("par_rate", "par_rates", "swap_rate", "swap_rates", "par_swap_rate"),
    "par_yields": ("par_yield", "par_yields"),
    "implied": ("implied", "implied_vol", "implied_volatility"),
    "normal": ("normal", "normal_vol", "normal_volatility"),
}
MEANINGS = {heading: meaning for meaning, headings in HEADINGS.items() for heading in headings}
OF_DEFAULT = {  # a chance of survival is to a hazard rate what a discount factor is to a forward rate
    **dict.fromkeys(("hazard", "hazard_rate", "hazard_rates"), "values"),
    **dict.fromkeys(("survival", "survival_probability", "survival_probabilities"), "discount_factors"),
}
QUOTES = MEANINGS | OF_DEFAULT
PAR_QUOTES = ("par_rates", "par_yields")
LEVELS = ("values", "zero_rates", "discount_factors", *PAR_QUOTES, "implied", "normal")
DATES = ("time", "times", "dates")  # of the points; or of the quotes, beside tenors or above them
TIMES = (*DATES, "expiry", "expiration", "maturity")
PERIODS = ("tenor", "term", "month", "delivery", "delivery_month", "contract", "period")  # times, if nothing else is
ENDS = (*TIMES[len(DATES) :], *PERIODS)  # beside one of these, a date may be that of the quote
OFFSETS = ("offset", "offsets", "strike_offset", "strike_spread", "relative_strike")  # of a cube, from the money
PRICES = ("price", "settle", "settlement", "settlement_price")  # a forward curve's values, likewise
UNDERLYING_HEADING = re.compile(
    r"(underlying|underlier|asset|stock|share|index|root|curve|commodity)(_(name|id|code))?"
    r"|(\w+_)?(ticker|symbol|isin|ric)|name|hub"
)
_OVER_STRIKES = re.compile(rf"({'|'.join((*TIMES, *PERIODS))})_?[\\/|]_?strikes?")  # a surface's corner
_BELOW_THE_MONEY = re.compile(r"(atm)?[_\N{MINUS SIGN}]\d[\d.,]*_?(bps?|%)?")  # a name has lost its minus sign
_COUNTED = re.compile(r"(?:(?:time|tenor|term|maturity|expiry),?_?[(\[]?(?:in_)?)?(day|week|month|year)s?[)\]]?")


def counted_in(name: str) -> str | None:
    """Return what a column of times counts, if its name says so, as ``month`` and ``tenor_(days)`` do."""
    match = _COUNTED.fullmatch(name)
    return match[1] if match else None


def time_order(time: Any) -> Any:
    """Return what sorts tenors, years or ISO dates."""
    return tenor.years if (tenor := parse_tenor(time)) else time


class Headings:
    """Reads a header for the argument ``field``, given any ``column`` that was chosen and what it ``quotes``."""

    def __init__(self, field: str, column: str | None, quotes: str | None) -> None:
        self.column, self.quotes = column, quotes
        self.is_forward = field == "process.forward"
        self.is_volatility = field == "process.volatility"
        self.is_hazard = field.endswith("hazard")

    def meanings(self, names: list[str]) -> list[str]:
        """Return what each column holds, or else its own name."""
        known = QUOTES if self.is_hazard else MEANINGS
        meanings = [known.get(without_unit(name), name) for name in names]
        meanings = [without_unit(name) if parse_tenor(without_unit(name)) else name for name in meanings]
        if self.is_volatility and ("implied" in meanings or any(map(looks_numeric, names))):  # so it is the asset's
            meanings = [name if name == "forward" else meaning for name, meaning in zip(names, meanings, strict=True)]
        if self.column is not None:
            chosen = without_unit(arrays.column_name(self.column))
            meanings = [self._beside_chosen(*pair, chosen) for pair in zip(names, meanings, strict=True)]
        elif self.is_forward and "values" not in meanings:
            meanings = ["values" if name in PRICES else name for name in meanings]
        if self.quotes and self.quotes not in meanings:  # a value may be of any kind
            pairs = zip(names, meanings, strict=True)
            meanings = [self.quotes if meaning == "values" and is_vague(name) else meaning for name, meaning in pairs]
        return meanings

    def _beside_chosen(self, name: str, meaning: str, chosen: str) -> str:
        if without_unit(name) != chosen:
            return f"other {meaning}" if meaning in LEVELS else meaning
        if meaning in LEVELS:
            return meaning
        return self.quotes or ("values" if self.is_forward else meaning)

    def times_among(self, meanings: list[str]) -> list[str]:
        """Return the columns that could hold the times, the likeliest first."""
        if named := [name for name in (*TIMES, *PERIODS) if name in meanings]:
            return named
        is_corner = len(self.points_among(meanings[1:])) > 1 and not meanings[0].startswith(IGNORED)
        if is_corner and not self.points_among(meanings[:1]):
            return meanings[:1]
        return [name for name in meanings if counted_in(name) or _OVER_STRIKES.fullmatch(name)]

    def points_among(self, names: list[str]) -> list[str]:
        """Return the names that are tenors, or else delivery periods, from the nearest to the furthest."""
        if tenors := sorted(filter(parse_tenor, names), key=time_order):
            return tenors
        return sorted(filter(month_ends, names), key=month_ends) if self.is_forward else []

    def lacking(self, names: list[str]) -> list[str]:
        """Return the columns that a line lacks to be the header."""
        meanings = self.meanings(names)
        missing = [] if self.times_among(meanings) else ["time"]
        has_strikes = self.is_volatility and any(
            looks_numeric(name) or _BELOW_THE_MONEY.fullmatch(name) for name in names
        )
        if not ({*meanings} & {*LEVELS} or has_strikes or len(self.points_among(meanings)) > 1):
            missing.append(self.column or self._usual_headings())
        return missing

    def _usual_headings(self) -> str:
        if self.is_forward:
            return "value, price or settle"
        return "hazard or survival" if self.is_hazard else "value, zero_rate, discount_factor, par_rate or implied"

    def most_rows(self, names: list[str]) -> int:
        """Return how many rows there may be under a header. Many are needed only if two columns place each quote."""
        meanings = {*self.meanings(names)}
        has_two_axes = meanings & {"strikes", "spots", "normal"} or (meanings & {*DATES} and meanings & {*ENDS})
        return limits.ROWS if has_two_axes else limits.DATES


def is_vague(name: str) -> bool:
    """Tell whether a heading says no more of its numbers than that they are values."""
    return without_unit(name) in ("value", "values")
