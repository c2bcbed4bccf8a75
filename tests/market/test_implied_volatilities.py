"""Implied volatilities as a term structure and as a surface."""

import math

import pytest
import torch
from benchmarks import daily
from helpers import assert_holds, assert_mean, bounds_only, generator, quick
from oracles import quantlib_engines

import lightning_amer as la
from lightning_amer.market import dupire
from lightning_amer.problem.problem import Problem

QUOTES = [[daily.skewed(time, strike) for strike in daily.QUOTED_STRIKES] for time in daily.EXPIRIES]


def bound(process, maturity=2):
    return Problem(process, la.BasketPut(100), la.Exercise(maturity, 1), 1)


def surface(quotes):
    return {"times": daily.EXPIRIES, "strikes": daily.QUOTED_STRIKES, "implied": quotes}


def black(forward, strike, deviation):
    upper = math.log(forward / strike) / deviation + deviation / 2
    return (forward * math.erfc(-upper / 2**0.5) - strike * math.erfc((deviation - upper) / 2**0.5)) / 2


def spots_at_maturity(problem, paths):
    state, draw = problem.start(paths), generator()
    for step in range(problem.steps):
        state = problem.advance(state, step, problem.draw(step, paths, draw), draw)
    return state


@pytest.mark.parametrize(("time", "variance"), [(0.25, 0.0225), (1, 0.0625), (1.5, 0.08), (3, 0.1325)])
def test_total_variance_is_linear_between_implied_volatilities(time, variance):
    process = la.BlackScholes(100, 0, {"times": [0.5, 1, 2], "implied": [0.3, 0.25, math.sqrt(0.04875)]})
    moved = process.step(torch.full((2, 1), 100.0).double(), 0, time, torch.tensor([[1.0], [-1.0]]).double()).log()
    assert ((moved[0] - moved[1]).item() / 2) ** 2 == pytest.approx(variance)


def test_a_falling_total_variance_is_repaired_and_named():
    problem = bound(la.BlackScholes(100, 0, {"times": [0.5, 1, 2], "implied": [0.3, 0.2, 0.25]}))
    fitted = [quote["fitted"] for quote in problem.repricing()["quotes"]]
    assert fitted[0] ** 2 / 2 == pytest.approx(fitted[1] ** 2) and fitted[2] == 0.25
    nearest = (0.3 * math.sqrt(2) + 0.2) / 3  # the second's volatility, by least squares with the first's tied to it
    assert f"expiry 1, from 20.00% to {nearest:.2%} (+0.81 points)" in problem.warnings[0]


def test_simulated_europeans_give_back_a_skewed_surface():
    misses, errors = daily.simulated_errors(16_384, 36, expiries=6).T
    assert len(misses) > 40 and errors.max() < 0.06
    assert (misses.abs() < 4 * errors + 0.02).all()  # the second is for the time steps


def test_a_bermudan_put_on_a_surface_agrees_with_finite_differences():
    dates = [day / 365 for day in (73, 146, 219, 292, 365)]
    truth = quantlib_engines.local_volatility_put(daily.skewed, daily.SPOT, daily.RATE, daily.YIELD, 100, dates)
    result = quick(
        daily.skewed_market(max_step=1 / 73), la.Put(100), la.Exercise(1, dates), valuation=bounds_only(32_768)
    ).result
    assert_holds(result, truth, 0.1, error=0.01)  # QuantLib has the whole surface, and we have only the quotes
    assert result.repricing["largest_error"] < 0.05 and not result.warnings
    assert f"quotes          107 repriced within {result.repricing['largest_error']:.2f}" in str(result)


@pytest.mark.parametrize("expiries", [[7 / 365, 1], [1 / 365, 5]])
def test_the_reported_error_of_a_fit_is_its_true_one(expiries):
    """One quote an expiry gives a local volatility that is flat in the spot, whose implied one has a closed form."""
    process = la.LocalVolatility(100, 0, {"times": expiries, "strikes": [100], "implied": [[0.2], [0.2]]})
    reported = [quote["fitted"] for quote in bound(process).repricing()["quotes"]]
    first, second = (process.sigma(time, torch.tensor([[100.0]]).double()).item() for time in expiries)
    variance = first**2 * expiries[0] + second**2 * (expiries[1] - expiries[0])
    for found, truth in zip(reported, (first, math.sqrt(variance / expiries[1])), strict=True):
        assert abs(truth - 0.2) > 1e-6 and abs(found - truth) < 0.1 * abs(truth - 0.2)


