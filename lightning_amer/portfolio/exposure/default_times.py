"""The times of default at which a chunk of paths is valued, for the CVA and the DVA.

Each adjustment is an integral over the time of default. The set's life is cut into periods, and each chunk draws its
own times, uniformly within each. So the estimate has no bias, whatever the exposure does between them, and the error
that comes from the choice of times is in the spread of the chunks, with that of the paths.

Two things make that error small. The two times in a period are mirror images about its middle, which is exact where the
exposure is a straight line. And a pilot's profile, which has the jumps at payments, serves as a control variate: its
integral is known, so what the drawn times miss of it can be added back.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch

from lightning_amer.inputs.times import merged
from lightning_amer.portfolio.exposure.credit import Credit, Credits
from lightning_amer.portfolio.exposure.shared_paths import INSTANT

PERIODS = 12  # before any cut where a hazard rate changes
GRADING = 1.5  # the early periods are shorter, since exposure first grows as the root of time
MOST_HAZARD_CUTS = 24


class Drawn(NamedTuple):
    """One chunk's times of default. The other fields have an entry for each of the ``sides`` of the integrals."""

    times: list[float]
    weights: list[list[float]]  # which turn the exposures at those times into the integral
    missed: dict[str, list[float]]  # what is then added to it, by the name of the exposure


class DefaultTimes:
    """Cuts the time up to a ``horizon`` into periods.

    ``profiles`` has a pilot's positive and negative exposure at some ``times``, from today to the horizon, by name.

    The integrals are the CVA, the DVA, and then the change of each for a basis point of each point of its hazard curve.

    Attributes:
        edges: The ends of the periods, from today on. With no hazard rate, there are no periods.
        labels: Those of the points, for each of the two.
        sides: For each integral, 0 if it is of the positive exposure and 1 if of the negative.
        sizes: For each integral, about the most that an exposure of 1 can make of it.
    """

    def __init__(
        self, credits: Credits, horizon: float, times: Sequence[float], profiles: Mapping[str, Sequence[list[float]]]
    ) -> None:
        self.credits, self.edges = credits, [0.0]
        knots = [knot for each in credits if each for knot in each.hazard.knots if knot < horizon]
        knots = knots[:: math.ceil(len(knots) / MOST_HAZARD_CUTS) or 1]
        if any(credits):
            self.edges = merged([*(horizon * (k / PERIODS) ** GRADING for k in range(1, PERIODS + 1)), *knots])
        self._raised = [each.raised() if each else {} for each in credits]
        self.labels = [list(each) for each in self._raised]
        self.sides = [0, 1, *(side for side, labels in enumerate(self.labels) for _ in labels)]
        # A rate of loss jumps at each knot, and the straight lines between the pilot's times must follow that.
        self._times = np.array(sorted({*times, *knots, *(knot + INSTANT for knot in knots)}))
        rates = self._loss_rates(self._times.tolist())
        self.sizes = [self._integral(each) for each in np.abs(rates)]
        self._losses = {
            name: np.array([np.interp(self._times, times, both[side]) for side in self.sides]) * rates
            for name, both in profiles.items()
        }

    def __len__(self) -> int:
        return 2 * (len(self.edges) - 1)

    def _integral(self, losses: np.ndarray) -> float:
        return float(np.diff(self._times) @ (losses[1:] + losses[:-1]) / 2)

    def draw(self, generator: torch.Generator) -> Drawn:
        """Return one chunk's times."""
        shares = torch.rand(len(self.edges) - 1, generator=generator, device=generator.device, dtype=torch.float32)
        times, lengths = [], []
        for (start, end), share in zip(itertools.pairwise(self.edges), shares.tolist(), strict=True):
            times += [start + share * (end - start), end - share * (end - start)]
            lengths += [(end - start) / 2] * 2

        def missed(losses: np.ndarray) -> float:
            """Return the integral of the pilot's rate of loss, joined by straight lines, less its sum at the times."""
            return self._integral(losses) - float(np.interp(times, self._times, losses, right=0) @ np.array(lengths))

        corrections = {name: [*map(missed, integrals)] for name, integrals in self._losses.items()}
        return Drawn(times, (self._loss_rates(times) * np.array(lengths)).tolist(), corrections)

    def _loss_rates(self, times: Sequence[float]) -> np.ndarray:
        """Return what each integral gains for a unit of exposure and a year, ``(integrals, times)``."""

        def of(credit: Credit | None) -> np.ndarray:
            return np.array([credit.loss_rate(time) if credit else 0.0 for time in times])

        usual = [*map(of, self.credits)]
        changes = (of(each) - usual[side] for side, raised in enumerate(self._raised) for each in raised.values())
        return np.stack([*usual, *changes])
