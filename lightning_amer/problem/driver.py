"""A driver that is the largest of several linear ones, as a free choice among them at each step.

Each choice is a discount rate, a drift of the Brownian motions and an income. The paths are simulated without any
drift, and a choice's likelihood ratio joins its discount factor. A choice is then a mode that lasts for one step, and
the recursions need nothing new.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from lightning_amer.contracts.bound_contract import BoundContract
from lightning_amer.inputs import limits
from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.stages import Action, Stage, Turn
from lightning_amer.processes.bound_model import BoundModel
from lightning_amer.processes.linear_driver import LinearDriver
from lightning_amer.runtime.constants import Constant

LEAST_STEPS = 64  # a choice is held for a whole step, and what that gives up falls as one over the steps
MOST_CONTRAST = 0.5  # of a step; the allowance for holding a choice grows with it, and the duality gap with the steps
FARTHEST = 2.0  # standard deviations by maturity; the likelihood ratio of a larger drift is too wild to sample


class Driver:
    """The linear drivers of each step of a grid.

    Attributes:
        drifts: The mean of the step's leading normals under each choice, ``(steps, choices, factors)``.
        log_discounts: The log of the step's further discount factor, ``(steps, choices)``.
        incomes: What the step's income is worth at its start, discounted along today's curve, ``(steps, choices)``.
        contrasts: How much the choices differ over each step. See :func:`_contrasts`.
    """

    def __init__(self, model: BoundModel, times: Sequence[float], discount: Callable[[float], float]) -> None:
        table, grid = _coefficients(model, times), torch.tensor(times, dtype=torch.float64)
        lengths, rates, incomes = grid.diff()[:, None], table[..., 0], table[..., 1]
        middles = grid.new_tensor([[discount((start + end) / 2)] for start, end in itertools.pairwise(times)])
        self.drifts = Constant(table[..., 2:] * lengths.sqrt()[..., None])
        self.log_discounts = Constant(-rates * lengths)
        self.incomes = Constant(incomes * lengths * middles * (-rates * lengths / 2).exp())
        self.contrasts: list[float] = _contrasts(self.drifts.value, self.log_discounts.value).tolist()
        if (reach := self.drifts.value.square().sum(2).amax(1).sum().sqrt().item()) > FARTHEST:
            raise InputError(
                model.driver_field,
                f"the driver's drift moves the paths {reach:.1f} standard deviations by maturity, and the upper bound "
                f"cannot be sampled beyond {FARTHEST:g}; use a smaller drift or a shorter maturity.",
            )

    def with_choices(self, stage: Stage, step: int, noise: Tensor) -> Stage:
        """Return ``stage`` with an action and a mode for each choice, given the normals ``(paths, noise)``.

        Exercise, if this is a date for it, is the last action. The discount is ``(choices, paths)``.
        """
        incomes = self.incomes.like(noise)[step, :, None].expand(-1, len(noise))
        modes = torch.arange(len(incomes), device=noise.device)[:, None]
        holding = [Action("hold", mode, reward=income) for mode, income in zip(modes, incomes, strict=True)]
        turn = Turn("holder", (*holding, *stage.actions[1:]))
        drifts = self.drifts.like(noise)[step]
        level = self.log_discounts.like(noise)[step] - drifts.square().sum(1) / 2
        discount = torch.addmm(level[:, None], drifts, noise[:, : drifts.shape[1]].T).exp_()
        return stage._replace(turns=(turn,), discount=discount)


def has_driver(model: BoundModel, contract: BoundContract) -> bool:
    """Tell whether the model has a driver that is not zero, and refuse a contract that cannot be priced with one."""
    maturity = contract.exercise.maturity
    if not (maturity and model.linear_drivers(0.0, maturity)):
        return False
    if not _coefficients(model, [maturity * k / LEAST_STEPS for k in range(LEAST_STEPS + 1)]).any():
        return False
    timetable, entitlement = contract.timetable, contract.entitlement
    if entitlement.issuer or contract.acts_many_times or timetable.is_game or model.has_random_rates:
        raise InputError(
            model.driver_field,
            "a driver needs known interest rates, and a holder with a single right; remove it for this contract.",
        )
    return True


def longest_step(model: BoundModel, maturity: float) -> float:
    """Return the longest step, in years, over which the choices differ by no more than ``MOST_CONTRAST``."""
    table = _coefficients(model, [maturity * k / LEAST_STEPS for k in range(LEAST_STEPS + 1)])
    for steps in range(1, LEAST_STEPS):
        length = maturity / steps
        if _contrasts(table[..., 2:] * math.sqrt(length), table[..., 0] * length).max() <= MOST_CONTRAST:
            return length
    return maturity / LEAST_STEPS


def _contrasts(drifts: Tensor, log_discounts: Tensor) -> Tensor:
    """Return about the log ``(steps,)`` of the most by which a change of choice within a step weighs a path up.

    It is half the greatest distance between two ``drifts (steps, choices, factors)``, in standard deviations of the
    step, plus the range of the ``log_discounts (steps, choices)``.
    """
    distances = torch.cdist(drifts, drifts).amax((1, 2))
    return distances / 2 + log_discounts.amax(1) - log_discounts.amin(1)


def _coefficients(model: BoundModel, times: Sequence[float]) -> Tensor:
    """Return the rate, the income and then the drifts of each step's choices, ``(steps, choices, 2 + factors)``."""
    steps = [model.linear_drivers(start, end) for start, end in itertools.pairwise(times)]
    try:
        table = torch.stack([torch.stack([_row(each, model.factors) for each in drivers]) for drivers in steps])
    except (TypeError, ValueError, RuntimeError, AttributeError):
        table = None
    if table is None or not table.isfinite().all() or table.shape[1] > limits.ACTIONS:
        raise InputError(
            model.driver_field,
            f"linear_drivers should return the same number of LinearDrivers for every period, and at most "
            f"{limits.ACTIONS}. Each has a finite rate, income and drift, which is one number or {model.factors}.",
        )
    if (table[..., 1].amax(1) < 0).any():  # which keeps an option's value above zero, as the interval assumes
        raise InputError(
            model.driver_field, "every linear driver has a negative income; make that cost a cash flow of the payoff."
        )
    return table


def _row(driver: LinearDriver, factors: int) -> Tensor:
    drift = torch.as_tensor(driver.drift, dtype=torch.float64).cpu().expand(factors)
    return torch.cat([drift.new_tensor([float(driver.rate), float(driver.income)]), drift])
