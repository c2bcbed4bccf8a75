"""Curves as they are quoted."""

import datetime
import math

import numpy as np
import pytest
import QuantLib as ql
from helpers import assert_covered, bounds_only, quick
from ql_oracle import DAYS, TODAY

import lightning_amer as la
from lightning_amer.processes.bound_model import BoundModel

DAYS_OUT, ZERO_RATES = [91, 365, 1826, 3652], [-0.004, -0.001, 0.012, 0.011]
TIMES = [day / 365 for day in DAYS_OUT]
FACTORS = [math.exp(-rate * time) for rate, time in zip(ZERO_RATES, TIMES, strict=True)]
DATES = [(TODAY + day).ISO() for day in DAYS_OUT]
FORMS = {
    "zero rates": {"times": TIMES, "zero_rates": ZERO_RATES},
    "discount factors": {"times": np.array(TIMES), "discount_factors": np.array(FACTORS)},
    "dates": {"times": DATES, "zero_rates": [f"{100 * rate}%" for rate in ZERO_RATES]},
    "today too": {"times": [TODAY.ISO(), *DATES], "discount_factors": [1, *FACTORS]},
}


def market(process):
    return BoundModel(process, datetime.date.fromisoformat(TODAY.ISO()))


@pytest.mark.parametrize("form", FORMS)
def test_forwards_are_flat_between_the_points_and_beyond_as_in_quantlib(form):
    expected = ql.DiscountCurve([TODAY + day for day in [0, *DAYS_OUT]], [1, *FACTORS], DAYS)
    expected.enableExtrapolation()
    ours = market(la.BlackScholes(100, FORMS[form], 0.2))
    paying = market(la.Heston(100, 0, 0.04, 0.04, 1, 0.3, 0, dividend_yield=FORMS[form]))
    for time in (0, 0.1, 1, 2.7, 10, 25):
        assert ours.model.discount(time) == pytest.approx(expected.discount(time), rel=1e-12)
        assert paying.log_growth(0, time, paying.spot).exp().item() == pytest.approx(expected.discount(time), rel=1e-12)
        assert market(ours.risks.factors["rho"].moved(0.01)).model.discount(time) == pytest.approx(
            ours.model.discount(time) * math.exp(-0.01 * time)
        )


def test_one_point_moves_its_own_zero_rate_and_no_other():
    (dv01,) = market(la.HullWhite(FORMS["discount factors"], 0.03, 0.01)).risks.ladders
    moved = market(dv01.moves(30)[2].moved(1e-4))
    found = [-math.log(moved.model.discount(time)) / time for time in TIMES]
    assert found == pytest.approx(np.add(ZERO_RATES, [0, 0, 1e-4, 0]), abs=1e-14)


def test_an_option_on_a_quoted_curve_has_its_price_and_its_rho():
    contract = la.BlackScholes(100, FORMS["discount factors"], 0.2), la.Call(100), la.Exercise(1, 1)
    result = quick(*contract, epochs=3, valuation=bounds_only(greeks=True)).result
    black = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Call, 100), 100 / FACTORS[1], 0.2, FACTORS[1])
    assert abs(result.price - black.value()) < 4 * result.lower_bound.stderr < 0.05
    assert_covered(result.greeks, {"rho": black.rho(1)}, {"rho": 0.5})


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ({"times": [1], "zero_rate": [0.03]}, "rate.zero_rate: .*zero_rates"),
        ({"times": [1], "zero_rates": [0.03], "values": [0.03]}, "both values and zero_rates"),
        ({"times": [1, 2], "zero_rates": [3.1, 3.4]}, "write 0.031 or 3.1%"),
        ({"times": [1, 2], "discount_factors": [97, 94]}, "97 at 1 means a rate of over 100%"),
        ({"times": [1, 2], "discount_factors": [0.03, 0.034]}, "rates go under zero_rates"),
        ({"times": [0, 2], "discount_factors": [0.99, 0.9]}, "0.99 at 0"),
        ({"times": [1, 2], "discount_factors": [0.97, 0]}, "above 0"),
        ({"times": [2, 1], "zero_rates": [0.03, 0.03]}, "in order"),
        ({"times": [0], "zero_rates": [0.03]}, "rate.times"),
        ({"times": [1, 2], "zero_rates": [0.03]}, "2 times but 1"),
    ],
)
def test_a_bad_curve_is_refused(curve, message):
    with pytest.raises(la.InputError, match=message):
        la.BlackScholes(100, curve, 0.2)


def test_discount_factors_under_another_name_are_warned_of_and_a_volatility_has_no_such_form():
    assert (
        "discount_factors" in market(la.HullWhite({"times": [1, 2], "zero_rates": [0.97, 0.94]}, 0, 0.01)).warnings[0]
    )
    assert not market(la.HullWhite(FORMS["discount factors"], 0, 0.01)).warnings
    with pytest.raises(la.InputError, match="volatility.zero_rates"):
        la.BlackScholes(100, 0.03, FORMS["zero rates"])
