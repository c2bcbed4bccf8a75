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
