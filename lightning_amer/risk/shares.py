"""The Greeks of a contract on shares that is held."""

from __future__ import annotations

from collections.abc import Mapping

import torch

from lightning_amer.inputs.declarations import Unit
from lightning_amer.problem.problem import MarketMove, Problem
from lightning_amer.risk import breakdowns, curve, first_step
from lightning_amer.risk.measured import Found, Measured
from lightning_amer.risk.moved_markets import SlopeSample, SpotMove, slopes
from lightning_amer.risk.named_moves import NamedMoves, joined
from lightning_amer.risk.perturbed_policies import Held
from lightning_amer.risk.withholding import or_reasons


def greeks_of_holding(held: Held, by_asset: bool) -> Found:
    """Return them all. One that fails leaves the others standing."""
    risks = held.problem.risks
    factors = {} if risks.curves else risks.factors
    if risks.curves:  # rates are random too, and all but delta and gamma are found as they are for rates alone
        found = or_reasons(
            [*risks.factors, *(each.greek for each in risks.curves)], lambda: curve.greeks_of_holding(held)
        )
    else:
        found = or_reasons(["theta"], lambda: {"theta": first_step.theta(held)})
    found |= by_score(held, "the first step has no usable likelihood ratio")
    if risks.curves and held.problem.simulator.default.is_possible:
        found["theta"] = _theta_with_default(found["theta"], found["delta"], held.problem)
    needs_delta = isinstance(found["delta"], str)
    found |= or_reasons(factors, lambda: _by_moves(held, factors, needs_delta))
    if by_asset:
        found |= or_reasons([each.greek for each in risks.breakdowns], lambda: breakdowns.of_holding(held, found))
    return found


def _theta_with_default(theta: Measured | str, delta: Measured | str, problem: Problem) -> Measured | str:
    """Leave the issuer's default out of the instant that passes: its recovery, and the drift that makes up for it."""
    if isinstance(theta, str) or isinstance(delta, str):
        return theta if isinstance(theta, str) else "it needs the delta, since the issuer may default"
    simulator, (_, _, hazard, recovered) = problem.simulator, problem.simulator.default.periods[0]
    at_stake = simulator.spot @ delta.value + simulator.exchange_rate * recovered
    return Measured(theta.value - hazard * at_stake, theta.error).widened(hazard * simulator.spot @ delta.error)


def by_score(held: Held, reason: str) -> Found:
    """Return delta and gamma from the first step's likelihood ratio, or if it has none, a ``reason`` for both."""
    if not first_step.has_score(held.solution):
        return dict.fromkeys(("delta", "gamma"), reason)
    return or_reasons(("delta", "gamma"), lambda: first_step.delta_and_gamma(held))


def _by_moves(held: Held, factors: Mapping[str, MarketMove], needs_delta: bool) -> Found:
    """Return the Greeks that come from moving the market: vega and rho, and if it is needed, delta."""
    problem, named = held.problem, NamedMoves(held.problem, factors)
    spots = []
    if needs_delta and held.is_continuous and first_step.can_move_each_spot(problem):
        spots = [_spot_move(problem, asset) for asset in range(problem.assets)]
    measured = slopes(held, [*named.moves(), *spots], SlopeSample(held.paths, held.paths // 6))
    found = named.greeks(measured)
    if spots:
        found["delta"] = joined(spots, measured)
    least = held.least_errors()
    least |= {name: least["rho"] for name, move in factors.items() if move.unit is Unit.YIELD}  # it discounts too
    found = {name: one if isinstance(one, str) else one.at_least(least.get(name, 0)) for name, one in found.items()}
    if needs_delta and not held.is_continuous:
        found |= first_step.delta_and_gamma_by_bumps(held)
    return found


def _spot_move(problem: Problem, asset: int) -> MarketMove:
    direction = torch.eye(problem.assets, dtype=torch.float64)[asset]
    return SpotMove(
        "spot", Unit.PRICE, lambda shift: 1 + shift * direction, per=1 / problem.simulator.spot[asset].item()
    )
