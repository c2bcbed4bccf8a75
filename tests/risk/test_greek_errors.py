"""The stated error of a Greek covers its distance from a lattice, however poor the policy."""

import math

import numpy as np
import pytest
from benchmarks import random_notes
from helpers import assert_covered, bounds_only, put_contract, quick
from oracles import lattice as exact
from oracles.lattice import Lattice, even_dates

import lightning_amer as la

WITH_GREEKS = bounds_only(65_536, greeks=True)


def test_the_lattices_greeks_are_the_known_ones():
    found = Lattice(exact.put(40), 36, 0.06, 0.2, even_dates(1, 50)).greeks()
    known = {"delta": -0.69586, "gamma": 0.086705, "vega": 10.9552, "rho": -10.4907, "theta": -0.47566}
    assert found == pytest.approx(known, rel=1e-4)


def test_a_poorly_trained_put():
    result = quick(*put_contract(50), epochs=4, data=la.PathData(512), valuation=WITH_GREEKS).result
    assert_covered(
        result.greeks, Lattice(exact.put(40), 36, 0.06, 0.2, even_dates(1, 50)).greeks(), {"vega": 1, "rho": 1}
    )


def test_a_call_that_is_hardly_worth_exercising():
    truths = Lattice(exact.call(119), 126.95, 0.00105, 0.11567, even_dates(23 / 365, 23), 0.00105).greeks()
    assert truths["rho"] == pytest.approx(4.762, abs=0.02)
    process = la.BlackScholes(126.95, 0.00105, 0.11567, 0.00105)
    result = quick(process, la.Call(119), la.Exercise(23 / 365, 23), valuation=WITH_GREEKS).result
    assert_covered(result.greeks, truths, {"delta": 0.01, "rho": 4})


def test_a_put_that_is_nearly_worth_exercising_today():
    truths = Lattice(exact.put(0.5), 0.28, 0.05, 1.7, even_dates(8 / 365, 8)).greeks()
    assert truths["rho"] == pytest.approx(-0.003261, abs=1e-5)
    process, exercise = la.BlackScholes(0.28, 0.05, 1.7), la.Exercise(8 / 365, 8, at_start=True)
    result = quick(process, la.Put(0.5), exercise, valuation=WITH_GREEKS).result
    assert_covered(result.greeks, truths, {"delta": 0.02, "rho": 0.004})


@pytest.mark.parametrize("offset", [-0.0003, 0.0003])
def test_too_close_to_todays_boundary_to_call_the_error_covers_both_answers(offset):
    held = Lattice(exact.put(40), 36, 0.06, 0.2, even_dates(1, 4))
    node = held.put_boundary(0)  # the last of the lattice's spots at which exercise is best
    at_node = Lattice(exact.put(40), node, 0.06, 0.2, even_dates(1, 4))
    spot = node + (40 - node - at_node.value) / (1 + at_node.greeks()["delta"]) + offset
    truths = {"delta": -1, "gamma": 0, "vega": 0, "rho": 0, "theta": 0}
    if offset > 0:
        truths = Lattice(exact.put(40), spot, 0.06, 0.2, even_dates(1, 4)).greeks()
    result = quick(la.BlackScholes(spot, 0.06, 0.2), la.Put(40), la.Exercise(1, 4, True), valuation=WITH_GREEKS).result
    assert_covered(result.greeks, truths, {"delta": 0.15})  # the two answers are 0.25 apart


def test_an_option_exercised_today_has_its_payoffs_greeks():
    process, _, exercise = put_contract(at_start=True)
    greeks = quick(process, la.Put(60), exercise, valuation=WITH_GREEKS).result.greeks
    assert_covered(greeks, {"delta": -1, "gamma": 0, "vega": 0, "rho": 0, "theta": 0}, dict.fromkeys(greeks, 1e-6))


class Digital(la.Payoff):
    def forward(self, spot):
        return 15 * (spot[..., 0] <= 100).to(spot)


