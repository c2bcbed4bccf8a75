"""Reflected BSDEs whose driver is the largest of several linear ones."""

import math

import numpy as np
import pytest
import torch
from helpers import TINY, assert_covered, assert_holds, assert_mean, bounds_only, call, generator, quick, untrained
from oracles import lattice as exact
from oracles.drivers import reflected_bsde, unequal_rates
from own_payoffs import CallSpread, Straddle

import lightning_amer as la
from lightning_amer.networks.valuing import nonnested_bounds, play, policy_of

UNEQUAL = la.BlackScholes(100, 0.01, 0.2, borrowing_rate=0.06)


def spread_payoff(spot):
    return np.maximum(spot - 95, 0) - 2 * np.maximum(spot - 105, 0)


class Driven(la.BlackScholes):
    def __init__(self, *drivers, spot=36, rate=0.06):
        super().__init__(spot, rate, 0.2)
        self.drivers = [la.LinearDriver(*each) for each in drivers]

    def linear_drivers(self, start, end):
        return self.drivers


def largest_of(choices):
    return lambda value, slope: np.max([income - rate * value + drift * slope for rate, drift, income in choices], 0)


class Butterfly(la.Payoff):
    def forward(self, spot):
        return (10 - (spot[..., 0] - 100).abs()).relu()


@pytest.fixture(scope="module")
def straddle():
    valuation = bounds_only(8_192, 1_024, greeks=True, hedge=True, outcomes=True)
    return quick(UNEQUAL, Straddle(100), la.Exercise(1, 4), epochs=16, substeps=4, valuation=valuation).result


def test_the_oracle_gives_the_known_values():
    spread = reflected_bsde(spread_payoff, 100, 0.01, 0.2, [0.25], unequal_rates(0.05, 0.2))
    assert spread[0] == pytest.approx(2.95845, abs=5e-4)


def test_a_bermudan_straddle_holds_its_value_only_with_the_bias(straddle):
    dates, driver = exact.even_dates(1, 4), unequal_rates(0.05, 0.2)
    value, delta, gamma = reflected_bsde(lambda spot: abs(spot - 100), 100, 0.01, 0.2, dates, driver)
    assert_holds(straddle, value, widest=0.15)
    assert straddle.upper_bound.value + 4 * straddle.upper_bound.stderr < value
    assert -straddle.time_stepping_bias.value == pytest.approx(value - straddle.lower_bound.value, rel=0.4)
    assert_covered(straddle.greeks, {"delta": delta, "gamma": gamma}, {"delta": 0.02, "gamma": 0.01})
    assert "driver" in straddle.greeks["vega"].reason
    assert {"hedge", "outcomes"} <= straddle.withheld.keys()


def test_the_three_processes_solve_the_reflected_equation(straddle):
    paths = straddle.pricer.along_paths(4_000)
    paid, dt = abs(paths.states[..., 0] - 100), np.diff(paths.times)
    pushes, is_date = np.diff(paths.K), np.arange(16) % 4 == 0
    is_date[0] = False
    assert (paths.V[:, :-1] >= paid[:, :-1] - 1e-4)[:, is_date].all()
    np.testing.assert_allclose(paths.V[:, -1], paid[:, -1], atol=1e-4)
    assert (paths.K[:, 0] == 0).all() and (pushes >= 0).all() and (pushes[:, ~is_date] == 0).all()
    assert pushes.max() > 0.02 and np.abs((paths.V - paid)[:, :-1] * pushes).max() < 1e-4

    value, slope = paths.V[:, :-1], paths.H[..., 0]
    driver = -0.01 * value + unequal_rates(0.05, 0.2)(value, slope)
    today = paid[:, -1] + (driver * dt).sum(1) + paths.K[:, -1] - (slope * paths.dW[..., 0]).sum(1)
    vega = 2 * 100 * math.exp(-(0.15**2) / 2) / math.sqrt(2 * math.pi)
    assert today.std() < 1.15 * math.sqrt(math.pi / 4 / 16) * vega * 0.2  # Derman and Kamal's error of 16 rebalances
    assert_mean(torch.tensor(today), paths.V[0, 0], bias=0.06)  # the driver is held over each step
    assert paths.V[0, 0] == pytest.approx(straddle.price, abs=0.06)


def test_method_one_prices_a_spread_whose_hedger_both_lends_and_borrows():
    result = quick(UNEQUAL, CallSpread(), la.Exercise(0.25, 1), la.MethodI, substeps=8).result
    assert_holds(result, 2.95845, widest=0.1)


def test_a_users_driver_with_an_income_holds_finite_differences():
    choices = (0.0, 0.3, 0.0), (0.1, -0.3, 0.2), (0.3, 0.0, 1.5)
    value = reflected_bsde(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 4), largest_of(choices))[0]
    assert_holds(quick(Driven(*choices), la.Put(40), la.Exercise(1, 4), substeps=4).result, value, widest=0.06)


@pytest.mark.parametrize(
    ("payoff", "choices", "widest"),
    [
        (Butterfly(), [(0, 1.5, 0), (0, -1.5, 0)], 8),
        (Straddle(100), [(0, 1.5, 0), (0, -1.5, 0)], 2),
        (Butterfly(), [(-1, 0.5, 0), (0, -0.5, 1)], 3),
    ],
)
def test_the_allowance_alone_covers_what_a_strong_drivers_policy_gives_up(payoff, choices, widest):
    """The duality gap vanishes with training, so it must not be what brings the true value into the interval."""
    value = reflected_bsde(
        lambda spot: payoff(torch.tensor(spot)[:, None]).numpy(), 100, 0.01, 0.2, [1], largest_of(choices)
    )[0]
    process = Driven(*choices, spot=100, rate=0.01)
    result = quick(process, payoff, la.Exercise(1, 1), substeps=2, valuation=bounds_only(8_192, 512)).result
    assert_holds(result, value, widest)
    given_up = value - result.lower_bound.value
    assert given_up < -result.time_stepping_bias.value < 4 * given_up


