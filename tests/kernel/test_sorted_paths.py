"""Sorted paths keep each path's law, cut the variance, and give an honest standard error."""

import math

import pytest
import torch
from helpers import assert_mean, generator

from lightning_amer.kernel.sampling import sorted_tally
from lightning_amer.kernel.sorted_paths import Arrays, students_quantile
from lightning_amer.kernel.streams import Purpose, Streams


def brownian_ends(arrays, steps=8, key=lambda place: place):
    """Return where each path of a Brownian motion is at time 1."""
    place, everyone = torch.zeros(arrays.paths), torch.arange(arrays.paths)
    for _ in range(steps):
        place = place + arrays.spread(
            torch.empty(arrays.paths, 1).normal_(generator=arrays.generator), everyone, key(place)
        )[:, 0] / math.sqrt(steps)
    return place


def tail(x):
    return math.erfc(x / math.sqrt(2)) / 2


def test_each_path_alone_has_the_models_law_whatever_its_place_in_the_order():
    arrays = Arrays(generator(), 8 * 8_192, 8)
    start = torch.arange(8.0).repeat(8_192) * 100  # so that each path keeps its place
    steps = [arrays.spread(torch.zeros(arrays.paths, 3), torch.arange(arrays.paths), start) for _ in range(2)]
    first, second = (each.view(-1, 8 * 3) for each in steps)
    for samples, expected in ((first, 0), (first**2, 1), (first**4, 3), (first * second, 0), (first > 2, tail(2))):
        assert_mean(samples, expected)
    assert_mean((steps[0][:, 0] * steps[0][:, 1]).view(-1, 8), 0)


def test_paths_that_have_stopped_leave_each_array_its_own_shift():
    going = torch.arange(4 * 8_192)[torch.rand(4 * 8_192, generator=generator(1)) < 0.5]
    normals = torch.zeros(4 * 8_192)
    normals[going] = Arrays(generator(), 4 * 8_192, 4).spread(torch.zeros(len(going), 1), going, going.sin())[:, 0]
    sums = normals.view(-1, 4).sum(1)
    assert_mean(sums[::2] * sums[1::2], 0)


@pytest.mark.parametrize(
    ("key", "least", "most"),
    [
        (lambda place: place, 30, math.inf),
        (torch.zeros_like, 0.5, 30),
        (lambda place: torch.arange(len(place)) % 512 / 512, 0.5, 30),
    ],
    ids=["by the state", "all tied", "by a key that never changes"],
)
def test_sorting_cuts_the_variance_and_a_useless_key_does_no_harm(key, least, most):
    arrays = Arrays(generator(), 64 * 512, 512)
    paid = brownian_ends(arrays, key=key).relu()
    assert least < paid.var() / 512 / arrays.means(paid[None]).var() < most


PAYOFFS = {
    "smooth": (lambda place: place.exp(), math.exp(0.5)),
    "a jump": (lambda place: place > 0.3, tail(0.3)),
    "one path in an array": (lambda place: place > 2.5, tail(2.5)),
    "a few in the sample": (lambda place: place + 100 * (place > 2.9), 100 * tail(2.9)),
    "a heavy tail": (lambda place: (1.5 * place).exp(), math.exp(1.125)),
}


def test_intervals_from_sixteen_arrays_cover_as_they_should():
    def sample(arrays):
        place = brownian_ends(arrays, steps=3)
        return torch.stack([payoff(place).float() for payoff, _ in PAYOFFS.values()])

    runs, truths = 300, torch.tensor([truth for _, truth in PAYOFFS.values()])
    found = [
        sorted_tally(sample, len(truths), 2_048, 8_192, Streams(seed), (Purpose.LOWER, 0), 128, 1.96)
        for seed in range(runs)
    ]
    covered = torch.stack([(each.mean - truths).abs() <= 1.96 * each.stderr() for each in found]).double().mean(0)
    assert (covered > 0.95 - 2.5 * math.sqrt(0.95 * 0.05 / runs)).all(), covered
    errors = torch.stack([each.stderr()[1] / (each.deviation[1] / math.sqrt(2_048)) for each in found])
    assert errors.median() < 0.6  # of the error of independent paths; a huge one would cover for free


@pytest.mark.parametrize("paths", [2_048, 2_049, 2_175])
def test_a_short_last_array_counts_in_the_mean_and_not_in_the_spread(paths):
    found = sorted_tally(
        lambda arrays: brownian_ends(arrays)[None], 1, paths, 1_024, Streams(0), (Purpose.LOWER, 0), 128, 1.96
    )
    assert (found.count, found.arrays.count) == (paths, 16)
    assert found.stderr() < 0.3 / math.sqrt(paths)


@pytest.mark.parametrize(
    ("z", "freedom", "tabled"),
    [(1.959964, 7, 2.365), (1.959964, 30, 2.042), (2.575829, 10, 3.169), (3.290527, 8, 5.041)],
)
def test_students_quantile_matches_the_tables(z, freedom, tabled):
    assert students_quantile(z, freedom) == pytest.approx(tabled, rel=1e-3)
