"""The times of default at which a chunk of paths is valued, for the CVA and the DVA.

Each adjustment is an integral over the time of default. The set's life is cut into periods, and each chunk draws its
own times, uniformly within each. So the estimate has no bias, whatever the exposure does between them, and the error
that comes from the choice of times is in the spread of the chunks, with that of the paths.

The cuts only make that error small. They lie where the exposure jumps, so that it is smooth within a period. The two
times in a period are mirror images about its middle, which is exact where it is a straight line.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import torch

from lightning_amer.portfolio.exposure.credit import Credits
from lightning_amer.portfolio.exposure.shared_paths import merged

PERIODS = 12  # before any cut at a jump
GRADING = 1.5  # the early periods are shorter, since exposure first grows as the root of time
MOST_HAZARD_CUTS = 24


class DefaultTimes:
    """Cuts the time up to a ``horizon``, at some ``jumps`` of the exposure and where a hazard rate changes.

    Attributes:
        edges: The ends of the periods, from today on. With no hazard rate, there are no periods.
    """

    def __init__(self, credits: Credits, horizon: float, jumps: Iterable[float]) -> None:
        self.credits, self.edges = credits, [0.0]
        if any(credits):
            even = [horizon * (k / PERIODS) ** GRADING for k in range(1, PERIODS + 1)]
            knots = [knot for each in credits if each for knot in each.hazard.knots if knot < horizon]
            knots = knots[:: math.ceil(len(knots) / MOST_HAZARD_CUTS) or 1]
            self.edges = merged([*even, *knots, *(time for time in jumps if time < horizon)])

    def __len__(self) -> int:
        return 2 * (len(self.edges) - 1)

    def draw(self, generator: torch.Generator) -> tuple[list[float], list[list[float]]]:
        """Return some times, and for each party the weights that turn the exposures at them into its adjustment."""
        shares = torch.rand(len(self.edges) - 1, generator=generator, device=generator.device, dtype=torch.float32)
        times, lengths = [], []
        for (start, end), share in zip(itertools.pairwise(self.edges), shares.tolist(), strict=True):
            times += [start + share * (end - start), end - share * (end - start)]
            lengths += [(end - start) / 2] * 2
        weights = [
            [credit.loss_rate(time) * length if credit else 0.0 for time, length in zip(times, lengths, strict=True)]
            for credit in self.credits
        ]
        return times, weights
