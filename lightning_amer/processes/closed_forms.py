"""What a model knows about itself beyond how it steps. It makes a run faster or its report fuller, and no more."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from lightning_amer.inputs import specs
from lightning_amer.processes import interfaces
from lightning_amer.processes.bound_model import BoundModel


class ClosedForms:
    """Hands on each optional interface that a model has, and knows what to do without it.

    Attributes:
        correlation: The map from a step's normals to those of the assets.
        has_loadings: Whether there is a formula for :meth:`volatilities_and_drifts`.
        is_lognormal: Whether that formula is the exact law of a step, which it is not for a subclass with its own step.
        has_asset_factors: Whether each of several assets has a factor of its own, which sets its volatility.
        has_forwards: Whether the forward price of each spot is known.
        has_dividends: Whether a dividend is to come.
        terms_add_up: Whether the martingale terms of a step that is taken in pieces are the sums of the pieces' own.
        mirrors_fine_noise: Whether the normals that a finer inner grid adds are worth running with both signs.
    """

    refinement = interfaces.GRID_REFINEMENT
    """How many times more inner steps a finer grid has."""

    def __init__(self, bound: BoundModel) -> None:
        self._bound, self._model = bound, bound.model
        model = bound.model
        self.correlation, self.has_dividends = bound.correlation, bool(bound.dividends)
        self.has_loadings = isinstance(model, interfaces.Loadings)
        self.is_lognormal = self.has_loadings and self._keeps_its_law("volatilities_and_drifts")
        has_one_each = 1 < model.assets == len(model.extra_state)
        self.has_asset_factors = isinstance(model, interfaces.AssetFactors) and has_one_each
        self.has_forwards = isinstance(model, interfaces.KnownForwards) and model._has_known_growth()
        self.terms_add_up = isinstance(model, interfaces.MartingaleTerms) and model.terms_add_up
        self.mirrors_fine_noise = isinstance(model, interfaces.FinerGrid) and model.mirrors_fine_noise

    @property
    def may_jump(self) -> bool:
        """Whether there are shares that are not known to move continuously."""
        is_diffusion = self.is_lognormal or isinstance(self._model, interfaces.FinerGrid | interfaces.SeveralCurrencies)
        return not is_diffusion and self._bound.risks.has_shares

    def volatilities_and_drifts(self, start: float, end: float, with_dividends: bool = False) -> Tensor:
        """Return each asset's yearly volatility and log drift ``(2, assets)``, with any dividends as a yield or not."""
        assert isinstance(self._model, interfaces.Loadings | interfaces.AssetFactors)
        volatility, drift = both = self._model.volatilities_and_drifts(start, end)
        if not with_dividends:
            return both
        spot = self._bound.spot
        paid = sum(dividend.share_of(spot) for time, dividend in self._bound.dividends if start < time <= end)
        return torch.stack([volatility, drift - paid / (end - start)])

    def noise_per_log_spot(self, end: float, noise: Tensor) -> Tensor | None:
        """Return the first step's :class:`~lightning_amer.processes.interfaces.Score`, or None if there is none."""
        if isinstance(self._model, interfaces.Score) and self._keeps_its_law("noise_per_log_spot"):
            return self._model.noise_per_log_spot(end, noise)
        return None

    def normals_per_log_spot(self, start: float, end: float, like: Tensor) -> Tensor:
        """Return the move of a step's normals ``(factors, assets)`` that moves one log spot alone, or else NaN."""
        moves = self._bound.currencies.normals_per_log_spot(start, end) if self._bound.currencies else None
        return like.new_full((self._bound.factors, self._bound.assets), math.nan) if moves is None else moves.to(like)

    def forward_price(self, time: float) -> float | None:
        """Return the one spot's mean at ``time``, if the model has it on a curve."""
        return self._model.forward_price(time) if isinstance(self._model, interfaces.Seasonal) else None

    def seasonality(self, time: float) -> float | None:
        """Return the level at ``time`` of any curve that the spot follows, over today's."""
        return self._model.seasonality(time) if isinstance(self._model, interfaces.Seasonal) else None

    def factor_features(self, factors: Tensor, time: float) -> Tensor:
        """Return what the networks see ``(paths, features)`` of the columns after the spots ``(paths, columns)``."""
        return self._bound.factor_features(factors, time)

    def asset_volatilities(self, factors: Tensor, length: float) -> Tensor:
        """Return those ``(paths, assets)`` to expect over the next ``length``, for a model that has asset factors."""
        assert isinstance(self._model, interfaces.AssetFactors)
        return self._model.asset_volatilities(factors, length)

    def asset_parameters(self) -> Tensor:
        """Return what tells the assets apart besides their volatilities and drifts, ``(parameters, assets)``."""
        if isinstance(self._model, interfaces.AssetFactors) and self.has_asset_factors:
            return self._model.asset_parameters()
        return self._bound.spot.new_zeros(0, self._bound.assets)

    def martingale_terms(self, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the process's own zero-mean terms ``(paths, terms)``, of which there may be none."""
        if isinstance(self._model, interfaces.MartingaleTerms):
            return self._model.martingale_terms(start, end, noise)
        return noise[:, :0]

    def replicating_shares(self, state: Tensor, start: float, end: float, exposure: Tensor) -> Tensor:
        """Return the shares ``(paths, assets)`` whose gain best matches ``exposure (paths, factors)`` to the noise.

        Without a closed form, the spots' loadings on the noise are measured by stepping with each normal in turn.
        """
        if isinstance(self._model, interfaces.Loadings) and self._keeps_its_law("replicating_shares"):
            return self._model.replicating_shares(state, start, end, exposure)
        bound, columns = self._bound, []
        for factor in range(bound.factors):
            noise = state.new_zeros(len(state), bound.noise_size(start, end))
            noise[:, factor] = node = math.sqrt(3)  # Gauss-Hermite's three points give the covariance
            up, down = (bound.step(state, start, end, sign * noise, "_probing_step") for sign in (1, -1))
            columns.append((up - down) / (2 * node))
        loadings = torch.stack(columns, -1)[:, : bound.assets]
        gram = loadings @ loadings.mT
        gram.diagonal(dim1=1, dim2=2).mul_(1 + 1e-5).add_(1e-30)  # keeps still or redundant assets solvable
        return torch.linalg.solve_ex(gram, (loadings * exposure[:, None]).sum(-1)).result

    def _keeps_its_law(self, formula: str) -> bool:
        """Tell whether an inherited closed form still holds. It does not for a subclass that steps in its own way."""
        return specs.still_describes(self._model, formula, ("step", "initial_state", "correlate"))
