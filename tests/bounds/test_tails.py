"""Payments too rare for an ordinary sample, and the level of confidence."""

import math

import numpy as np
import pytest
import torch
from helpers import assert_holds, assert_mean, bounds_only, generator, put_contract, quick
from oracles import lattice as exact
from oracles.lattice import Lattice, even_dates

import lightning_amer as la
from lightning_amer.bounds.certifier import certify
from lightning_amer.bounds.planner import Planner
from lightning_amer.bounds.tails import Push
from lightning_amer.kernel.streams import Streams
from lightning_amer.networks import martingale
from lightning_amer.problem.problem import Problem


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_pushed_paths_are_weighted_back_to_the_true_law(correlation):
    problem = Problem(
        la.BlackScholes(1, 0, 1, 0, correlation, 3), la.MaxCall(1), la.Exercise(1, [0.1, 0.3, 0.6, 0.8, 1])
    )
    push, state = Push(problem, 100_000, generator()), problem.start(100_000)
    for step in range(problem.steps):
        state = problem.advance(state, step, push.draw(step))
    weights, normal = push.weights_and_distances()[0], state[:, 1].log() + 0.5
    assert_mean(weights, 1)
    for beyond in (weights * (normal > 5), weights * (normal < -5)):
        assert_mean(beyond, exact.normal_cdf(-5))
        assert beyond.std() / math.sqrt(len(beyond)) < 0.1 * exact.normal_cdf(-5)


class WithWindow(la.Payoff):
    """A put that also pays 100 in a window which one path in 8,000 meets, and to which no push leads."""

    def forward(self, spot):
        return (100 - spot[..., 0]).relu() + 100 * ((spot[..., 0] > 120) & (spot[..., 0] < 120.01)).to(spot)


@pytest.fixture(scope="module")
def with_window():
    """Return its solution and its value."""

    def below(level, shift=0.0):
        return exact.normal_cdf((math.log(level / 100) - 0.02) / 0.2 - shift)

    truth = 100 * math.exp(-0.04) * (below(100) + below(120.01) - below(120)) - 100 * below(100, 0.2)
    return quick(la.BlackScholes(100, 0.04, 0.2), WithWindow(), la.Exercise(1, 1), epochs=5).solution, truth


@torch.no_grad()
def test_a_payment_that_only_the_pilot_met_still_widens_the_interval(with_window):
    solution, truth = with_window
    planners = (Planner(solution, la.Valuation(8_000, 64), None, Streams(seed)) for seed in range(40))
    warned = [certify(each).certificate for each in planners if each.samples.lower.farthest[0] > 50]
    assert any(each.lower_bound.value < truth - 0.009 for each in warned)  # so its final sample had no such path
    assert all(abs(each.lower_bound.value - truth) < 3 * each.lower_bound.stderr for each in warned)


@torch.no_grad()
def test_a_loose_tolerance_still_draws_as_many_paths_as_cost_nothing(with_window):
    solution, truth = with_window
    found = [certify(Planner(solution, la.Valuation(), 0.02, Streams(seed))).certificate for seed in range(8)]
    assert all(abs(each.lower_bound.value - truth) < 4 * each.lower_bound.stderr for each in found)


@torch.no_grad()
def test_the_rounding_of_large_terms_that_cancel_is_allowed_for(monkeypatch):
    solution, usual = quick(*put_contract(1), epochs=3).solution, martingale.increment

    def with_large_terms(terms, shocks, left=None):
        """Add a straight line as two kinks, and take it away again."""
        offset, variance = torch.tensor(2000.3), torch.tensor(9.7)
        line = variance.sqrt() * shocks.normals[:1]
        kink = martingale.soft_kink(offset + line) - martingale.ridge_mean(offset, variance)
        return usual(terms, shocks, left) + 30 * shocks.pooled(kink - line)

    monkeypatch.setattr(martingale, "increment", with_large_terms)
    found = certify(Planner(solution, la.Valuation(500_000, 64, confidence=0.999), None, Streams(0))).certificate
    truth, (low, high) = Lattice(exact.put(40), 36, 0.06, 0.2, [1.0]).value, found.confidence_interval
    assert abs(found.lower_bound.value - truth) > 5 * found.lower_bound.stderr
    assert low <= truth <= high


class WithJackpot(la.Payoff):
    """A put on the first asset that also pays ``amount`` if the last is above 95."""

    def __init__(self, amount):
        self.amount = amount

    def forward(self, spot):
        return (40 - spot[..., 0]).relu() + self.amount * (spot[..., -1] > 95).to(spot)


