"""Fitting to a cube of quotes at the trade's own strike, and fitting two factors."""

import math
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
import torch

import lightning_amer as la
from lightning_amer.problem.problem import Problem

EXPIRIES, TENORS, OFFSETS = ["1Y", "2Y", "5Y"], ["2Y", "5Y", "10Y"], [-0.02, -0.005, 0, 0.005, 0.02]
NORMAL = (0.009 - 2e-4 * np.add.outer([0, 1, 2], [0, 2, 4]))[..., None] + [8e-4, 0, 0, 2e-4, 15e-4]
CUBE = {"expiries": EXPIRIES, "tenors": TENORS, "offsets": OFFSETS, "normal": NORMAL.tolist()}
RATE = {"index": "ESTR", "tenors": ["2Y", "20Y"], "par_rates": [0.025, 0.03]}
TODAY, ONE, TWO = ql.Date(4, 1, 2027), ([0.03], 0), ([0.02, 0.5], -0.6)


def market(volatility, factors=ONE):
    return la.HullWhite(RATE, factors[0], volatility, factors[1], {"EURIBOR6M": 0.033})


def european(process, expiry, tenor, offset):
    """Return the problem of a quoted swaption, its annuity and its years to expiry."""
    day = ql.TARGET().adjust(TODAY + ql.Period(expiry), ql.ModifiedFollowing)
    start, exercise = ql.TARGET().advance(day, 2, ql.Days), la.Exercise(valuation_date=TODAY.ISO())
    terms = start.ISO(), (start + ql.Period(tenor)).ISO(), 1, "payer"
    others = {"day_count": "30/360", "notice_days": 2, "index": "EURIBOR6M"}
    floating, less = (
        (each := Problem(process, la.Swap(strike, *terms, **others), exercise)).rewards.exercise_value(
            each.start(1, dtype=torch.float64), 0
        )
        for strike in (0, 0.01)
    )
    annuity = (floating - less).item() / 0.01
    swaption = la.Swaption(floating.item() / annuity + offset, *terms, **others)
    return Problem(process, swaption, la.Exercise(day.ISO(), valuation_date=TODAY.ISO())), annuity, (day - TODAY) / 365


def by_quadrature(problem):
    """Return the mean of what the model's own step and the contract's own payoff give."""
    factors = problem.simulator.factors
    axis = torch.linspace(-8, 8, 40_001 if factors == 1 else 701, dtype=torch.float64)
    noise = torch.cartesian_prod(*[axis] * factors).view(-1, factors)
    state = problem.advance(problem.start(len(noise), dtype=torch.float64), 0, noise)
    return (problem.rewards.exercise_value(state, 1) @ (-noise.square().sum(1) / 2).softmax(0)).item()


@pytest.mark.parametrize("k", range(len(OFFSETS)))
@pytest.mark.parametrize(("i", "j", "factors"), [(0, 0, ONE), (1, 2, ONE), (2, 1, ONE), (2, 1, ([0.005, 0.3], 0.2))])
def test_a_european_gives_back_its_quote_at_any_strike(i, j, k, factors):
    """Five years from today is a Sunday."""
    problem, annuity, expiry = european(market(CUBE, factors), EXPIRIES[i], TENORS[j], OFFSETS[k])
    price = by_quadrature(problem) / annuity
    implied = ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, OFFSETS[k], 0, expiry, price)
    assert implied == pytest.approx(NORMAL[i, j, k], abs=1e-7)  # a thousandth of a basis point
    assert not problem.warnings


def test_a_strike_beyond_the_cube_is_fitted_and_warned_of():
    problem, *_ = european(market(CUBE), "1Y", "5Y", 0.15)
    assert problem.repricing()["largest_error"] < 1e-8 and "+1500 basis points from the money" in problem.warnings[0]


