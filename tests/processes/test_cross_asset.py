"""Several currencies: the law of the paths, the models that it contains, and prices against formulas and a grid."""

import copy
import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from benchmarks import random_hybrids
from helpers import assert_holds, assert_mean, bounds_only, generator, quick
from oracles import cross_asset as exact

import lightning_amer as la
from lightning_amer.problem.problem import Problem

CURVE = {"times": [1, 5, 10], "zero_rates": [0.02, 0.03, 0.035]}
RATES = {
    "EUR": {"rate": CURVE, "mean_reversion": 0.03, "volatility": {"times": [2, 10], "values": [0.02, 0.012]}},
    "USD": {"rate": 0.05, "mean_reversion": [0.5, 0.0], "volatility": [0.02, 0.015], "correlation": -0.5},
    "JPY": {"rate": -0.002, "mean_reversion": 0.1, "volatility": 0.02},
}
FX = {"EURUSD": {"spot": 1.1, "volatility": 0.15}, "USDJPY": {"spot": 140, "volatility": 0.2}}
SHARES = {
    "A": {"spot": 100, "volatility": 0.2},
    "N": {
        "spot": 3000,
        "volatility": {"times": [1, 4], "values": [0.3, 0.2]},
        "dividend_yield": 0.02,
        "currency": "JPY",
    },
}
PAIRS = [["EUR", "USD 2", 0.4], ["USD 2", "EURUSD", -0.4], ["JPY", "USDJPY", 0.5], ["N", "USDJPY", 0.5]]
PAIRS += [["N", "EURUSD", 0.3], ["JPY", "EURUSD", 0.3], ["A", "EUR", 0.5], ["N", "JPY", 0.4]]
YEAR = la.Exercise(1, 2)


def market(**changes):
    return la.CrossAsset(**{"rates": RATES, "fx": FX, "shares": SHARES, "correlation": PAIRS} | changes)


@pytest.mark.parametrize("own", RATES)
@pytest.mark.parametrize("times", [(10,), (0.7, 3, 10)])
def test_discounted_bonds_shares_and_foreign_cash_are_martingales(own, times):
    """Whichever currency the contract is in. The yen is linked to the euro only through the dollar."""
    asked = 'pay(spot("A") + spot("N") + fx("EURJPY") + discount(1, "EUR") + discount(1, "USD") + discount(1, "JPY"))'
    problem = Problem(market(), la.TermSheet([{"dates": times, "do": asked}], currency=own), la.Exercise())
    process, paths, noise = problem._model.model, 100_000, generator()
    state = process.initial_state().expand(paths, -1)

    def in_own_money(code, time, maturity):
        return process.foreign_bond(state, time, maturity, code)

    def prices(time):
        bonds = [in_own_money(code, time, 12) for code in RATES]
        cash = [in_own_money(code, time, time) * accounts[code] for code in RATES]
        spots = dict(zip(process._asset_names, state.T, strict=False))
        yen_share = spots["N"] * in_own_money("JPY", time, time) * math.exp(0.02 * time)
        return torch.stack([*bonds, *cash, spots["A"] * in_own_money("EUR", time, time), yen_share], 1)

    accounts, discount = dict.fromkeys(RATES, 1.0), 1.0
    today, worth = prices(0)[0], {"EUR": 1, "USD": 1 / 1.1, "JPY": 1 / 1.1 / 140}
    assert today[1:3].tolist() == pytest.approx(
        [worth["USD"] / worth[own] / math.e**0.6, worth["JPY"] / worth[own] * math.e**0.024]
    )
    for start, end in itertools.pairwise([0, *times]):
        for code in RATES:  # cash is rolled over in bonds
            accounts[code] = accounts[code] * in_own_money(code, start, start) / in_own_money(code, start, end)
        discount = discount * process.step_discount(state, start, end)
        state = process.step(state, start, end, torch.randn(paths, process.factors, generator=noise).double())
        assert_mean(discount[:, None] * prices(end) / today, 1.0, 1e-9)


@pytest.mark.parametrize(
    "contract",
    [
        (la.Swaption(0.03, 1, 4, 1, "payer", 100), la.Exercise()),
        (la.CallableBond(0.04, 0, 3, 1, calls=[{"date": 2, "price": 100}], spread=0.01), la.Exercise()),
    ],
)
@pytest.mark.parametrize("code", ["EUR", "USD"])
def test_with_one_currency_the_prices_are_those_of_hull_white(code, contract):
    models = la.HullWhite(**RATES[code]), la.CrossAsset({code: RATES[code]})
    alone, composed = (quick(model, *contract, epochs=1).result for model in models)
    assert composed.confidence_interval == pytest.approx(alone.confidence_interval, rel=1e-4)
    assert composed.currency["domestic"] == code


def test_a_foreign_swaption_is_converted_at_the_spot_and_sees_one_currency():
    swap = 0.05, 1, 4, 1, "receiver", 100
    alone = quick(la.HullWhite(**RATES["USD"]), la.Swaption(*swap), la.Exercise(), epochs=1).result
    model = quick(market(), la.Swaption(*swap, currency="USD"), la.Exercise(), epochs=1)
    assert model.result.confidence_interval == pytest.approx(np.divide(alone.confidence_interval, 1.1), rel=1e-4)
    assert model.solution.problem._model.model.factors == 2


