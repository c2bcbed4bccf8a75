"""Everything that follows training: the certificate, the Greeks and the backtest."""

from __future__ import annotations

import dataclasses
import importlib.metadata
import platform
import time
from typing import NamedTuple

import lightning_amer
from lightning_amer.valuation.backtest import Backtest, backtest, trading_times
from lightning_amer.valuation.bounds import Evaluator
from lightning_amer.valuation.greeks import greeks
from lightning_amer.valuation.result import Result

GREEK_ROWS, GREEK_PATHS = 3.6e6, 196_608
HEDGE_ROWS, HEDGE_PATHS = 400_000, 16_384


class Appraisal(NamedTuple):
    """A result, with the hedging errors behind it for the report."""

    result: Result
    backtest: Backtest | None


def appraise(evaluator: Evaluator) -> Appraisal:
    """Value a solution in full. The Greeks and the backtest take a small, fixed share of the effort."""
    solution, settings, streams, contract = (
        evaluator.solution,
        evaluator.settings,
        evaluator.streams,
        evaluator.contract,
    )
    seconds: dict[str, float] = {}
    started = time.perf_counter()

    def lap(name: str) -> None:
        seconds[name] = time.perf_counter() - started - sum(seconds.values())

    result = evaluator.certify()
    lap("bounds")
    most, bulk = settings.paths or settings.max_paths or GREEK_PATHS, 1 + contract.noise_size(0) / 8
    sensitivities = hedged = None
    if settings.greeks:
        paths = min(max(int(GREEK_ROWS / evaluator.pilot.lower.cost / bulk), 8_192), GREEK_PATHS, most)
        sensitivities = greeks(solution, result.price, paths, streams)
        result.paths["greeks"] = paths
        lap("greeks")
    if settings.hedge:
        trades = max(sum(map(len, trading_times(contract, settings.rebalances))), contract.steps)
        least = HEDGE_PATHS if settings.rebalances else 2_048
        paths = min(max(int(HEDGE_ROWS / trades / bulk), least), HEDGE_PATHS, most)
        hedged = backtest(solution, result.price, settings.rebalances, paths, streams)
        lap("hedge")
    versions = {name: importlib.metadata.version(name) for name in ("torch", "lightning")}
    result = dataclasses.replace(
        result,
        greeks=sensitivities,
        hedge=hedged and hedged.statistics(),
        contract=contract.spec(),
        seed=streams.seed,
        seconds=seconds,
        versions={"lightning_amer": lightning_amer.__version__, **versions, "python": platform.python_version()},
    )
    return Appraisal(result, hedged)
