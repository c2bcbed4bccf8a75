"""Everything that follows training, in one call: the certificate, the Greeks, the backtest, the American value."""

from __future__ import annotations

import importlib.metadata
import platform
import time
from typing import Any, NamedTuple

import torch

from lightning_amer.bounds.certificate import Certifier
from lightning_amer.inputs import package
from lightning_amer.results import american
from lightning_amer.results.result import Result
from lightning_amer.risk.backtest import Backtest, backtest, is_hedgeable, trading_times
from lightning_amer.risk.greeks import greeks

GREEK_ROWS, GREEK_PATHS = 3.6e6, 196_608
HEDGE_ROWS, HEDGE_PATHS = 400_000, 16_384


class TrainingRecord(NamedTuple):
    """What a method says of itself in a result."""

    model: dict[str, Any]  # the ``model`` section of its config
    epochs: int
    rounds: int
    finished: bool
    seconds: float


class Appraisal(NamedTuple):
    """A result, with the hedging errors behind it for the report."""

    result: Result
    backtest: Backtest | None


@torch.no_grad()
def appraise(certifier: Certifier, training: TrainingRecord, twins: american.Twins) -> Appraisal:
    """Value a solution in full. The Greeks and the backtest take a small, fixed share of the effort."""
    solution, settings, streams, problem = certifier.solution, certifier.settings, certifier.streams, certifier.problem
    seconds = {"training": training.seconds}
    started = time.perf_counter() - training.seconds

    def lap(name: str) -> None:
        seconds[name] = time.perf_counter() - started - sum(seconds.values())

    sensitivities = hedged = None
    with torch.autocast(solution.device.type, enabled=False):
        certificate = certifier.certify()
        lap("bounds")
        most, bulk = settings.paths or settings.max_paths or GREEK_PATHS, 1 + problem.noise_size(0) / 8
        if settings.greeks:
            paths = min(max(int(GREEK_ROWS / certifier.pilot.lower.cost / bulk), 8_192), GREEK_PATHS, most)
            sensitivities = greeks(solution, certificate.price, paths, streams)
            certificate.paths["greeks"] = paths
            lap("greeks")
        if settings.hedge and is_hedgeable(problem):
            trades = max(sum(map(len, trading_times(problem, settings.rebalances))), problem.steps)
            least = HEDGE_PATHS if settings.rebalances else 2_048
            paths = min(max(int(HEDGE_ROWS / trades / bulk), least), HEDGE_PATHS, most)
            hedged = backtest(solution, certificate.price, settings.rebalances, paths, streams)
            lap("hedge")
    versions = {name: importlib.metadata.version(name) for name in ("torch", "lightning")}
    result = Result(
        **vars(certificate),
        greeks=sensitivities,
        hedge=hedged and hedged.statistics(),
        american=american.estimate(problem, certificate, twins) if problem.exercise.american else None,
        contract=problem.spec(),
        model=training.model,
        training={"epochs": training.epochs, "rounds": training.rounds, "finished": training.finished},
        seed=streams.seed,
        seconds=seconds,
        versions={package.NAME: package.VERSION, **versions, "python": platform.python_version()},
    )
    return Appraisal(result, hedged)