def test_with_no_volatility_of_rates_the_prices_are_those_of_black_scholes():
    still = {"EUR": {"rate": 0.06, "mean_reversion": 0.03, "volatility": 0}}
    shares = la.CrossAsset(still, shares={"A": {"spot": 36, "volatility": 0.2}})
    ours, theirs = (
        quick(each, la.Put(40), la.Exercise(1, 4)).result for each in (shares, la.BlackScholes(36, 0.06, 0.2))
    )
    assert_holds(ours, theirs.price, 0.02, theirs.width)


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_random_contracts_hold_their_values_on_a_grid(seed):
    case = random_hybrids.random_case(seed, 512)
    assert_holds(quick(*case.contract, epochs=5).result, case.value, 0.01 * case.value, 2e-4 * case.value)


def test_the_grid_gives_the_reference_of_the_hybrid_put():
    dates, share = np.arange(1, 11) / 2, exact.Share(100, 0.25, 0.01, 0.4)
    value = exact.on_a_grid(
        exact.Rates(0.04, 0.05, 0.015), share, dates, lambda _, s, x, v: np.maximum(105 - s, v), 768
    )
    assert value == pytest.approx(18.6788, abs=2e-3)


@pytest.mark.parametrize("name", ["EURUSD", "N"])
def test_implied_volatilities_are_given_back_by_european_options(name):
    """In the yen share's own currency, and for the pair in dollars, so that each is Black's formula on its forward."""
    quotes = {"times": [1, 4], "implied": [0.2, 0.17]}
    key, part, code = ("fx", FX, "USD") if name in FX else ("shares", SHARES, "JPY")
    fitted = market(**{key: part | {name: part[name] | {"volatility": quotes}}})
    call = la.Call(part[name]["spot"], currency=code, underlying=name)
    result = quick(fitted, call, la.Exercise(4, 1), epochs=3, valuation=bounds_only(65_536)).result
    euros = (0.02 + 0.75 * (0.15 - 0.02)) / 4  # the log discount factor is linear between the curve's points
    rate, paid, spot = (0.05, euros, 1.1) if name in FX else (-0.002, 0.02, 3000)
    value = math.exp(-4 * rate) * exact.black(spot * math.exp(4 * (rate - paid)), spot, 4 * 0.17**2)
    truth = float(value) / (1.1 if name in FX else 154)
    assert_holds(result, truth, 0.004 * truth)


def test_a_quote_below_what_the_rates_alone_give_is_warned_of():
    calm = FX | {"EURUSD": {"spot": 1.1, "volatility": {"times": [1, 30], "implied": [0.1, 0.03]}}}
    problem = Problem(market(fx=calm), la.Call(1.1, currency="USD", underlying="EURUSD"), la.Exercise(30, 1))
    assert any("EURUSD" in text and "30" in text for text in problem.warnings), problem.warnings


def test_a_pair_may_be_quoted_either_way():
    sheet = la.TermSheet([{"dates": [5], "do": 'pay(max(fx("EURJPY") - 130, 0))', "currency": "JPY"}])
    turned = [[a, "JPYUSD", -c] if b == "USDJPY" else [a, b, c] for a, b, c in PAIRS]
    other = market(fx={"EURUSD": FX["EURUSD"], "JPYUSD": {"spot": 1 / 140, "volatility": 0.2}}, correlation=turned)
    first, second = (quick(each, sheet, la.Exercise(), epochs=3).result for each in (market(), other))
    assert_holds(first, second.price, 0.03 * second.price, second.width)


def test_a_market_survives_copying_and_pickling():
    problem = Problem(market(), la.Put(100, underlying="A"), YEAR)
    state, noise = problem._model.model.initial_state()[None], torch.ones(1, 2).double()
    for other in (copy.deepcopy(problem._model.model), pickle.loads(pickle.dumps(problem._model.model))):
        torch.testing.assert_close(other.step(state, 0, 0.5, noise), problem._model.model.step(state, 0, 0.5, noise))


