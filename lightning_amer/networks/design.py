"""Choosing the networks for a problem, from its size and its survey alone."""

from __future__ import annotations

import dataclasses

import torch

from lightning_amer.networks.frame import Frame
from lightning_amer.networks.settings import Layout, Network
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.survey import Survey

RANKED_ASSETS = 24
RANKED_RIDGE_SHOCKS = 8
RATES_RIDGES = 8  # rates are quoted to a hundredth of a basis point, and their steps are long
SCATTER, RARELY = 0.1, 0.15  # a payoff that few paths reach needs starts far enough out to meet it
SKETCHED_SHOCKS = 2  # more make the sketch noisier than they make it right
FEW_ASSETS = 8  # up to this many, the networks can afford to see every asset of a basket


def design(problem: Problem, network: Network, timed: bool) -> Frame:
    """Return a calibrated frame, whose layout fixes the networks. ``timed`` says that one pair serves every step."""
    survey = Survey.of(problem)
    if not problem.steps:  # the networks will never be used
        network = Network(ridges=0, features=False)
    lens, shocks = _lens(problem, survey) if network.features else ("bare", problem.market.factors)
    ridge_shocks = min(shocks, RANKED_RIDGE_SHOCKS) if lens in ("highest", "lowest") else shocks
    ridges = network.ridges
    if ridges is None:
        ridges = max(2, min(ridge_shocks + 2, 10, 200 // ridge_shocks)) if shocks > 1 else 2
        ridges = ridges if problem.assets else max(ridges, RATES_RIDGES)
    controls, barrier_term = 0, bool(ridges) and problem.contract.has_barrier and problem.market.is_lognormal
    if ridges:
        controls = problem.martingale_terms(0, torch.zeros(1, problem.noise_size(0), dtype=torch.float32)).shape[1]
    narrow = shocks == 1 and len(problem.columns) == problem.assets
    phi = network.continuation_widths or ([32] * 3 if shocks < 5 else [32] * 2 if shocks < 8 else [48] * 2)
    psi = network.martingale_widths or (
        [32] * 3 if narrow else [48] * 3 if shocks < 5 else [48] * 2 if shocks < 8 else [64] * 2
    )
    # An offer of nothing is never worth taking if waiting costs nothing and cannot force a take later on.
    may_skip = survey.nonnegative and not (problem.modes.several and problem.modes.entitlement.least)
    is_sketched = network.features and problem.modes.several
    layout = Layout(
        lens=lens,
        shocks=shocks,
        ridge_shocks=ridge_shocks,
        ridges=ridges,
        controls=controls + barrier_term,
        second_order=network.second_order,
        inputs=0,
        continuation_widths=phi if network.separate else None,
        martingale_widths=psi,
        activation=network.activation,
        value_mean=survey.mean,
        value_scale=survey.scale,
        skip_zero_payoff=network.skip_zero_payoff and may_skip,
        nonnegative=survey.nonnegative,
        scatter=network.features * (1.0 if survey.paying < RARELY else SCATTER),
        rights=problem.modes.levels,
        waits=problem.modes.waits,
        sees_barrier=network.features and problem.contract.has_barrier,
        barrier_term=barrier_term,
        sketched_shocks=min(shocks, SKETCHED_SHOCKS) if is_sketched else 0,
    )
    frame = Frame(problem, layout, {})
    frame.calibrate(timed)
    frame.layout = dataclasses.replace(layout, inputs=len(frame.centre) + frame.clock.shape[1])
    return frame


def _lens(problem: Problem, survey: Survey) -> tuple[str, int]:
    """Return the name of the lens and its number of shocks."""
    market = problem.market
    if problem.assets > 1 and market.loadings is not None:
        if survey.ranking:
            return survey.ranking, min(problem.assets, RANKED_ASSETS)
        if problem.index is not None:
            is_constant = len(problem.index.index_exposures(problem.columns.spots(problem.start(2)))) == 1
            if is_constant and not market.dividends:  # a dividend's effect depends on its own asset
                return "index", 1
            if problem.assets > FEW_ASSETS:
                return "index", 2
    return "log", market.factors
