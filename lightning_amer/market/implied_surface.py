"""One asset's surface of implied volatilities, as the local volatility that gives it back."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Sequence
from typing import Any

from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.times import count_until
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market import dupire, local_surface
from lightning_amer.market.quotes import Repriced, is_missing, stale_warning
from lightning_amer.market.volatility_table import read_grid
from lightning_amer.runtime.constants import OnHost


class Forwards:
    """An asset's forward prices, given its log ``growth`` up to a time and each dividend's time, cash and fraction."""

    def __init__(
        self, spot: float, growth: Callable[[float], float], dividends: Sequence[tuple[float, float, float]]
    ) -> None:
        self._growth, self._times, self._levels = growth, [time for time, _, _ in dividends], [spot]
        self.cash_shares: list[tuple[float, float]] = []
        """Each cash dividend's time, and its share of the forward just before it."""
        for time, cash, fraction in dividends:
            share = cash / (self._levels[-1] * math.exp(growth(time)))
            if share >= 1:
                raise InputError("process.dividends", "they come to more than the spot, so no surface can be fitted.")
            self._levels.append(self._levels[-1] * (1 - share - fraction))
            self.cash_shares += [(time, share)] * bool(share)

    def at(self, time: float) -> float:
        """Return the forward price, after any dividend at ``time``."""
        return self._levels[count_until(self._times, time)] * math.exp(self._growth(time))


class ImpliedSurface(OnHost):
    """``{times, strikes, implied}``. It is of use once it has been fitted.

    Between two expiries the local volatility depends on the spot over its forward alone. The last one holds for ever.
    """

    def __init__(self, given: Any, field: str) -> None:
        self.field = field
        self._written, self._strikes, rows = read_grid(given, field, ("times", "strikes", "implied"), limits.QUOTED)
        values.positive(self._strikes[0], f"{field}.strikes")
        self._rows = [[None if is_missing(x) else _quote(x, f"{field}.implied") for x in row] for row in rows]
        self.warnings: list[str] = []
        self._kept: list[tuple[Any, list[tuple[float, float]]]] = []  # each expiry as written, with its quotes

    def fit(
        self, today: datetime.date | None, forwards: Forwards, finely: bool, unmoved: ImpliedSurface | None = None
    ) -> None:
        """Find the local volatility, on the finer grid if ``finely``.

        A surface that a Greek has moved is fitted to the same quotes as the ``unmoved`` one, and so differs smoothly.
        """
        times = values.schedule(self._written, f"{self.field}.times", today, ageing=True)
        self._used: list[list[int]] = unmoved._used if unmoved else self._informative(times, forwards)
        expiries: list[dupire.Expiry] = []
        self._kept = []
        for written, time, row, used in zip(self._written, times, self._rows, self._used, strict=True):
            forward, start = forwards.at(max(time, 0)), expiries[-1].time if expiries else 0.0
            if quotes := [(self._strikes[k], implied) for k in used if (implied := row[k])]:
                paid = [(min(t, time), x) for t, x in forwards.cash_shares if start < t - SAME_TIME <= time]
                strikes, implieds = zip(*((strike / forward, implied) for strike, implied in quotes), strict=True)
                expiries.append(dupire.Expiry(time, strikes, implieds, tuple(paid)))
                self._kept.append((written, quotes))
        if not expiries:
            raise InputError(
                self.field,
                f"no quote expires after today with a strike near the forward, {forwards.at(0):g}. "
                "Strikes are prices, not fractions of the spot.",
            )
        self.forwards = forwards
        self._expiries: tuple[dupire.Expiry, ...] = tuple(expiries)
        if unmoved and not finely:
            self.local = local_surface.moved(self._expiries, unmoved._expiries)
        else:
            self.local = local_surface.fitted(self._expiries, finely)
        self.warnings = stale_warning(self.field, times)
        if unused := sum(time > SAME_TIME for time in times) - len(expiries):
            self.warnings.append(f"{self.field}: {unused} expiry(s) have no quote near the forward, and are ignored.")

    def _informative(self, times: Sequence[float], forwards: Forwards) -> list[list[int]]:
        """Return for each expiry the indices of the strikes whose quotes say something of the volatility."""
        return [
            [
                k
                for k, (strike, implied) in enumerate(zip(self._strikes, row, strict=True))
                if implied and time > SAME_TIME and dupire.is_informative(strike / forwards.at(time), implied, time)
            ]
            for time, row in zip(times, self._rows, strict=True)
        ]

    @property
    def repriced(self) -> list[Repriced]:
        """The quotes that were fitted, each with what the model gives for it."""
        return [
            Repriced(written, strike, quoted, fitted)
            for k, (written, quotes) in enumerate(self._kept)
            for (strike, quoted), fitted in zip(quotes, self.local.smiles[k].implied.tolist(), strict=True)
        ]

    def truly_repriced(self) -> list[Repriced]:
        """Return ``repriced`` with the error of the fit's own grid in it, which takes a while to measure."""
        pairs = zip(self.repriced, dupire.true_implied(self._expiries), strict=True)
        return [quote._replace(fitted=implied) for quote, implied in pairs]

    @property
    def expiries(self) -> list[float]:
        """The times at which the local volatility moves on to its next smile."""
        return [expiry.time for expiry in self._expiries[:-1]]


def _quote(given: Any, field: str) -> float:
    return values.positive(values.as_volatility(given, field), field)
