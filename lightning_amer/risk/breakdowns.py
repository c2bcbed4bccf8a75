"""The Greeks of shares that have an entry for each asset, each pair of assets or each expiry."""

from __future__ import annotations

import torch
from torch import Tensor

from lightning_amer.inputs.declarations import Unit
from lightning_amer.problem.problem import Ladder, MarketMove, Problem
from lightning_amer.risk.measured import Found, Measured
from lightning_amer.risk.moved_markets import SlopeSample, slopes, usual_moves
from lightning_amer.risk.named_moves import NamedMoves
from lightning_amer.risk.perturbed_policies import Held

FULL_ENTRIES = 8  # up to so many entries get a whole sample each, and more share the work of that many
LEAST_PATHS = 2_048


def of_a_fixed_payment(problem: Problem, totals: Found) -> Found:
    """Return these Greeks for a contract that is exercised or repaid today, given its other Greeks."""
    named = NamedMoves(problem, {}, problem.risks.breakdowns)
    found = {each.greek: _added(each, Measured.zeros(len(named.entries[each])), totals) for each in named.ladders}
    return found | named.reasons


def of_holding(held: Held, totals: Found) -> Found:
    """Return these Greeks for a contract that is held, given its other Greeks."""
    named = NamedMoves(held.problem, {}, held.problem.risks.breakdowns)
    whole = [each for each in named.ladders if each.sums_to and len(named.felt(each)) == 1]  # these are their totals
    moves = named.moves(but_for=whole)
    paths = min(held.paths, max(held.paths * FULL_ENTRIES // max(len(moves), 1), LEAST_PATHS))
    sample = SlopeSample(paths // 4, paths // 14)
    found, least = named.greeks(slopes(held, moves, sample), but_for=whole), held.least_errors()
    for ladder in named.ladders:
        is_felt, total = named.is_felt(ladder), totals.get(ladder.sums_to or "")
        if total and ladder in whole:
            found[ladder.greek] = total if isinstance(total, str) else total.scaled(is_felt)
        elif not isinstance(parts := found[ladder.greek], str):
            parts = parts.at_least(is_felt * _least_errors(held.problem, named.entries[ladder], parts.value, least))
            if total is None:
                found[ladder.greek] = _added(ladder, parts, totals)
            else:
                found[ladder.greek] = total if isinstance(total, str) else _summing_to(total, parts)
    return found


def _least_errors(
    problem: Problem, moves: list[MarketMove], values: Tensor, least: dict[str, Tensor | float]
) -> Tensor:
    """Return floors ``(entries,)`` for the errors of a ladder's ``values``, from those of vega and rho."""
    per = torch.tensor([move.per for move in moves], dtype=torch.float64)
    if moves[0].unit is Unit.YIELD:  # it moves a spot's drift as the rate does
        return least["rho"] / problem.assets * per
    if moves[0].unit is Unit.VOLATILITY:  # the entries share vega's, as independent errors would
        shares = values.abs() / values.abs().sum().clamp(min=1e-300)
        return least["vega"] * (shares + 1 / len(moves)).div(2).sqrt() * per
    return least["vega"] * usual_moves(problem)[Unit.VOLATILITY] / problem.assets * per


def _summing_to(total: Measured, parts: Measured) -> Measured:
    """Make the parts add up to a total that was measured apart. The least certain take most of the difference."""
    shares = parts.error**2 / (parts.error**2).sum().clamp(min=1e-300)
    missing = total.value - parts.value.sum()
    return Measured(parts.value + shares * missing, parts.error).widened(
        shares * total.error.maximum(missing.abs() / 2)
    )


def _added(ladder: Ladder, measured: Measured, totals: Found) -> Measured | str:
    """Return the Greek itself, if ``measured`` is only what it adds to another."""
    if ladder.adds_to is None:
        return measured
    other = totals[ladder.adds_to]
    return (
        other if isinstance(other, str) else Measured(other.value + measured.value, other.error).widened(measured.error)
    )
