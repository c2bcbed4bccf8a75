"""What a process can tell the library beyond how it steps.

Each class here is optional, and a built-in process inherits those that it can answer. They are not public.
``bound_model.py`` and ``closed_forms.py`` hand them on, and know what to do without each.
"""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import NamedTuple, Self

from torch import Tensor

from lightning_amer.market.observables import Selection
from lightning_amer.runtime.constants import Constant

GRID_REFINEMENT = 4
"""How many times more inner steps a process takes on its finer grid."""


class Loadings(abc.ABC):
    """The assets are lognormal over a step, with volatilities and drifts that do not depend on the state.

    The networks can then see many assets through a few inputs, and the hedge has a closed form.
    """

    @abc.abstractmethod
    def volatilities_and_drifts(self, start: float, end: float) -> Tensor:
        """Return each asset's yearly volatility and log drift over a period, ``(2, assets)``."""

    @abc.abstractmethod
    def replicating_shares(self, state: Tensor, start: float, end: float, exposure: Tensor) -> Tensor:
        """Return the shares ``(paths, assets)`` whose gain best matches ``exposure (paths, factors)`` to the noise."""


class Score(abc.ABC):
    """Moving today's spots is the same as moving the first step's normals.

    That gives the score of the step's density, and so delta and gamma by likelihood ratio, for any payoff.
    """

    @abc.abstractmethod
    def noise_per_log_spot(self, end: float, noise: Tensor) -> Tensor | None:
        """Return how far the normals of the step from today to ``end`` move for a unit move of each log spot.

        The result is ``(paths, factors, assets)``, or has one row if the noise does not matter. It must not depend
        on the normals that it moves. None means that, with these parameters, no move of the normals will do.
        """


class FinerGrid(abc.ABC):
    """Steps are approximate, and can be taken again more finely. The difference measures their bias."""

    mirrors_fine_noise = False
    """Whether that difference is mostly odd in the normals that the finer grid adds, so both signs should be run."""

    @abc.abstractmethod
    def on_finer_grid(self) -> Self:
        """Return this process with more inner steps. Its normals must begin with this one's, and mean the same."""

    @abc.abstractmethod
    def with_shorter_steps(self) -> Self | None:
        """Return this process with twice the inner steps, or None if the user has fixed their length."""

    @abc.abstractmethod
    def on_grids_of(self, unmoved: Self) -> Self:
        """Return this process with the inner steps of one that it is a variant of, and so with the same normals."""


class MartingaleTerms(abc.ABC):
    """Values depend on the noise in ways that linear, square and ridge terms cannot follow, such as jumps."""

    terms_add_up = False
    """Whether a step that is taken in pieces sums their terms, rather than form them from the total noise."""

    @abc.abstractmethod
    def martingale_terms(self, start: float, end: float, noise: Tensor) -> Tensor:
        """Return further terms ``(paths, terms)``: functions of the noise alone, each of mean exactly zero."""


class AssetFactors(abc.ABC):
    """Each of several assets has one factor of its own, which sets its volatility.

    The model's ``factor_features`` then has a column for each asset, and its ``martingale_terms`` are blocks with a
    column for each. A feature map can put them in the order in which it sees the assets.
    """

    @abc.abstractmethod
    def volatilities_and_drifts(self, start: float, end: float) -> Tensor:
        """Return each asset's yearly volatility and log drift over a period, as expected today, ``(2, assets)``."""

    @abc.abstractmethod
    def asset_volatilities(self, factors: Tensor, length: float) -> Tensor:
        """Return the volatilities ``(paths, assets)`` to expect over the next ``length``, given the ``factors``."""

    @abc.abstractmethod
    def asset_parameters(self) -> Tensor:
        """Return whatever else can tell the assets apart, ``(parameters, assets)``."""


class KnownForwards(abc.ABC):
    """The model knows the forward price of each spot. Hedging, intrinsic values and the American bound need that."""

    @abc.abstractmethod
    def log_growth(self, start: float, end: float, like: Tensor) -> Tensor:
        """Return the log of each forward price's growth, ``(assets,)``, in the type and place of ``like``."""


