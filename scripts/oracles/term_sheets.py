"""A plain interpreter of term sheets, which has Python itself run the statements on one path at a time."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple


class _Stop(Exception):
    """Raised by ``stop()``."""


class Day(NamedTuple):
    """What a date's events have done. A right that is closed pays an infinite amount, which is bad for its party."""

    time: float
    paid: float
    has_stopped: bool
    state: dict[str, float]
    holder: float
    issuer: float


def _stop() -> None:
    raise _Stop


def _market(spots: Sequence[float], time: float) -> dict[str, Any]:
    def of_performances(summary: Callable[[list[float]], float]) -> Callable[..., float]:
        return lambda levels=(1, 1): summary([spot / level for spot, level in zip(spots, levels, strict=True)])

    functions: dict[str, Any] = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "stop": _stop, "time": time}
    functions |= {
        "worst": of_performances(min),
        "best": of_performances(max),
        "mean": of_performances(statistics.fmean),
    }
    return functions | {"spot": lambda name: spots["AB".index(name)]}


def days(sheet: dict[str, Any], spots_at: Callable[[float], Sequence[float]]) -> Iterator[Day]:
    """Yield each date of a sheet on the two assets A and B, whose dates are listed in years, until it stops."""
    state = dict(sheet["state"])
    for time in sorted({time for event in sheet["events"] for time in event["dates"]}):
        events = [event for event in sheet["events"] if time in event["dates"]]
        payments: list[float] = []
        rights, has_stopped = {"holder_may": [-math.inf], "issuer_may": [math.inf]}, False
        for event in sorted(events, key=lambda each: "do" not in each):
            names = _market(spots_at(time), time) | sheet["terms"] | state | {"pay": payments.append}
            if "do" in event:
                try:
                    exec(event["do"], names)
                except _Stop:
                    has_stopped = True
                state = {name: float(names[name]) for name in state}
            elif eval(event.get("if", "True"), names):
                key = "holder_may" if "holder_may" in event else "issuer_may"
                rights[key].append(float(eval(event[key], names)))
            if has_stopped:
                break
        yield Day(time, sum(payments), has_stopped, state, max(rights["holder_may"]), min(rights["issuer_may"]))
        if has_stopped:
            return
