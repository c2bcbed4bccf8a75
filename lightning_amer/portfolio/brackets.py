"""Adding up certified values. Their gaps and allowances add, and their sampling errors combine as usual."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from lightning_amer.bounds.certificate import Bounds, Certificate
from lightning_amer.kernel.sampling import Estimate

UNDER_DRIVER = "a price under a driver is that of selling one by itself, and is in no sum"
UNBOUNDED_AMERICAN = "its value under continuous exercise has no interval"


class Bracket(NamedTuple):
    """A value between two estimates, each of which has the allowances of its side in it already."""

    value: float
    lower: Estimate
    upper: Estimate

    @classmethod
    def exactly(cls, value: float) -> Bracket:
        """Return a value that has no error."""
        return cls(value, Estimate(value, 0.0), Estimate(value, 0.0))

    @classmethod
    def of_bounds(cls, bounds: Bounds) -> Bracket:
        """Return what some bounds say, before any floor that the contract's terms give."""
        lower, upper, shift = bounds.lower, bounds.upper, bounds.shift
        return cls(
            (lower.value + upper.value) / 2,
            lower.plus(Estimate(min(shift.value, 0) - bounds.rounding, shift.stderr)),
            upper.plus(Estimate(max(shift.value, 0) + bounds.rounding, shift.stderr)),
        )

    @classmethod
    def of_price(cls, price: Certificate, z: float) -> Bracket:
        """Return what a certificate says, whose interval reaches ``z`` standard errors beyond its bounds."""
        (low, high), of_bias = (
            price.confidence_interval,
            price.time_stepping_bias.stderr if price.time_stepping_bias else 0,
        )
        down, up = (math.hypot(bound.stderr, of_bias) for bound in (price.lower_bound, price.upper_bound))
        # An end that was cut off at the contract's least value is not so many errors from its bound.
        lower, upper = min(low + z * down, price.lower_bound.value), max(high - z * up, price.upper_bound.value)
        return cls(price.price, Estimate(lower, down), Estimate(upper, up))

    @classmethod
    def of_american(cls, entry: Mapping[str, Any]) -> Bracket:
        """Return what a result's ``american`` entry says. Its interval has its sampling errors in it already."""
        low, high = entry["interval"]
        value = (low + high) / 2 if entry["estimate"] is None else entry["estimate"]
        return cls(value, Estimate(low, 0.0), Estimate(high, 0.0))

    @classmethod
    def from_plain(cls, numbers: list[float]) -> Bracket:
        """Undo :meth:`plain`."""
        return cls(numbers[0], Estimate(*numbers[1:3]), Estimate(*numbers[3:]))

    def plain(self) -> list[float]:
        """Return its five numbers."""
        return [self.value, *self.lower, *self.upper]

    def times(self, quantity: float) -> Bracket:
        """Return the value of so many. For a short position, the two estimates change places."""
        ends = (self.lower, self.upper) if quantity >= 0 else (self.upper, self.lower)
        return Bracket(
            quantity * self.value, *(Estimate(quantity * end.value, abs(quantity) * end.stderr) for end in ends)
        )

    def interval(self, z: float) -> dict[str, float]:
        """Return ``value``, and the ends ``low`` and ``high`` that lie ``z`` standard errors beyond the estimates."""
        low, high = self.lower.value - z * self.lower.stderr, self.upper.value + z * self.upper.stderr
        return {"value": self.value + 0.0, "low": low + 0.0, "high": high + 0.0}


def total(brackets: Iterable[Bracket], independent: bool = True) -> Bracket:
    """Return the sum. Unless the errors are ``independent``, they are added in full, which covers any correlation."""
    parts = list(brackets)

    def summed(ends: list[Estimate]) -> Estimate:
        errors = [end.stderr for end in ends]
        return Estimate(math.fsum(end.value for end in ends), math.hypot(*errors) if independent else math.fsum(errors))

    lower, upper = summed([each.lower for each in parts]), summed([each.upper for each in parts])
    return Bracket(math.fsum(each.value for each in parts), lower, upper)