class Seasonal(abc.ABC):
    """The spot follows a curve with steps in it, so the networks learn more easily from the spot over that curve."""

    @abc.abstractmethod
    def seasonality(self, time: float) -> float:
        """Return the curve's level at ``time`` over today's."""

    @abc.abstractmethod
    def forward_price(self, time: float) -> float:
        """Return the spot's mean at ``time``, which may be negative."""


class RandomRates(abc.ABC):
    """Interest rates are part of the state. ``Model.discount`` is then today's curve.

    The process must step under the forward measure of the step's end, so that no discount depends on the noise.
    """

    @abc.abstractmethod
    def step_discount(self, state: Tensor, start: float, end: float) -> Tensor:
        """Return the value ``(paths,)`` at ``start`` of one unit of cash at ``end``."""

    def last_moved(self, time: float) -> float:
        """Return when the rate that applies just after ``time`` stops moving, if that is before then."""
        return time

    def unforeseen_interest(self, start: float, end: float) -> Tensor | None:
        """Return what a step's normals add to the log of an overnight rate's growth in it, ``(currencies, factors)``.

        That is beyond the growth at the rate of the step's own bond. It is None if the rate is fixed for the step.
        """
        return None

    def variance_of_interest(self, start: float, end: float) -> float:
        """Return that of the log of an overnight rate's growth over a period, given the state at its start.

        It is 0 if the rate is fixed for the period.
        """
        return 0.0

    def under_measure_of(self, last: float, state: Tensor, start: float, end: float) -> Tensor:
        """Return a ``state (paths, columns)`` that was stepped to ``end``, under the forward measure of ``last``.

        It is needed only where a contract's fixings share a step.
        """
        raise NotImplementedError


class Placement(NamedTuple):
    """Where a contract's model lies within a larger one of the same market."""

    columns: list[int]  # of its state, in the larger state
    rotation: Constant  # (factors, the larger model's factors): orthonormal rows that give its normals
    currency: int  # its own, among those of the larger model


class SeveralCurrencies(RandomRates):
    """The model steps under the measure of a contract's own currency, and has spots and other currencies beside it."""

    @property
    @abc.abstractmethod
    def currency(self) -> str:
        """The contract's own."""

    @property
    @abc.abstractmethod
    def domestic_currency(self) -> str:
        """That in which results are given."""

    @property
    @abc.abstractmethod
    def underlying(self) -> int:
        """How many of the spots are the contract's underlying. It reads any others by name."""

    @abc.abstractmethod
    def quoted_in(self, name: str) -> str:
        """Return the currency of a spot."""

    @abc.abstractmethod
    def todays_rate(self, currency: str | None = None) -> float:
        """Return the domestic money that one unit of a ``currency``, or of the contract's own, is worth today."""

    @abc.abstractmethod
    def powers_of(self, name: str) -> dict[int, int]:
        """Return a share or any exchange rate as a product of spots: the power, 1 or -1, of each by its place."""

    @abc.abstractmethod
    def foreign_bond(self, state: Tensor, time: float, paid: float, currency: str) -> Tensor:
        """Return the value ``(paths,)``, in the contract's own currency, of one unit of another at ``paid``."""

    @abc.abstractmethod
    def normals_per_log_spot(self, start: float, end: float) -> Tensor | None:
        """Return the move of a step's normals ``(factors, assets)`` that moves one log spot and nothing else."""

    @abc.abstractmethod
    def selection_for(self, others: Sequence[SeveralCurrencies]) -> Selection:
        """Return what must be simulated, under the domestic measure, to serve some models of this market at once."""

    @abc.abstractmethod
    def place_in(self, whole: SeveralCurrencies) -> Placement:
        """Return where this model lies in such a one."""

    @abc.abstractmethod
    def measures(self, state: Tensor, start: float, end: float) -> tuple[Tensor, Tensor]:
        """Return how a step of such a model looks from each of its currencies.

        That is each one's discount factor over that of today's curve, ``(paths, currencies)``, and the means
        ``(currencies, factors)`` that the step's normals have under its forward measure.
        """
