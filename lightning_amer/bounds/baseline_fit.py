"""Filling in the baseline, by one backward pass of the decision rule over a pre-simulation's states."""

from __future__ import annotations

import dataclasses
import math

import torch
from torch import Tensor

from lightning_amer.kernel.decisions import after_maturity, best_action, best_value
from lightning_amer.kernel.sorted_paths import Arrays
from lightning_amer.kernel.stages import Stage
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.networks import baseline, knots
from lightning_amer.networks.design import BASELINE_RIDGES, design
from lightning_amer.networks.encoder import FeatureEncoder
from lightning_amer.networks.pair import added_by_rights, sum_over_rights
from lightning_amer.networks.settings import Layout, Network
from lightning_amer.problem.presimulation import sample_states
from lightning_amer.problem.problem import Problem
from lightning_amer.runtime import activity
from lightning_amer.runtime.devices import sorting_order

STATES_ON_A_LINE, STATES_IN_A_PLANE = 512, 1_024  # a step: at least several for each term of the fit
ROWS, MOST_STATES = 2**18, 8_192  # where more than two shocks move a state, and the fit's noise is what it leaves
DRAWS = 8  # of the next state, from each
STRESS = 1.4  # more noise than the process has, so that few paths leave the fitted range
DAMPING = 1e-8  # keeps the fit solvable where two terms coincide
RIDGE_DAMPING = 1e-6  # of all the ridges' variance: keeps one that few draws reach from taking a huge coefficient
NEAR = 0.2  # of the spread of what exercise gains: within so little of nothing, a row is near the boundary
ROWS_PER_INPUT = 20  # that a fit near the boundary needs
ROOM = 3.0  # the size of the networks' outputs, beside the deviation that the baseline leaves
LEAST_CORRECTION = 1e-3  # so that they still have something to learn where it leaves only rounding
MOST_LEFT = 0.05  # of the scale of values: a few epochs do as well without a baseline


def prepared_encoder(
    problem: Problem, network: Network, timed: bool, like: Layout | None = None, per_step: bool = False
) -> FeatureEncoder:
    """Return what :func:`design` does, with any baseline fitted and the networks scaled to what it leaves.

    A single right goes without a baseline that leaves much, as one does under a payoff that jumps or has a heavy tail.
    The networks then do better alone.
    """
    encoder = design(problem, network, timed, like, per_step)
    if not encoder.layout.baseline_shocks:
        return encoder
    left = fit_baseline(encoder) / encoder.layout.value_scale
    is_optional = problem.hints.moneyness_suggests_value or encoder.layout.baseline_ridges == BASELINE_RIDGES
    if problem.is_plain_stopping and is_optional and not left < MOST_LEFT:
        encoder = design(problem, network, timed, like, per_step, may_suit_baseline=False)
        if not encoder.layout.baseline_shocks:
            return encoder
        left = fit_baseline(encoder) / encoder.layout.value_scale
    correction = like.correction if like else min(max(ROOM * left, LEAST_CORRECTION), 1.0)
    encoder.layout = dataclasses.replace(encoder.layout, correction=correction)
    return encoder


