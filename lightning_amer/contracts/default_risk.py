"""The default of an issuer, at a rate that is known for each time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

PIECES_A_YEAR = 52  # over each of which the rate of interest is taken to be constant


class HazardPeriod(NamedTuple):
    """A time over which neither the rate of default changes, nor what the holder would then be paid."""

    start: float
    end: float
    hazard: float
    recovered: float


class Default(NamedTuple):
    """At default the shares fall to zero, and the contract ends. Until then, the shares drift up by the hazard.

    Its ``periods`` run from today for ever. An issuer that cannot default has none.
    """

    periods: tuple[HazardPeriod, ...] = ()

    @property
    def is_possible(self) -> bool:
        """Whether any rate is not zero."""
        return any(period.hazard for period in self.periods)

    @property
    def pays_recovery(self) -> bool:
        """Whether a default can pay anything."""
        return any(period.hazard and period.recovered for period in self.periods)

    def integral(self, start: float, end: float) -> float:
        """Return that of the hazard between two times."""
        return sum(period.hazard * (period.end - period.start) for period in self._between(start, end))

    def survival(self, time: float, since: float = 0.0) -> float:
        """Return the chance of no default by ``time``, given none by an earlier one."""
        return math.exp(-self.integral(since, time))

    def value_of_recovery(self, discount: Callable[[float], float], start: float, end: float) -> float:
        """Return today's value of what a default between two times pays. The ``discount`` includes the survival."""
        return sum(
            period.recovered * period.hazard * _integral(discount, period.start, period.end)
            for period in self._between(start, end)
        )

    def _between(self, start: float, end: float) -> list[HazardPeriod]:
        overlapping = (each for each in self.periods if each.start < end and start < each.end)
        return [each._replace(start=max(each.start, start), end=min(each.end, end)) for each in overlapping]


def _integral(discount: Callable[[float], float], start: float, end: float) -> float:
    pieces = math.ceil((end - start) * PIECES_A_YEAR) or 1
    factors = [discount(start + (end - start) * k / pieces) for k in range(pieces + 1)]
    means = (a if math.isclose(a, b) else (a - b) / math.log(a / b) for a, b in itertools.pairwise(factors))
    return (end - start) * sum(means) / pieces
