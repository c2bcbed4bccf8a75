"""Dividing the effort between the samples, from a pilot.

Costs are counted in rows (one path through the networks at one step), never in seconds, so that a seed repeats.
"""

from __future__ import annotations

import dataclasses
import math

from lightning_amer.bounds.draws import MOST_DRAWS
from lightning_amer.kernel.sampling import UNSEEN

MARGIN = 0.95  # of the width: room for the pilot's own error
MEAN_SIZE = math.sqrt(2 / math.pi)  # of a standard normal
LEAST_PATHS, LEAST_GAP_PATHS = 8_192, 1_024  # a smaller sample often misses the tail, and understates its error
LEAST_GAP_ROWS = 3e6  # with hundreds of dates, so many rows are enough in place of so many paths
GAP_SHARE = 0.15  # of the effort: one far outlier in a smaller sample of the gap could take up the whole width
CHEAP_GAP_ROWS = 1.5e5  # few paths have any gap, so it is worth so many rows to meet more of them


@dataclasses.dataclass(frozen=True)
class ErrorSource:
    """One source of sampling error: its standard deviation and its cost, both per path."""

    deviation: float
    cost: float
    outlier: float = 0.0  # the size of those that its standard error allows for, where that is not negligible

    def stderr(self, paths: int) -> float:
        """Return the standard error of a sample."""
        return math.hypot(self.deviation / math.sqrt(paths or 1), math.sqrt(UNSEEN) * self.outlier / (paths or 1))


@dataclasses.dataclass(frozen=True)
class Plan:
    """How many paths each sample takes, what they cost, and the width that they should give."""

    paths: int
    gap_paths: int
    bias_paths: int
    draws: int
    cost: float
    width: float


def width(z: float, floor: float, lower: float, gap: float, bias: float = 0.0) -> float:
    """Return the interval's width from ``floor``, which more paths do not shrink, and three standard errors.

    ``z`` is the number of standard errors at each end.
    """
    return floor + z * (math.hypot(lower, bias) + math.hypot(lower, gap, bias))


@dataclasses.dataclass(frozen=True)
class Pilot:
    """What a small sample says about the cost of a narrow interval."""

    z: float
    price: float
    floor: float
    lower: ErrorSource
    gap: ErrorSource
    bias: ErrorSource
    least_paths: int = LEAST_PATHS
    draws: int = 0
    draws_noise: float = 0.0  # the part of the floor that more draws would remove; the rest is the networks' error
    stepping: float = 0.0  # the part that only more steps would remove: what holding a driver's choice gives up

    def with_draws(self, draws: int) -> Pilot:
        """Return what the pilot should have found with another number of draws."""
        if draws == self.draws:
            return self
        noise = self.draws_noise * self.draws / draws
        return self._with_floor(self.floor - self.draws_noise + noise, noise, draws)

    def with_more_draws(self) -> list[Pilot]:
        """Return this pilot, and any with more draws that are worth weighing."""
        more = [self.draws * multiple for multiple in (2, 4, 8) if self.draws_noise]
        return [self, *(self.with_draws(draws) for draws in more if draws <= MOST_DRAWS)]

    def trained(self, variance: float) -> Pilot:
        """Return what the pilot should find after training that leaves this share of the ``variance``.

        A wrong decision costs the square of Phi's error, which falls a little faster than the martingale's.
        """
        noise, error = self.draws_noise * variance, (self.floor - self.draws_noise - self.stepping) * variance**1.3
        lower = dataclasses.replace(self.lower, deviation=self.lower.deviation * math.sqrt(variance))
        return dataclasses.replace(self._with_floor(error + noise + self.stepping, noise, self.draws), lower=lower)

    def _with_floor(self, floor: float, noise: float, draws: int) -> Pilot:
        """A smaller gap comes from fewer paths with less on each, so its deviation falls more slowly than its mean."""
        shrinkage = (floor / self.floor) ** 0.75 if self.floor else 1.0
        cost = self.gap.cost * (draws / self.draws) ** 0.8 if draws else self.gap.cost
        gap = ErrorSource(self.gap.deviation * shrinkage, cost, self.gap.outlier)
        return dataclasses.replace(self, floor=floor, gap=gap, draws=draws, draws_noise=noise)

    def spending(self, cost: float) -> Plan:
        """Return the narrowest plan that costs about ``cost`` rows."""
        # The width is about z times the root of sum(weight * variance / paths), so Neyman's allocation applies.
        least_gap = min(max(int(LEAST_GAP_ROWS / self.gap.cost), LEAST_GAP_PATHS // 4), LEAST_GAP_PATHS)
        least_gap = max(least_gap, int(min(CHEAP_GAP_ROWS / self.gap.cost, self.least_paths / 2)))
        if self.gap.deviation:
            least_gap = max(least_gap, int(GAP_SHARE * cost / self.gap.cost))
        weighted = [(self.lower, 4.0, self.least_paths), (self.gap, 2.0, least_gap), (self.bias, 6.0, LEAST_GAP_PATHS)]
        total = sum(source.deviation * math.sqrt(weight * source.cost) for source, weight, _ in weighted) or 1.0
        counts = [
            max(least, int(cost * source.deviation * math.sqrt(weight / source.cost) / total)) if source.cost else 0
            for source, weight, least in weighted
        ]
        pairs = list(zip((self.lower, self.gap, self.bias), counts, strict=True))
        errors = [source.stderr(count) for source, count in pairs]
        spent = sum(source.cost * count for source, count in pairs)
        floor = self.floor + MEAN_SIZE * errors[2]  # the interval takes in the bias's estimate, noise and all
        return Plan(counts[0], counts[1], counts[2], self.draws, spent, width(self.z, floor, *errors))

    def reaching(self, target: float, budget: float) -> Plan:
        """Return the cheapest plan that reaches the ``target`` width, or the best within ``budget`` rows.

        Past the point where the floor is most of the width, more paths are wasted, and are not planned.
        """
        aim = max(MARGIN * target, self.floor * (1.05 if self.floor < target else 1.5))
        short, enough = min(1e5, budget), budget
        while enough > 1.02 * short:
            middle = math.sqrt(short * enough)
            short, enough = (middle, enough) if self.spending(middle).width > aim else (short, middle)
        return self.spending(enough)


def lower_paths(z: float, deviation: float, room: float, gap: float, bias: float) -> float:
    """Return how many paths bring the sampling part of the width within ``room``; infinity if none do."""
    total = room / z
    if total <= gap:
        return math.inf
    shared = ((total**2 - gap**2) / (2 * total)) ** 2  # solves sqrt(s) + sqrt(s + gap^2) = total
    return deviation**2 / (shared - bias**2) if shared > bias**2 else math.inf
