"""The volatility of a reverting factor, from the implied volatilities of options at the money."""

from __future__ import annotations

import math
import statistics

import numpy as np

from lightning_amer.market.curves import Curve
from lightning_amer.processes.reverting_factors import RevertingFactors

DELIVERIES = 32  # even times that stand for a period of delivery
HIGHEST, HALVINGS = 64.0, 52  # of the volatility, in the search for it
NORMAL = statistics.NormalDist()


def fit_to_quotes(factors: RevertingFactors, curve: Curve, delivery: float) -> None:
    """Set the values of one factor's ``curve``, a period at a time, so that its quotes are given back.

    Each option is on the mean price over the ``delivery`` years that follow its expiry, or with none, on the spot.
    A quote that lies below what the earlier periods and the other factors leave is missed, and is listed so.
    """
    lags = delivery * (np.arange(DELIVERIES) + 0.5) / DELIVERIES if delivery else np.zeros(1)
    loadings = np.exp(-np.outer(lags, factors.speeds.numpy()))
    expiries = [time for time in curve.times if time > 0]
    for k, (expiry, quote) in enumerate(zip(expiries, curve.repriced, strict=True)):
        covariances = []
        for curve.values[k] in (-1.0, 0.0, 1.0):  # the covariance is a quadratic in it
            covariances.append(factors.covariance(0, expiry).numpy())
        below, level, above = covariances
        low, high = 0.0, HIGHEST
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            covariance = level + middle * (above - below) / 2 + middle**2 * ((above + below) / 2 - level)
            fitted = _black_deviation(loadings, covariance) / math.sqrt(expiry)
            low, high = (middle, high) if fitted < quote.quoted else (low, middle)
        curve.values[k], curve.repriced[k] = low, quote._replace(fitted=fitted)


def _black_deviation(loadings: np.ndarray, covariance: np.ndarray) -> float:
    """Return the deviation at which Black's formula gives the call at the money on a mean of lognormal forwards.

    Each has ``loadings (deliveries, factors)``. The mean is conditioned on that of their logs, after Curran (1994).
    With one factor that loses nothing, and with several next to nothing.
    """
    with_mean = loadings @ covariance @ loadings.mean(0)
    deviation = math.sqrt(max(with_mean.mean(), 0.0))
    if len(loadings) == 1 or not 1e-9 < deviation < 8:
        return deviation
    slopes, at_the_money = with_mean / deviation, deviation / 2
    for _ in range(4):  # Newton's method, on a function that is all but straight
        forwards = np.exp(slopes * (at_the_money - slopes / 2))
        at_the_money -= math.log(forwards.mean()) * forwards.sum() / (forwards @ slopes)
    call = statistics.fmean(map(NORMAL.cdf, (slopes - at_the_money).tolist())) - NORMAL.cdf(-at_the_money)
    return 2 * NORMAL.inv_cdf((1 + call) / 2)
