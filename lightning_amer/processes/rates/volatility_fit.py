"""Fitting the volatility of Gaussian factors to swaption quotes: to a trade's co-terminals, or to the whole grid.

A European swaption depends on the volatility only through the factors' covariance at its expiry. So the volatility up
to each expiry in turn is what takes that covariance from the last expiry's to one that gives the quote back. Two
factors keep one ratio of volatilities throughout, which follows from how the quotes vary with the tenor.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.observables import Request, Underlying
from lightning_amer.market.quotes import Repriced
from lightning_amer.market.swaption_grid import FIELD, Place, SwaptionGrid
from lightning_amer.processes.model import Model
from lightning_amer.processes.rates.european_swaption import MOST_STEPS, EuropeanSwaption, no_fit
from lightning_amer.processes.reverting_factors import decayed_lengths

LEAST_SHARE = 0.01  # of the quote: the volatility that stands in where the quotes call for a negative variance
FARTHEST = 6  # standard deviations: a strike that is further from the money is fitted there, as it has no time value
WIDEST_RATIO = 20  # of two factors' volatilities


class Quote(NamedTuple):
    """A swaption, and the volatility that it should have."""

    swaption: EuropeanSwaption
    volatility: float


class VolatilityFit:
    """Volatilities that are constant up to each expiry, for factors with these ``speeds`` and this ``correlation``.

    Attributes:
        expiries: The increasing times.
        volatilities: For each factor, its volatility up to each of them.
        repriced: How each quote is given back.
        used: The quotes on which the fit depends.
    """

    def __init__(self, grid: SwaptionGrid, model: Model, speeds: np.ndarray, correlation: np.ndarray) -> None:
        self._grid, self._model, self._speeds, self._correlation = grid, model, speeds, correlation
        self.expiries: list[float] = []
        self.volatilities: list[list[float]] = [[] for _ in speeds]
        self.repriced: list[Repriced] = []
        self.used: set[Place] = set()
        self.warnings: list[str] = []
        self._shares = np.array([1.0, self._second_factors_share()]) if len(speeds) == 2 else np.ones(1)
        self._covariance = np.zeros_like(correlation)  # at the last expiry so far

    def to_coterminals(self, request: Request) -> None:
        """Give back each co-terminal swaption of a contract: in a cube at its own strike, and else at the money."""
        swap, outside = _swap_to_fit(request), []
        for number, (expiry, start) in enumerate(zip(swap.expiries, swap.starts, strict=True)):
            if expiry <= 0:
                continue
            swaption = EuropeanSwaption(swap, expiry, start, self._model, self._speeds)
            offset = swap.strikes[number] - swaption.forward if self._grid.is_cube and swap.strikes else 0.0
            volatility = self._quoted(expiry, swaption.length, offset)
            farthest = FARTHEST * volatility * math.sqrt(expiry)
            swaption.offset = min(max(offset, -farthest), farthest)
            self._extend([Quote(swaption, volatility)])
            outside += [] if self._grid.covers(expiry, swaption.length, offset) else [(swaption, offset)]
        self.warnings += [*_about_outside(outside), *_about_missed(self.repriced)]

    def to_whole_grid(self) -> None:
        """Give back each expiry's at-the-money quotes on average over their tenors, for swaps with yearly payments."""
        for row, expiry in self._grid.times.items():
            if expiry < max(self.expiries, default=0) + SAME_TIME:
                continue
            quotes = []
            for length in self._grid.lengths_at(row):
                dates = [expiry, *(expiry + length - k for k in reversed(range(math.ceil(length - SAME_TIME))))]
                swap = Underlying([expiry], [expiry], dates, np.diff(dates).tolist(), dates)
                swaption = EuropeanSwaption(swap, expiry, expiry, self._model, self._speeds)
                quotes.append(Quote(swaption, self._quoted(expiry, length)))
            self._extend(quotes)

    def _quoted(self, expiry: float, length: float, offset: float = 0.0) -> float:
        weights = self._grid.weights(expiry, length, offset)
        self.used.update(weights)
        return self._grid.volatility(weights)

    def _added(self, period: float, shares: np.ndarray) -> np.ndarray:
        """Return the covariance that builds up over a ``period``, if the volatilities are these ``shares``."""
        lengths = decayed_lengths(np.add.outer(self._speeds, self._speeds), period)
        return np.outer(shares, shares) * self._correlation * lengths

    def _extend(self, quotes: Sequence[Quote]) -> None:
        """Find the volatility up to the next expiry, at which the ``quotes``' variances are right on average.

        Those are all but linear in its square, so the secant method needs few steps.
        """
        expiry = quotes[0].swaption.expiry
        period = expiry - max(self.expiries, default=0)
        carried = self._covariance * np.exp(-np.add.outer(self._speeds, self._speeds) * period)
        added, wanted = self._added(period, self._shares), np.array([quote.volatility for quote in quotes]) ** 2
        level, slope = (
            np.mean([each.rough_variance(part) for each, _ in quotes] / wanted) for part in (carried, added)
        )
        if not slope > 0:
            raise no_fit()
        least = LEAST_SHARE**2 * wanted.mean()
        squared, earlier = max((1 - level) / slope, least), None
        for _ in range(MOST_STEPS):
            fitted = np.array([each.volatility(carried + squared * added) for each, _ in quotes])
            miss = np.mean(fitted**2 / wanted) - 1
            if abs(miss) < 1e-10 or (squared == least and miss > 0):
                break
            slope = (miss - earlier[1]) / (squared - earlier[0]) if earlier else slope
            earlier, squared = (squared, miss), max(squared - miss / slope, least)
        else:
            raise no_fit()
        self._covariance = carried + squared * added
        self.expiries.append(expiry)
        for of_factor, share in zip(self.volatilities, self._shares, strict=True):
            of_factor.append(float(share * math.sqrt(squared)))
        for (each, quoted), found in zip(quotes, fitted.tolist(), strict=True):
            self.repriced.append(Repriced(expiry, each.forward + each.offset, quoted, found, each.length))

    def _second_factors_share(self) -> float:
        """Return the ratio of the two volatilities under which the quotes' shape along the tenor is best matched.

        That is by least squares in the logs of the at-the-money quotes, with each expiry's level left free. A swap
        rate is taken to move as the zero rate of its tenor does.
        """
        rows = []
        for row, expiry in self._grid.times.items():
            if len(lengths := self._grid.lengths_at(row)) > 1:
                slopes = decayed_lengths(np.outer(lengths, self._speeds), 1.0)  # (tenors, factors)
                parts = slopes[:, :, None] * self._added(expiry, np.ones(2)) * slopes[:, None]
                powers = np.stack([parts[:, 0, 0], 2 * parts[:, 0, 1], parts[:, 1, 1]], 1)  # of the ratio
                rows.append((powers, 2 * np.log([self._quoted(expiry, length) for length in lengths])))
        if not rows or self._speeds[0] == self._speeds[1]:
            raise InputError(
                FIELD, "to fit two factors, give quotes for several tenors, and two unlike mean reversions."
            )

        def error_and_slope(log_ratio: float) -> tuple[float, float]:
            terms, error, slope = np.exp(log_ratio * np.arange(3)), 0.0, 0.0
            for powers, quoted in rows:
                variances = (powers @ terms).clip(min=1e-300)
                misses = np.log(variances) - quoted
                misses -= misses.mean()
                error, slope = error + misses @ misses, slope + misses @ (powers @ (terms * np.arange(3)) / variances)
            return error, slope

        def lowest_between(low: float, high: float) -> float:
            while high - low > 1e-10:  # so that a tiny move of one quote shows
                middle = (low + high) / 2
                low, high = (low, middle) if error_and_slope(middle)[1] > 0 else (middle, high)
            return low

        trials = (np.linspace(-1, 1, 25) * math.log(WIDEST_RATIO)).tolist()
        rises = [error_and_slope(trial)[1] > 0 for trial in trials]
        valleys = [lowest_between(*trials[k : k + 2]) for k in range(len(trials) - 1) if rises[k + 1] > rises[k]]
        best = min([*valleys, trials[0], trials[-1]], key=lambda trial: error_and_slope(trial)[0])
        if best not in valleys:
            self.warnings.append(
                f"{FIELD}: with these mean reversions and this correlation, the quotes are best matched with hardly "
                f"any of factor {1 if best > 0 else 2}. Try others, or one factor."
            )
        return math.exp(best)


