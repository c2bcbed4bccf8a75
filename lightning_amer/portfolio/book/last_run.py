"""What a book held at its last run, and what has become of each position since."""

from __future__ import annotations

import collections
import json
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import files, limits, specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.portfolio.book.cash import cash_paid
from lightning_amer.portfolio.book.holdings import Holding, why_in_no_sum
from lightning_amer.portfolio.book.model_store import ModelStore
from lightning_amer.portfolio.exposure.position import Position
from lightning_amer.portfolio.frames import Rows
from lightning_amer.portfolio.work import error_text
from lightning_amer.problem.problem import Problem
from lightning_amer.results.result import Result

FILE, FORMAT_VERSION = "positions.list", 1  # in the folder of models, whose files named *.json are results
STORED = ("name", "identity", "market", "netting_set", "quantity", "key", "fault")


def save_positions(folder: Path, holdings: Sequence[Holding]) -> None:
    """Keep what the book holds, for the next run to compare with."""
    positions = [{name: getattr(each, name) for name in STORED} for each in holdings]
    files.write_text(folder / FILE, json.dumps({"format_version": FORMAT_VERSION, "positions": positions}))


def last_positions(folder: Path) -> list[Holding] | None:
    """Return what the book with this folder of models held, or None if it kept no list."""
    if not (folder / FILE).exists():
        return None
    store = ModelStore(folder)
    try:
        stored = json.loads(files.read_text(folder / FILE, "start_from", limits.CSV_BYTES))
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError("start_from", f"{folder / FILE} is from a newer release; upgrade lightning_amer.")
        found = [Holding(**each, result=store.result(each["key"])) for each in stored["positions"]]
    except (KeyError, TypeError, json.JSONDecodeError):
        return None
    return [
        each._replace(fault=each.fault or (why_in_no_sum(each.result) if each.result else "its result is damaged"))
        for each in found
    ]


class ThenAndNow(NamedTuple):
    """One position at the last run and today. It is None on a day when the book did not have it."""

    before: Holding | None
    now: Holding | None

    @property
    def name(self) -> str:
        """What the report calls it."""
        assert self.now or self.before
        return self.now.name if self.now else f"{self.before and self.before.name} of the last run"


def paired(before: Sequence[Holding], now: Sequence[Holding]) -> Iterator[ThenAndNow]:
    """Yield today's positions with the last run's, and then those that have gone."""
    waiting: dict[str, collections.deque[Holding]] = collections.defaultdict(collections.deque)
    for each in before:
        waiting[each.identity].append(each)
    for each in now:
        yield ThenAndNow(waiting[each.identity].popleft() if waiting[each.identity] else None, each)
    yield from (ThenAndNow(each, None) for left in waiting.values() for each in left)


def years_between(before: Result, today: str | None) -> float:
    """Return the time from a result's valuation date to ``today``. Without dates, none has passed."""
    then = Exercise(**before.contract["exercise"]).valuation_date
    return values.years(today, "exercise.valuation_date", then) if then and today else 0.0


def cash_of(pair: ThenAndNow, today: str | None, allowed: Collection[str]) -> float | str:
    """Return what one contract of a position has paid since the last run, or why that is not known."""
    if pair.before is None:
        return 0.0
    if pair.before.fault or not pair.before.result or (pair.now and not pair.now.result):
        return "it has no price on one of the two days"
    try:
        before, now = pair.before.result, pair.now and pair.now.result
        elapsed = years_between(before, now.contract["exercise"]["valuation_date"] if now else today)
        if not elapsed or (now and not now.periods and not _may_pay(before)):
            return 0.0
        earlier = _problem(before, allowed)
        if not now and Position(earlier).last_payment > elapsed + values.SAME_TIME:
            return 0.0  # it was sold or exercised, and did not run to its end
        return cash_paid(earlier, _problem(now, allowed) if now else None, elapsed)
    except Exception as error:  # a user's class may raise anything
        return error_text(error)


def _may_pay(result: Result) -> bool:
    """Tell whether a contract may have flows. Ours that list no periods have none, unless they have a principal."""
    path = result.contract["payoff"]["class_path"]
    return not path.startswith("lightning_amer.") or result.labels["events"]["end"] == "autocall"


def _problem(result: Result, allowed: Collection[str]) -> Problem:
    specs.require_allowed(specs.class_paths(result.contract), allowed)
    return Problem.from_spec(result.contract, 1)


def cash_table(pairs: Sequence[ThenAndNow], cash: Sequence[float | str]) -> Rows:
    """Return what the whole book has received, and then each trade that has paid anything."""
    rows = [
        {"trade": pair.name, "cash": None, "withheld": each}
        if isinstance(each, str)
        else {"trade": pair.name, "cash": pair.before.quantity * each, "withheld": None}
        for pair, each in zip(pairs, cash, strict=True)
        if each and pair.before
    ]
    unknown = next((f"the cash of trade {row['trade']} is not known" for row in rows if row["withheld"]), None)
    whole = None if unknown else sum((each for row in rows if isinstance(each := row["cash"], float)), 0.0)
    return [{"trade": None, "cash": whole, "withheld": unknown}, *rows]
