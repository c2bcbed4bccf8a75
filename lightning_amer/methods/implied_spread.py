"""The option-adjusted spread: the one at which a contract is worth its market price.

The value falls as the spread rises. So the true spread lies above any at which the whole interval is over the market
price, and below any at which it is under. The search looks for two such spreads that are close together.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from lightning_amer.bounds.certificate import Certificate
from lightning_amer.problem.problem import Problem
from lightning_amer.results.result import Result
from lightning_amer.risk.withholding import or_reason

MOST_RUNS = 24
WIDEST = 0.9  # a year, either way: no spread beyond this is tried
STEP_ASIDE = 1.2  # widths of the interval: how far from the market price a run aims, so that it clears it
CLOSE = 3.0  # widths: a run that clears the market price by more is tried again nearer to it
ROUNDING = 1e-6  # of the price, for a contract whose interval has no width
LONGEST_STEP = 0.02  # a year, or twice the range tried so far: a secant from a flat stretch overshoots by far
UNFINISHED = (
    "The search for the OAS did not close in on the market price, so its interval holds but is wider than the "
    "price's would allow. To start nearer, set payoff.spread to a value within it."
)


class _Run(NamedTuple):
    spread: float
    price: float
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


def with_implied_spread(result: Result, problem: Problem, priced: Callable[[float], Certificate]) -> Result:
    """Return the result with its ``oas``, given a way to have the contract ``priced`` at any spread."""
    target, first = problem.quote.market_price, _run(problem.timetable.spread, result)
    assert target is not None
    found = or_reason(lambda: _search(first, lambda each: _run(each, priced(each)), target, problem.simulator.horizon))
    if isinstance(found, str):
        return dataclasses.replace(result, withheld=result.withheld | {"oas": found})
    oas, is_narrow = found
    warnings = [] if is_narrow else [UNFINISHED]
    return dataclasses.replace(result, oas=oas, warnings=[*result.warnings, *warnings])


def _run(spread: float, certificate: Certificate) -> _Run:
    (low, high), rounding = certificate.confidence_interval, ROUNDING * certificate.price
    return _Run(spread, certificate.price, low - rounding, high + rounding)


def _search(
    first: _Run, run: Callable[[float], _Run], target: float, life: float
) -> tuple[dict[str, float], bool] | str:
    """Return the ``oas`` entry and whether both of its ends are close to the ``target`` price, or why there is none."""
    runs = [first]
    while True:
        over = max((each for each in runs if each.low > target), default=None)
        under = min((each for each in runs if each.high < target), default=None)
        width = max(each.width for each in sorted(runs, key=lambda each: abs(each.price - target))[:3])
        is_close = [end is not None and abs(end.price - target) < CLOSE * width for end in (over, under)]
        if all(is_close) or len(runs) == MOST_RUNS:
            break
        aim = target + STEP_ASIDE * width * (-1 if is_close[0] else 1)
        spread = min(max(_next_spread(runs, aim, life), -WIDEST), WIDEST)
        if any(each.spread == spread for each in runs):
            break
        runs.append(run(spread))
    if not (over and under and over.spread < under.spread):
        return f"no spread within {WIDEST:.0%} a year was found to give the market price"
    share = math.log(over.price / target) / math.log(over.price / under.price)
    value = over.spread + share * (under.spread - over.spread)
    return {"value": value, "low": over.spread, "high": under.spread}, all(is_close)


def _next_spread(runs: list[_Run], aim: float, life: float) -> float:
    """Return a guess at the spread that gives the price ``aim``, by the secant method within a bracket.

    Where a call is near, the duration changes tenfold over a short range, and secants can creep along one side. So
    unless the last two runs have halved the distance to the aim, the next halves the bracket, or doubles the range.
    """
    nearest = min(runs, key=lambda each: abs(each.price - aim))
    step = math.log(nearest.price / aim) / _duration(runs, nearest, life)
    is_creeping = len(runs) > 2 and abs(nearest.price - aim) > min(abs(each.price - aim) for each in runs[:-2]) / 2
    low, high = _bracket(runs, aim)
    if math.isfinite(high - low):
        is_inside = low < nearest.spread + step < high
        return nearest.spread + step if is_inside and not is_creeping else (low + high) / 2
    tried = max(runs).spread - min(runs).spread
    length = tried if is_creeping else min(abs(step), max(LONGEST_STEP, 2 * tried))
    return low + length if step > 0 else high - length


def _bracket(runs: list[_Run], aim: float) -> tuple[float, float]:
    """Return the greatest spread whose price is above ``aim``, and the least whose price is not."""
    low = max((each.spread for each in runs if each.price > aim), default=-math.inf)
    high = min((each.spread for each in runs if each.price <= aim), default=math.inf)
    return low, high


def _duration(runs: list[_Run], nearest: _Run, life: float) -> float:
    """Return how fast the log of the price falls with the spread, from the closest run that noise does not blur."""
    apart = [each for each in runs if abs(each.price - nearest.price) > CLOSE * max(each.width, nearest.width)]
    if not apart:
        return life / 2
    other = min(apart, key=lambda each: abs(each.spread - nearest.spread))
    return max(math.log(nearest.price / other.price) / (other.spread - nearest.spread), life / 1000)
