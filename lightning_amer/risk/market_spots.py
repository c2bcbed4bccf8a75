"""Delta and gamma for every share and exchange rate of a market of several currencies.

A contract is valued in its own currency, on the spots that it depends on. Its price is that value times today's
exchange rate, which is a product of powers of quoted pairs. So is any amount that it owes in a third currency.
"""

from __future__ import annotations

import torch
from torch import Tensor

from lightning_amer.problem.problem import Problem
from lightning_amer.risk.measured import Found, Measured


def for_whole_market(found: Found, problem: Problem, price: float, error: float) -> Found:
    """Return ``delta`` and ``gamma``, given those that were ``found`` in the contract's spots at a fixed conversion."""
    spots = problem.risks.market_spots
    assert spots
    names, levels = list(spots.levels), torch.tensor(list(spots.levels.values()), dtype=torch.float64)

    def powers(currency: str | None) -> Tensor:
        return levels.new_tensor([spots.powers(currency).get(name, 0) for name in names])

    def spread_out(inner: Measured | str) -> Measured | str:
        whole = Measured.zeros(len(names))
        if not spots.simulated:
            return whole
        if not isinstance(inner, str):
            places = [*map(names.index, spots.simulated)]
            whole.value[places], whole.error[places] = inner
        return inner if isinstance(inner, str) else whole

    delta, gamma, own = spread_out(found["delta"]), spread_out(found["gamma"]), powers(None)
    if isinstance(delta, str):
        return {"delta": delta, "gamma": gamma if isinstance(gamma, str) else delta}
    owed = [(problem.simulator.todays_value(each), powers(each.currency)) for each in problem.timetable.fixed]
    parts = [*owed, (price - sum(value for value, _ in owed), own)]
    slope = sum(problem.side * value * power for value, power in parts) / levels
    bend = sum(problem.side * value * power * (power - 1) for value, power in parts) / levels**2
    if not isinstance(gamma, str):
        gamma = Measured(gamma.value + 2 * own * delta.value / levels + bend, gamma.error)
        gamma = gamma.widened(2 * own * delta.error / levels).widened(own * (own - 1) * error / levels**2)
    return {"delta": Measured(delta.value + slope, delta.error).widened(own * error / levels), "gamma": gamma}
