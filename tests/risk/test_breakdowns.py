"""Vega by quote, correlation, dividend risk and the delta with the quotes held still, against grids and formulas."""

import csv
import math

import numpy as np
import pytest
from benchmarks import random_pairs
from helpers import BY_ASSET, TINY, bounds_only, call, quick
from oracles import lattice as exact

import lightning_amer as la
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.named_moves import NamedMoves

WITH_GREEKS = bounds_only(32_768, greeks=True, by_asset=True)
FEW = bounds_only(512, 64, greeks=True, by_asset=True)


def tiny(process, payoff, exercise):
    return quick(process, payoff, exercise, epochs=1, data=la.PathData(128, 2), valuation=FEW).result


def assert_entries(greek, truths, largest_error):
    assert np.all(np.abs(np.subtract(greek.value, truths)) <= 3 * np.array(greek.stderr) + 1e-3 * np.abs(truths)), greek
    assert max(greek.stderr) < largest_error * np.abs(truths).max()


@pytest.mark.parametrize("seed", [2, 28], ids=["basket put", "callable note"])
def test_the_risks_of_two_assets_are_a_grids(seed):
    case = random_pairs.random_case(seed, points=128)
    assert case.contract[0].assets == 2
    greeks = quick(*case.contract, valuation=WITH_GREEKS).result.greeks
    for name, largest_error in (("vega_by_quote", 0.3), ("dividend", 0.3), ("correlation", 0.5)):
        assert_entries(greeks[name], case.truths[name], largest_error)
    by_quote = greeks["vega_by_quote"]
    assert sum(by_quote.value) == pytest.approx(greeks["vega"].value)
    assert by_quote.value[3] == by_quote.stderr[3] == 0  # that expiry is after the one that covers the maturity


def test_with_its_quotes_held_still_a_european_put_has_the_greeks_of_its_own_quote():
    strikes, skew = [70, 85, 100, 115, 130], [0.29, 0.24, 0.2, 0.17, 0.15]
    surface = {"times": [0.25, 0.5], "strikes": strikes, "implied": [skew, skew]}
    process = la.LocalVolatility(100, 0.03, surface, 0.01, max_step=1 / 20)
    result = quick(process, la.Put(100), la.Exercise(0.5, 1), epochs=2, valuation=WITH_GREEKS).result
    d1 = (0.02 + 0.2**2 / 2) * 0.5 / (0.2 * math.sqrt(0.5))
    delta = -math.exp(-0.005) * exact.normal_cdf(-d1)
    vega = 100 * math.exp(-0.005 - d1**2 / 2) * math.sqrt(0.5 / (2 * math.pi))
    assert_entries(result.greeks["delta_sticky_strike"], [delta], 0.03)
    assert_entries(result.greeks["dividend"], [-0.5 * 100 * delta], 0.05)
    assert_entries(result.greeks["vega_by_quote"], [0, vega], 0.1)
    assert result.greeks["delta"].value[0] < delta - 0.04  # under a skew the two deltas are far apart
    assert "with the local volatility held still" in str(result)
    assert "with the quotes held still" in str(result)


def test_independent_assets_have_a_correlation_risk():
    """An option to exchange one asset for the other has Margrabe's formula."""

    class Exchange(la.Payoff):
        def forward(self, spot):
            return (spot[..., 0] - spot[..., 1]).relu()

    process = la.BlackScholes(100, 0, 0.2, assets=2, names=["A", "B"])
    greeks = quick(process, Exchange(), la.Exercise(1, 1), epochs=2, valuation=WITH_GREEKS).result.greeks
    deviation = 0.2 * math.sqrt(2)
    vega = 100 * math.exp(-(deviation**2) / 8) / math.sqrt(2 * math.pi)
    assert_entries(greeks["correlation"], [-vega * 0.2**2 / deviation], 0.05)
    assert_entries(greeks["vega_by_quote"], [vega * 0.2 / deviation] * 2, 0.05)
    assert (greeks["correlation"].labels, greeks["dividend"].labels) == (["A/B"], ["A", "B"])


def test_a_single_volatility_has_vega_as_its_one_entry():
    result = tiny(la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 2))
    assert result.greeks["vega_by_quote"].value == [result.greeks["vega"].value]
    assert "correlation" not in result.greeks
    assert "vega by quote" not in str(result)


@pytest.mark.parametrize(
    ("process", "reason"),
    [
        (la.BlackScholes(100, 0.03, 0.2, correlation=1, assets=2), "singular"),
        (la.BlackScholes(100, 0.03, 0.2, assets=17), "up to 16 assets"),
        (la.BlackScholes(100, 0.03, [{"times": [0.3, 1], "values": [0.1, 0.5]}, 0.2]), "cannot be moved"),
    ],
    ids=["singular", "many assets", "a step across unlike volatilities"],
)
def test_a_correlation_risk_that_would_be_wrong_or_dear_is_withheld(process, reason):
    greeks = tiny(process, la.BasketPut(100), la.Exercise(1, 2)).greeks
    assert reason in greeks["correlation"].reason
    assert greeks["vega"].value > 0


def test_what_a_users_constructor_takes_as_one_number_moves_as_one():
    class Own(la.BlackScholes):
        def __init__(self, volatility, correlation):
            super().__init__(100, 0.03, float(volatility), correlation=float(correlation), assets=3)

    problem = Problem(Own(0.2, 0.3), la.BasketPut(100), la.Exercise(1, 2))
    named = NamedMoves(problem, {}, problem.risks.ladders)
    assert (named.labels(), named.reasons) == ({"vega_by_quote": ["all assets"], "correlation": ["all pairs"]}, {})


def test_an_option_that_is_exercised_today_has_none_of_these_risks():
    process = la.BlackScholes([10, 12], 0.1, 0.1, correlation=0.3)
    greeks = tiny(process, la.BasketPut(100), la.Exercise(1, [0, 1])).greeks
    assert [greeks[name].value for name in ("vega_by_quote", "correlation", "dividend")] == [[0, 0], [0], [0, 0]]


def test_a_book_names_these_columns_for_their_entries(tmp_path, monkeypatch):
    monkeypatch.chdir(folder := tmp_path)
    (folder / "base.yaml").write_text(
        "process: {class_path: BlackScholes, names: [A, B], spot: 100, rate: 3%, volatility: 20%, correlation: 0.5}\n"
        "payoff: {class_path: BasketPut, strike: 100}\nexercise: {maturity: 1, dates: 2}\n"
    )
    (folder / "book.csv").write_text("id,payoff.strike\none,100\n")
    assert call("book", "--config", "base.yaml", "--input", "book.csv", "--output", "out.csv", *TINY, BY_ASSET) == 0
    (row,) = csv.DictReader((folder / "out.csv").read_text().splitlines())
    assert all(float(row[name]) > 0 for name in ("vega_by_quote_A", "correlation_A/B", "dividend_B"))


def test_these_greeks_can_be_turned_off_without_changing_the_others():
    contract = la.BlackScholes(100, 0.03, 0.2, correlation=0.3, assets=2), la.BasketPut(100), la.Exercise(1, 2)
    every = tiny(*contract).greeks
    valuation = bounds_only(512, 64, greeks=True, by_asset=False)
    fewer = quick(*contract, epochs=1, data=la.PathData(128, 2), valuation=valuation).result.greeks
    assert fewer == {name: every[name] for name in ("delta", "gamma", "vega", "rho", "theta")}
