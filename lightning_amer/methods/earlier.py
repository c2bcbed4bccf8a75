"""``start_from``: finding an earlier run's networks, and judging whether they are a good start."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from lightning_amer.bounds.baseline_fit import prepared_encoder
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.networks.clock import has_input_per_step
from lightning_amer.networks.pair import Pair
from lightning_amer.networks.settings import STORED_KEYS, Network
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import nonnested_bounds
from lightning_amer.networks.weight_transfer import WeightTransfer
from lightning_amer.problem.problem import Problem
from lightning_amer.results import checkpoint
from lightning_amer.results.result import Result, stored_with

FIELD = "model.start_from"
TRIAL_ROWS, LEAST_TRIAL_PATHS = 8_192, 64  # enough to rank starts whose gaps differ severalfold
DEVIATION_SHARE = 0.1  # about what the non-nested gap is of the deviation, once networks are trained


def stored_run(source: Any) -> checkpoint.Stored:
    """Return our part of the checkpoint that ``start_from`` stands for."""
    if isinstance(source, str | os.PathLike):
        return checkpoint.read(source, FIELD)
    if isinstance(source, checkpoint.SavedModel):
        return checkpoint.stored_in(source)
    if not isinstance(source, Result):
        raise InputError(FIELD, f"expected a checkpoint's path or a Result, but got {type(source).__name__}.")
    if (stored := stored_with(source)) is None:
        raise InputError(FIELD, "a result that was read from a file has no networks; give its run's checkpoint.")
    return stored


class Earlier:
    """An earlier run, as plain data. No class that it names is ever imported."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        self.contract, solution = stored["contract"], stored["solution"]
        self.generation: int = stored["progress"].get("generation", 0)
        points = len(solution[STORED_KEYS["encoder"]]["known"])
        times = solution.get("times") or np.linspace(0, Exercise(**self.contract["exercise"]).maturity, points).tolist()
        self.transfer = WeightTransfer(solution, times, _lowest_spot(self.contract))

    @classmethod
    def of(cls, source: Any) -> Earlier:
        """Return the run that ``start_from`` stands for."""
        return source if isinstance(source, Earlier) else cls(stored_run(source))

    def carried_to(self, problem: Problem, network: Network, timed: bool) -> Solution | str:
        """Return the networks, made to serve ``problem``, or else the reason why they cannot."""
        contract = problem.spec()
        kinds = [list(specs.class_paths(each["payoff"])) for each in (self.contract, contract)]
        if kinds[0] != kinds[1]:
            return f"they are for a {' '.join(path.rpartition('.')[2] for path in kinds[0])}"
        if len(self.transfer.times) == 1:
            return "their contract had expired, so they were never trained"
        if count_assets(self.contract) != count_assets(contract):
            return f"they are for {count_assets(self.contract):,} asset(s)"
        per_step = has_input_per_step(self.transfer.clock)
        encoder = prepared_encoder(problem, self.transfer.sized(network), timed, self.transfer.layout, per_step)
        if reason := self.transfer.misfit(encoder):
            return reason
        old, new = _strike(self.contract["payoff"]), _strike(contract["payoff"])
        candidates = self.transfer.candidates(encoder, new / old if old and new else 1.0)
        error, best = min(((_trial_error(each), each) for each in candidates), key=lambda trial: trial[0])
        untrained = Pair(encoder.layout)
        untrained.reset(Streams(0).generator(Purpose.WEIGHTS))
        # A baseline does so much that networks may add little to it, and then it is no fault that they add nothing.
        if error > _trial_error(Solution(encoder, [untrained])) * (2 if encoder.layout.baseline_shocks else 1):
            return "they do worse here than untrained ones"
        return best


@torch.no_grad()
def _trial_error(solution: Solution) -> float:
    """Return how poor some networks are on a few paths: their non-nested gap, and a share of the deviation of Y.

    A poor policy widens the gap. A poor martingale may not, where the policy hardly ever exercises.
    """
    paths = max(TRIAL_ROWS // solution.problem.steps, LEAST_TRIAL_PATHS)
    policy, dual = nonnested_bounds(solution, paths, Streams(0).generator(Purpose.PRESIMULATION, 0, 0))
    return ((dual - policy).mean() + DEVIATION_SHARE * policy.std()).nan_to_num(math.inf, math.inf).item()


def count_assets(contract: dict[str, Any]) -> int:
    """Return the number of assets, as far as a stored process's arguments show it."""
    arguments = contract["process"].get("init_args", {})
    names = ("spot", "volatility", "dividend_yield", "correlation") if "spot" in arguments else ()
    sizes = [len(arguments[name]) for name in names if isinstance(arguments.get(name), list)]
    return arguments.get("assets") or max(sizes, default=1)


def _lowest_spot(contract: dict[str, Any]) -> float | None:
    spot = contract["process"].get("init_args", {}).get("spot")
    spots = spot if isinstance(spot, list) else [spot]
    return min(spots) if all(isinstance(each, int | float) for each in spots) else None


def _strike(payoff: dict[str, Any]) -> float | None:
    """Return the positive strike of a stored payoff, or of the one inside it, if there is one."""
    arguments = payoff.get("init_args", {})
    if isinstance(arguments.get("payoff"), dict):
        return _strike(arguments["payoff"])
    strike = arguments.get("strike")
    return strike if isinstance(strike, int | float) and strike > 0 else None
