"""Everything that follows training, in one call: the certificate, the Greeks, the backtest and the rest."""

from __future__ import annotations

import importlib.metadata
import platform
import time
from typing import Any, NamedTuple

import torch

from lightning_amer.bounds.certifier import Certifier
from lightning_amer.inputs import package
from lightning_amer.inputs.devices import full_precision
from lightning_amer.inputs.threads import one_thread
from lightning_amer.results import american
from lightning_amer.results.result import Result
from lightning_amer.risk.backtest import Backtest, backtest, backtest_paths, why_no_backtest
from lightning_amer.risk.europeans import europeans
from lightning_amer.risk.greeks import greeks
from lightning_amer.risk.outcomes import outcomes
from lightning_amer.risk.rights import swing_entries


class TrainingRecord(NamedTuple):
    """What a method says of itself in a result."""

    model: dict[str, Any]  # the ``model`` section of its config
    epochs: int
    rounds: int
    finished: bool
    seconds: float
    warm: bool  # whether it started from an earlier run's networks
    warnings: list[str]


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

    sensitivities = hedged = endings = coterminals = continuous = None
    swing: dict[str, Any] = {}
    withheld = {"hedge": reason} if settings.hedge and (reason := why_no_backtest(problem)) else {}
    with full_precision(solution.device), one_thread():
        certificate = certifier.certify()
        cut_short = [] if training.finished else [_cut_short(training)]
        warnings = [*problem.warnings, *training.warnings, *cut_short, *certificate.warnings]
        lap("bounds")
        if settings.greeks:
            sensitivities, certificate.paths["greeks"] = greeks(certifier, certificate)
            lap("greeks")
        if settings.hedge and problem.steps and not withheld:
            paths = backtest_paths(problem, settings, certifier.side_effort)
            hedged = backtest(solution, certificate.price, settings.rebalances, paths, streams)
            if not hedged.is_finite():  # the price stands, and its file must still be written
                hedged, withheld["hedge"] = None, "a path of the backtest gave a value that is not finite"
            lap("hedge")
        if settings.outcomes:
            endings, coterminals = outcomes(certifier, certificate), europeans(certifier, certificate)
            swing = swing_entries(certifier, certificate)
            withheld |= {name: reason for name, reason in swing.items() if isinstance(reason, str)}
            lap("outcomes")
        if problem.exercise.american:
            continuous, doubts = american.american_value(certifier, certificate, twins)
            warnings += doubts
            lap("american")
    warm = {"warm": True} if training.warm else {}
    versions = {name: importlib.metadata.version(name) for name in ("torch", "lightning")}
    result = Result(
        **{**vars(certificate), "warnings": warnings},
        greeks=sensitivities,
        asset_names=problem.market.names,
        hedge=hedged and hedged.statistics(),
        outcomes=endings,
        europeans=coterminals,
        **{name: entry for name, entry in swing.items() if name not in withheld},
        repricing=problem.market.repricing,
        withheld=withheld,
        american=continuous,
        contract=problem.spec(),
        model=training.model,
        training={"epochs": training.epochs, "rounds": training.rounds, "finished": training.finished, **warm},
        seed=streams.seed,
        seconds=seconds,
        versions={package.NAME: package.VERSION, **versions, "python": platform.python_version()},
    )
    return Appraisal(result, hedged)


def _cut_short(training: TrainingRecord) -> str:
    return (
        f"Training was cut short after {training.epochs:,} epoch(s). The interval still holds but is wider than it "
        "need be, and the hedge and the saved model's answers may be poor."
    )