def fit_baseline(encoder: FeatureEncoder) -> float:
    """Regress each step's next value on the terms and on the martingale's regressors, as the networks will.

    Return the deviation that this leaves in a path's value.
    """
    problem, layout, generator = encoder.problem, encoder.layout, Streams(0).generator(Purpose.PRESIMULATION, 2)
    count = STATES_IN_A_PLANE if encoder.only_input is None else STATES_ON_A_LINE
    if layout.shocks > layout.baseline_shocks or not layout.baseline_ridges:
        count = min(max(ROWS // problem.steps, count), MOST_STATES)
    states = list(sample_states(problem, count, layout.scatter, STRESS, least=count))
    progress, variance = activity.begin(activity.Activity("fitting a first value by least squares", problem.steps)), 0.0
    for step in reversed(range(problem.steps)):
        progress.done = problem.steps - 1 - step
        variance += _fit_step(encoder, step, states[step], generator)
    return math.sqrt(variance)


def _fit_step(encoder: FeatureEncoder, step: int, state: Tensor, generator: torch.Generator) -> float:
    """Fill in one step's baseline from draws of each ``state (states, columns)``. Return the variance left."""
    problem, layout, fitted = encoder.problem, encoder.layout, encoder.baseline(step)
    encoded = encoder.encode(state, step)
    noise = problem.draw(step, DRAWS * len(state), generator, lean=True)
    noise = _spread(noise, encoded.features[encoder.sorting_input], generator)
    following = problem.advance(state.repeat(DRAWS, 1), step, noise.flatten(0, 1), generator)
    stage, affine = problem.stage(following, step + 1), encoded.terms[: fitted.kinks.shape[1]]
    if step + 1 == problem.steps:
        after, arrived = after_maturity(stage, layout.modes), encoder.affine_terms(following, step + 1)
    else:
        seen = encoder.encode(following, step + 1)
        after, arrived = sum_over_rights(layout, seen.guess), seen.terms
    values = best_value(stage, after).unflatten(1, (DRAWS, -1))
    added = added_by_rights(layout, problem.stage_without_decision(state, step).discounted(values))

    axes = _axes(encoder, stage, after, arrived[: len(affine)]).unflatten(1, (DRAWS, -1))
    bend = knots.Bend(_boundary(stage, after, axes[0].flatten()), axes[0].var(0).mean().sqrt().item())
    if encoder.only_input is None:
        fitted.kinks.copy_(knots.kinks_in_a_fan(affine, _linear_fit(affine, added.mean((0, 1)) / layout.value_scale)))
    else:
        fitted.kinks.copy_(knots.kinks_on_a_line(affine, baseline.FIRST_INPUT + encoder.only_input, bend))

    terms, shocks = fitted.terms(affine), encoder.shocks_without_baseline(encoded, step, noise, None)
    parts = baseline.martingale_parts(layout, shocks)
    parts, ridges = torch.cat([torch.ones_like(parts[:1]), parts]), parts[:0]
    if layout.baseline_ridges:
        forecast = _fitted(parts[: 1 + layout.baseline_shocks], terms, axes, ridges)[0]
        fitted.forecast.copy_(forecast.view_as(fitted.forecast))
        fitted.ridges.copy_(knots.ridges(axes, bend, fitted.ridges.shape[2]))
        ridges = fitted.ridge_values(terms, shocks)
    table, variance = _fitted(parts, terms, added, ridges)
    fitted.table.copy_(table)
    return variance


def _spread(normals: Tensor, key: Tensor, generator: torch.Generator) -> Tensor:
    """Return ``normals`` as ``(draws, states, noise)``, with Sobol points dealt in order of ``key (states,)``."""
    rows, noise = normals.shape
    dealt = Arrays(generator, rows, rows).points(noise, torch.zeros(rows, dtype=torch.long))
    normals[:, : dealt.shape[1]] = dealt
    return normals.unflatten(0, (-1, DRAWS))[sorting_order(sorting_order(key))].transpose(0, 1).contiguous()


def _axes(encoder: FeatureEncoder, stage: Stage, after: Tensor, affine: Tensor) -> Tensor:
    """Return where each row ends the step, on the axes along which the ridges lie, ``(one for each shock, rows)``.

    The first should cross the exercise boundary squarely, and move about in proportion to the shocks. So it is the
    state's only input, or else a linear fit of what exercise gains near the boundary, or failing those the moneyness.
    The second is a linear fit of the continuation value ``after (modes, rows)``, which bends in a direction of its own.
    """
    of_moneyness = baseline.FIRST_INPUT + encoder.mapped_inputs  # this input and the next are not linear in the shocks
    inputs = torch.cat([affine[:1], affine[baseline.FIRST_INPUT : of_moneyness], affine[of_moneyness + 2 :]])

    def fit(target: Tensor, weights: Tensor | float = 1.0) -> Tensor:
        places = _linear_fit(inputs * weights, target * weights) @ inputs
        return places / places.std().clamp(min=1e-30)

    first = affine[baseline.MONEYNESS]
    if encoder.only_input is not None:
        first = affine[baseline.FIRST_INPUT + encoder.only_input]
    elif stage.turns and len(after) == 1:
        gain = stage.rewards[0] - after[0]
        nearness = (gain / (NEAR * gain.std())).square().mul(-0.5).exp() * (stage.rewards[0] != 0)
        first = fit(gain, nearness) if nearness.sum() > ROWS_PER_INPUT * len(inputs) else first
    if encoder.layout.baseline_shocks == 1:
        return first[None]
    continuation = after.nan_to_num(0, 0, 0).mean(0)
    return torch.stack([first, fit(continuation if continuation.any() else affine[baseline.MONEYNESS])])


def _boundary(stage: Stage, after: Tensor, levels: Tensor) -> float | None:
    """Return the one of the ``levels (rows,)`` that best parts the rows on which somebody acts from the others.

    With several modes there is none, since each has its own.
    """
    if not stage.turns or len(after) > 1:
        return None
    order = sorting_order(levels)
    acts = ((best_action(stage, after)[0] > 0) & (stage.rewards[0] != 0))[order].float()
    excess = (acts - acts.mean()).cumsum(0).abs()
    return levels[order[excess.argmax()]].item() if excess.any() else None


def _linear_fit(inputs: Tensor, target: Tensor) -> Tensor:
    """Return the coefficients ``(inputs,)`` of the fit of ``target (rows,)`` by ``inputs (inputs, rows)``."""
    one = torch.ones_like(target)[None, None]
    return _fitted(one, inputs, target[None, None], one[:0])[0][0]


def _fitted(parts: Tensor, terms: Tensor, targets: Tensor, ridges: Tensor) -> tuple[Tensor, float]:
    """Return the fit ``(modes, parts * terms + ridges)`` of ``targets (modes, draws, states)``, and the variance left.

    The regressors are each of ``parts (parts, draws, states)`` times each of ``terms (terms, states)``, and then the
    ``ridges (ridges, draws, states)``. The draws of a state share its terms, so they are summed first.
    """
    by_state, terms = parts.permute(2, 1, 0).double(), terms.double()  # (states, draws, parts)
    ridges, targets = ridges.double(), targets.double()

    def with_regressors(others: Tensor) -> Tensor:
        """Return the sums ``(others, regressors)`` of ``others (others, draws, states)`` times each regressor."""
        with_products = (others.permute(2, 0, 1) @ by_state).permute(1, 2, 0).flatten(0, 1) @ terms.T
        return torch.cat([with_products.view(len(others), size), others.flatten(1) @ ridges.flatten(1).T], 1)

    size = len(parts) * len(terms)
    weighted = (by_state.mT @ by_state).permute(1, 2, 0)[:, None] * terms[:, None]  # (parts, terms, parts, states)
    of_products, of_ridges = (weighted.flatten(0, 2) @ terms.T).view(size, size), with_regressors(ridges)
    gram = torch.cat([torch.cat([of_products, of_ridges[:, :size].T], 1), of_ridges])
    gram.diagonal().mul_(1 + DAMPING).add_(DAMPING)
    gram.diagonal()[size:] += RIDGE_DAMPING * of_ridges[:, size:].trace()
    moments = with_regressors(targets)
    fit = torch.linalg.solve_ex(gram, moments.T).result.T  # a NaN is for the caller to deal with
    return fit.float(), max((targets.square().sum() - (fit * moments).sum()).item() / targets.numel(), 0.0)
