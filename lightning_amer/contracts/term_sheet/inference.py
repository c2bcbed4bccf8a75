"""What can be told from a term sheet's text: whether it jumps, what it ranks, and whether it watches a barrier."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.term_sheet.events import Event
from lightning_amer.contracts.term_sheet.readings import Readings
from lightning_amer.contracts.term_sheet.tree import CONDITIONS, ON_SPOTS, Expression, Statement, statements_in
from lightning_amer.runtime.constants import Constant


def may_jump(events: Sequence[Event]) -> bool:
    """Tell whether any test depends on the path."""
    tests = [each for event in events for each in event.uses(*CONDITIONS)]
    tests += [event.condition for event in events if event.condition]
    tests += [
        each.value for event in events for each in statements_in(event.statements) if each.kind == "if" and each.value
    ]
    return any(each.is_random for each in tests)


def ranking(events: Sequence[Event], readings: Readings) -> tuple[Literal["highest", "lowest"] | None, Tensor | None]:
    """Return which asset counts, and against what levels, if the sheet reads only the worst or only the best."""
    read = [each for event in events for each in event.uses(*ON_SPOTS)]
    kinds = {each.kind for each in read}
    if not 1 < readings.underlying == readings.model.assets or kinds not in ({"worst"}, {"best"}):
        return None, None
    return "lowest" if kinds == {"worst"} else "highest", readings.levels(read[0]).value


def without_floor(amount: Expression) -> Expression:
    """Return ``x`` for ``max(x, 0)``, which tells how far an option is out of the money."""
    others = [part for part in amount.parts if (part.kind, part.value) != ("number", 0)]
    return others[0] if amount.kind == "max" and len(others) == 1 else amount


class WatchedBarrier(NamedTuple):
    """An event that only sets a ``variable`` to a ``value``, when a spot is at or beyond some levels ``(assets,)``."""

    variable: str
    value: float
    low: Constant
    high: Constant

    @classmethod
    def of(cls, event: Event, readings: Readings) -> WatchedBarrier | None:
        """Return what an event watches, if it is written as ``if worst(initial) <= level: hit = 1`` is."""
        match event.statements:
            case [Statement("if", Expression() as test, _, [Statement("assign", Expression() as value, name)], [])]:
                pass
            case _:
                return None
        low, high = torch.tensor([[-math.inf], [math.inf]], dtype=torch.float64).repeat(1, readings.model.assets)
        for each in test.parts if test.kind == "or" else [test]:
            if (levels := _levels(each, readings)) is None:
                return None
            if each.kind[0] == "<":
                low = torch.maximum(low, levels.nan_to_num(-math.inf))
            else:
                high = torch.minimum(high, levels.nan_to_num(math.inf))
        number = fixed_value(value, readings)
        return None if number is None else cls(name, number, Constant(low), Constant(high))


def _levels(test: Expression, readings: Readings) -> Tensor | None:
    """Return the spot ``(assets,)`` at which each asset would meet a test, or NaN for one that does not count."""
    if test.kind not in ("<", "<=", ">", ">="):
        return None
    watched, level = test.parts[0], fixed_value(test.parts[1], readings)
    if watched.kind == "/" and level and (unit := fixed_value(watched.parts[1], readings)) and unit > 0:
        watched, level = watched.parts[0], level * unit
    if level is None or level <= 0:
        return None
    levels = torch.full((readings.model.assets,), math.nan, dtype=torch.float64)
    if watched.kind in ("spot", "fx") and [*readings.powers(watched).values()] == [1]:
        levels[[*readings.powers(watched)]] = level
    elif watched.kind == ("worst" if test.kind[0] == "<" else "best"):
        levels[: readings.underlying] = level * readings.levels(watched).value
    else:
        return None
    return levels


def fixed_value(expression: Expression, readings: Readings) -> float | None:
    """Return a number, a term or a product of such, if it is the same on every date."""
    if expression.kind == "*":
        first, second = (fixed_value(part, readings) for part in expression.parts)
        return None if first is None or second is None else first * second
    if expression.kind == "term":
        return readings.terms[expression.value].fixed_value
    return expression.value if expression.kind == "number" else None