def test_a_call_on_correlated_assets_is_priced_at_the_borrowing_rate():
    """Its hedger always borrows, so no choice is ever regretted."""
    market = {"spot": [100, 90], "volatility": [0.2, 0.3], "correlation": 0.4}
    contract = la.MaxCall(100), la.Exercise(1, 1)
    result = quick(la.BlackScholes(rate=0.01, borrowing_rate=0.08, **market), *contract, substeps=4).result
    first, own = torch.randn(2, 4_000_000, generator=generator(), dtype=torch.float64)
    spots = 100 * (0.06 + 0.2 * first).exp(), 90 * (0.035 + 0.3 * (0.4 * first + 0.84**0.5 * own)).exp()
    paid = (torch.maximum(*spots) - 100).relu() * math.exp(-0.08)
    assert_holds(result, paid.mean().item(), widest=0.06, error=4 * paid.std().item() / 2_000)


@pytest.mark.parametrize("payoff", [la.MaxCall(100), la.BasketPut(100), la.KnockOut(la.MinPut(100), lower=70)])
def test_any_networks_give_the_policy_one_value_with_the_drift_or_with_its_likelihood_ratio(payoff):
    process = la.BlackScholes(100, 0.01, [0.2, 0.3, 0.25], correlation=0.3, borrowing_rate=0.15)
    solution = la.MethodII(process, payoff, la.Exercise(1, 2), substeps=2).solution
    with torch.no_grad():
        solution.pair(0).psi.layers[-1].normal_(std=0.05, generator=generator())
        drifted = play(policy_of(solution), 30_000, generator(1))
        weighted = nonnested_bounds(solution, 30_000, generator(2))[0]
    assert drifted.martingale.std() > 1
    assert_mean(drifted.martingale, 0)
    assert_mean(weighted - drifted.controlled, 0)


def test_equal_rates_give_the_result_of_black_scholes():
    contract = la.Put(40), la.Exercise(1, 4)
    plain, equal = (untrained((la.BlackScholes(36, 0.06, 0.2, borrowing_rate=r), *contract)) for r in (None, "6%"))
    assert equal.confidence_interval == plain.confidence_interval


def test_the_grid_gains_steps_unless_the_user_chose_them():
    steps = [la.MethodII(UNEQUAL, la.Call(100), la.Exercise(1, 12), substeps=n).problem.steps for n in (1, 2)]
    assert steps == [72, 24]


@pytest.mark.parametrize(
    ("choices", "steps"), [([(0, 0.2), (0, -0.2)], 2), ([(0, 1.4), (0, -1.4)], 8), ([(0,), (2.8,)], 6)]
)
def test_the_users_steps_are_split_where_the_choices_differ_much_over_one(choices, steps):
    assert la.MethodII(Driven(*choices), la.Put(40), la.Exercise(1, 1), substeps=2).problem.steps == steps


@pytest.mark.parametrize(
    ("process", "exercise", "message"),
    [
        (la.BlackScholes(100, 0.05, 0.2, borrowing_rate=0.01), {}, "borrowing_rate: it is 4.00% below"),
        (la.BlackScholes(100, 0.01, 0, borrowing_rate=0.06), {}, "borrowing_rate: it needs assets"),
        (la.BlackScholes(100, 0.01, 0.01, borrowing_rate=0.06), {}, "5.0 standard deviations"),
        (UNEQUAL, {"by": "issuer"}, "a single right"),
        (UNEQUAL, {"rights": 2}, "a single right"),
        (Driven((0, [0.1, 0.2])), {}, "one number or 1"),
        (Driven((math.nan,)), {}, "a finite rate"),
        (Driven((0, 0, -1)), {}, "negative income"),
    ],
)
def test_a_driver_that_cannot_be_priced_is_refused(process, exercise, message):
    with pytest.raises(la.InputError, match=message):
        la.check(process, la.Put(100), la.Exercise(1, 4, **exercise))


def test_prices_under_a_driver_are_never_added_up(tmp_path, monkeypatch):
    trades = [la.Trade(la.Call(100), la.Exercise(1, 2), -1)]
    with pytest.raises(la.InputError, match="in no sum"):
        la.exposure(UNEQUAL, trades, 2)
    with pytest.raises(la.InputError, match="in no sum"):
        la.scenarios(UNEQUAL, trades, {"up": la.BlackScholes(110, 0.01, 0.2, borrowing_rate=0.06)})
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.yaml").write_text(
        "process: {class_path: BlackScholes, spot: 100, rate: 1%, borrowing_rate: 6%, volatility: 20%}\n"
        "payoff: {class_path: Call, strike: 100}\nexercise: {maturity: 1, dates: 2}\nmodel: {substeps: 2}\n"
    )
    (tmp_path / "trades.csv").write_text("quantity\n-2\n")
    call("book", "--config=book.yaml", "--input=trades.csv", "--output=prices.csv", *TINY)
    row = dict(zip(*(line.split(",") for line in (tmp_path / "prices.csv").read_text().splitlines()), strict=False))
    assert float(row["price"]) > 5 and not row.get("position_value")
    assert "in no sum" in next(tmp_path.rglob("totals.csv")).read_text()


def test_only_a_single_right_has_the_three_processes():
    with pytest.raises(la.InputError, match="one right"):
        untrained((la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 2, rights=2))).pricer.along_paths()
