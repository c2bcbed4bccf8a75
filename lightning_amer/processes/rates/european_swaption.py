"""The normal volatility of a European swaption under one or two Gaussian factors."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import torch

from lightning_amer.inputs.errors import InputError
from lightning_amer.market.observables import Underlying
from lightning_amer.market.swaption_grid import FIELD
from lightning_amer.processes.model import Model, basis_of
from lightning_amer.processes.reverting_factors import decayed_lengths

MOST_STEPS = 50  # of Newton's method, which usually needs five
NODES = 12  # along the second factor, which the swap's value hardly feels


class EuropeanSwaption:
    """An option on what is left of a ``swap`` at ``start``. The factors have these ``speeds (factors,)`` of reversion.

    The swap is a sum of bonds, whose logs fall by their durations times the factors at expiry.

    Attributes:
        forward: The swap's par rate today.
        offset: The strike less that. It is zero until it is set.
    """

    def __init__(self, swap: Underlying, expiry: float, start: float, model: Model, speeds: np.ndarray) -> None:
        accruals, paid = np.array(swap.annuity(start)).T
        sizes, dates = np.array(swap.floating_leg(start, basis_of(model, swap.rate_index))).T
        self._fixed, self._floating = accruals * [*map(model.discount, paid)], sizes * [*map(model.discount, dates)]
        self.expiry, self.length, self.offset = expiry, swap.fixed[-1] - start, 0.0
        self.forward = float(self._floating.sum() / self._fixed.sum())
        waits = np.concatenate([dates, paid])[:, None] - expiry
        self._durations = decayed_lengths(speeds, waits)  # (bonds, factors)

    def _bonds(self, offset: float) -> np.ndarray:
        """Return today's values ``(bonds,)`` of the parts of a payer swap, per unit of the annuity."""
        return np.concatenate([self._floating, -(self.forward + offset) * self._fixed]) / self._fixed.sum()

    def rough_variance(self, covariance: np.ndarray) -> float:
        """Return the square of :meth:`volatility`, to first order in the ``covariance (factors, factors)``."""
        slopes = self._bonds(self.offset / 2) @ self._durations
        return float(slopes @ covariance @ slopes) / self.expiry

    def volatility(self, covariance: np.ndarray) -> float:
        """Return the normal volatility, given the factors' ``covariance (factors, factors)`` at expiry."""
        distance, guess = abs(self.offset), math.sqrt(self.rough_variance(covariance) * self.expiry)
        target = math.log(self._time_value(covariance))

        def miss(log_deviation: np.ndarray) -> tuple[float, float]:
            deviation = math.exp(log_deviation)
            score = distance / deviation
            slope = deviation * math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
            price = slope - distance * math.erfc(score / math.sqrt(2)) / 2  # Bachelier's
            return math.log(price) - target, slope / price

        return math.exp(_root(miss, np.array(math.log(guess)))) / math.sqrt(self.expiry)

    def _time_value(self, covariance: np.ndarray) -> float:
        """Price whichever of the payer and the receiver is out of the money, per unit of the annuity.

        Jamshidian's formula serves along the direction in which the swap moves, and quadrature across it.
        """
        bonds, (variances, axes) = self._bonds(self.offset), np.linalg.eigh(covariance)
        loadings = self._durations @ (axes * np.sqrt(variances.clip(min=0)))  # on independent standard normals
        direction = -(bonds @ loadings) / np.linalg.norm(bonds @ loadings)
        along, weights, worth = loadings @ direction, np.ones(1), bonds[None]
        if len(direction) == 2:
            across = loadings @ [direction[1], -direction[0]]
            nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
            worth = bonds * np.exp(-across * (nodes[:, None] + across / 2))  # (nodes, bonds)

        def swap_value(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            parts = worth * np.exp(-along * (normal[:, None] + along / 2))
            return parts.sum(1), -parts @ along

        side, ends = math.copysign(1, self.offset), _root(swap_value, np.zeros(len(worth)))[:, None] + along
        chances = torch.special.erfc(torch.from_numpy(side * ends / math.sqrt(2))).numpy() / 2
        return side * float(weights @ (worth * chances).sum(1) / weights.sum())


def _root(
    function: Callable[[np.ndarray], tuple[np.ndarray | float, np.ndarray | float]], guess: np.ndarray
) -> np.ndarray:
    """Solve by Newton's method, for a ``function`` that gives its values and its slopes."""
    with np.errstate(all="ignore"):
        for _ in range(MOST_STEPS):
            guess = guess - (step := np.divide(*function(guess)))
            if np.abs(step).max() < 1e-8:  # the next step would be lost in rounding
                return guess
    raise no_fit()


def no_fit() -> InputError:
    """Return the error for quotes that cannot be fitted."""
    return InputError(FIELD, "no volatility gives these quotes back; check that they are normal ones, such as 90bp.")
