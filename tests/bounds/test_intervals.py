"""Intervals against independent values."""

import math

import numpy as np
import pytest
import ql_oracle
import QuantLib as ql
import torch
from helpers import METHODS, assert_holds, bounds_only, mainly_method_two, put_contract, quick
from oracles import lattice as exact
from oracles.lattice import Lattice, even_dates

import lightning_amer as la

both_methods = pytest.mark.parametrize("model", METHODS)
DAYS = [73, 146, 292, 365]
YEAR = la.Exercise(1, [day / 365 for day in DAYS])
PUT_VALUE = Lattice(exact.put(40), 36, 0.06, 0.2, even_dates(1, 4)).value


def test_the_lattice_matches_quantlib():
    process = ql.BlackScholesProcess(ql_oracle.quote(36), ql_oracle.flat(0.06), ql_oracle.flat_volatility(0.2))
    expected = ql_oracle.valued(ql_oracle.option(40, DAYS), ql.FdBlackScholesVanillaEngine(process, 1460, 1500))
    assert Lattice(exact.put(40), 36, 0.06, 0.2, YEAR.times).value == pytest.approx(expected, abs=1e-4)


@both_methods
@pytest.mark.parametrize("resample", [True, False])
@pytest.mark.parametrize("seed", [0, 1])
def test_untrained_networks_still_enclose_the_truth(model, resample, seed):
    result = model(*put_contract(), valuation=bounds_only(gap_paths=4096, resample=resample), seed=seed).evaluate()
    assert_holds(result, PUT_VALUE, PUT_VALUE)


@both_methods
def test_the_put(model):
    assert_holds(quick(*put_contract(), model).result, PUT_VALUE, 0.01)


@both_methods
def test_correlated_unlike_assets_at_another_scale(model):
    spots, volatilities, yields = [4000, 5000, 6500], [0.15, 0.3, 0.4], [0, 0.02, 0.05]
    one = exact.geometric_mean(spots, volatilities, yields, 0.4)
    truth = Lattice(exact.put(5200), rate=0.07, dates=YEAR.times, **one).value
    result = quick(la.BlackScholes(spots, 0.07, volatilities, yields, 0.4), la.GeometricPut(5200), YEAR, model).result
    assert_holds(result, truth, 0.003 * truth)


def test_gates_and_the_remaining_assets_narrow_a_max_call_whose_value_is_known():
    # With no yield it never pays to exercise early, and the highest of independent assets has a known law.
    level = np.arange(100.005, 600, 0.01)
    below = torch.special.ndtr(torch.from_numpy((np.log(level / 100) - 0.05 + 0.02) / 0.2)).numpy()
    truth = math.exp(-0.05) * np.sum(1 - below**20) * 0.01
    contract = la.BlackScholes(100, 0.05, 0.2, assets=20), la.MaxCall(100), la.Exercise(1, 3)
    plain = quick(*contract, epochs=6, network=la.Network(ridges=0)).result
    assert_holds(quick(*contract, epochs=6).result, truth, plain.width / 2)


def test_the_two_asset_max_call():
    result = quick(la.BlackScholes(100, 0.05, 0.2, 0.1, assets=2), la.MaxCall(100), la.Exercise(3, 9)).result
    assert_holds(result, 13.9018, 0.08)  # by convolution on a two-dimensional grid


def test_many_assets_that_move_as_one_are_the_put():
    process = la.BlackScholes(36, 0.06, 0.2, correlation=1, assets=12)
    for payoff in (la.MinPut(40), la.BasketPut(40)):
        assert_holds(quick(process, payoff, la.Exercise(1, 4)).result, PUT_VALUE, 0.02)


class Forward(la.Payoff):
    def forward(self, spot):
        return (spot[..., 0] - 100).clamp(max=15)


class RareDisaster(la.Payoff):
    """A put that costs its holder dearly where the pre-simulation does not look."""

    def forward(self, spot):
        return (40 - spot[..., 0]).relu() - 1e4 * (spot[..., 0] > 84)


def test_a_payoff_that_can_be_negative_keeps_every_date():
    model = quick(la.BlackScholes(95, 0.02, 0.3, 0.15), Forward(), YEAR)
    assert not model.encoder.layout.skip_zero_payoff
    assert_holds(model.result, Lattice(lambda s: np.minimum(s - 100, 15), 95, 0.02, 0.3, YEAR.times, 0.15).value, 0.06)


