"""The models of interest rates, against what must hold in them."""

import math

import numpy as np
import pytest
import QuantLib as ql
import torch
from helpers import assert_mean, generator
from oracles.rates import GaussianRates

import lightning_amer as la
from lightning_amer.problem.problem import Problem

CURVE = {"times": [0.6, 2, 5, 10], "zero_rates": [-0.004, 0.01, 0.03, 0.028]}
discount = GaussianRates(CURVE["times"], CURVE["zero_rates"], [], []).discount
HUMPED = {"times": [0.25, 1.5, 6], "values": [[0.15, 0.2], [0.35, 0.05], [0.2, -0.1]]}
STEPS = {"times": [0.7, 2.2, 3], "values": [0.03, 0.005, 0.02]}
MODELS = {
    "one factor": la.HullWhite(CURVE, 0.1, STEPS),
    "no reversion": la.HullWhite(CURVE, 0, 0.02),
    "three factors": la.HullWhite(CURVE, [-0.02, 0.3, 2], [0.015, STEPS, 0.04], -0.4),
    "two as one": la.HullWhite(CURVE, [0.05, 0.05], 0.01, 1),
    "market model": la.LiborMarket(CURVE, 2, HUMPED, shift=0.04),
}


class Bonds(la.RatesPayoff):
    def __init__(self, maturities):
        self.maturities = maturities

    def forward(self, bonds, memory, time):
        return bonds[:, -1]


def discounted_bonds(problem, paths):
    """Yield each grid time with the bonds ``(paths, bonds)`` there, in money of today."""
    state, deflator, source = problem.start(paths), torch.ones(paths, 1), generator()
    for step, time in enumerate(problem.times):
        yield time, deflator * discount(time) * problem.simulator.observed(state, time)[0]
        if step < problem.steps:
            deflator = deflator * problem.rewards.stage_without_decision(state, step).discount[:, None]
            state = problem.advance(state, step, problem.draw(step, paths, source))


@pytest.mark.parametrize("model", MODELS)
def test_discounted_bonds_are_martingales(model):
    maturities = [1, 2.5, 4, 8]
    problem = Problem(MODELS[model], Bonds(maturities), la.Exercise(4, [0.3, 1, 2.45, 4]))
    for time, bonds in discounted_bonds(problem, 100_000):
        expected = torch.tensor([discount(maturity) * (maturity >= time) for maturity in maturities])
        assert_mean(bonds, expected, bias=1e-6)


def test_the_market_model_fits_the_curve_between_its_own_dates_and_on_a_calendar():
    payoff = la.Swaption(0.02, "2027-08-20", "2030-08-20", 1, "payer")
    exercise = la.Exercise("2029-08-15", ["2027-08-15", "2028-06-01"], valuation_date="2027-01-04")
    problem = Problem(MODELS["market model"], payoff, exercise)
    assert problem.columns.names == [f"forward_{k}" for k in range(1, 9)]  # a short one, and then half years
    assert problem.times[1] == pytest.approx(228 / 365 - 0.5)
    state, deflator, source = problem.start(100_000), torch.ones(100_000), generator()
    for step in range(problem.steps):
        deflator *= problem.rewards.stage_without_decision(state, step).discount  # over today's curve
        assert_mean(deflator, 1, bias=1e-6)
        state = problem.advance(state, step, problem.draw(step, len(state), source))


@pytest.mark.parametrize("fixing", [0.5, 2, 5.5])
def test_caplets_have_blacks_price(fixing):
    problem = Problem(MODELS["market model"], Bonds([fixing, fixing + 0.5]), la.Exercise(fixing, 1))
    *_, (_, bonds) = discounted_bonds(problem, 200_000)
    left = (np.arange(10_000) + 0.5) * fixing / 10_000
    variance = sum(np.interp(left, HUMPED["times"], column) ** 2 for column in np.transpose(HUMPED["values"]))
    forward, deviation = 2 * (discount(fixing) / discount(fixing + 0.5) - 1), math.sqrt(variance.mean() * fixing)
    for strike in (forward - 0.01, forward, forward + 0.02):
        black = ql.blackFormula(ql.Option.Call, strike, forward, deviation, discount(fixing + 0.5) / 2, 0.04)
        assert_mean((bonds[:, 0] - (1 + strike / 2) * bonds[:, 1]).relu(), black)


def test_forwards_move_together_as_their_loadings_say():
    problem = Problem(la.LiborMarket(0.03, 1, HUMPED), Bonds([8]), la.Exercise(1, 1))
    moves = problem.advance(problem.start(50_000), 0, problem.draw(0, 50_000, generator())).log()
    moves = moves - moves.mean(0)
    elapsed = (np.arange(1_000) + 0.5) / 1_000
    near, far = (
        np.array([np.interp(fixing - elapsed, HUMPED["times"], column) for column in np.transpose(HUMPED["values"])])
        for fixing in (1, 7)
    )
    assert_mean(moves[:, 1] * moves[:, 7], (near * far).sum(0).mean())


def test_rates_that_explode_leave_the_bonds_finite():
    problem = Problem(la.LiborMarket(0.1, 1, 0.8), Bonds([30]), la.Exercise(25, 1))
    *_, (_, bonds) = discounted_bonds(problem, 2_000)
    assert bonds.isfinite().all() and bonds.min() == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: la.HullWhite(0.03, [0.1, 0.2], [0.01] * 3), "volatility: has 3 items.*2 factors"),
        (lambda: la.HullWhite(0.03, [0.1] * 3, 0.01, -0.7), "impossible for 3 factors"),
        (lambda: la.HullWhite(0.03, [], 0.01), "between 1 and 64 factors"),
        (lambda: la.HullWhite(0.03, 0.1, 0.85), "absolute volatility"),
        (lambda: la.HullWhite(0.03, 0.1, [0.01, -0.01]), r"volatility\[1\]: expected at least 0"),
        (lambda: la.LiborMarket(0.03, 4, 20), "write 0.2 or 20%"),
        (lambda: la.LiborMarket(0.03, 4, {"times": [0, 1], "values": [[0.1, 0.1], [0.1]]}), "differ in length"),
        (lambda: la.LiborMarket(0.03, 4, {"times": [0, 1], "values": [[0.1]]}), "2 times but 1 rows"),
        (lambda: la.LiborMarket(0.03, 0.25, 0.2), "process.frequency"),
        (lambda: Problem(la.LiborMarket(CURVE, 2, 0.2), Bonds([2]), la.Exercise(1, 1)), "shift well above 0.400%"),
        (lambda: Problem(la.LiborMarket(0.03, 52, 0.2), Bonds([30]), la.Exercise(1, 1)), "1,000 forwards"),
    ],
)
def test_a_bad_model_is_refused(make, message):
    with pytest.raises(la.InputError, match=message):
        make()


def test_a_black_volatility_in_hull_white_is_warned_of():
    assert "2,000 basis points" in Problem(la.HullWhite(0.03, 0.1, 0.2), Bonds([2]), la.Exercise(1, 1)).warnings[0]
