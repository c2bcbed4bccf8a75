"""How the last run's value became today's: by time, by each part of the market, by cash, and by trading.

Today's contract is first valued in the earlier market, rolled to its forwards, which gives the effect of time. Each
part of the market is then moved to today's by itself. What is left over is the effect of moving them together.
"""

from __future__ import annotations

import collections
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from lightning_amer.inputs import specs
from lightning_amer.kernel.interval import Interval, total
from lightning_amer.portfolio.frames import Rows
from lightning_amer.processes.model import Model, parts_of, with_part

FIRST, TIME, CASH, LEFT, LAST = "last run", "time", "cash paid", "left over", "today"
TRADED, UNEXPLAINED, ENDED = "bought or sold", "not explained", "ended"
CONVERSION = "exchange rates on cash"


def moved_parts(before: Model, now: Model) -> dict[str, Model]:
    """Return the earlier market with each argument that has changed since set to today's, by the argument's name."""
    if type(before) is not type(now):
        return {"model": now}
    old, new = specs.arguments(before), specs.arguments(now)
    changed = [name for name in new if specs.plain(old.get(name)) != specs.plain(new[name])]
    parts, later = parts_of(before), parts_of(now)
    if parts.keys() != later.keys():
        return {"model": now}
    found = {}
    for name, part in parts.items():  # of a market of several currencies, which are told apart
        for key, moved in moved_parts(part.model, later[name].model).items():
            found[f"{name} {key}"] = with_part(before, name, moved)
    of_parts = {part.field.split(".")[1] for part in parts.values()}
    return found | {name: specs.varied(before, **{name: new[name]}) for name in changed if name not in of_parts}


class PositionChange(NamedTuple):
    """A position from one run to the next. A price is None on a day when the book did not have it."""

    name: str
    quantities: tuple[float, float]
    prices: tuple[Interval | None, Interval | None]
    cash: float | str = 0.0  # paid by one contract, or why that is unknown
    found: Mapping[str, Any] | None = None  # its ``price`` in the old market and ``changes``, or why ``withheld``
    has_ended: bool = False
    exchange_gain: float = 0.0  # the part of the cash that comes from the move of the exchange rates

    def parts(self) -> dict[str, Interval]:
        """Return the first value, the parts of the change, and the last value. Their errors are not independent."""
        (held, holds), (before, now), nothing = self.quantities, self.prices, Interval.exactly(0.0)
        cash = Interval.exactly(0.0 if isinstance(self.cash, str) else self.cash)
        first, last = (before or nothing).times(held), (now or nothing).times(holds)

        def added(*parts: Interval) -> Interval:
            return total(parts, independent=False)

        if not (before and now):
            parts = {CASH: cash.times(-held), TRADED: added(last, first.times(-1), cash.times(held))}
            return {FIRST: first, **parts, LAST: last}
        found = self.found or {}
        if self.reason or self.has_ended:
            each = {ENDED if self.has_ended else UNEXPLAINED: added(now, before.times(-1), cash), CASH: cash.times(-1)}
        else:
            rolled = Interval.from_plain(found["price"]) if found else now
            moves = {name: Interval.from_plain(one["change"]) for name, one in found.get("changes", {}).items()}
            left = added(now, rolled.times(-1), *(move.times(-1) for move in moves.values())) if found else nothing
            gain = Interval.exactly(self.exchange_gain)
            moves |= {CONVERSION: gain} if self.exchange_gain else {}
            each = {
                TIME: added(rolled, before.times(-1), cash, gain.times(-1)),
                **moves,
                CASH: cash.times(-1),
                LEFT: left,
            }
        each = {name: part.times(held) for name, part in each.items()}
        return {FIRST: first, **each, **({TRADED: now.times(holds - held)} if holds != held else {}), LAST: last}

    @property
    def reason(self) -> str | None:
        """Why the change cannot be taken apart, if it cannot."""
        found = self.found or {}
        reasons = (each.get("withheld") for each in (found, *found.get("changes", {}).values()))
        return next(filter(None, reasons), None)


def explained(steps: Iterable[PositionChange], z: float, independent: bool) -> Rows:
    """Return the parts of the whole book's change, and then of each trade's."""
    of_trades, by_part = [], collections.defaultdict(list)
    for step in steps:
        notes = {UNEXPLAINED: step.reason, CASH: f"left out: {step.cash}" if isinstance(step.cash, str) else None}
        for name, part in step.parts().items():
            by_part[name].append((part, notes.get(name) and f"trade {step.name}: {notes[name]}"))
            of_trades.append({"trade": step.name, "part": name, **part.ends(z), "note": notes.get(name)})
    places = {FIRST: -2, TIME: -1, CASH: 1, LEFT: 2, UNEXPLAINED: 3, ENDED: 3, TRADED: 4, LAST: 5}
    whole = [
        {"trade": None, "part": name, **total((part for part, _ in by_part[name]), independent).ends(z)}
        | {"note": next((note for _, note in by_part[name] if note), None)}
        for name in sorted(by_part, key=lambda name: places.get(name, 0))
    ]
    return [*whole, *of_trades]
