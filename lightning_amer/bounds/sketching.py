"""Filling in the sketch, by one backward pass of the decision rule over a survey's states."""

from __future__ import annotations

import torch

from lightning_amer.bounds.decision import best_value, value_at_maturity
from lightning_amer.bounds.recursions import discounted
from lightning_amer.inputs import activity
from lightning_amer.networks import sketch
from lightning_amer.networks.frame import Frame
from lightning_amer.networks.pair import added_by_rights, sum_over_rights
from lightning_amer.problem.streams import Purpose, Streams, shifted_sobol
from lightning_amer.problem.survey import sample_states

ROWS, LEAST_STATES, MOST_STATES = 2**19, 1_024, 8_192
DRAWS = 4  # of the next state, from each
STRESS = 1.15  # a little more noise than the process has, so that few paths leave the fitted range


def fill_sketch(frame: Frame) -> None:
    """Regress each step's next value on the terms, and on their products with the shocks, as the networks will."""
    problem, layout, generator = frame.problem, frame.layout, Streams(0).generator(Purpose.SURVEY, 2)
    paths = min(max(ROWS // problem.steps, LEAST_STATES), MOST_STATES)
    states = list(sample_states(problem, paths, layout.scatter, STRESS, least=LEAST_STATES))
    progress = activity.begin(activity.Activity("sketching the value of each right", problem.steps))
    for step in reversed(range(problem.steps)):
        progress.done = problem.steps - 1 - step
        state = states[step]
        noise = shifted_sobol(DRAWS, len(state), problem.noise_size(step, lean=True), generator)
        following = problem.advance(state.repeat(DRAWS, 1), step, noise.flatten(0, 1), generator)
        node = problem.node(following, step + 1)
        if step + 1 == problem.steps:
            values = value_at_maturity(node, layout.modes)
        else:
            values = best_value(node, sum_over_rights(layout, frame.view(following, step + 1).guess))
        values = discounted(problem.node_without_decision(state, step), values.unflatten(1, (DRAWS, -1)))
        added = added_by_rights(layout, values)

        affine = frame.view(state, step).terms[: frame.kinks.shape[2]]
        frame.kinks[step] = sketch.placed_kinks(affine, added.mean((0, 1)) / layout.value_scale, len(problem.columns))
        view = frame.view(state, step)
        parts = sketch.martingale_parts(layout, frame.shocks(view, step, noise))
        design = sketch.products(torch.cat([torch.ones_like(parts[:1]), parts]), view.terms)
        frame.table[step] = sketch.least_squares(design, added.flatten(1))