def _about_outside(outside: list[tuple[EuropeanSwaption, float]]) -> list[str]:
    return [
        f"{FIELD} has no quotes near {len(outside)} of the trade's co-terminal swaptions, such as {each.expiry:.3g} "
        f"into {each.length:.3g} years{f' at {1e4 * offset:+.0f} basis points from the money' if offset else ''}, so "
        "the nearest were used."
        for each, offset in outside[:1]
    ]


def _about_missed(repriced: list[Repriced]) -> list[str]:
    if not (missed := [quote for quote in repriced if abs(quote.fitted - quote.quoted) > 1e-9]):
        return []
    worst = max(missed, key=lambda quote: quote.error)
    return [
        f"{FIELD} falls too fast with the expiry for this mean reversion, so {len(missed)} co-terminal swaption(s) "
        f"could not be matched. The one that expires in {worst.time:.3g} years is priced at "
        f"{1e4 * worst.fitted:.1f} basis points, and not {1e4 * worst.quoted:.1f}. Check the quotes, and "
        "process.mean_reversion."
    ]


def _swap_to_fit(request: Request) -> Underlying:
    """Return a contract's own swap. One without any gets a yearly one to its horizon, from each exercise date."""
    if request.underlying and any(request.underlying.expiries):
        return request.underlying
    dates = [request.horizon - k for k in reversed(range(math.ceil(request.horizon) + 1))]
    expiries = [time for time in request.exercise_times if 0 < time < request.horizon - SAME_TIME]
    expiries = expiries or [time for time in dates[:-1] if time > SAME_TIME] or [request.horizon / 2]
    index = request.underlying.rate_index if request.underlying else None
    return Underlying(expiries, expiries, dates, [1.0] * (len(dates) - 1), dates, index)
