"""What a book held at its last run, and which of today's positions each one is."""

from __future__ import annotations

import collections
import json
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from lightning_amer.inputs import files, limits
from lightning_amer.inputs.errors import InputError
from lightning_amer.portfolio.book.holdings import Carried, Holding, why_in_no_sum
from lightning_amer.portfolio.book.model_store import ModelStore
from lightning_amer.portfolio.frames import Rows

FILE, FORMAT_VERSION = "positions.list", 1  # in the folder of models, whose files named *.json are results
STORED = ("name", "identity", "market", "netting_set", "quantity", "key", "fault")


def save_positions(folder: Path, holdings: Sequence[Holding]) -> None:
    """Keep what the book holds, for the next run to compare with."""
    positions = [
        {name: getattr(each, name) for name in STORED} | {"carried": each.carried._asdict()} for each in holdings
    ]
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
        found = [
            Holding(**each | {"carried": Carried(**each.get("carried", {}))}, result=store.result(each["key"]))
            for each in stored["positions"]
        ]
    except (KeyError, TypeError, json.JSONDecodeError):
        return None
    return [each._replace(fault=each.fault or _fault_of(each)) for each in found]


def _fault_of(stored: Holding) -> str | None:
    if stored.carried.ended:
        return None
    return why_in_no_sum(stored.result) if stored.result else "its result is damaged"


class ThenAndNow(NamedTuple):
    """One position at the last run and today. It is None on a day when the book did not have it."""

    before: Holding | None
    now: Holding | None

    @property
    def name(self) -> str:
        """What the report calls it."""
        assert self.now or self.before
        return self.now.name if self.now else f"{self.before and self.before.name} of the last run"


def paired(before: Sequence[Holding], now: Sequence[Holding]) -> list[ThenAndNow]:
    """Return today's positions with the last run's, and then those that have gone."""
    left, found = dict(enumerate(before)), dict[int, Holding]()
    for name_of in (operator.attrgetter("identity"), operator.attrgetter("carried.row")):
        waiting: dict[str, collections.deque[int]] = collections.defaultdict(collections.deque)
        for place, each in left.items():
            waiting[name_of(each)].append(place)
        for place, each in enumerate(now):
            if place not in found and name_of(each) and waiting[name_of(each)]:
                found[place] = left.pop(waiting[name_of(each)].popleft())
    gone = [ThenAndNow(each, None) for each in left.values()]
    return [*(ThenAndNow(found.get(place), each) for place, each in enumerate(now)), *gone]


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
