"""A path's own mode, worked out alone, is what the networks give for it among all the modes."""

import pytest
import torch
from helpers import generator

import lightning_amer as la
from lightning_amer.bounds import baseline_fit
from lightning_amer.bounds.decision import actions, actions_in, in_mode
from lightning_amer.risk.perturbed_policies import PerturbedPolicy


@pytest.mark.parametrize("network", [la.Network(), la.Network(features=False), la.Network(separate=False)])
def test_the_own_mode_is_the_one_among_all(network, monkeypatch):
    monkeypatch.setattr(baseline_fit, "ROWS", 1)  # a rough baseline will do
    exercise = la.Exercise(1, 40, rights=10, min_rights=8, refraction=0.07)
    model = la.MethodII(la.BlackScholes(100, 0.03, 0.2, 0, 0.3, 2), la.MaxCall(100), exercise, network=network)
    source, problem, step = generator(), model.problem, 22
    for layer in model.pair.requires_grad_(False).parameters():
        layer.add_(0.1 * torch.randn(layer.shape, generator=source))
    solution = PerturbedPolicy(model.solution, 0.3, -0.2)
    assert solution.has_many_modes

    state = problem.advance(problem.start(512), 0, 4 * problem.draw(0, 512, source))
    mode = torch.randint(problem.modes.count, (512,), generator=source)
    whole, own = (solution.encoder.encode(state, step, every_mode) for every_mode in (True, False))
    taken = problem.dynamics.step(state, step, problem.draw(step, 512, source))
    continuation, close = solution.continuation(whole, step), {"rtol": 1e-4, "atol": 1e-3}
    torch.testing.assert_close(solution.continuation_in(own, step, mode[None])[0], in_mode(continuation, mode), **close)
    increments = solution.increment(whole, step, taken.noise)
    torch.testing.assert_close(solution.increment_in(own, taken, mode), in_mode(increments, mode), **close)

    node = solution.node(state, step)
    takes = actions_in(node, mode, lambda modes: solution.continuation_in(own, step, modes))
    assert torch.equal(takes, in_mode(actions(node, continuation), mode))
    assert 0 < takes.sum() < len(takes)
