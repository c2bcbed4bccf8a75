"""A solution with its certificate: what the Greeks, the backtest and the other estimates start from."""

from __future__ import annotations

import dataclasses

from torch import Tensor

from lightning_amer.bounds.certificate import Certificate
from lightning_amer.bounds.settings import Valuation
from lightning_amer.kernel.interval import Bounds
from lightning_amer.kernel.streams import Streams
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Problem

MOST_PATHS = 65_536  # for an estimate beside the price, whose error is by then mostly the policy's


@dataclasses.dataclass(frozen=True)
class Certified:
    """The outcome of certifying a solution. The defaults are for a contract that expires today."""

    solution: Solution
    settings: Valuation
    streams: Streams
    certificate: Certificate
    bounds: Bounds  # the parts of the interval
    rare_paths_matter: bool = False  # whether paths too rare for an ordinary sample carry much of the value
    gaps_by_level: tuple[Tensor, Tensor] | None = None  # the duality gap at each level of rights, and its error
    effort: float = (
        1.0  # the share of their usual paths that other estimates get, so that they do not swamp a brief run
    )
    path_cost: float = 1.0  # in rows, with every mode
    least_paths: int = 0  # the smallest useful sample of the policy's value

    @property
    def problem(self) -> Problem:
        """The problem that was solved."""
        return self.solution.problem

    def paths_for(self, rows: float, least: int) -> int:
        """Return the size of a sample that costs about so many ``rows``, but has at ``least`` so many paths."""
        return self.limited(max(int(self.effort * rows / self.path_cost / self.problem.workload.effort), least))

    def limited(self, paths: int, most: int = MOST_PATHS) -> int:
        """Return ``paths``, cut down to ``most`` and to what the user allows the price itself."""
        return min(paths, most, self.settings.paths or self.settings.max_paths or most)
