"""What the pre-simulation finds out about a payoff and a process that give no hints."""

import math

import numpy as np
import pytest
import torch
from helpers import assert_holds, quick
from oracles import lattice as exact
from own_classes import CommonJump, CommonVariance, Formula, OwnCholesky

import lightning_amer as la
from lightning_amer.problem.asset_moves import AssetMoves
from lightning_amer.problem.presimulation import Presimulation
from lightning_amer.problem.problem import Problem

YEAR = la.Exercise(1, 4)
VOLATILITIES = [0.1 + 0.02 * i for i in range(10)]
SPOTS = torch.linspace(20, 200, 10)
WEIGHTS = torch.linspace(-0.5, 1.5, 10)
ALIKE, UNLIKE = (la.BlackScholes(spot, 0.05, VOLATILITIES, 0, 0.3) for spot in (100, SPOTS))


def shape_of(formula, process=ALIKE):
    payoff = formula if isinstance(formula, la.Payoff) else Formula(formula)
    return Presimulation.of(Problem(process, payoff, YEAR)).shape


@pytest.mark.parametrize(
    ("formula", "weights", "of_logs"),
    [
        (lambda s: (100 - s.log().mean(-1).exp()).relu(), torch.ones(10), True),
        (lambda s: (s @ WEIGHTS - 700).relu(), WEIGHTS, False),  # in single precision alone
        (lambda s: (s.mean(-1) - 110).abs().clamp(max=15), torch.ones(10), False),
        (lambda s: torch.from_numpy(np.maximum(110 - s.numpy().mean(-1), 0)), torch.ones(10), False),
        (lambda s: (s[..., 9] / s[..., 8] - 1).relu(), torch.tensor([0.0] * 8 + [-1, 1]), True),
        (la.AsianPut(110), torch.ones(10), False),
    ],
    ids=["geometric", "spread", "capped straddle", "NumPy", "ratio", "Asian"],
)
def test_an_index_is_found_from_the_gradient(formula, weights, of_logs):
    shape = shape_of(formula, UNLIKE)
    cosine = torch.cosine_similarity(torch.tensor(shape.weights), weights, 0).abs()
    assert (shape.ranking, shape.of_logs, cosine.item()) == (None, of_logs, pytest.approx(1, abs=1e-4))


@pytest.mark.parametrize(
    ("formula", "process", "ranking", "by_performance"),
    [
        (lambda s: (s.amax(-1) - 100).relu(), ALIKE, "highest", False),
        (lambda s: (1 - (s / SPOTS.to(s)).amin(-1)).relu(), UNLIKE, "lowest", True),
        (lambda s: (s.sort(-1).values @ torch.arange(1.0, 11).to(s) / 55 - 100).relu(), ALIKE, "highest", False),
        (lambda s: (s.amin(-1) < 80).to(s), ALIKE, "lowest", False),
    ],
    ids=["best", "worst performance", "every rank counts", "digital"],
)
def test_a_ranking_is_found_from_the_symmetry(formula, process, ranking, by_performance):
    shape = shape_of(formula, process)
    assert (shape.ranking, shape.weights, shape.ranked_against is not None) == (ranking, None, by_performance)


@pytest.mark.parametrize(
    "formula",
    [
        lambda s: (100 - s.mean(-1)).relu() * (s[..., 9] > 75),
        lambda s: (s[..., 0] - 100).relu() + (s[..., 5] - 100).relu(),
        lambda s: 0 * s[..., 0],
    ],
    ids=["basket with a condition", "two calls", "nothing"],
)
def test_a_payoff_of_more_than_one_level_keeps_every_asset(formula):
    assert la.MethodII(ALIKE, Formula(formula), YEAR).encoder.layout.feature_map == "log"


def test_a_floored_payoff_gets_back_its_moneyness():
    own, ours = (Problem(ALIKE, payoff, YEAR) for payoff in (Formula(la.BasketPut(100)), la.BasketPut(100)))
    state = torch.linspace(60, 150, 10)[:, None].expand(-1, 10)
    torch.testing.assert_close(
        Presimulation.of(own).shape.moneyness(own, state, 2), ours.rewards.moneyness(state, 2), atol=0.05, rtol=0
    )


@pytest.mark.usefixtures("no_baseline")
def test_an_own_geometric_put_under_an_own_process_is_as_narrow_as_the_built_in(monkeypatch):
    monkeypatch.setattr("lightning_amer.bounds.sampler.MOST_SHOCKS", 0)  # sorting gains more where one normal is common
    variance = np.array(VOLATILITIES) @ (0.3 + 0.7 * np.eye(10)) @ np.array(VOLATILITIES) / 100
    drag = (np.mean(np.square(VOLATILITIES)) - variance) / 2
    dates = exact.even_dates(1, 4)
    truth = exact.Lattice(exact.put(100), 100, 0.05, math.sqrt(variance), dates, dividend_yield=drag).value
    ours = quick(ALIKE, la.GeometricPut(100), YEAR, epochs=6).result
    for process in (ALIKE, OwnCholesky(VOLATILITIES, 0.3)):
        model = quick(process, Formula(lambda s: (100 - s.log().mean(-1).exp()).relu()), YEAR, epochs=6)
        assert model.encoder.layout.feature_map == "index"
        assert_holds(model.result, truth, 2 * ours.width)


def test_measured_moves_are_the_true_ones():
    moves = AssetMoves(Problem(OwnCholesky([0.1, 0.2, 0.4], -0.3), la.MaxCall(100), YEAR))
    volatility = torch.tensor([0.1, 0.2, 0.4], dtype=torch.float64)
    torch.testing.assert_close(moves.overall, torch.stack([volatility, 0.05 - volatility**2 / 2]), atol=1e-4, rtol=0)
    assert moves.correlation.matrix.value[0].tolist() == pytest.approx([1, -0.3, -0.3], abs=1e-4)

    skew = {"times": [0], "spots": [50, 150], "values": [[0.4, 0.2]]}
    local = AssetMoves(Problem(la.LocalVolatility(100, 0.05, skew, 0, 0.5, 2), la.MaxCall(100), YEAR))
    assert local.volatilities(torch.tensor([[50.0, 150]]), 1)[0].tolist() == pytest.approx([0.4, 0.2], abs=1e-4)


def test_a_process_gets_a_feature_map_unless_its_other_normals_make_jumps():
    layouts = [la.MethodII(kind(4), la.MaxCall(100), YEAR).encoder.layout for kind in (CommonVariance, CommonJump)]
    assert [(layout.feature_map, layout.shocks, layout.controls) for layout in layouts] == [
        ("highest", 4, 1),
        ("log", 5, 0),
    ]
