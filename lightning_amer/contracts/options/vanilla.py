"""Payoffs of the spots at exercise."""

from __future__ import annotations

import functools

from torch import Tensor

from lightning_amer.contracts.exercise import Exercise
from lightning_amer.contracts.interfaces import AssetCount, Index
from lightning_amer.contracts.payoff import Payoff
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items
from lightning_amer.processes.model import Model
from lightning_amer.runtime.constants import Constant


@declares(strike=Argument(Unit.PRICE))
class _Struck(Payoff):
    """Pays its moneyness where that is positive."""

    nonnegative = True

    def __init__(self, strike: float, currency: str | None = None, underlying: str | list[str] | None = None) -> None:
        """Take the strike, in the units of the spots.

        Under ``CrossAsset``, it pays in its ``currency``, and is on the shares or exchange rates in ``underlying``.
        By default those are the domestic currency and all the shares.
        """
        self._name_market(currency, underlying)
        self.strike = values.number(strike, "payoff.strike", 0, 1e30)

    def forward(self, spot: Tensor) -> Tensor:
        return self.moneyness(spot).relu()


class _OneAsset(_Struck, AssetCount):
    def require_assets(self, assets: int) -> None:
        if assets != 1:
            raise InputError(
                "payoff",
                f"{type(self).__name__} pays on one asset, but the process has {assets}; "
                "use BasketPut, BasketCall, MinPut, MaxCall or GeometricPut. Under CrossAsset, name one as "
                "payoff.underlying.",
            )


@declares("a put struck at {strike}")
class Put(_OneAsset):
    """Pays ``max(strike - S, 0)`` on one asset."""

    convex = True

    def moneyness(self, spot: Tensor) -> Tensor:
        return self.strike - spot[..., 0]


@declares("a call struck at {strike}")
class Call(_OneAsset):
    """Pays ``max(S - strike, 0)`` on one asset."""

    convex = True

    def moneyness(self, spot: Tensor) -> Tensor:
        return spot[..., 0] - self.strike


@declares("a purchase at a fixed price of {strike}")
class Forward(_OneAsset):
    """Pays ``S - strike`` on one asset, whatever the sign. It need be taken only ``exercise.min_rights`` times."""

    convex = True
    nonnegative = False
    _may_lapse = True

    def bind_to(self, process: Model, exercise: Exercise) -> list[str]:
        warnings = list(super().bind_to(process, exercise) or [])
        if len(exercise.times) == 1 and exercise.maturity and not exercise.passed and not exercise.min_rights:
            warnings.append(
                "With no minimum take, this Forward may be left unused, and so is worth what a Call is. For a forward "
                "contract, which must be taken, set exercise.min_rights to 1."
            )
        return warnings

    def moneyness(self, spot: Tensor) -> Tensor:
        return spot[..., 0] - self.strike

    def forward(self, spot: Tensor) -> Tensor:
        return self.moneyness(spot)


@declares("a call on the highest spot, struck at {strike}")
class MaxCall(_Struck):
    """A call on the highest spot."""

    ranking = "highest"
    convex = True

    def moneyness(self, spot: Tensor) -> Tensor:
        return spot.amax(-1) - self.strike


@declares("a put on the lowest spot, struck at {strike}")
class MinPut(_Struck):
    """A put on the lowest spot."""

    ranking = "lowest"
    convex = True

    def moneyness(self, spot: Tensor) -> Tensor:
        return self.strike - spot.amin(-1)


class _Multiplicative(_Struck, Index):
    def index_exposures(self, spot: Tensor) -> Tensor:
        return spot.new_ones(1, spot.shape[1])


@declares("a put on the product of the spots, struck at {strike}")
class ProductPut(_Multiplicative):
    """A put on the product of the spots, which the paper calls its geometric put."""

    def moneyness(self, spot: Tensor) -> Tensor:
        return self.strike - spot.prod(-1).clamp(max=1e35)

    def _usual_size(self, name: str, spot: Tensor) -> float | None:
        return spot.prod().item()


@declares("a put on the geometric mean of the spots, struck at {strike}")
class GeometricPut(_Multiplicative):
    """A put on the geometric mean of the spots."""

    convex = True

    def moneyness(self, spot: Tensor) -> Tensor:
        # Logs of ratios near 1 keep the digits that single precision would lose in logs near 5.
        unit = self.strike or 1.0
        return self.strike - unit * (spot / unit).log().mean(-1).exp()


@functools.lru_cache(maxsize=64)
def _constant(weights: tuple[float, ...]) -> Constant:
    return Constant(weights)


class _Basket(_Struck, AssetCount, Index):
    def __init__(
        self,
        strike: float,
        weights: Items | None = None,
        currency: str | None = None,
        underlying: str | list[str] | None = None,
    ) -> None:
        """Take the strike, and one weight per asset: equal by default, and negative for a spread."""
        self._name_market(currency, underlying)
        self.weights = None
        if weights is not None:
            given = values.listed(weights, "payoff.weights", limits.ASSETS)
            self.weights = [values.number(weight, "payoff.weights") for weight in given]
        is_spread = self.weights is not None and min(self.weights) < 0
        self.strike = values.number(strike, "payoff.strike", -1e30 if is_spread else 0, 1e30)

    def _usual_size(self, name: str, spot: Tensor) -> float | None:
        is_spread = self.weights is not None and min(self.weights) < 0  # whose strike may be of any size
        return None if is_spread else self._basket(spot).item()

    def _weights_like(self, spot: Tensor) -> Tensor:
        return _constant(tuple(self.weights or ())).like(spot)

    def _basket(self, spot: Tensor) -> Tensor:
        return spot.mean(-1) if self.weights is None else spot @ self._weights_like(spot)

    def index_exposures(self, spot: Tensor) -> Tensor:
        return spot if self.weights is None else spot * self._weights_like(spot)

    def require_assets(self, assets: int) -> None:
        if self.weights is not None and len(self.weights) != assets:
            raise InputError(
                "payoff.weights", f"has {len(self.weights)} items for {assets} asset(s); give one per asset."
            )


@declares("a put on a basket, struck at {strike}")
class BasketPut(_Basket):
    """A put on a weighted sum of the spots."""

    convex = True

    def moneyness(self, spot: Tensor) -> Tensor:
        return self.strike - self._basket(spot)


@declares("a call on a basket, struck at {strike}")
class BasketCall(_Basket):
    """A call on a weighted sum of the spots."""

    convex = True

    def moneyness(self, spot: Tensor) -> Tensor:
        return self._basket(spot) - self.strike
