"""The errors of the chances of exercise and of a take. ``scripts/benchmark coverage`` goes on to many more seeds."""

import numpy as np
import pytest
from benchmarks import coverage, random_swings
from helpers import quick

import lightning_amer as la
from lightning_amer.networks.policies import Seen


def test_the_errors_cover_the_chances_of_exercise_of_the_first_random_options():
    records = [record for seed in range(4) for record in coverage.exercise_dates(seed)]
    assert len(records) > 20 and all(record["covered"] for record in records)


def test_the_errors_cover_the_takes_and_the_forward_deltas_of_the_first_random_swings():
    groups = "take by date", "forward_delta"
    records = [record for seed in range(3) for record in coverage.swing(seed) if record["groups"][0] in groups]
    assert {record["groups"][0] for record in records} == set(groups) and len(records) > 30
    assert all(record["covered"] for record in records)


@pytest.mark.parametrize("nudge", [1e3, -1e3], ids=["never exercises", "always exercises"])
def test_the_errors_cover_a_date_on_which_the_policy_is_too_wrong_for_any_perturbed_one_to_differ(nudge, monkeypatch):
    case = random_swings.random_option(0)
    model = quick(*case.contract, epochs=3, valuation=la.Valuation(64, 64, greeks=False, hedge=False, outcomes=False))
    truths, right = np.array(case.grid.expected_take()), Seen.continuation.fget
    date = int(truths[:-1].argmax() if nudge > 0 else truths[:-1].argmin())

    def wrong(seen):
        return right(seen) + nudge * seen.solution.layout.value_scale * (seen.step == date + 1)

    monkeypatch.setattr(Seen, "continuation", Seen.continuation.getter(wrong))
    model.valuation = la.Valuation(4_096, 256, resample=False, greeks=False, hedge=False)
    found = model.evaluate().outcomes["exercise"]
    misses, errors = np.abs(np.array(found["value"]) - truths), np.array(found["stderr"])
    assert misses[date] > 0.02 and (misses <= 3 * errors).all() and errors.max() < 0.5
