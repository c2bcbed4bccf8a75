"""A path's own mode, worked out alone, is what the networks give for it among all the modes."""

import pytest
import torch
from helpers import generator

import lightning_amer as la
from lightning_amer.kernel.decisions import best_action
from lightning_amer.kernel.interfaces import TimeSlice
from lightning_amer.kernel.stages import in_mode
from lightning_amer.networks.policies import PerturbedPolicy
from lightning_amer.networks.valuing import martingale_of


@pytest.mark.parametrize("network", [la.Network(), la.Network(features=False), la.Network(separate=False)])
@pytest.mark.usefixtures("small_side_samples")
def test_the_own_mode_is_the_one_among_all(network, monkeypatch):
    exercise = la.Exercise(1, 40, rights=10, min_rights=8, refraction=0.07)
    model = la.MethodII(la.BlackScholes(100, 0.03, 0.2, 0, 0.3, 2), la.MaxCall(100), exercise, network=network)
    source, problem, step = generator(), model.problem, 22
    for layer in model.pair.requires_grad_(False).parameters():
        layer.add_(0.1 * torch.randn(layer.shape, generator=source))
    solution, policy = model.solution, PerturbedPolicy(model.solution, 0.3, -0.2)
    assert solution.has_many_modes

    state = problem.advance(problem.start(512), 0, 4 * problem.draw(0, 512, source))
    mode = torch.randint(problem.modes.count, (512,), generator=source)
    whole, own = (policy.features(state, step, every_mode) for every_mode in (True, False))
    taken, stage = problem.step(state, step, problem.draw(step, 512, source)), policy.stage(state, step)
    continuation, close = policy.values(whole), {"rtol": 1e-4, "atol": 1e-3}
    torch.testing.assert_close(policy.values_in(own, mode[None])[0], in_mode(continuation, mode), **close)
    increments, paths = solution.increment(whole.encoded, step, taken.noise), torch.arange(512)
    now = TimeSlice(step, paths, state, stage, paths[:0], paths, reached=mode, features=own, taken=taken)
    torch.testing.assert_close(martingale_of(solution).increment_in_mode(now), in_mode(increments, mode), **close)

    takes = policy.act(now, mode)
    assert torch.equal(takes, in_mode(best_action(stage, continuation), mode))
    assert 0 < takes.sum() < len(takes)
