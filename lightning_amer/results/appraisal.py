"""From a certificate to a result: the Greeks, the backtest and the other estimates, in one call."""

from __future__ import annotations

import functools
import importlib.metadata
import platform
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import torch

from lightning_amer.bounds.certified import Certified
from lightning_amer.inputs import package
from lightning_amer.problem.problem import Problem
from lightning_amer.results.result import Result
from lightning_amer.risk.backtest import Backtest, backtest, backtest_paths, why_no_backtest
from lightning_amer.risk.decision_today import decision_today
from lightning_amer.risk.europeans import europeans
from lightning_amer.risk.greeks import greeks, quotations
from lightning_amer.risk.outcomes import outcomes
from lightning_amer.risk.rights import rights_entries
from lightning_amer.risk.switching import nomination, switching_entries, volumes_entry
from lightning_amer.risk.withholding import is_finite, or_reason
from lightning_amer.runtime.devices import full_precision
from lightning_amer.runtime.threads import one_thread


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
def appraise(certified: Certified, training: TrainingRecord, seconds_of_bounds: float) -> Appraisal:
    """Add all the estimates to a certificate. Each takes a small, fixed share of the effort."""
    solution, settings, streams, problem = certified.solution, certified.settings, certified.streams, certified.problem
    certificate = certified.certificate
    seconds = {"training": training.seconds, "bounds": seconds_of_bounds}
    started = time.perf_counter() - sum(seconds.values())

    def lap(name: str) -> None:
        seconds[name] = time.perf_counter() - started - sum(seconds.values())

    entries: dict[str, Any] = {}
    withheld: dict[str, str] = {}
    hedged: Backtest | None = None

    def keep(name: str, compute: Callable[[], Any]) -> None:
        """Add an entry to the result, or else the reason why there is none. The price stands either way."""
        entry = or_reason(compute)
        if isinstance(entry, str) or not is_finite(entry):
            withheld[name] = entry if isinstance(entry, str) else "a simulated path gave a value that is not finite"
        else:
            entries[name] = entry

    def hedge() -> dict[str, Any] | str | None:
        nonlocal hedged
        if (reason := why_no_backtest(problem, settings.rebalances)) or not problem.steps:
            return reason
        paths = backtest_paths(certified)
        errors = backtest(solution, certificate.price, settings.rebalances, paths, streams)
        if not errors.is_finite():
            return "a path of the backtest gave a value that is not finite"
        statistics, hedged = errors.statistics(), errors
        return statistics

    with full_precision(solution.device), one_thread():
        cut_short = [] if training.finished else [_cut_short(training)]
        warnings = [*problem.warnings, *training.warnings, *cut_short, *certificate.warnings]
        if settings.greeks:
            entries["greeks"] = greeks(certified)
            lap("greeks")
        if settings.hedge:
            keep("hedge", hedge)
        if hedged:
            lap("hedge")
        if settings.outcomes:
            estimates = {
                "outcomes": outcomes,
                "europeans": europeans,
                **rights_entries(problem),
                **switching_entries(problem),
            }
            for name, compute in estimates.items():
                keep(name, functools.partial(compute, certified))
            lap("outcomes")
        keep("decision_today", functools.partial(decision_today, certified))
        keep("nomination", functools.partial(nomination, certified))
        keep("repricing", problem.repricing)
        keep("periods", problem.periods)
    if (accrued := problem.terms.accrued) is not None:
        entries |= {"accrued": accrued, "clean_price": certificate.price - accrued}
    entries |= {
        "bond_floor": problem.terms.bond_floor,
        "parity": problem.terms.parity,
        "volumes": volumes_entry(problem),
    }
    warm = {"warm": True} if training.warm else {}
    versions = {name: importlib.metadata.version(name) for name in ("torch", "lightning")}
    result = Result(
        **{**vars(certificate), "warnings": warnings},
        **entries,
        asset_names=problem.columns.asset_names,
        labels=_labels(problem),
        withheld=withheld,
        contract=problem.spec(),
        model=training.model,
        training={"epochs": training.epochs, "rounds": training.rounds, "finished": training.finished, **warm},
        seed=streams.seed,
        seconds=seconds,
        versions={package.NAME: package.VERSION, **versions, "python": platform.python_version()},
    )
    return Appraisal(result, hedged)


def _labels(problem: Problem) -> dict[str, Any]:
    """Return the contract's names for its events, and the moves for which the Greeks are quoted."""
    events = {
        "exercise": "exercise" if problem.side > 0 else "call",
        "end": "early end",
        "barrier": "hit",
        "loss": "loss",
    }
    under_driver = {"price": "under a driver"} if problem.driver else {}
    return {"events": events | dict(problem.terms.events), "moves": quotations(problem), **under_driver}


def _cut_short(training: TrainingRecord) -> str:
    return (
        f"Training was cut short after {training.epochs:,} epoch(s). The interval still holds but is wider than it "
        "need be, and the hedge and the saved model's answers may be poor."
    )
