"""The certificate: both bounds, their standard errors, and the interval."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from lightning_amer.bounds.settings import Valuation
from lightning_amer.kernel.interval import Interval, Subject
from lightning_amer.kernel.sampling import Estimate


@dataclasses.dataclass(frozen=True, kw_only=True)
class Certificate:
    """A price with the bounds and the interval that hold it. docs/reference/results.md describes the fields."""

    price: float
    confidence_interval: tuple[float, float]
    lower_bound: Estimate
    upper_bound: Estimate
    nonnested_gap: Estimate
    resampled_gap: Estimate | None
    time_stepping_bias: Estimate | None
    tolerance: dict[str, Any] | None
    paths: dict[str, int]
    confidence: float = 0.95
    interval_of: dict[str, Any] | None = None
    width_parts: list[dict[str, Any]] | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)

    @property
    def width(self) -> float:
        """The width of the interval."""
        return self.confidence_interval[1] - self.confidence_interval[0]

    @property
    def most_given_up(self) -> float:
        """About the most that the policy is worth less than the best one."""
        gap = self.resampled_gap or self.nonnested_gap
        return gap.value + gap.stderr

    @property
    def bias_share(self) -> float:
        """The share by which time stepping is taken to move any other figure: twice that of the price."""
        bias = self.time_stepping_bias
        return 2 * abs(bias.value) / max(abs(self.price), abs(bias.value)) if bias and bias.value else 0.0

    def negated(self) -> Certificate:
        """Return the certificate of minus the value. For an issuer, the policy thus gives the upper bound."""
        return dataclasses.replace(
            self,
            price=-self.price,
            confidence_interval=(-self.confidence_interval[1], -self.confidence_interval[0]),
            lower_bound=self.upper_bound.negated(),
            upper_bound=self.lower_bound.negated(),
            time_stepping_bias=self.time_stepping_bias and self.time_stepping_bias.negated(),
        )


def interval_of(price: Certificate) -> Interval:
    """Return a certificate's interval, in the form in which it can be added to others."""
    (low, high), z = price.confidence_interval, Valuation(confidence=price.confidence).z
    of_bias = price.time_stepping_bias.stderr if price.time_stepping_bias else 0
    down, up = (math.hypot(bound.stderr, of_bias) for bound in (price.lower_bound, price.upper_bound))
    # An end that was cut off at the contract's least value is not so many errors from its bound.
    lower, upper = min(low + z * down, price.lower_bound.value), max(high - z * up, price.upper_bound.value)
    return Interval(price.price, Estimate(lower, down), Estimate(upper, up), Subject(**price.interval_of or {}))
