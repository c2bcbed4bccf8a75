"""What a payoff can tell the library beyond what exercise pays.

Each class here is optional, and a built-in payoff inherits those that it can answer. They are not public.
"""

from __future__ import annotations

import abc

from torch import Tensor


class AssetCount(abc.ABC):
    """The payoff is defined on some numbers of assets only."""

    @abc.abstractmethod
    def require_assets(self, assets: int) -> None:
        """Raise :class:`InputError` if it is not defined on this many."""


class Index(abc.ABC):
    """The payoff depends on one index of the assets, which the networks can then see in place of them all."""

    @abc.abstractmethod
    def index_exposures(self, spot: Tensor) -> Tensor:
        """Return the index's relative exposure to each log spot.

        The result is ``(paths, assets)``, or ``(1, assets)`` if it is the same in every state.
        """


class CashFlows(abc.ABC):
    """A path payoff that pays along the way, such as a coupon, for as long as a right is left."""

    @abc.abstractmethod
    def cash_flow(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return what the holder is paid ``(paths,)`` at an observation, whatever is then decided."""


class EarlyEnd(abc.ABC):
    """A path payoff that can stop by itself before maturity, as at an autocall."""

    @abc.abstractmethod
    def ends(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Tell ``(paths,)`` whether it ends at an observation: after that time's cash flow, and before any exercise."""
