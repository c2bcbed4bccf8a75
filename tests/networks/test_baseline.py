"""The least-squares baseline: where it is used, how close it comes, and that its martingale has mean zero."""

import dataclasses
import math

import pytest
import torch
from helpers import assert_holds, assert_mean, generator, put_contract
from oracles import lattice as exact

import lightning_amer as la
from lightning_amer.bounds import certifier
from lightning_amer.networks.inside_step import InsideStep

BOUNDS = la.Valuation(greeks=False, hedge=False, outcomes=False)
RATES = la.HullWhite(0.03, [0.5, 0.04], [0.012, 0.011], -0.7), la.Swaption(0.03, 1, 4, 1, "payer"), la.Exercise(3, 3)


class Digital(la.Payoff):
    def forward(self, spot):
        return (spot[..., 0] < 33).to(spot)


@pytest.mark.parametrize(
    ("contract", "has_one"),
    [
        (put_contract(), True),
        (RATES, True),
        ((la.BlackScholes(100, 0.05, 0.2, assets=5), la.GeometricPut(100), la.Exercise(1, 4)), True),
        ((la.BlackScholes(100, 0.05, 0.2, assets=2), la.MaxCall(100), la.Exercise(1, 4)), False),
        ((la.Merton(36, 0.05, 0.2, 1, -0.2, 0.2), *put_contract()[1:]), False),
        ((la.BlackScholes(80, 0.06, 0.2), *put_contract()[1:]), False),
        ((la.BlackScholes(100, 0.03, 2), la.Call(100), la.Exercise(5, 5)), False),
    ],
    ids=["put", "two factors of rates", "an index", "two assets", "jumps", "rarely paid", "a heavy tail"],
)
def test_one_right_has_a_baseline_only_where_it_comes_close(contract, has_one):
    assert bool(la.MethodII(*contract).encoder.layout.baseline_shocks) is has_one
    assert not la.MethodII(*contract, network=la.Network(features=False)).encoder.layout.baseline_shocks


def test_a_put_reaches_a_basis_point_after_one_epoch_on_the_least_sample():
    result = la.price(*put_contract(12), tolerance=4e-4, valuation=dataclasses.replace(BOUNDS, outcomes=True))
    assert result.training["epochs"] == 1
    assert result.paths["lower_bound"] * 12 * result.outcomes["expected_life"]["value"] < certifier.CHEAP_ROWS
    assert_holds(result, exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 12)).value, 4e-4)


def test_epochs_that_the_user_asks_for_are_all_trained():
    options = {"training": la.Training(3), "data": la.PathData(64, 2), "valuation": BOUNDS}
    assert la.price(*put_contract(), tolerance=0.01, **options).training["epochs"] == 3


def test_a_payoff_that_jumps_holds_its_value():
    result = la.price(
        put_contract()[0], Digital(), la.Exercise(1, 1), tolerance=0.002, valuation=BOUNDS, data=la.PathData(256, 10)
    )
    assert_holds(result, math.exp(-0.06) * exact.normal_cdf((math.log(33 / 36) - 0.04) / 0.2), 0.002)


@pytest.mark.parametrize("contract", [put_contract(), RATES, put_contract(rights=2)], ids=["put", "rates", "rights"])
@torch.no_grad()
def test_its_increment_has_mean_zero_and_a_known_mean_inside_the_step(contract):
    solution, source, draws = la.MethodII(*contract).solution, generator(), 100_000
    problem, encoder = solution.problem, solution.encoder
    assert encoder.layout.baseline_ridges
    state = problem.advance(problem.start(1), 0, problem.draw(0, 1, source))
    encoded, noise = encoder.encode(state, 1), problem.draw(1, draws, source)[:, None]
    assert_mean(solution.increment(encoded, 1, noise)[..., 0].T, 0)

    so_far, left, none = problem.draw(1, 1, source) * math.sqrt(0.6), 0.4, state[:, :0]
    gained = InsideStep(solution, encoded, 1, so_far, none, none).gained(so_far, none, left)
    assert_mean(solution.increment(encoded, 1, so_far + math.sqrt(left) * noise)[..., 0].T, gained[:, 0])


@torch.no_grad()
def test_its_hedge_is_the_mean_slope_of_its_increment():
    solution, source = la.MethodII(*RATES).solution, generator()
    problem, encoder, left = solution.problem, solution.encoder, 0.5
    encoded = encoder.encode(problem.advance(problem.start(1), 0, problem.draw(0, 1, source)), 1)
    noise = problem.draw(1, 200_000, source)
    gains = encoder.shocks(encoded, 1, math.sqrt(left) * noise[:, None]).baseline_increment[0]
    mean, slopes = encoder.baseline(1).outlook(encoded.terms, encoder.feature_map.covariance(encoded.basis), left)
    assert_mean(gains, mean[0])
    assert_mean(gains * noise / math.sqrt(left), slopes[0, :, 0])  # by Stein's lemma
