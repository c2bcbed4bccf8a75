"""Models whose state is a long history, or is no positive price."""

import math

import numpy as np
import pytest
import torch
from helpers import assert_holds, assert_mean, bounds_only, generator, quick
from oracles import stochastic_volatility as oracle
from oracles.lattice import normal_cdf

import lightning_amer as la
from lightning_amer.problem.problem import Problem
from lightning_amer.processes.equity.rough_bergomi import volterra_covariance

ROUGH = {"rate": 0.05, "variance": 0.09, "hurst": 0.07, "vol_of_vol": 1.9, "correlation": -0.9, "steps": 12}


def must_stop(dates, **more):
    return la.Forward(0), la.Exercise(1, dates, min_rights=1, **more)


def states(problem, paths):
    start = problem.start(paths, dtype=torch.float64)
    return torch.stack(list(problem.dynamics.states(start, problem.dynamics.fresh_noise(paths, generator()))), 1)


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.9])
def test_fractional_brownian_motion_has_its_covariance_on_an_uneven_grid(hurst):
    times = torch.tensor([0.1, 0.15, 0.6, 1.0], dtype=torch.float64)
    path = states(Problem(la.FractionalBrownianMotion(hurst), *must_stop(times.tolist())), 100_000)[:, 1:, 0]
    variance = times ** (2 * hurst)
    covariance = (variance[:, None] + variance - (times[:, None] - times).abs() ** (2 * hurst)) / 2
    assert_mean(path[:, None] * path[:, :, None], covariance)


def test_stopping_it_on_one_of_two_dates_has_a_closed_form():
    """At the first date the forecast of the second is a multiple of the value, so the best mean is a normal's."""
    early = 0.5**0.2
    truth = abs(1 - 0.5 / early) * math.sqrt(early) / math.sqrt(2 * math.pi)
    result = quick(la.FractionalBrownianMotion(0.1), *must_stop(2), epochs=4).result
    assert_holds(result, truth, widest=0.004)


def test_the_networks_see_a_few_features_of_a_long_history():
    model = quick(
        la.FractionalBrownianMotion(0.3), *must_stop(100, at_start=True), epochs=8, valuation=bounds_only(4_096, 256)
    )
    low, high = model.result.confidence_interval
    assert low < 0.371 and high > 0.368 and high - low < 0.03  # Becker, Cheridito and Jentzen
    assert len(model.problem.columns) > 100 and model.encoder.layout.inputs < 16
    paths = model.result.pricer.along_paths(64)
    answer = model.result.pricer.predict(paths.states[:, 50], 0.5)
    assert paths.states[:, 50, 0].min() < 0 and answer.in_range.mean() > 0.9
    np.testing.assert_allclose(answer.value[answer.in_range], paths.V[answer.in_range, 50], atol=1e-4)


@pytest.mark.parametrize("hurst", [0.01, 0.07, 0.3, 0.5])
def test_the_rough_covariance_is_the_hypergeometric_one(hurst):
    times = np.array([0.001, 0.01, 0.3, 0.303, 1, 5])
    found = volterra_covariance(torch.tensor(times), hurst)
    np.testing.assert_allclose(found, oracle.volterra_covariance(times, hurst), rtol=1e-8)


def test_the_rough_european_is_that_of_plain_monte_carlo():
    value, stderr = oracle.rough_bergomi_put(**ROUGH, paths=1_000_000)
    result = quick(
        la.RoughBergomi(100, **ROUGH), la.Put(100), la.Exercise(1, 1), epochs=6, valuation=bounds_only(50_000)
    ).result
    assert_holds(result, value, widest=0.06, error=4 * stderr)


@pytest.mark.parametrize(("hurst", "correlation"), [(0.07, -0.9), (0.5, -1)])
def test_the_rough_spot_is_a_martingale_on_any_dates(hurst, correlation):
    process = la.RoughBergomi(100, **ROUGH | {"hurst": hurst, "correlation": correlation})
    problem = Problem(process, la.Put(100), la.Exercise(1, [0.3, 1]))
    assert problem.steps == 4 + 9
    assert_mean(states(problem, 50_000)[:, -1, 0], 100 * math.exp(0.05))


class Bachelier(la.Process):
    positive_spots = False

    def __init__(self, spot, volatility):
        super().__init__(spot, 0)
        self.volatility = volatility

    def step(self, state, start, end, noise):
        return state + self.volatility * math.sqrt(end - start) * noise


@pytest.mark.usefixtures("small_side_samples")
def test_a_spot_may_start_below_zero():
    valuation = la.Valuation(16_384, 512)
    result = quick(Bachelier(-1, 3), la.Call(1), la.Exercise(1, 3), epochs=5, valuation=valuation).result
    density = math.exp(-2 / 9) / math.sqrt(2 * math.pi)
    assert_holds(result, 3 * density - 2 * normal_cdf(-2 / 3), widest=0.01)
    vega = result.greeks["vega"]
    assert abs(vega.value - density) < 3 * vega.stderr < 0.1
    assert "negative" in result.greeks["delta"].reason


def test_what_needs_another_grid_is_refused_or_withheld():
    process = la.RoughBergomi(100, **ROUGH | {"steps": 4})
    with pytest.raises(la.InputError, match="one contract's grid"):
        la.exposure(process, [la.Trade(la.Put(100), la.Exercise(1, 2))], 2)
    with pytest.raises(la.InputError, match="at most 1,000"):
        la.check(la.FractionalBrownianMotion(0.3), *must_stop(1_001))
    exercise = la.Exercise(1, 4, american=True)
    result = quick(process, la.Put(100), exercise, epochs=1, valuation=bounds_only(512, 64)).result
    assert result.american["estimate"] is None and "only on its grid" in result.american["reason"]


def test_every_observation_of_a_barrier_is_a_step_of_the_grid():
    contract = la.RoughBergomi(100, **ROUGH), la.KnockOut(la.Put(100), lower=70, observations=96), la.Exercise(1, 4)
    la.check(*contract)
    assert Problem(*contract).steps == 96
