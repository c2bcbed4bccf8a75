"""How the assets answer a step's normals: from the process's own formula, or else measured by stepping it."""

from __future__ import annotations

import itertools
import math

import torch
from torch import Tensor

from lightning_amer.kernel.streams import Purpose, Streams, normals
from lightning_amer.market.correlation import Correlation
from lightning_amer.problem.problem import Problem
from lightning_amer.runtime.constants import Constant

INSTANT = 1 / 250  # years: short enough for one inner step, and long enough for single precision
LINEAR = 0.1  # the share of the returns' variance that the assets' normals may leave unexplained
ALIKE = 7e-4  # measured figures that differ by less are the same; no round input sits on this edge


class AssetMoves:
    """Each asset's volatility, drift and normal, which is all that a feature map needs of a process.

    An asset's normal is a fixed combination of the step's, so it is exactly normal however poor the measurement is.

    Attributes:
        is_measured: Whether the process has no formula for them.
        depend_on_state: Whether the volatilities may differ from path to path.
        correlation: The map from the step's normals to the assets'.
        spare: Unit vectors ``(factors, spare)`` that span the normals which move no spot, such as a variance's.
        suit_a_feature_map: Whether the assets' normals tell most of what happens. They do not if the other normals
            make jumps, or if there are so many that each asset must have factors of its own.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, known, factors = problem, problem.closed_forms, problem.simulator.factors
        self.is_measured = not (known.has_loadings or known.has_asset_factors)
        self.depend_on_state, self.correlation = not known.has_loadings, known.correlation
        self.spare = Constant(torch.zeros(factors, 0))
        self.suit_a_feature_map = True
        if not self.is_measured:
            periods = itertools.pairwise(problem.times)
            self._by_step = [
                Constant(known.volatilities_and_drifts(*period, with_dividends=True)) for period in periods
            ]
            self.overall = known.volatilities_and_drifts(0, problem.maturity, with_dividends=True)
            """Each asset's volatility and log drift up to maturity, ``(2, assets)``."""
            return
        axes, today = torch.eye(factors, dtype=torch.float32), problem.start(factors)
        up, down = (self._log_returns(today, 0, sign * axes).double() for sign in (1, -1))
        loadings, instant = (up - down).T / 2, self._instant(0)
        deviation = loadings.norm(dim=1)
        self._find_normals((loadings / deviation[:, None]).where(deviation[:, None] > 0, axes[:1]))
        wild = 3 * normals(Streams(0).generator(Purpose.PRESIMULATION), 256, factors)
        returns, level = (self._log_returns(problem.start(256), 0, size * wild).double() for size in (1, 0))
        missed = (returns - level - wild.double() @ loadings.T).square().sum()
        self.suit_a_feature_map = self.spare.value.shape[1] < problem.assets and bool(
            missed <= LINEAR * returns.square().sum()
        )
        drift = level[0] / instant
        overall = torch.stack([deviation / math.sqrt(instant), drift])
        are_alike = overall.amax(1, keepdim=True) - overall.amin(1, keepdim=True) < ALIKE
        self.overall = overall.mean(1, keepdim=True).where(are_alike, overall)
        self._by_step = [Constant(self.overall)] * problem.steps

    def _find_normals(self, root: Tensor) -> None:
        """Take the measured unit loadings ``(assets, factors)``, unless they are the process's stated ones."""
        stated = self.correlation.correlate(torch.eye(self.correlation.factors, dtype=root.dtype)).T
        if stated.shape != root.shape or (stated - root).abs().max() > ALIKE:
            self.correlation = Correlation.with_root(root)
            _, sizes, axes = torch.linalg.svd(root)
            moving = axes[: int((sizes > ALIKE).sum())]
            # Projecting a fixed matrix gives the same basis on every machine, whichever one the solver chose.
            generic = torch.arange(root.shape[1] * (len(axes) - len(moving)), dtype=root.dtype).square().cos()
            generic = generic.view(root.shape[1], -1)
            self.spare = Constant(torch.nn.functional.normalize(generic - moving.T @ (moving @ generic), dim=0))
        together = torch.ones(1, len(root), dtype=root.dtype)
        inverse = self.correlation.inverse_root
        self._together = Constant(together @ inverse.value.T if inverse else together)  # moves every asset's normal

    def typical(self, step: int, like: Tensor) -> Tensor:
        """Return the volatilities and log drifts ``(2, assets)`` of ``step``; if measured, they are today's."""
        return self._by_step[min(step, self.problem.steps - 1)].like(like)

    def volatilities(self, state: Tensor, step: int) -> Tensor:
        """Return the volatilities at ``state (paths, columns)``: ``(paths, assets)``, or one row if it is no matter."""
        typical = self.typical(step, state)[:1]
        if not self.depend_on_state:
            return typical
        problem, step = self.problem, min(step, self.problem.steps - 1)
        if not self.is_measured:
            length = problem.times[step + 1] - problem.times[step]
            return problem.closed_forms.asset_volatilities(problem.columns.factors(state), length)
        together = self._together.like(state)
        pushes = torch.cat([size * together.expand(len(state), -1) for size in (1, 0)])
        up, level = self._log_returns(state.repeat(2, 1), step, pushes).chunk(2)
        pushed = self.correlation.correlate(together)  # short of 1 only where the assets cannot all rise at once
        return ((up - level) / (pushed * math.sqrt(self._instant(step)))).where(pushed > 0.1, typical)

    def _instant(self, step: int) -> float:
        problem = self.problem
        if problem.dynamics.has_fixed_grid:
            return [*problem.grid.hidden[step], problem.times[step + 1]][0] - problem.times[step]
        return min(problem.times[step + 1] - problem.times[step], INSTANT)

    def _log_returns(self, state: Tensor, step: int, leading: Tensor) -> Tensor:
        """Return the log returns ``(paths, assets)`` over an instant, for normals ``leading (paths or 1, factors)``."""
        problem, start = self.problem, self.problem.times[step]
        end = start + self._instant(step)
        noise = state.new_zeros(len(state), problem.simulator.noise_size(start, end))
        noise[:, : leading.shape[1]] = leading
        after, before = map(problem.columns.spots, (problem.simulator.probe(state, start, end, noise), state))
        return (after / before).log_().nan_to_num_(0, 0, 0)  # a spot may be at zero
