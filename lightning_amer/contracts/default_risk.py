"""The default of an issuer, at a constant hazard rate."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

PIECES_A_YEAR = 52  # over each of which the rate of interest is taken to be constant


class Default(NamedTuple):
    """At default the shares fall to zero, and the contract ends. Until then, the shares drift up by the hazard."""

    hazard: float = 0.0
    recovered: float = 0.0  # what the holder is then paid

    def survival(self, time: float) -> float:
        """Return the chance of no default by ``time``."""
        return math.exp(-self.hazard * time)

    def value_of_recovery(self, discount: Callable[[float], float], start: float, end: float) -> float:
        """Return today's value of what a default between two times pays. The ``discount`` includes the survival."""
        pieces = math.ceil((end - start) * PIECES_A_YEAR) or 1
        factors = [discount(start + (end - start) * k / pieces) for k in range(pieces + 1)]
        means = (a if math.isclose(a, b) else (a - b) / math.log(a / b) for a, b in itertools.pairwise(factors))
        return self.recovered * self.hazard * (end - start) * sum(means) / pieces
