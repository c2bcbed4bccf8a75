"""One market's paths, as each contract of a set in several currencies sees them.

The market is simulated under the domestic measure. A contract's networks, its martingale and its bounds are under the
measure of its own currency, and on its own few factors. So it gets those columns of the state, its own bank account,
and Brownian motions less their drift under that measure. Let ``L`` be that measure's density in the domestic one. Then

    guess -> L(t) guess        bound -> L(t) guess + L(T) (bound - guess)

turns its values at ``t`` into domestic ones, where ``T`` is its last date. A bound is only right in the mean over the
rest of the path, which is why its part takes the density of the whole path.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract, Terms
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.market.observables import Bonds, Prices, Selection, Spots
from lightning_amer.problem.problem import Problem
from lightning_amer.processes.model import Model


class Measures(NamedTuple):
    """How far each currency's measure has come by one time. The first is domestic."""

    discounts: Tensor  # (paths, currencies): its bank account's discount factor, over that of today's curve
    log_densities: Tensor  # (paths, currencies)
    drifts: Tensor  # (currencies, factors): the mean, under it, of where the Brownian motions are

    @classmethod
    def today(cls, problem: Problem, state: Tensor) -> Measures:
        """Return them for today's ``state (paths, columns)``."""
        discounts, means = problem.simulator.measures(state.double(), 0.0, 1.0)
        return cls(torch.ones_like(discounts), torch.zeros_like(discounts), torch.zeros_like(means))

    def after(self, discounts: Tensor, means: Tensor, noise: Tensor, length: float) -> Measures:
        """Return them after a step on the normals ``(paths, factors)``, given what ``measures`` says of that step."""
        log_densities = torch.addmm(self.log_densities - means.square().sum(1) / 2, noise.double(), means.T)
        return Measures(self.discounts * discounts, log_densities, self.drifts + means * math.sqrt(length))


class _Observer(Contract):
    """Pays nothing, and asks to see a ``selection`` of the market."""

    def __init__(self, selection: Selection) -> None:
        self._wanted = selection

    def declare_selection(self, model: Model) -> Selection:
        return self._wanted

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        return Terms(observables=(Spots() if model.assets else Bonds((exercise.maturity,)),))

    def on_exercise(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return torch.zeros_like(prices[0][:, 0])


def whole_market(process: Model, problems: Sequence[Problem]) -> Problem:
    """Return a problem whose state has all that some ``problems`` depend on, under the domestic measure."""
    selection = problems[0].simulator.selection_for([each.simulator for each in problems])
    today = problems[0].spec()["exercise"]["valuation_date"]
    return Problem(process, _Observer(selection), Exercise(1.0, 1, valuation_date=today))
