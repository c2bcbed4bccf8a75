"""The one type for an interval, and the parts from which a price's interval is made."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from lightning_amer.kernel.sampling import Estimate

NOTHING = Estimate(0.0, 0.0)
NOT_LINEAR = "a price under a driver is that of selling one by itself, and is in no sum"


class Subject(NamedTuple):
    """What an interval is an interval of."""

    exercise: str = "listed dates"  # or continuous
    is_linear: bool = True  # whether the value of a sum is the sum of the values


class Interval(NamedTuple):
    """A value between two estimates, each of which has the allowances of its side in it already.

    Its numbers may be tensors, for many intervals at once.
    """

    value: Any
    lower: Estimate
    upper: Estimate
    of: Subject = Subject()

    @classmethod
    def between(cls, lower: Estimate, upper: Estimate) -> Interval:
        """Return what lies between two bounds."""
        return cls((lower.value + upper.value) / 2, lower, upper)

    @classmethod
    def exactly(cls, value: float) -> Interval:
        """Return a value that has no error."""
        return cls(value, Estimate(value, 0.0), Estimate(value, 0.0))

    def allowing(self, of_lower: Estimate, of_upper: Estimate, rounding: Any) -> Interval:
        """Widen it by ``rounding``, and by what exact steps would add to each bound if that points outwards."""
        down, up = (of_lower.value - abs(of_lower.value)) / 2, (of_upper.value + abs(of_upper.value)) / 2
        lower = self.lower.plus(Estimate(down - rounding, of_lower.stderr))
        return self._replace(lower=lower, upper=self.upper.plus(Estimate(up + rounding, of_upper.stderr)))

    def low(self, z: float) -> Any:
        """Return the lower end, ``z`` standard errors below its estimate."""
        return self.lower.value - z * self.lower.stderr

    def high(self, z: float) -> Any:
        """Return the upper end."""
        return self.upper.value + z * self.upper.stderr

    def ends(self, z: float) -> dict[str, float]:
        """Return ``value``, ``low`` and ``high``, as a result has them."""
        return {"value": self.value + 0.0, "low": self.low(z) + 0.0, "high": self.high(z) + 0.0}

    def times(self, quantity: float) -> Interval:
        """Return the value of so many. For a short position, the two estimates change places."""
        ends = (self.lower, self.upper) if quantity >= 0 else (self.upper, self.lower)
        lower, upper = (Estimate(quantity * end.value, abs(quantity) * end.stderr) for end in ends)
        return Interval(quantity * self.value, lower, upper, self.of)

    def plain(self) -> list[float]:
        """Return its five numbers."""
        return [self.value, *self.lower, *self.upper]

    @classmethod
    def from_plain(cls, numbers: list[float]) -> Interval:
        """Undo :meth:`plain`."""
        return cls(numbers[0], Estimate(*numbers[1:3]), Estimate(*numbers[3:]))


def total(intervals: Iterable[Interval], independent: bool = True) -> Interval:
    """Return the sum. Unless the errors are ``independent``, they are added in full, which covers any correlation."""
    parts = list(intervals)
    if not all(each.of.is_linear for each in parts):
        raise ValueError(NOT_LINEAR)

    def summed(ends: list[Estimate]) -> Estimate:
        errors = [end.stderr for end in ends]
        return Estimate(math.fsum(end.value for end in ends), math.hypot(*errors) if independent else math.fsum(errors))

    lower, upper = summed([each.lower for each in parts]), summed([each.upper for each in parts])
    return Interval(math.fsum(each.value for each in parts), lower, upper)


class Bounds(NamedTuple):
    """The independent samples and the allowances from which a price's interval follows, for whoever decides first."""

    policy: Estimate  # the value of our policy
    gap: Estimate  # what the dual adds to it
    shift: Estimate  # the exact process's value less the simulated one's
    rounding: float
    z: float  # the standard errors between a bound and its end of the interval
    least: float  # what the terms alone show the contract to be worth
    below: Estimate = NOTHING  # what is lost on paths too rare for the samples
    above: Estimate = NOTHING  # what is gained there
    issuers_gap: Estimate = NOTHING  # in a game, what the issuer's hindsight takes off the policies' value

    @property
    def lower(self) -> Estimate:
        """The lower bound."""
        return self.policy.plus(self.below.plus(self.issuers_gap).negated())

    @property
    def upper(self) -> Estimate:
        """The upper bound."""
        return self.policy.plus(self.gap).plus(self.above)

    @property
    def interval(self) -> Interval:
        """The two with their allowances, before any floor that the terms give."""
        return Interval.between(self.lower, self.upper).allowing(self.shift, self.shift, self.rounding)

    @property
    def low(self) -> float:
        """The lower end of the interval."""
        return max(self.interval.low(self.z), self.least)

    @property
    def high(self) -> float:
        """The upper end of the interval."""
        return max(self.interval.high(self.z), self.least)

    @property
    def beyond_samples(self) -> float:
        """How much of the value was found on rare paths alone."""
        return self.below.value + self.above.value

    def parts(self) -> list[dict[str, Any]]:
        """Return what makes up the width, as a result lists it. The sizes add up to the width."""
        interval = self.interval
        parts = [
            ("duality gap", self.gap.value + self.issuers_gap.value, "proved"),
            ("sampling error", self.z * (interval.lower.stderr + interval.upper.stderr), "proved"),
            ("floor of the terms", self.high - self.low - (interval.high(self.z) - interval.low(self.z)), "proved"),
            ("time stepping", abs(self.shift.value), "estimated"),
            ("rare paths", self.beyond_samples, "estimated"),
            ("rounding", 2 * self.rounding, "estimated"),
        ]
        return [{"part": name, "size": size, "standing": standing} for name, size, standing in parts if size]
