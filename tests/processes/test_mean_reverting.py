"""The law of a commodity's spot."""

import math

import numpy as np
import pytest
import torch
from helpers import assert_mean, generator

import lightning_amer as la
from lightning_amer.problem.problem import Problem

CURVE = {"times": [0.3, 0.6, 0.9], "values": [34, 27, 3_000]}


def states(process, dates, paths=200_000, dtype=torch.float64):
    problem, source = Problem(process, la.Forward(30), la.Exercise(dates[-1], dates)), generator()
    found = [problem.start(paths, dtype=dtype)]
    for step in range(problem.steps):
        found.append(problem.advance(found[-1], step, problem.draw(step, paths, source).to(dtype)))
    return found


def test_the_mean_is_the_forward_and_the_logs_have_the_factors_covariance():
    speeds, correlation = np.array([9, 1.5, 0]), np.array([[1, -0.5, 0.2], [-0.5, 1, 0.3], [0.2, 0.3, 1]])
    volatilities = [{"times": [0.45, 1], "values": [1.2, 0.6]}, 0.5, 0.2]
    dates = [0.1, 0.3, 0.31, 0.8, 1.2]
    spots = [state[:, 0] for state in states(la.MeanReverting(CURVE, 0.03, speeds, volatilities, correlation), dates)]
    assert spots[0].unique().tolist() == [34]
    assert_mean(torch.stack(spots[1:], 1), torch.tensor([34, 34, 27, 3_000, 3_000]))

    def covariance(first, second):
        """Sum the shocks of many short pieces."""
        times = (np.arange(20_000) + 0.5) * first / 20_000
        levels = np.stack([np.where(times < 0.45, 1.2, 0.6), 0 * times + 0.5, 0 * times + 0.2], 1)
        one, other = (levels * np.exp(-speeds * (end - times[:, None])) for end in (first, second))
        return np.einsum("ti,ij,tj", one, correlation, other) * first / 20_000

    logs = [spot.log() - spot.log().mean() for spot in spots[1:]]
    for i, j in ((0, 0), (1, 2), (2, 3), (3, 3), (0, 4), (4, 4)):
        assert_mean(logs[i] * logs[j], covariance(dates[i], dates[j]))


def test_no_reversion_is_black_scholes_on_its_forwards():
    dates = [0.25, 0.5, 1]
    curve = {"times": [1e-3, *dates], "values": [30, *(30 * math.exp(0.05 * time) for time in dates)]}
    ours, theirs = (
        states(one, dates, 8) for one in (la.MeanReverting(curve, 0.05, 0, 0.3), la.BlackScholes(30, 0.05, 0.3))
    )
    torch.testing.assert_close(ours, theirs)


def test_single_precision_does_not_drift_over_a_year_of_days():
    process, days = la.MeanReverting(30, 0.03, [8, 0], [0.9, 0.2]), [day / 365 for day in range(1, 366)]
    single, double = (states(process, days, 256, dtype)[-1][:, 0] for dtype in (torch.float32, torch.float64))
    assert (single / double - 1).mean().abs() < 2e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 0.03, 8, 0.9), "process.forward: expected a number above 0"),
        (({"times": [0, 1], "values": [30, 31]}, 0.03, 8, 0.9), "each period's end"),
        (({"times": [1], "zero_rates": [30]}, 0.03, 8, 0.9), "process.forward"),
        ((30, 0.03, -1, 0.9), "process.mean_reversion"),
        ((30, 0.03, 8, 90), "If you meant 90%"),
        ((30, 0.03, [8, 0], [0.9, 0.2, 0.1]), "give one per factor"),
        ((30, 0.03, [8, 0], 0.9, 1.2), "process.correlation"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(la.InputError, match=message):
        la.MeanReverting(*arguments)
