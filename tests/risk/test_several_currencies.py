"""The Greeks of a market of two currencies, against bumps of a formula."""

import itertools
import math

import numpy as np
import pytest
from helpers import assert_holds, assert_within_errors, quick
from oracles import cross_asset as exact

import lightning_amer as la

FACTORS = ["EUR", "USD", "A", "USDEUR"]
PAIRS = ["/".join(pair) for pair in itertools.combinations(FACTORS, 2)]
TODAY = {"A": 100, "USDEUR": 0.9, "EUR": 0.02, "USD": 0.045, "yield": 0.01, "expiry": 4}
TODAY |= {"of A": 0.25, "of USDEUR": 0.12, "of EUR": 0.012, "of USD": 0.018}
TODAY |= dict(zip(PAIRS, [0.4, 0.1, 0.2, 0.3, -0.3, -0.35], strict=True))
SPEEDS = {"EUR": 0.03, "USD": 0.1}
MARKET = la.CrossAsset(
    {code: {"rate": TODAY[code], "mean_reversion": a, "volatility": TODAY[f"of {code}"]} for code, a in SPEEDS.items()},
    {"USDEUR": {"spot": 0.9, "volatility": 0.12}},
    {"A": {"spot": 100, "volatility": 0.25, "dividend_yield": 0.01, "currency": "USD"}},
    [[*pair.split("/"), TODAY[pair]] for pair in PAIRS],
)
CONTRACTS = {
    "foreign": (la.Put(110, currency="USD"), la.Exercise(4, 1)),
    "quanto": (la.Put(110, currency="EUR"), la.Exercise(4, 1)),
    "composite": (la.TermSheet([{"dates": [4], "do": 'pay(max(110 - spot("A") * fx("USDEUR"), 0))'}]), la.Exercise()),
    "dollars": (la.TermSheet([{"dates": [4], "do": "pay(100)", "currency": "USD"}]), la.Exercise()),
}


def value(kind, at):
    """Black's formula in euros, from the loadings of the share's and the dollar's forwards on the four motions."""
    expiry, among = at["expiry"], np.eye(4)
    among[np.triu_indices(4, 1)] = [at[pair] for pair in PAIRS]
    left = (np.arange(500) + 0.5) * expiry / 500
    euro, dollar = (at[f"of {code}"] * -np.expm1(-a * left) / a for code, a in SPEEDS.items())
    share = np.stack([0 * left, dollar, at["of A"] + 0 * left, 0 * left])
    fx = np.stack([euro, -dollar, 0 * left, at["of USDEUR"] + 0 * left])

    def covariance(first, second):
        return np.einsum("it,ij,jt->", first, among + among.T - np.eye(4), second) * expiry / 500

    forward = at["A"] * math.exp((at["USD"] - at["yield"]) * expiry)
    fx_forward = at["USDEUR"] * math.exp((at["EUR"] - at["USD"]) * expiry)
    paid = {
        "foreign": fx_forward * exact.black(forward, 110, covariance(share, share), -1),
        "quanto": exact.black(forward * math.exp(-covariance(share, fx)), 110, covariance(share, share), -1),
        "composite": exact.black(forward * fx_forward, 110, covariance(share + fx, share + fx), -1),
        "dollars": 100 * fx_forward,
    }
    return math.exp(-at["EUR"] * expiry) * float(paid[kind])


@pytest.mark.parametrize("kind", CONTRACTS)
def test_every_greek_of_the_market_is_that_of_the_formula(kind):
    def moved(names, shift):
        return value(kind, TODAY | {name: TODAY[name] + shift for name in names})

    def slope(*names):
        return (moved(names, 1e-5) - moved(names, -1e-5)) / 2e-5

    def bend(name):
        shift = 1e-3 * TODAY[name]
        return (moved([name], shift) - 2 * price + moved([name], -shift)) / shift**2

    valuation = la.Valuation(32_768, 256, outcomes=False)
    result, price = quick(MARKET, *CONTRACTS[kind], epochs=4, valuation=valuation).result, value(kind, TODAY)
    assert_holds(result, price, 0.005 * price)
    truths = {
        "delta": [slope("A"), slope("USDEUR")],
        "gamma": [bend("A"), bend("USDEUR")],
        "vega": slope("of A", "of USDEUR"),
        "vega_by_quote": [slope("of A"), slope("of USDEUR")],
        "rho": slope("EUR", "USD"),
        "dv01": [slope("EUR") / 1e4, slope("USD") / 1e4],
        "rate_vega": [slope("of EUR"), slope("of USD")],
        "correlation": [*map(slope, PAIRS)],
        "dividend": [slope("yield")],
        "theta": -slope("expiry"),
    }
    for name, truth in truths.items():
        greek = result.greeks[name]
        assert greek.reason is None, (name, greek)
        largest = 0.1 * np.abs(truth).max() + (0.1 if name == "rate_vega" else 0.02) * price
        assert_within_errors(greek.value, np.add(greek.stderr, 1e-4 * np.abs(truth)), truth, largest)


def test_a_convertible_that_may_default_has_the_greeks_that_it_has_under_black_scholes():
    still = {"mean_reversion": 0.03, "volatility": 0}
    rates = {"EUR": {"rate": 0.01, **still}, "USD": {"rate": 0.04, **still}}
    share = {"spot": 100, "volatility": 0.25}
    market = la.CrossAsset(rates, {"USDEUR": {"spot": 0.5, "volatility": 0.1}}, {"A": share | {"currency": "USD"}})
    bond = la.Convertible(0.03, 0, 2, 1, 1, hazard=0.05, recovery=0.4, currency="USD")
    valuation = la.Valuation(8_192, 256, by_asset=False, outcomes=False, hedge=False)
    euros, dollars = (
        quick(each, bond, la.Exercise(2, 2), epochs=4, valuation=valuation).result.greeks
        for each in (market, la.BlackScholes(rate=0.04, **share))
    )
    for name in ("theta", "rho", "vega"):
        error = math.hypot(2 * euros[name].stderr, dollars[name].stderr)
        assert_within_errors(2 * euros[name].value, error, dollars[name].value, 0.5 if name == "theta" else 3)


def test_theta_is_withheld_where_a_store_trades_today():
    store, dates = la.Storage(3, 1, 2, 1, 1, currency="USD"), la.Exercise(1, 2, at_start=True)
    valuation = la.Valuation(512, 64, by_asset=False, outcomes=False)
    assert (
        "today's decision" in quick(MARKET, store, dates, epochs=1, valuation=valuation).result.greeks["theta"].reason
    )
