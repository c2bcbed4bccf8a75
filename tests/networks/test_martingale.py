import math

import pytest
import torch
from helpers import assert_mean, generator
from own_classes import CommonVariance

import lightning_amer as la
from lightning_amer.networks import gates, martingale
from lightning_amer.networks.ranked_map import top_assets

UNLIKE = [0.1 + 0.01 * i for i in range(30)]
SKEW = {"times": [0], "spots": [50, 150], "values": [[0.4, 0.2]]}
AMPLITUDES = {"linear", "square", "control", "amplitude", "gate_amplitude"}
CASES = {
    "one asset": (la.BlackScholes(100, 0.05, 0.2), la.Put(100)),
    "ranked": (la.BlackScholes(100, 0.05, 0.2, assets=4), la.MaxCall(100)),
    "ranked, correlated": (
        la.BlackScholes(100, 0, [0.1, 0.2, 0.3], 0, [[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]]),
        la.MinPut(100),
    ),
    "ranked, truncated": (la.BlackScholes(100, 0.05, UNLIKE, correlation=0.6), la.MaxCall(100)),
    "ranked, singular": (la.BlackScholes(100, 0.05, 0.2, 0, 1, 3), la.MaxCall(100)),
    "ranked, with remaining assets": (la.BlackScholes(100, 0.05, 0.3, assets=20), la.MinPut(100)),
    "ranked, local volatility": (la.LocalVolatility(100, 0.05, SKEW, 0, 0.3, 3, max_step=1), la.MaxCall(100)),
    "ranked, a spare normal": (CommonVariance(4), la.MaxCall(100)),
    "product": (la.BlackScholes(100, 0.05, UNLIKE[:5], correlation=0.3), la.GeometricPut(100)),
    "still product": (la.BlackScholes(100, 0.05, 0, assets=2), la.GeometricPut(110)),
    "basket": (la.BlackScholes(100, 0.05, UNLIKE[:12], correlation=0.3), la.BasketPut(100)),
    "even basket": (la.BlackScholes(100, 0.05, 0.2, assets=12), la.BasketPut(100)),
    "Heston": (la.Heston(100, 0.05, 0.04, 0.04, 1, 0.3, -0.5), la.Put(100)),
    "Merton": (la.Merton(100, 0.05, 0.2, 1, -0.3, 0.3), la.Put(100)),
}


def random_terms(case, step):
    """Return random coefficients at one random state, with the encoder and what it gives."""
    model, source = la.MethodII(*CASES[case], la.Exercise(1, 2)), generator()
    problem = model.problem
    state = problem.advance(problem.start(1), 0, problem.draw(0, 1, source)) if step else problem.start(1)
    outputs = torch.randn(martingale.Coefficients.count(model.encoder.layout), 1, generator=source)
    noise = problem.draw(step, 100_000, source)[:, None]
    encoded = model.encoder.encode(state, step)
    return outputs, model.encoder.layout, model.encoder.shocks(encoded, step, noise), noise, encoded, model.encoder


@pytest.mark.parametrize("step", [0, 1])
@pytest.mark.parametrize("case", CASES)
def test_each_term_has_mean_zero_for_random_weights(case, step):
    outputs, layout, shocks, *_ = random_terms(case, step)
    for kept in AMPLITUDES:
        terms = martingale.Coefficients.split(outputs[:, None].clone(), layout)
        for name in AMPLITUDES - {kept}:
            getattr(terms, name).zero_()
        assert_mean(martingale.increment(terms, shocks)[0], 0, bias=1e-5)


@pytest.mark.parametrize("case", [case for case in CASES if case not in ("Heston", "Merton", "ranked, a spare normal")])
def test_the_linear_part_is_the_regression_on_the_noise(case):
    outputs, layout, shocks, noise, encoded, encoder = random_terms(case, 1)
    increment = martingale.increment(martingale.Coefficients.split(outputs[:, None], layout), shocks)[0]
    terms = martingale.Coefficients.split(outputs, layout)
    mean, slope = martingale.outlook(terms, shocks.covariance, left=1)
    exposure = encoder.feature_map.exposure(encoded.basis, slope[0].T)
    if layout.gates:
        more, slope = gates.outlook(terms.gate_level, terms.gate_width, terms.gate_amplitude, shocks.starts, left=1)
        mean, exposure = mean + more, exposure + encoder.ranked.own_exposure(encoded.basis, slope[0].T)
    if layout.sees_remaining:
        more, slope = encoder.ranked.remaining_outlook(encoded.state, encoded.basis, 1, terms.control[0], left=1)
        mean, exposure = mean + more, exposure + slope
    assert mean.item() == 0
    assert_mean(increment * noise[:, 0], exposure[0], bias=1e-5)


def test_gates_and_the_remaining_assets_know_their_mean_when_part_of_the_step_has_passed():
    outputs, layout, _, noise, encoded, encoder = random_terms("ranked, truncated", 1)
    terms = martingale.Coefficients.split(outputs, layout)
    for name in ("linear", "square", "amplitude"):
        getattr(terms, name).zero_()
    shocks = encoder.shocks(encoded, 1, noise * math.sqrt(0.3))
    of_gates, _ = gates.outlook(terms.gate_level, terms.gate_width, terms.gate_amplitude, shocks.starts, 0.3)
    of_remaining, _ = encoder.ranked.remaining_outlook(encoded.state, encoded.basis, 1, terms.control[0], 0.3)
    increment = martingale.increment(martingale.Coefficients.split(outputs[:, None], layout), shocks)[0]
    assert_mean(increment, of_gates[0] + of_remaining, bias=1e-5)


def test_only_assets_with_normals_of_their_own_get_gates():
    has_gates = {case: bool(random_terms(case, 0)[1].gates) for case in ("ranked, correlated", "ranked, singular")}
    assert has_gates == {"ranked, correlated": True, "ranked, singular": False}


def test_a_gate_and_its_gradient_match_the_plain_formula():
    shape = torch.randn(2, 3, 50, dtype=torch.float64, generator=generator(), requires_grad=True)
    starts, ends = torch.randn(3, 4, 50, dtype=torch.float64, generator=generator(1)).split([2, 1])
    plain = torch.special.ndtr((shape[0, :, None] - ends[0]) / shape[1, :, None].clamp(-3, 3).exp()).prod(1)
    fast, _ = gates.values(*shape, starts, ends[0])
    torch.testing.assert_close(fast, plain)
    torch.testing.assert_close(*(torch.autograd.grad(y.sum(), shape)[0] for y in (fast, plain)), atol=1e-4, rtol=1e-4)


def test_the_soft_kink_and_its_gradient_match_the_plain_formula():
    x = torch.linspace(-30, 30, 601, dtype=torch.float64, requires_grad=True)
    plain = x * (1 + torch.erf(x / math.sqrt(2))) / 2 + torch.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    fast = martingale.soft_kink(x)
    torch.testing.assert_close(fast, plain)
    torch.testing.assert_close(*(torch.autograd.grad(y.sum(), x)[0] for y in (fast, plain)))


@pytest.mark.parametrize("largest", [True, False])
@pytest.mark.parametrize("assets", [8, 100, 513])
def test_the_fast_ranking_matches_topk(assets, largest):
    scores = 1.01 ** torch.rand(64, assets, generator=generator()).argsort(1).float()
    assert torch.equal(top_assets(scores, 8, largest), scores.topk(8, largest=largest).indices)