def test_a_negative_payoff_that_the_presimulation_missed_leaves_the_upper_bound_valid():
    process, _, exercise = put_contract()
    model = quick(process, RareDisaster(), exercise, valuation=bounds_only(2**20, 2**20, resample=False))
    truth = Lattice(lambda s: np.maximum(40 - s, 0) - 1e4 * (s > 84), 36, 0.06, 0.2, exercise.times).value
    assert model.encoder.layout.skip_zero_payoff
    assert model.result.lower_bound.value < truth - 0.1  # the policy walks into it
    assert_holds(model.result, truth, 1.5)


@mainly_method_two
def test_heston(model):
    parameters = (100, 0.04, 0.0348, 0.0348, 1.15, 0.39, -0.64)  # the Feller condition fails
    engine = ql.FdHestonVanillaEngine(ql_oracle.heston_model(*parameters), 146, 200, 60)
    result = quick(la.Heston(*parameters), la.Put(100), YEAR, model).result
    assert_holds(result, ql_oracle.valued(ql_oracle.option(100, DAYS), engine), 0.1, error=0.002)


def test_a_coarse_scheme_shows_its_bias_and_still_holds_the_truth():
    times, spots, table = [0.0, 1.0], [60.0, 100.0, 140.0], [[0.6, 0.25, 0.1], [0.5, 0.2, 0.1]]
    truth = ql_oracle.local_volatility_put(100, 0.05, 100, DAYS, times, spots, table)
    process = la.LocalVolatility(100, 0.05, {"times": times, "spots": spots, "values": table}, max_step=0.5)
    result = quick(process, la.Put(100), YEAR, valuation=bounds_only(65_536)).result
    assert abs(result.price - truth) > 8 * result.upper_bound.stderr  # the bounds alone would miss
    assert result.time_stepping_bias.value * (result.price - truth) > 0
    assert_holds(result, truth, 0.2)


@mainly_method_two
def test_local_volatility(model):
    times, spots, table = [0.0, 1.0], [60.0, 100.0, 140.0], [[0.4, 0.25, 0.2], [0.32, 0.22, 0.2]]
    truth = ql_oracle.local_volatility_put(100, 0.05, 100, DAYS, times, spots, table)
    process = la.LocalVolatility(100, 0.05, {"times": times, "spots": spots, "values": table})
    assert_holds(quick(process, la.Put(100), YEAR, model).result, truth, 0.05, error=0.001)


def test_flat_curves_and_surfaces_and_a_barrier_out_of_reach_give_the_plain_price():
    process, put, exercise = put_contract()
    curves = la.BlackScholes(36, *({"times": [0.3, 1], "values": [x, x]} for x in (0.06, 0.2)))
    surface = la.LocalVolatility(36, 0.06, {"times": [0, 1], "spots": [30, 50], "values": [[0.2, 0.2]] * 2})
    for market, payoff in ((curves, put), (surface, put), (process, la.KnockOut(put, upper=1e6))):
        assert_holds(quick(market, payoff, exercise).result, PUT_VALUE, 0.01)


@mainly_method_two
def test_curves(model):
    knots, rates, yields, volatilities = [100, 200, 400], [0.01, 0.09, 0.05], [0.04, 0, 0.02], [0.4, 0.15, 0.25]
    curves = [ql_oracle.forward_curve(knots, yields), ql_oracle.forward_curve(knots, rates)]
    theirs = ql.BlackScholesMertonProcess(
        ql_oracle.quote(100), *curves, ql_oracle.volatility_curve(knots, volatilities)
    )
    truth = ql_oracle.valued(ql_oracle.option(105, DAYS), ql.FdBlackScholesVanillaEngine(theirs, 730, 1000))
    ours = la.BlackScholes(
        100, *({"times": [k / 365 for k in knots], "values": v} for v in (rates, volatilities, yields))
    )
    assert_holds(quick(ours, la.Put(105), YEAR, model).result, truth, 0.04, error=5e-4)


@mainly_method_two
def test_cash_dividends_on_calendar_dates(model):
    dividends = [{"time": "2027-05-02", "amount": 4}, {"time": "2027-10-29", "amount": 4}]
    dates = ["2027-03-02", "2027-05-01", "2027-06-30", "2027-08-29", "2027-10-28"]
    exercise = la.Exercise("2028-01-01", dates, valuation_date="2027-01-01")
    theirs = ql.BlackScholesProcess(ql_oracle.quote(100), ql_oracle.flat(0.03), ql_oracle.flat_volatility(0.25))
    cash = ql.DividendVector([ql_oracle.TODAY + 121, ql_oracle.TODAY + 301], [4, 4])
    option = ql_oracle.option(95, [60, 120, 180, 240, 300, 365], ql.Option.Call)
    truth = ql_oracle.valued(option, ql.FdBlackScholesVanillaEngine(theirs, cash, 730, 1000))
    process, training = la.BlackScholes(100, 0.03, 0.25, dividends=dividends), la.Training(epochs=10)
    result = quick(process, la.Call(95), exercise, model, training=training).result
    assert_holds(result, truth, 0.05, error=0.001)