def test_a_digital_has_every_greek():
    def value(spot=105, rate=0.05, volatility=0.2, left=1):
        d = (math.log(100 / spot) - (rate - volatility**2 / 2) * left) / (volatility * math.sqrt(left))
        return 15 * math.exp(-rate * left) * exact.normal_cdf(d)

    truths = {
        "delta": (value(105.01) - value(104.99)) / 0.02,
        "gamma": (value(105.1) - 2 * value() + value(104.9)) / 0.01,
        "vega": (value(volatility=0.2001) - value(volatility=0.1999)) / 2e-4,
        "rho": (value(rate=0.0501) - value(rate=0.0499)) / 2e-4,
        "theta": (value(left=0.999) - value(left=1.001)) / 2e-3,
    }
    result = quick(la.BlackScholes(105, 0.05, 0.2), Digital(), la.Exercise(1, 1), valuation=WITH_GREEKS).result
    assert_covered(result.greeks, truths, {"delta": 0.01, "vega": 1, "rho": 1.5, "theta": 0.2})


def test_a_bermudan_barrier_has_vega_and_rho():
    def value(rate=0.05, volatility=0.25):
        dates = even_dates(1, 4)
        return Lattice(exact.put(100), 100, rate, volatility, dates, alive=lambda s: s > 75, points=2**18).value

    truths = {
        "vega": (value(volatility=0.255) - value(volatility=0.245)) / 0.01,
        "rho": (value(0.055) - value(0.045)) / 0.01,
    }
    process, payoff = la.BlackScholes(100, 0.05, 0.25), la.KnockOut(la.Put(100), lower=75)
    result = quick(process, payoff, la.Exercise(1, 4), epochs=16, valuation=WITH_GREEKS).result
    assert_covered(result.greeks, truths, {"vega": 2, "rho": 2})


def test_theta_under_jumps_and_a_curve_that_changes_within_the_first_step():
    def value(elapsed):
        left, gain = 0.5 - elapsed, math.exp(-0.2 + 0.1**2 / 2)
        interest = 0.08 * (0.05 - elapsed) + 0.02 * 0.45
        forward = 100 * math.exp(interest - left * (gain - 1))
        return sum(
            math.exp(-left) * left**n / math.factorial(n)
            * exact.european_put(forward * gain**n, 100, 0.04 * left + 0.01 * n, math.exp(-interest))
            for n in range(20)
        )  # fmt: skip

    process = la.Merton(100, {"times": [0.05, 1], "values": [0.08, 0.02]}, 0.2, 1, -0.2, 0.1)
    result = quick(process, la.Put(100), la.Exercise(0.5, 1), valuation=WITH_GREEKS).result
    assert_covered(result.greeks, {"theta": (value(1e-5) - value(0)) / 1e-5}, {"theta": 0.6})


def test_a_subclass_that_steps_in_its_own_way_does_not_inherit_the_score():
    class Calmer(la.BlackScholes):
        def step(self, state, start, end, noise):
            deviation = 0.1 * math.sqrt(end - start)
            return state * (deviation * noise - deviation**2 / 2).exp()

    model = quick(Calmer(100, 0, 0.4), la.Put(100), la.Exercise(1, 1), valuation=WITH_GREEKS)
    greeks = model.result.greeks
    assert model.predict_step(np.array([100.0])).shares.item() == pytest.approx(-0.46, abs=0.03)
    assert_covered(greeks, {"delta": -exact.normal_cdf(-0.05)}, {"delta": 0.01})
    assert greeks["gamma"].value is None


def test_a_vega_that_no_sampled_path_shows_still_has_an_error():
    """This note is called at the first chance on all but the rarest paths."""
    case = random_notes.random_case(10)
    small = {"training": la.Training(10, rounds=1), "data": la.PathData(512, 30, validation_paths=256)}
    vega = la.price(
        *case.contract, valuation=la.Valuation(4_096, 128, hedge=False, by_asset=False), seed=10, **small
    ).greeks["vega"]
    assert 0 < abs(vega.value - case.truths["vega"]) < 3 * vega.stderr < 0.3
