"""From a certificate to a result: the Greeks, the backtest and the other estimates, in one call."""

from __future__ import annotations

import functools
import importlib.metadata
import platform
import time
from typing import Any, NamedTuple

import torch

from lightning_amer.bounds.certified import Certified
from lightning_amer.inputs import package
from lightning_amer.problem.problem import Problem
from lightning_amer.results.part import Part
from lightning_amer.results.parts import PARTS
from lightning_amer.results.result import Result
from lightning_amer.risk.backtest import Backtest
from lightning_amer.risk.greeks import quotations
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
    problem, certificate = certified.problem, certified.certificate
    seconds = {"training": training.seconds, "bounds": seconds_of_bounds}
    with full_precision(certified.solution.device), one_thread():
        cut_short = [] if training.finished else [_cut_short(training)]
        warnings = [*problem.warnings, *training.warnings, *cut_short, *certificate.warnings]
        found = _Found(certified)
        for setting in ("greeks", "hedge", "outcomes"):
            if getattr(certified.settings, setting):
                seconds[setting] = found.add(asked_by=setting)
        found.add(asked_by=None)
    if not (backtest := found.computed.get("hedge")):
        seconds.pop("hedge", None)
    warm = {"warm": True} if training.warm else {}
    versions = {name: importlib.metadata.version(name) for name in ("torch", "lightning")}
    result = Result(
        **{**vars(certificate), "warnings": warnings},
        **found.entries,
        asset_names=list(spots.levels) if (spots := problem.risks.market_spots) else problem.columns.asset_names,
        currency=problem.currencies,
        labels=_labels(problem),
        withheld=found.withheld,
        contract=problem.spec(),
        model=training.model,
        training={"epochs": training.epochs, "rounds": training.rounds, "finished": training.finished, **warm},
        seed=certified.streams.seed,
        seconds=seconds,
        versions={package.NAME: package.VERSION, **versions, "python": platform.python_version()},
    )
    return Appraisal(result, backtest)


class _Found:
    """The parts of a result so far, by key: what was ``computed``, the ``entries`` for it, and what is ``withheld``."""

    def __init__(self, certified: Certified) -> None:
        self.certified = certified
        self.computed: dict[str, Any] = {}
        self.entries: dict[str, Any] = {}
        self.withheld: dict[str, str] = {}

    def add(self, asked_by: str | None) -> float:
        """Add the parts that a setting asks for, and return the seconds that took. The price stands if one fails."""
        started = time.perf_counter()
        for part in PARTS:
            if part.asked_by == asked_by and (reason := or_reason(functools.partial(self._add, part))):
                self.withheld[part.key] = reason
        return time.perf_counter() - started

    def _add(self, part: Part) -> str | None:
        """Add a part if it applies, or return why it is withheld."""
        computed = part.compute(self.certified) if part.compute else None
        if computed is None or isinstance(computed, str):
            return computed
        if not is_finite(entry := part.stored(computed)):
            return "a simulated path gave a value that is not finite"
        self.computed[part.key], self.entries[part.key] = computed, entry
        return None


def _labels(problem: Problem) -> dict[str, Any]:
    """Return the contract's names for its events, the moves that the Greeks are for, and what it cannot have."""
    events = {
        "exercise": "exercise" if problem.side > 0 else "call",
        "end": "early end",
        "barrier": "hit",
        "loss": "loss",
    }
    under_driver = {"price": "under a driver"} if problem.driver else {}
    has_curve_instead = problem.risks.curve and not problem.risks.has_shares
    inapplicable = {"inapplicable": ["delta", "gamma", "hedge"]} if has_curve_instead else {}
    return {
        "events": events | dict(problem.timetable.names),
        "moves": quotations(problem),
        **under_driver,
        **inapplicable,
    }


def _cut_short(training: TrainingRecord) -> str:
    return (
        f"Training was cut short after {training.epochs:,} epoch(s). The interval still holds but is wider than it "
        "need be, and the hedge and the saved model's answers may be poor."
    )
