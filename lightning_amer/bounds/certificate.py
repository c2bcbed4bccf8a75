"""The certificate: both bounds, their standard errors, and the interval."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

from lightning_amer.kernel.sampling import Estimate


class Bounds(NamedTuple):
    """The independent samples and the allowances from which the interval follows. All are times the problem's side."""

    policy: Estimate  # the value of our policy
    gap: Estimate  # what the dual adds to it
    shift: Estimate  # the exact process's value less the simulated one's
    rounding: float
    z: float  # the standard errors between a bound and its end of the interval
    least: float  # what the terms alone show the contract to be worth
    below: Estimate = Estimate(0.0, 0.0)  # what is lost on paths too rare for the samples
    above: Estimate = Estimate(0.0, 0.0)  # what is gained there
    issuers_gap: Estimate = Estimate(0.0, 0.0)  # in a game, what the issuer's hindsight takes off the policies' value

    @property
    def lower(self) -> Estimate:
        """The lower bound."""
        return self.policy.plus(self.below.plus(self.issuers_gap).negated())

    @property
    def upper(self) -> Estimate:
        """The upper bound."""
        return self.policy.plus(self.gap).plus(self.above)

    @property
    def low(self) -> float:
        """The lower end of the interval."""
        margin = self.z * math.hypot(self.lower.stderr, self.shift.stderr) + self.rounding
        return max(self.lower.value + min(self.shift.value, 0) - margin, self.least)

    @property
    def high(self) -> float:
        """The upper end of the interval."""
        margin = self.z * math.hypot(self.upper.stderr, self.shift.stderr) + self.rounding
        return max(self.upper.value + max(self.shift.value, 0) + margin, self.least)

    @property
    def beyond_samples(self) -> float:
        """How much of the value was found on rare paths alone."""
        return self.below.value + self.above.value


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