def test_a_spread_a_fee_and_a_call_price_move_the_strike():
    def strike(payoff):
        process = la.HullWhite(0.03, 0.03, CUBE)
        return Problem(process, payoff, la.Exercise()).repricing()["quotes"][0]["strike"]

    annuity = sum(math.exp(-0.03 * k) for k in range(1, 6))
    assert strike(la.Swaption(0.035, 2, 7, 1, "payer", spread=0.0036)) == pytest.approx(0.035 - 0.00365)
    assert strike(la.Swaption(0.035, 2, 7, 1, "receiver", 100, fee=1)) == pytest.approx(0.035 - 0.01 / annuity)
    bond = la.CallableBond(0.045, 0, 7, 1, calls=[{"date": 2, "price": 102}], spread=0.01)
    assert strike(bond) == pytest.approx(0.035 - 0.02 / annuity)


def test_two_factors_recover_the_volatilities_that_made_the_quotes():
    truth = market([0.009, 0.012], TWO)

    def implied(expiry, tenor):
        problem, annuity, years = european(truth, expiry, tenor, 0)
        return by_quadrature(problem) / annuity * math.sqrt(2 * math.pi / years)

    quotes = [[implied(expiry, tenor) for tenor in TENORS] for expiry in EXPIRIES[:2]]
    fitted = european(market({"expiries": EXPIRIES[:2], "tenors": TENORS, "normal": quotes}, TWO), "2Y", "5Y", 0)[0]
    assert [each[0] for each in fitted._model.model._fit.volatilities] == pytest.approx([0.009, 0.012], rel=0.1)


def test_the_best_ratio_of_two_factors_is_found_in_a_narrow_valley():
    quotes = {"expiries": ["1Y", "3Y"], "tenors": ["1Y", "5Y"], "normal": [[0.0075, 0.0071], [0.0078, 0.0074]]}
    assert not european(market(quotes, ([0.01, 0.4], -0.5)), "1Y", "5Y", 0)[0].warnings


def rows(cell):
    return "".join(
        cell(expiry, tenor, 1e4 * NORMAL[i, j]) for i, expiry in enumerate(EXPIRIES) for j, tenor in enumerate(TENORS)
    )


def wide(headings):
    return f"Expiry,Tenor,{headings}\n" + rows(lambda *row: ",".join([*row[:2], *(f"{x:.6g}" for x in row[2])]) + "\n")


@pytest.mark.parametrize(
    "text",
    [
        wide("-200bp,-50bp,ATM,+50bp,+200bp"),
        wide("-200,-50,0,50,200"),
        wide("ATM-2%,ATM-0.5%,ATM,ATM+0.5%,ATM+2%"),
        "Expiry,Tenor,Offset (bp),Normal vol\n"
        + rows(
            lambda e, t, smile: "".join(f"{e},{t},{1e4 * k:g},{x:.6g}\n" for k, x in zip(OFFSETS, smile, strict=True))
        ),
    ],
)
def test_a_file_gives_the_inline_cube(text, tmp_path):
    Path(tmp_path / "cube.csv").write_text(text)
    problem = european(market({"file": tmp_path / "cube.csv", "unit": "bp"}), "1Y", "2Y", 0)[0]
    read = problem.spec()["process"]["init_args"]["volatility"]
    assert (read["expiries"], read["tenors"], read["offsets"]) == (EXPIRIES, TENORS, OFFSETS)
    assert np.allclose(read["normal"], NORMAL) and not problem.warnings


@pytest.mark.parametrize(
    ("volatility", "words"),
    [
        (CUBE | {"normal": (NORMAL - NORMAL[..., 2:3] * [1, 1, 0, 1, 1]).tolist()}, "looks like a spread"),
        (CUBE | {"normal": NORMAL[..., 0].tolist()}, "one for each offset"),
        (CUBE | {"offsets": [-200, -50, 0, 50, 200]}, "write -200bp"),
        (CUBE | {"offsets": [-0.5, -0.25, 0, 0.25, 0.5]}, "write it as -0.5%"),
        (wide("-2,-0.5,0,0.5,2"), "has no unit"),
    ],
)
def test_a_cube_that_may_mean_something_else_is_refused(volatility, words, tmp_path):
    if isinstance(volatility, str):
        Path(tmp_path / "cube.csv").write_text(volatility)
        volatility = {"file": tmp_path / "cube.csv", "unit": "bp"}
    with pytest.raises(la.InputError, match=words):
        market(volatility)