@pytest.mark.parametrize(("amount", "dates", "known"), [(1e5, 12, 4.62197), (-1e5, 1, None)])
def test_a_rare_large_payment_is_in_the_interval_and_is_announced(amount, dates, known):
    def paid(spots):
        return np.maximum(40 - spots, 0) + amount * (spots > 95)

    truth = Lattice(paid, 36, 0.06, 0.2, even_dates(1, dates), points=2**16).value
    assert truth == pytest.approx(known or truth, abs=2e-4)
    process, _, exercise = put_contract(dates)
    result = quick(process, WithJackpot(amount), exercise, valuation=bounds_only(greeks=True)).result
    assert_holds(result, truth, 0.5)
    assert "too rare" in result.warnings[0] in str(result)
    assert all(greek.value is None and "too rare" in greek.reason for greek in result.greeks.values())


def test_a_rare_payment_on_one_of_several_assets():
    chance = exact.normal_cdf((0.04 - math.log(95 / 36)) / 0.2)
    truth = exact.european_put(36 * math.exp(0.06), 40, 0.04, math.exp(-0.06)) + 1e5 * chance * math.exp(-0.06)
    result = quick(la.BlackScholes(36, 0.06, 0.2, assets=6), WithJackpot(1e5), la.Exercise(1, 1)).result
    assert_holds(result, truth, 0.3)
    assert "too rare" in result.warnings[0]


@pytest.mark.parametrize(("volatility", "maturity", "truth"), [(1, 10, 90.2309), (2, 5, 97.6494)])
def test_a_call_on_a_wild_asset_holds_its_value_and_says_why_it_is_wide(volatility, maturity, truth):
    result = quick(la.BlackScholes(100, 0.03, volatility), la.Call(100), la.Exercise(maturity, 5)).result
    low, high = result.confidence_interval
    assert truth / 3 < low <= truth <= high  # the upper end varies tenfold with the seed
    assert any("why the interval is wide" in warning for warning in result.warnings)


def test_a_mean_beyond_every_sample_is_announced():
    result = quick(la.BlackScholes(100, 0, "900%"), la.Call(100), la.Exercise(9, 4), epochs=1).result
    assert any("no sample reaches" in warning for warning in result.warnings)


def test_a_nan_far_out_is_a_warning_and_not_an_error():
    class Fragile(la.Payoff):
        def forward(self, spot):
            return (40 - spot[..., 0]).relu() + 0 * torch.sqrt(125 - spot[..., 0])

    process, _, exercise = put_contract()
    (warning,) = quick(process, Fragile(), exercise, epochs=2).result.warnings
    assert "NaN or infinite on rare paths" in warning


@pytest.mark.usefixtures("no_baseline")
def test_a_wide_interval_and_training_that_was_cut_short_are_announced():
    model = la.MethodII(*put_contract(), valuation=la.Valuation(max_paths=20_000, greeks=False, hedge=False))
    cut_short, wide = model.evaluate().warnings
    assert cut_short.startswith("Training was cut short")
    assert "duality gap is too large" in wide


@pytest.mark.usefixtures("no_baseline")
def test_a_higher_confidence_moves_the_ends_out_by_its_quantile():
    model = quick(*put_contract())
    usual = model.result
    model.valuation = bounds_only(confidence="99.9%")
    surer = model.evaluate()
    assert (usual.confidence, surer.confidence, surer.lower_bound.value) == (0.95, 0.999, usual.lower_bound.value)
    assert 1 < surer.lower_bound.stderr / usual.lower_bound.stderr < 1.35  # Student's tails are wider further out
    (low, high), lower, upper = surer.confidence_interval, surer.lower_bound, surer.upper_bound
    assert (lower.value - low) / lower.stderr == pytest.approx(3.29, abs=0.05)
    assert (high - upper.value) / upper.stderr == pytest.approx(3.29, abs=0.05)
    assert "99.9% interval" in str(surer)


def test_a_tolerance_is_for_the_interval_at_the_chosen_confidence():
    valuation = la.Valuation(greeks=False, hedge=False, confidence=0.999)
    result = quick(*put_contract(), tolerance=0.002, valuation=valuation).result
    assert result.tolerance["met"]
    assert 2 * 3.29 * result.lower_bound.stderr < result.width <= 0.002