@mainly_method_two
def test_jumps(model):
    result = quick(
        la.Merton(100, 0.05, 0.15, 0.1, -0.9, 0.45),
        la.Put(100),
        la.Exercise(0.25, 10),
        model,
        data=la.PathData(1024, 30),
    ).result
    assert_holds(result, 3.228596, 0.15)  # by convolution on a fine grid


@mainly_method_two
def test_a_barrier(model):
    truth = Lattice(exact.put(100), 100, 0.05, 0.25, YEAR.times, alive=lambda s: s > 75, points=2**17).value
    result = quick(la.BlackScholes(100, 0.05, 0.25), la.KnockOut(la.Put(100), lower=75), YEAR, model).result
    assert_holds(result, truth, 0.3, error=0.001)


@mainly_method_two
def test_an_asian_option_of_two_fixings(model):
    # After the first fixing, what is left is half a European put with a strike that is then known.
    z = np.linspace(-8, 8, 16_001)
    first, discount = 100 * np.exp(0.05 - 0.0225 + 0.3 * math.sqrt(0.5) * z), math.exp(-0.05)
    held = [exact.european_put(s / discount, 220 - s, 0.045, discount) / 2 if s < 220 else 0 for s in first]
    truth = discount * np.average(np.maximum(110 - first, held), weights=np.exp(-z * z / 2))
    assert_holds(quick(la.BlackScholes(100, 0.1, 0.3), la.AsianPut(110), la.Exercise(1, 2), model).result, truth, 0.04)


@both_methods
@pytest.mark.parametrize(("rate", "at_start", "truth"), [(-0.02, False, 100 * math.exp(0.02) - 90), (0.05, True, 10)])
def test_zero_volatility_is_held_to_rounding(model, rate, at_start, truth):
    result = quick(la.BlackScholes(90, rate, 0), la.Put(100), la.Exercise(1, 4, at_start), model).result
    assert result.confidence_interval[0] <= truth <= result.confidence_interval[1]
    assert result.width < 0.002


@both_methods
def test_a_payoff_that_no_path_reaches_is_worth_zero(model):
    result = quick(la.BlackScholes(100, 0.03, 0.2), la.Put(1), YEAR, model, valuation=la.Valuation()).result
    assert result.price == 0
    assert result.confidence_interval == (0, 0)


def test_a_payoff_too_rare_for_the_sample_is_not_called_worthless():
    truth = Lattice(exact.put(38), 100, 0.03, 0.2, YEAR.times).value
    result = quick(la.BlackScholes(100, 0.03, 0.2), la.Put(38), YEAR, epochs=2).result
    assert result.lower_bound.value == 0 < truth < result.confidence_interval[1] < 0.01


def test_a_dividend_that_can_wipe_out_the_stock():
    process = la.BlackScholes(10, 0, 0.4, dividends=[{"time": 1, "amount": 9}])
    truth = exact.european_put(10, 14, 0.16, 1) - exact.european_put(10, 9, 0.16, 1)
    result = quick(process, la.Put(5), la.Exercise(1, 2), valuation=bounds_only(greeks=True, hedge=True)).result
    assert_holds(result, truth, 0.02)


def test_a_tolerance_is_met_or_plainly_missed():
    met = quick(*put_contract(), tolerance=0.002, valuation=la.Valuation(greeks=False, hedge=False)).result
    assert met.tolerance == {"requested": 0.002, "met": True, "reason": None}
    assert_holds(met, PUT_VALUE, 0.002)

    budget = {
        "valuation": la.Valuation(max_paths=20_000, greeks=False, hedge=False),
        "training": la.Training(2, rounds=2),
    }
    missed = quick(*put_contract(), tolerance=1e-5, **budget).result
    assert missed.tolerance["met"] is False
    assert (missed.training["rounds"], missed.training["epochs"]) == (2, 2 + 4)
    assert missed.paths["lower_bound"] <= 20_000
    assert "NOT MET" in str(missed)


def test_a_nan_on_a_rare_path_is_an_error_and_never_a_price():
    class Fragile(la.Payoff):
        def forward(self, spot):
            return (40 - spot[..., 0]).relu() + 0 * torch.sqrt(84 - spot[..., 0])

    with pytest.raises(la.NumericalError, match="no price"):
        quick(put_contract()[0], Fragile(), la.Exercise(1, 4), epochs=50)
