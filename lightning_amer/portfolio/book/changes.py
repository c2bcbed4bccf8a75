"""A book's rows in other markets: in each scenario, and in the last run's market with one part moved at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import torch

from lightning_amer.bounds.settings import Valuation
from lightning_amer.configuration import building
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import reading_stored_input
from lightning_amer.inputs.written import is_percentage
from lightning_amer.methods.method import Method
from lightning_amer.portfolio.book import explanation
from lightning_amer.portfolio.book.holdings import Holding, are_independent, confidence_of
from lightning_amer.portfolio.book.last_run import ThenAndNow
from lightning_amer.portfolio.book.model_store import ModelStore
from lightning_amer.portfolio.book.rolled_market import has_curves, rolled_to_forwards
from lightning_amer.portfolio.book.scenario_file import ScenarioFile
from lightning_amer.portfolio.book.trades import Row
from lightning_amer.portfolio.dealing import Job
from lightning_amer.portfolio.frames import Rows
from lightning_amer.portfolio.moved_markets import require_same_assets, with_levels_pinned
from lightning_amer.portfolio.scenarios.changes import Changes
from lightning_amer.portfolio.scenarios.totals import (
    NO_CHANGE,
    Scenarios,
    summed,
)
from lightning_amer.portfolio.trade import fingerprint
from lightning_amer.portfolio.work import Work, error_text
from lightning_amer.problem.resolution import resolved, todays_market
from lightning_amer.processes.model import Model


class BookChanges:
    """Values the priced ``rows``, which are given by their keys, again. Each starts from its model in the ``store``."""

    def __init__(self, rows: Mapping[str, Row], store: ModelStore, work: Work) -> None:
        self.rows, self.store, self.work = rows, store, work

    def _changes(
        self, row: Row, process: Model, moved: Mapping[str, Model], device: torch.device
    ) -> tuple[Changes, list[str]]:
        """Return what values a row's contract from the market ``process``, and any warning about that."""
        parts = building.contract(row.settings)
        payoff, warnings = with_levels_pinned(process, parts["payoff"], parts["exercise"], moved)

        def build(market: Model, tolerance: float | None, start: Any) -> Method:
            given = {"process": market, "payoff": payoff, "tolerance": tolerance, "seed": row.seed, "start_from": start}
            return building.method(row.settings, parts | given)

        tolerance, start = row.settings["model"].get("tolerance"), self.store.checkpoint(row.key)
        return Changes(build, process, tolerance, start, building.data(row.settings), device), warnings

    def _outcomes(self, jobs: Mapping[str, Job], words: str) -> dict[str, Any]:
        return dict(zip(jobs, self.work.outcomes(jobs, words), strict=True))

    def scenarios(self, holdings: Sequence[Holding], markets: Sequence[str | None], file: ScenarioFile) -> Scenarios:
        """Return each scenario's changes. ``markets`` has the name in the config of each holding's market."""
        keys, jobs, contents = [], dict[str, Job](), file.contents()
        for each, market in zip(holdings, markets, strict=True):
            moves = {
                name: [
                    (*move._replace(field=""), is_percentage(move.value))
                    for only, move in listed
                    if only in (None, market)
                ]
                for name, listed in file.moves.items()
            }
            keys.append(key := fingerprint(each.key, "scenarios", moves, contents))
            if not (each.fault or each.carried.ended):
                jobs[key] = functools.partial(
                    _guarded, functools.partial(self._in_scenarios, self.rows[each.key], market, file)
                )
        found, groups, warnings = self._outcomes(jobs, "scenarios"), dict[str, Any](), []
        for number, (each, key) in enumerate(zip(holdings, keys, strict=True)):
            outcome = {"withheld": each.fault} if each.fault else NO_CHANGE if each.carried.ended else found[key]
            changes = outcome.get("changes") or dict.fromkeys(file.moves, outcome)
            groups.setdefault(str(number) if each.fault else key, ({}, changes))[0][each.name] = each.quantity
            warnings += [f"Trade {each.name}: {text}" for text in outcome.get("warnings", [])]
        return summed(list(groups.values()), confidence_of(holdings), None, warnings, are_independent(holdings))

    def _in_scenarios(self, row: Row, market: str | None, file: ScenarioFile, device: torch.device) -> dict[str, Any]:
        process, _, exercise, _ = resolved(**building.contract(row.settings))
        markets = file.markets_or_reasons(market, process, exercise.valuation_date)
        refused = {name: {"withheld": each} for name, each in markets.items() if isinstance(each, str)}
        moved = {name: each or process for name, each in markets.items() if not isinstance(each, str)}
        if all(each is process for each in moved.values()):
            found, warnings = dict.fromkeys(moved, NO_CHANGE), list[str]()
        else:
            changes, warnings = self._changes(row, process, moved, device)
            changes.warnings += [text for account in file.accounts for text in account.warnings]  # told once already
            found = changes.each(moved)
        return {"changes": {name: refused.get(name) or found[name] for name in file.moves}, "warnings": warnings}

    def explained(
        self, pairs: Sequence[ThenAndNow], cash: Sequence[tuple[float | str, float]], allowed: Collection[str]
    ) -> Rows:
        """Return the parts of each position's change since the last run. Every one of them has its prices.

        ``cash`` has what each has paid, with the part of that which comes from the exchange rates.
        """
        keys, jobs = [], dict[str, Job]()
        for before, now in pairs:
            keys.append(key := fingerprint(before and before.key, now and now.key, "explained along the forwards"))
            if before and now and before.result and now.result:
                earlier = before.result.contract
                if specs.completed(earlier["process"]) != now.result.contract["process"] or has_curves(
                    earlier["process"]
                ):
                    jobs[key] = functools.partial(
                        _guarded, functools.partial(self._from_market, self.rows[now.key], earlier, allowed)
                    )
        found = self._outcomes(jobs, "explaining")
        steps = [
            explanation.PositionChange(
                pair.name,
                (before.quantity if before else 0, now.quantity if now else 0),
                (before and before.price, now and now.price),
                paid,
                found.get(key),
                has_ended=bool(now and now.carried.ended),
                exchange_gain=gain,
            )
            for pair, (before, now), (paid, gain), key in zip(pairs, pairs, cash, keys, strict=True)
        ]
        days = [[each for each in day if each] for day in zip(*pairs, strict=True)]
        is_independent = all(are_independent(day) and len({each.key for each in day}) == len(day) for day in days)
        return explanation.explained(steps, Valuation(confidence=confidence_of(days[1])).z, is_independent)

    def _from_market(
        self, row: Row, earlier: dict[str, Any], allowed: Collection[str], device: torch.device
    ) -> dict[str, Any]:
        """Value today's contract in the market of the ``earlier`` one, as that would be today if nothing had moved."""
        specs.require_allowed(specs.class_paths(earlier["process"]), allowed)
        with reading_stored_input():
            before, then = specs.build(earlier["process"], "process"), Exercise(**earlier["exercise"]).valuation_date
            now, payoff, exercise, _ = resolved(**building.contract(row.settings))
            before = rolled_to_forwards(before, then, now, exercise.valuation_date)
            before = todays_market(before, payoff, exercise.valuation_date)
        require_same_assets(now, before, "of the last run")
        if not (moved := explanation.moved_parts(before, now)):
            return {}
        changes = self._changes(row, before, moved, device)[0]
        return {"price": changes.price.plain(), "changes": changes.each(moved)}


def _guarded(job: Callable[[torch.device], dict[str, Any]], device: torch.device) -> dict[str, Any]:
    try:
        return job(device)
    except Exception as error:  # a user's class may raise anything, and the other rows go on
        return {"withheld": error_text(error)}
