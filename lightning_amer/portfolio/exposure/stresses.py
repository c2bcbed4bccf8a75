"""How a netting set's CVA and DVA change when its market moves.

Both markets are valued on the same normals and at the same times of default. The change lies between the moved
market's lower bound less today's upper one, and the reverse. The spread of those two differences is the only
sampling error.
"""

from __future__ import annotations

from typing import Any

import torch

from lightning_amer.kernel.sampling import Tally, summarise
from lightning_amer.portfolio.exposure.profile import INTEGRAL, SIDES
from lightning_amer.portfolio.exposure.run import ExposureRun


def change_of_adjustments(today: ExposureRun, moved: ExposureRun | None) -> dict[str, Any]:
    """Return an interval for each adjustment that has a hazard rate. With no ``moved`` market, it is exactly zero."""
    ends = torch.zeros(3, 2, dtype=torch.float64) if moved is None else _ends(today, moved)
    changes = (dict(zip(("value", "low", "high"), each, strict=True)) for each in ends.T.tolist())
    return {name: credit and each for name, credit, each in zip(SIDES.values(), today.credits, changes, strict=True)}


def _ends(today: ExposureRun, moved: ExposureRun) -> torch.Tensor:
    """Return the value and the two ends of the change of each adjustment, ``(3, 2)``."""
    (first, before), (second, after) = today.first_chunks, moved.first_chunks
    old, new = (torch.stack([*each.adjustments], -1) for each in (first, second))
    if today.netting.collateral:  # whose estimates have their margins around the guess
        for_low = for_high = new[1] - old[1]
    else:
        for_low, for_high = new[::2] - old[1::2], new[1::2] - old[::2]
    others = before.errors_beside_the_sample.hypot(after.errors_beside_the_sample)
    z = today.options.valuation.z
    down, up = (z * Tally(summarise(each)).stderr().hypot(others) for each in (for_low, for_high))
    value, low, high, _ = (each[:, INTEGRAL] for each in before.reported())
    later_value, later_low, later_high, _ = (each[:, INTEGRAL] for each in after.reported())
    return torch.stack([later_value - value, later_low - high - down, later_high - low + up])