def test_the_error_of_the_fit_is_in_the_interval():
    flat = {"times": [7 / 365, 1], "strikes": [80, 90, 100, 110, 120], "implied": [[0.2] * 5] * 2}
    process = la.LocalVolatility(100, 0, flat, max_step=1 / 8)
    result = quick(process, la.Put(100), la.Exercise(1, 1), valuation=bounds_only(2**17, 64)).result
    assert_holds(result, black(100, 100, 0.2), 0.01)
    (fitted,) = (
        quote["fitted"] for quote in result.repricing["quotes"] if (quote["time"], quote["strike"]) == (1, 100)
    )
    bias, expected = result.time_stepping_bias, black(100, 100, fitted) - black(100, 100, 0.2)
    assert abs(bias.value - expected) < 4 * bias.stderr + 0.1 * abs(expected) < abs(expected)


def test_each_asset_gives_back_its_own_surface_across_dividends():
    wilder = [[quote + 0.1 for quote in row] for row in QUOTES]
    dividends = [{"time": 0.2, "amount": [4, 0]}, {"time": 0.4, "fraction": [0, 0.03]}]
    process = la.LocalVolatility(100, 0, [surface(QUOTES), surface(wilder)], 0, 0.5, dividends=dividends, max_step=0.02)
    spots = spots_at_maturity(bound(process, 0.5), 200_000)
    for asset, (forward, quotes) in enumerate([(96, QUOTES[3]), (97, wilder[3])]):
        for place in (4, 7, 9):
            strike, spot = daily.QUOTED_STRIKES[place], spots[:, asset]
            hedged = (spot - strike).relu() - (spot - forward) / 2
            assert_mean(hedged, black(forward, strike, quotes[place] * math.sqrt(0.5)), bias=0.005)


def test_a_quote_with_an_arbitrage_is_named_and_moves_alone():
    quotes = [list(row) for row in QUOTES]
    quotes[4][7] += 0.015
    quotes[2][3] = None
    problem = bound(la.LocalVolatility(100, 0.03, surface(quotes), 0.01))
    assert problem.warnings[0].endswith(
        "1 quote(s) were moved: expiry 0.75, strike 100, from 23.16% to 22.16% (-1 points)."
    )
    fitted = [quote for quote in problem.repricing()["quotes"] if quote["time"] == 0.75]
    forward = 100 * math.exp(0.015)
    prices = [black(forward, quote["strike"], quote["fitted"] * math.sqrt(0.75)) for quote in fitted]
    slopes = torch.tensor(prices).diff() / torch.tensor([quote["strike"] for quote in fitted]).diff()
    assert (slopes.diff() > 0).all()


def test_a_flat_surface_has_the_greeks_of_black_scholes():
    flat = {"times": [0.25, 0.5], "strikes": [70, 85, 100, 115, 140], "implied": [[0.2] * 5] * 2}
    valuation = la.Valuation(16_384, 64, hedge=False, outcomes=False)
    result = quick(
        la.LocalVolatility(100, 0, flat, max_step=0.05), la.Put(100), la.Exercise(0.5, 1), epochs=3, valuation=valuation
    ).result
    deviation = 0.2 * math.sqrt(0.5)
    truths = {"vega": 100 * math.sqrt(0.5 / (2 * math.pi)) * math.exp(-(deviation**2) / 8)}
    truths["rho"] = -50 * math.erfc(-deviation / 2 / 2**0.5) / 2
    for name, truth in truths.items():
        value, error, _ = result.greeks[name]
        assert abs(value - truth) < 3 * error < 0.1 * abs(truth)


@pytest.mark.parametrize(
    ("process", "words"),
    [
        (
            lambda: la.LocalVolatility(100, 0, {**surface(QUOTES), "strikes": [k / 100 for k in daily.QUOTED_STRIKES]}),
            "Strikes are prices",
        ),
        (lambda: la.LocalVolatility(100, 0, surface([[20] * 15] * 8)), "means 2000%"),
        (lambda: la.LocalVolatility(100, 0, surface(QUOTES[1:])), "expected 8 rows"),
        (lambda: la.LocalVolatility([100] * 3, 0, [surface(QUOTES)] * 2), "one per asset"),
        (lambda: la.BlackScholes(100, 0, surface(QUOTES)), "only LocalVolatility"),
        (lambda: la.Merton(100, 0, {"times": [1], "implied": [0.2]}, 1, 0, 0.1), "is for BlackScholes"),
    ],
)
def test_bad_quotes_are_refused(process, words):
    with pytest.raises(la.InputError, match=words):
        bound(process())


def test_the_implicit_step_is_the_inverse_of_its_tridiagonal_matrix():
    left, right = torch.nn.functional.pad((3 * torch.randn(2, 39, generator=generator()).double()).exp(), (1, 1))
    matrix = (1 + left + right).diag() - left[1:].diag(-1) - right[:-1].diag(1)
    torch.testing.assert_close(dupire.implicit_step(left, right), matrix.inverse(), rtol=1e-9, atol=1e-12)
