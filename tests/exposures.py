"""What the tests of exposure share."""

import numpy as np
from oracles.rates import GaussianRates

import lightning_amer as la

CURVE = {"times": [1, 5, 10, 30], "zero_rates": [0.03, 0.034, 0.037, 0.039]}
RATES, GRID = la.HullWhite(CURVE, 0.03, 0.01), GaussianRates(*CURVE.values(), [0.03], [0.01])
SHARE = la.BlackScholes(38, 0.06, 0.25)


def measured(process, trades, dates, *terms, epochs=4, paths=16_384, **options):
    """Intervals reach four standard errors, so that a change of seed rarely fails a sound product."""
    small = {"training": la.Training(epochs), "data": la.PathData(512, 20, validation_paths=64)}
    valuation = la.Valuation(paths, confidence=0.99994)
    return la.exposure(process, trades, dates, *terms, **{"valuation": valuation, **small, **options}).to_dict()


def assert_holds(entry, truth, widest):
    low, high = np.array(entry["low"]), np.array(entry["high"])
    assert (low <= np.add(truth, 1e-9)).all() and (truth <= high + 1e-9).all(), (entry, truth)
    assert (high - low).max() < widest  # a wide interval would pass the line above for free


def assert_net_value(found, truth, widest):
    """The positive less the negative exposure is today's value of all that is paid after the date."""
    epe, ene = found["epe"], found["ene"]
    assert_holds(
        {"low": np.subtract(epe["low"], ene["high"]), "high": np.subtract(epe["high"], ene["low"])}, truth, widest
    )
