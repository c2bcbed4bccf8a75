"""The base class of a user's own model of shares."""

from __future__ import annotations

from typing import Any

from torch import Tensor

from lightning_amer.inputs import limits, values
from lightning_amer.inputs.arrays import column_name
from lightning_amer.inputs.declarations import ASSETS, Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items
from lightning_amer.market.correlation import Correlation
from lightning_amer.market.curves import TermStructure, count_assets, per_asset
from lightning_amer.market.dividends import read_dividends
from lightning_amer.market.market_files import reads_files
from lightning_amer.market.quanto import Quanto
from lightning_amer.processes.interfaces import KnownForwards
from lightning_amer.processes.model import Model
from lightning_amer.processes.risks import Risks
from lightning_amer.processes.share_risks import breakdowns


@declares(
    spot=Argument(Unit.PRICE, ASSETS),
    rate=Argument(Unit.RATE),
    dividend_yield=Argument(Unit.YIELD, ASSETS),
    volatility=Argument(Unit.VOLATILITY, ASSETS),
    correlation=Argument(Unit.NUMBER, ASSETS),
    assets=Argument(Unit.COUNT),
    fixings=Argument(Unit.HISTORY),
    dividends=Argument(
        keys={
            "time": Argument(Unit.TIME),
            "amount": Argument(Unit.MONEY, ASSETS),
            "fraction": Argument(Unit.FRACTION, ASSETS),
        }
    ),
)
class Process(Model, KnownForwards):
    """Turns independent standard normals into the next state, under the pricing measure.

    A state is a row of spot prices, then any other factors. A subclass implements :meth:`step`, and sets
    ``factors`` if it needs other than one normal per asset. One that cannot step exactly subclasses
    :class:`SteppedProcess` instead. The Greeks move its arguments called ``volatility``, ``rate``, ``correlation`` and
    ``dividend_yield``.

    Args:
        spot: Today's price, one for all assets or a list.
        rate: The continuously compounded interest rate.
        dividend_yield: The continuous yield, one for all assets or a list.
        correlation: One correlation for every pair of assets, or a matrix. See :meth:`correlate`.
        assets: The number of assets, where no list says it.
        dividends: Dividends, each ``{time, amount}`` or ``{time, fraction}``. They are paid outside :meth:`step`.
        names: A name for each asset, for the Greeks, the report and a saved model's columns.
        fixings: Past closes, as ``{name: {date: price}}`` or a file, from which a contract works out its state.
    """

    @reads_files
    def __init__(
        self,
        spot: float | Items,
        rate: TermStructure,
        dividend_yield: TermStructure | Items = 0.0,
        correlation: float | str | Items = 0.0,
        assets: int | None = None,
        dividends: Items = (),
        names: list[str] | None = None,
        fixings: dict | str | None = None,
    ) -> None:
        assets = count_assets(assets, spot=spot, dividend_yield=dividend_yield, correlation=correlation, names=names)
        read = values.number if self.positive_spots is False else values.positive
        super().__init__(rate, per_asset(spot, "process.spot", assets, read))
        self._asset_names = None if names is None else _read_names(names, assets)
        self._yields = per_asset(dividend_yield, "process.dividend_yield", assets, self._curve)
        self._asset_correlation = Correlation(correlation, assets)
        self.factors = self._asset_correlation.factors
        self._dividends = read_dividends(dividends, assets)
        self._quantos: list[Quanto | None] = [None] * assets
        self._read_fixings(fixings)

    def log_growth(self, start: float, end: float, like: Tensor) -> Tensor:
        """Return the integral of rate less dividend yield, ``(assets,)``, in the type and place of ``like``."""
        key = ("growth", start, end, like.dtype, like.device)
        if key not in self._cache:
            domestic = self._rate.integral(start, end)
            rates = [quanto.rate.integral(start, end) if quanto else domestic for quanto in self._quantos]
            growths = [rate - curve.integral(start, end) for rate, curve in zip(rates, self._yields, strict=True)]
            self._cache[key] = like.new_tensor(
                [growth - self._quanto_drift(k, start, end) for k, growth in enumerate(growths)]
            )
        return self._cache[key]

    def _read_quantos(self, given: Any) -> None:
        self._quantos = per_asset(
            given, "process.quanto", self.assets, lambda each, field: Quanto.read(each, field, self._curve)
        )

    def _quanto_drift(self, asset: int, start: float, end: float) -> float:
        """Return what the exchange rate takes from an asset's log growth, as far as that is known today."""
        return 0.0

    def declare_risks(self) -> Risks:
        """Return shares that can be traded, with Greeks that move the arguments of the usual names."""
        factors = super().declare_risks().factors
        if self.positive_spots is False:  # delta and the hedge move a spot in proportion to itself
            return Risks(factors=factors, why_no_shares="the model's spots can be negative, so they count as no shares")
        return Risks(factors=factors, ladders=breakdowns(self), has_shares=True)


def _read_names(given: Any, assets: int) -> list[str]:
    """Return one name for each asset. They must differ even as a CSV file's headings do, which ignore case."""
    field = "process.names"
    if not values.is_list(given) or len(given) != assets:
        raise InputError(field, f"expected a list of {assets} name(s), one for each asset.")
    names, seen = [str(name).strip() for name in values.listed(given, field, limits.ASSETS)], set()
    for name in names:
        if not (0 < len(name) <= limits.NAME and name.isprintable()):
            raise InputError(field, f"expected 1 to {limits.NAME} printable characters, but got {name[:60]!r}.")
        if (heading := column_name(f"spot_{name}")) in seen:
            raise InputError(field, f"{name} is there twice, or differs only in case or spacing; rename one.")
        seen.add(heading)
    return names
