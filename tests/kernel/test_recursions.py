import math

import pytest
import torch
from helpers import generator, put_contract, quick

import lightning_amer as la
from lightning_amer.bounds import planning
from lightning_amer.kernel.decisions import best_choices
from lightning_amer.kernel.recursion import MAXIMISER, Paths, first_value
from lightning_amer.kernel.sampling import Tally, merge, summarise, tally
from lightning_amer.kernel.stages import Action, Stage, Turn
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.methods.paths import Rolling
from lightning_amer.networks.valuing import nonnested_bounds, play, policy_of

NO = -math.inf


def test_the_recursions_match_a_hand_worked_case():
    # Three paths of two steps. The first stops at time 1. The second holds on and regrets it. The third pays nothing.
    exercise = Action("exercise", may_end=True, reward=torch.tensor([5, 3, NO]))
    stages, last = [Stage(), Stage(turns=(Turn("holder", (Action("hold"), exercise)),))], torch.tensor([[9.0, 1, 2]])
    continuations = torch.tensor([[[4.0, 4, 4]], [[4, 3.5, -1]]])
    increments = torch.tensor([[[1.0, -1, -3]], [[2, -0.5, 3]]])
    paths = Paths(stages, list(map(best_choices, stages, continuations)), increments, last)
    rolling = Rolling(paths, continuations, last)
    assert torch.cat(rolling.policy_values()).tolist() == [[5 - 1, 1.5 + 1, -1 + 3], [5, 1 + 0.5, 2 - 3], [9, 1, 2]]
    assert first_value(paths, MAXIMISER)[0].tolist() == [(9 - 2) - 1, 3 + 1, -1 + 3]
    assert rolling.policy_values([0, 0.5])[1][0].tolist() == [5, (1.5 + 3.5) / 2, -1]


def test_dropping_stopped_paths_changes_nothing():
    solution, source = quick(*put_contract(6), epochs=3).requires_grad_(False).solution, generator()
    noise = [solution.problem.draw(step, 500, source) for step in range(6)]
    fast = play(policy_of(solution), 500, lambda step, alive: noise[step][alive])
    assert len(fast.steps.unique()) > 3
    torch.testing.assert_close(fast.controlled, nonnested_bounds(solution, 500, generator())[0], atol=1e-4, rtol=0)


def test_moments_merge_exactly_far_from_zero():
    samples = 1e6 + torch.randn(2, 1000, generator=generator(), dtype=torch.float64)
    found = Tally(merge(torch.stack([summarise(chunk) for chunk in samples.split([1, 0, 700, 299], 1)])))
    torch.testing.assert_close(found.mean, samples.mean(1), rtol=1e-14, atol=0)
    torch.testing.assert_close(found.deviation, samples.std(1), rtol=1e-9, atol=0)


@pytest.mark.parametrize(("hits", "poisson_limit"), [(1, 4.74), (3, 7.75), (10, 16.96)])
def test_a_mean_carried_by_a_few_paths_reaches_the_poisson_limit(hits, poisson_limit):
    found = Tally(summarise((torch.arange(10_000) < hits)[None]))
    assert poisson_limit <= (found.mean + 1.96 * found.stderr()).item() * 10_000 <= 1.2 * poisson_limit  # one-sided 95%


def test_a_nan_on_one_path_is_an_error():
    with pytest.raises(la.NumericalError):
        tally(lambda n, _: torch.arange(-1.0, n - 1).sqrt()[None], 1, 100, 10, Streams(0), (Purpose.LOWER, 0))


def test_purposes_and_keys_have_their_own_streams():
    seeds = {Streams(7).generator(purpose, key).initial_seed() % 2**32 for purpose in Purpose for key in range(50)}
    assert len(seeds) == 50 * len(Purpose)


def test_the_planned_paths_give_the_wanted_width():
    paths = planning.lower_paths(1.96, deviation=2, room=0.01, gap=0.001, bias=0.0005)
    assert planning.width(1.96, 0, 2 / math.sqrt(paths), 0.001, 0.0005) == pytest.approx(0.01)
