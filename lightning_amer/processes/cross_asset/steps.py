"""Exact steps of the shares, exchange rates and factors in a scope, under its own currency's forward measures.

A forward price is a martingale under the forward measure of the currency that it is quoted in, and a factor of rates
has its Hull-White drift under that of its own. A change of measure then moves each mean by a covariance.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.correlation import symmetric_root
from lightning_amer.market.curves import Curve
from lightning_amer.processes.cross_asset.law import JointLaw
from lightning_amer.processes.cross_asset.parts import Parts
from lightning_amer.processes.cross_asset.scope import Scope
from lightning_amer.processes.reverting_factors import decayed_lengths
from lightning_amer.runtime.constants import OnHost

STILL = 1e-9  # a standard deviation, or an eigenvalue of a correlation, that is as good as zero


class StepLaw(NamedTuple):
    """The spots' log returns and the new factors are ``level + factors @ slopes + normals @ root.T``."""

    level: np.ndarray  # (columns,)
    slopes: np.ndarray  # (factors, columns)
    root: np.ndarray  # (columns, columns)
    log_bonds: np.ndarray  # (1 + factors, currencies): for the step's end, where the factors are zero, and the slopes


class Steps(OnHost):
    """Works out the law of each step, given the ``volatilities`` of the prices that the ``scope`` feels.

    Attributes:
        names: The motion behind each column of a state.
        places: Where each currency's factors are, among all the factors.
    """

    def __init__(self, parts: Parts, scope: Scope, volatilities: Mapping[str, Curve], skipped: float) -> None:
        self._parts, self._scope, self._skipped = parts, scope, skipped
        self._law = law = JointLaw(parts, scope.currencies, volatilities)
        self.names, self.places = list(scope.spots), dict[str, slice]()
        moves, homes = [*map(law.log_forward, scope.spots)], [parts.quoted_in[name] for name in scope.spots]
        for code in scope.currencies:
            first = len(self.names) - len(scope.spots)
            self.places[code] = slice(first, first + len(parts.factors[code]))
            self.names += parts.factors[code]
            moves += law.factors(code)
            homes += [code] * len(parts.factors[code])
        self._moves = np.array(moves)  # (columns, coefficients)
        self._densities = np.array([law.log_forward_rate(home, scope.currencies[0]) for home in homes])

    def covariance(self, start: float, end: float) -> np.ndarray:
        """Return that of the log returns and the factors, ``(columns, columns)``."""
        return self._moves @ self._law.covariance(start, end, self._skipped) @ self._moves.T

    def law(self, start: float, end: float) -> StepLaw:
        """Return the law of one step."""
        parts, scope, spots = self._parts, self._scope, len(self._scope.spots)
        with_all = self._moves @ self._law.covariance(start, end, self._skipped)
        covariance = with_all @ self._moves.T
        affine = np.zeros((1 + len(self.names) - spots, len(self.names)))  # the level, and then the slopes
        log_bonds = np.zeros((len(affine), len(scope.currencies)))
        for number, (code, place) in enumerate(self.places.items()):
            level, slopes = parts.rates[code]._log_bonds(start, [end])
            decay, drift = parts.rates[code]._decay_and_drift(start, end)
            log_bonds[0, number], log_bonds[1:, number][place] = level.item(), slopes.numpy()[:, 0]
            affine[0, spots:][place], affine[1:, spots:][place, place] = drift.numpy(), np.diag(decay.numpy())
        by_currency = dict(zip(scope.currencies, log_bonds.T, strict=True))
        for column, name in enumerate(scope.spots):
            affine[:, column] = -by_currency[parts.quoted_in[name]]
            if name in parts.tree.pairs:
                affine[:, column] += by_currency[parts.tree.pairs[name][0]]
            affine[0, column] -= parts.prices[name]._yields[0].integral(start, end) + covariance[column, column] / 2
            affine[0, column] -= self.skipped_carry(name) if start == 0 else 0.0
        level = affine[0] - (with_all * self._densities).sum(1)
        return StepLaw(level, affine[1:], _root(covariance), log_bonds)

    def skipped_carry(self, name: str) -> float:
        """Return what a spot would have drifted in the instant that theta skips, since theta holds the spots still."""
        parts, now = self._parts, 2 * SAME_TIME
        pair = parts.tree.pairs.get(name)
        earned = parts.rates[pair[0]]._rate if pair else parts.prices[name]._yields[0]
        return self._skipped * (parts.rates[parts.quoted_in[name]]._rate.at(now) - earned.at(now))

    def drift_to_measure_of(self, last: float, start: float, end: float) -> np.ndarray:
        """Return what the forward measure of a later time adds to a step's means, ``(columns,)``."""
        own, spots = self._scope.currencies[0], len(self._scope.spots)
        durations = decayed_lengths(self._parts.rates[own]._factors.speeds.numpy(), last - end)
        return -self.covariance(start, end)[:, spots:][:, self.places[own]] @ durations

    def rotation_from(self, whole: Steps) -> np.ndarray:
        """Return orthonormal rows ``(columns, its columns)`` that turn the normals of a larger scope into this one's.

        Any such rows give standard normals. These also move the columns that the two share alike, over a short step.
        """
        among = self._parts.correlations.among
        shared = _symmetric_root(among(whole.names))[[*map(whole.names.index, self.names)]]
        left, _, right = np.linalg.svd(_symmetric_root(among(self.names)) @ shared, full_matrices=False)
        return left @ right


def normals_per_column(root: np.ndarray, columns: int) -> np.ndarray | None:
    """Return the move of a step's normals ``(normals, columns)`` that moves just one of the first few ``columns``.

    There is none if one of those is still, or moves only as some others do.
    """
    deviations = np.linalg.norm(root, axis=1)
    unit = root / deviations[:, None]
    if deviations[:columns].min() < STILL or np.linalg.eigvalsh(unit @ unit.T)[0] < STILL:
        return None
    return np.linalg.inv(unit)[:, :columns] / deviations[:columns]


def _root(covariance: np.ndarray) -> np.ndarray:
    """Scale the correlation's symmetric root. Each normal is then most like its own column, in a step of any length."""
    deviations = np.sqrt(covariance.diagonal().clip(min=1e-300))
    return deviations[:, None] * _symmetric_root(covariance / deviations[:, None] / deviations)


def _symmetric_root(matrix: np.ndarray) -> np.ndarray:
    return symmetric_root(torch.from_numpy(matrix)).numpy()
