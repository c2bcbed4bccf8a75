"""A new product and a new model each take one short file, and get their price, their vega and their words."""

import itertools
import math

import pytest
from helpers import assert_covered, assert_holds, quick
from new_model import Schwartz
from new_product import Cap
from oracles.lattice import european_put

import lightning_amer as la
from lightning_amer.results import figures, report

DATES, VALUATION = [1, 1.5, 2, 3], la.Valuation(16_384, 64)


def page_of(model):
    return report.page(model.result, figures.draw_all(model.solution, *model.appraisal, model.history), model.problem)


def slope(function, at):
    return (function(1.001 * at) - function(0.999 * at)) / (0.002 * at)


def cap_value(volatility, strike=0.03, rate=0.03, reversion=0.1):
    """Each caplet is a put on the bond that matures at its period's end, which is lognormal under Hull-White."""
    total = 0
    for start, end in itertools.pairwise(DATES):
        duration, owed = -math.expm1(-reversion * (end - start)) / reversion, 1 + strike * (end - start)
        variance = (volatility * duration) ** 2 * -math.expm1(-2 * reversion * start) / (2 * reversion)
        total += owed * european_put(math.exp(-rate * (end - start)), 1 / owed, variance, math.exp(-rate * start))
    return 1e4 * total


def test_a_cap_on_rates():
    contract = la.HullWhite(0.03, 0.1, 0.01), Cap(0.03, DATES, 1e4), la.Exercise(2, 1)
    model = quick(*contract, epochs=6, valuation=VALUATION)
    result = model.result
    assert_holds(result, cap_value(0.01), 0.5)
    assert_covered(result.greeks, {"vega": slope(cap_value, 0.01)}, {"vega": 200})
    assert result.hedge is None and "hedge the dv01 with swaps" in result.withheld["hedge"]
    assert "The contract is a cap struck at 3% on 10,000." in page_of(model)
    with pytest.raises(la.InputError, match="Cap pays on interest rates, but BlackScholes models the spots"):
        la.check(la.BlackScholes(100, 0.03, 0.2), *contract[1:])


def put_value(sigma):
    decay = math.exp(-3)
    variance = sigma**2 * (1 - decay**2) / 6
    return european_put(40 * (50 / 40) ** decay * math.exp(variance / 2), 42, variance, math.exp(-0.03))


def test_a_commodity_whose_volatility_is_called_sigma():
    model = quick(Schwartz(50, 40, 3, 0.6, 0.03), la.Put(42), la.Exercise(1, 1), epochs=6, valuation=VALUATION)
    result = model.result
    assert_holds(result, put_value(0.6), 0.02)
    assert_covered(result.greeks, {"vega": slope(put_value, 0.6)}, {"vega": 0.1})
    assert result.hedge is None and result.withheld["hedge"] == result.greeks["delta"].reason
    assert "electricity cannot be stored" in result.withheld["hedge"] and result.greeks["rho"].value is None
    answer = result.pricer.predict([[50.0]])
    assert math.isnan(answer.shares[0, 0]) and answer.value[0] == pytest.approx(result.price, abs=0.2)
    page = page_of(model)
    assert "Schwartz&#x27;s model, which reverts to 40" in page and "<th>sigma</th><td>60%</td>" in page


def test_every_built_in_model_is_a_process_to_its_users():
    assert all(issubclass(model, la.Process) for model in (la.HullWhite, la.LiborMarket, la.MeanReverting))
    assert issubclass(la.LiborMarket, la.SteppedProcess)


class Annuity(la.Contract):
    def __init__(self, **terms):
        self.terms = terms

    def declare_terms(self, model, exercise):
        return la.Terms(**self.terms)

    def on_payment_date(self, prices, memory, time):
        return prices[0][:, 0] / 100

    def on_exercise(self, prices, memory, time):
        return prices[0][:, 0]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"payments": [0.5]}, "on_payment_date would never be called; give its Terms has_flows"),
        ({"has_flows": True}, "give its Terms payments"),
        ({"payments": [0.5, 2], "has_flows": True}, "should rise, from today to the maturity of 1"),
        ({"payments": [0.5, 0.25], "has_flows": True}, "should rise"),
    ],
)
def test_terms_that_would_silently_drop_a_payment_are_refused(terms, message):
    with pytest.raises(la.InputError, match=message):
        la.check(la.BlackScholes(100, 0.05, 0.2), Annuity(**terms), la.Exercise(1, 2))
