"""Filling in the baseline, by one backward pass of the decision rule over a pre-simulation's states."""

from __future__ import annotations

import torch

from lightning_amer.kernel.decisions import best_value, value_at_maturity
from lightning_amer.kernel.streams import Purpose, Streams, shifted_sobol
from lightning_amer.networks import baseline
from lightning_amer.networks.encoder import FeatureEncoder
from lightning_amer.networks.pair import added_by_rights, sum_over_rights
from lightning_amer.problem.presimulation import sample_states
from lightning_amer.runtime import activity

ROWS, LEAST_STATES, MOST_STATES = 2**19, 1_024, 8_192  # states a step: at least several for each term of the fit
DRAWS = 4  # of the next state, from each
STRESS = 1.15  # a little more noise than the process has, so that few paths leave the fitted range


def fit_baseline(encoder: FeatureEncoder) -> None:
    """Regress each step's next value on the terms, and on their products with the shocks, as the networks will."""
    problem, layout, generator = encoder.problem, encoder.layout, Streams(0).generator(Purpose.PRESIMULATION, 2)
    paths = min(max(ROWS // problem.steps, LEAST_STATES), MOST_STATES)
    states = list(sample_states(problem, paths, layout.scatter, STRESS, least=LEAST_STATES))
    progress = activity.begin(activity.Activity("fitting a first value of each right", problem.steps))
    for step in reversed(range(problem.steps)):
        progress.done = problem.steps - 1 - step
        state = states[step]
        noise = shifted_sobol(DRAWS, len(state), problem.dynamics.noise_size(step, lean=True), generator)
        following = problem.advance(state.repeat(DRAWS, 1), step, noise.flatten(0, 1), generator)
        stage = problem.stage(following, step + 1)
        if step + 1 == problem.steps:
            values = value_at_maturity(stage, layout.modes)
        else:
            values = best_value(stage, sum_over_rights(layout, encoder.encode(following, step + 1).guess))
        values = problem.stage_without_decision(state, step).discounted(values.unflatten(1, (DRAWS, -1)))
        added = added_by_rights(layout, values)

        affine = encoder.encode(state, step).terms[: encoder.kinks.shape[2]]
        encoder.kinks[step] = baseline.placed_kinks(
            affine, added.mean((0, 1)) / layout.value_scale, len(problem.columns)
        )
        encoded = encoder.encode(state, step)
        parts = baseline.martingale_parts(layout, encoder.shocks(encoded, step, noise))
        design = baseline.products(torch.cat([torch.ones_like(parts[:1]), parts]), encoded.terms)
        encoder.table[step] = baseline.least_squares(design, added.flatten(1))