def test_a_matrix_of_correlations_may_come_from_a_file(tmp_path):
    (tmp_path / "c.csv").write_text(";A;EUR\r\nA;1;0,5\r\nEUR;0,5;1\r\n", "utf-8-sig")
    listed, read = (market(correlation=each) for each in ([["A", "EUR", 0.5]], str(tmp_path / "c.csv")))
    steps = [Problem(each, la.Put(100, underlying="A"), YEAR)._model.model for each in (listed, read)]
    moved = [each.step(each.initial_state()[None], 0, 0.5, torch.ones(1, 2).double()) for each in steps]
    torch.testing.assert_close(*moved)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"correlation": [["EUR", "GBP", 0.1]]}, "GBP.*EURUSD"),
        ({"correlation": [["USD", "A", 0.1]]}, "USD 1"),
        ({"correlation": [["A", "USDEUR", 0.1]]}, "EURUSD"),
        ({"correlation": [["A", "N", 0.1], ["N", "A", 0.2]]}, "A.*N|N.*A"),
        ({"correlation": [["A", "N", 0.9], ["A", "EUR", 0.9], ["N", "EUR", -0.9]]}, "between"),
        ({"correlation": [["A", "N", 30]]}, "30"),
        ({"fx": {"EURUSD": FX["EURUSD"]}}, "JPY"),
        ({"fx": FX | {"EURJPY": {"spot": 154, "volatility": 0.1}}}, "EURJPY"),
        ({"fx": FX | {"EURGBP": {"spot": 0.8, "volatility": 0.1}}}, "GBP"),
        ({"fx": FX | {"EURUSD": {"spot": 1.1, "volatility": 0.1, "dividend_yield": 0.01}}}, "dividend_yield"),
        ({"shares": {"A": {"spot": 1, "volatility": 0.2, "currency": "CHF"}}, "correlation": []}, "CHF"),
        ({"shares": {"A": {"spot": 1, "vol": 0.2}}, "correlation": []}, "volatility"),
        ({"rates": RATES | {"JPY": {"rate": 0.01}}}, "JPY"),
    ],
)
def test_a_market_that_makes_no_sense_is_refused(changes, words):
    with pytest.raises(la.InputError, match=words):
        market(**changes)


@pytest.mark.parametrize(
    ("payoff", "words"),
    [
        (la.Put(100, currency="GBP", underlying="A"), "GBP.*EUR"),
        (la.Put(100, underlying="B"), "B.*N"),
        (la.Put(100), "underlying"),
        (la.BasketPut(100, pd.Series({"N": 1, "B": 1})), "labels"),
        (la.TermSheet([{"dates": [1], "do": 'pay(fx("N"))'}]), "is a share"),
        (
            la.TermSheet(
                [{"dates": [0, 1], "paid_on": [0.5, 1], "do": "pay(5)", "currency": "USD"}],
                known={"date": 0, "unpaid": [{"date": 0.5, "amount": 5}]},
            ),
            "add the key currency",
        ),
        (la.Convertible(0.03, 0, 1, 1, 1, currency="EUR", underlying="N"), "JPY"),
        (la.TermSheet([{"dates": [1], "do": 'pay(fx("EURGBP"))'}]), "GBP"),
        (la.TermSheet([{"dates": [1], "do": "pay(1)", "currency": "GBP"}]), "GBP"),
    ],
)
def test_a_contract_on_what_the_market_lacks_is_refused(payoff, words):
    with pytest.raises(la.InputError, match=words):
        Problem(market(), payoff, la.Exercise() if isinstance(payoff, la.TermSheet) else YEAR)


def test_a_quanto_that_may_not_be_meant_is_warned_of():
    silent, stated = (Problem(market(), la.Put(3000, currency=each, underlying="N"), YEAR) for each in (None, "EUR"))
    assert "quanto" in silent.warnings[0] and not stated.warnings


@pytest.mark.parametrize(
    ("formula", "currency", "is_warned_of"),
    [
        ('spot("N")', None, True),
        ('fx("USDJPY")', None, True),
        ('spot("N")', "EUR", False),
        ('spot("N") * fx("JPYEUR")', None, False),
        ('fx("USDEUR") + spot("A")', None, False),
    ],
)
def test_so_is_a_sheet_that_pays_a_foreign_price_one_for_one(formula, currency, is_warned_of):
    sheet = la.TermSheet([{"dates": [1], "do": f"pay({formula})"}], currency=currency)
    assert any("no conversion" in text for text in Problem(market(), sheet, la.Exercise()).warnings) == is_warned_of


def test_so_is_a_strike_that_is_for_the_pair_the_other_way_round():
    (warning,) = Problem(market(), la.Call(1 / 140, currency="JPY", underlying="USDJPY"), YEAR).warnings
    assert "USDJPY, at 140" in warning


def test_labelled_lists_are_matched_by_name():
    """For the shares, for the factors of one currency, and for the two axes of a matrix."""
    names, fast = ["A", "EUR", "N"], pd.Series({"fast": 0.5, "slow": 0.0})
    matrix = pd.DataFrame([[1, 0.5, 0.2], [0.5, 1, 0.1], [0.2, 0.1, 1]], names, names)
    dollars = RATES["USD"] | {"mean_reversion": fast, "volatility": pd.Series({"slow": 0.015, "fast": 0.02})}
    labelled = market(rates=RATES | {"USD": dollars}, correlation=matrix.iloc[[1, 2, 0]])
    plain = market(correlation=[["A", "EUR", 0.5], ["A", "N", 0.2], ["EUR", "N", 0.1]])
    paid = []
    for each, weights in ((labelled, pd.Series({"N": 0.25, "A": 0.75})), (plain, [0.75, 0.25])):
        problem = Problem(each, la.BasketCall(500, weights, currency="USD"), YEAR)
        state = problem.advance(problem.start(1), 0, torch.ones(1, problem.simulator.factors))
        paid.append(problem.rewards.exercise_value(state, 1).item())
    assert paid[0] == pytest.approx(paid[1], rel=1e-6) and paid[0] > 0
