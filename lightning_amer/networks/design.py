"""Choosing the networks for a problem, from its size and its survey alone."""

from __future__ import annotations

import dataclasses

import torch

from lightning_amer.networks.frame import Frame
from lightning_amer.networks.ranked_lens import CROWD_TERMS
from lightning_amer.networks.settings import Layout, Network
from lightning_amer.problem.asset_moves import AssetMoves
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.shape import LEADERS, Shape
from lightning_amer.problem.survey import Survey

RANKED_RIDGE_SHOCKS = 6
GATES = 5
RATES_RIDGES = 8  # rates are quoted to a hundredth of a basis point, and their steps are long
SCATTER, RARELY = 0.1, 0.15  # a payoff that few paths reach needs starts far enough out to meet it
SKETCHED_SHOCKS = 2  # more make the sketch noisier than they make it right
FEW_ASSETS = 8  # up to this many, the networks can afford to see every asset of a basket


def design(problem: Problem, network: Network, timed: bool, like: Layout | None = None) -> Frame:
    """Return a calibrated frame, whose layout fixes the networks. ``timed`` says that one pair serves every step.

    Where there is a choice, it is made as in ``like``, the layout of networks that are to be carried over.
    """
    survey = Survey.of(problem)
    if not problem.steps:  # the networks will never be used
        network = Network(ridges=0, features=False)
    lens, shocks, moves = "log" if network.features else "bare", problem.market.factors, None
    if network.features and not (like and like.lens == "log"):
        lens, shocks, moves = _lens(problem, survey.shape)
    ridge_shocks, gates, crowd = shocks, 0, False
    if moves and lens != "index":
        ridge_shocks, gates, crowd = min(shocks, RANKED_RIDGE_SHOCKS), GATES, shocks < problem.assets
        if like and like.lens == lens and like.shocks <= problem.assets:
            shocks, ridge_shocks, gates, crowd = like.shocks, like.ridge_shocks, like.gates, like.crowd
        gates *= network.ridges != 0 and moves.correlation.has_own_normals
        crowd &= network.ridges != 0
    ridges = _ridges(problem, ridge_shocks, gates) if network.ridges is None else network.ridges
    controls, barrier_term = 0, bool(ridges) and problem.contract.has_barrier and problem.market.is_lognormal
    if ridges:
        controls = problem.martingale_terms(0, torch.zeros(1, problem.noise_size(0), dtype=torch.float32)).shape[1]
        controls += (moves.spare.value.shape[1] if moves else 0) + crowd * CROWD_TERMS
    narrow = shocks == 1 and len(problem.columns) == problem.assets
    is_wide = shocks >= 8 and (problem.columns.has_memory or not gates)  # gates leave the networks less to learn
    phi = network.continuation_widths or ([32] * 3 if shocks < 5 else [48 if is_wide else 32] * 2)
    is_deep = shocks < 5 and (problem.columns.has_memory or problem.modes.several or not problem.assets)
    psi = network.martingale_widths or ([32] * 3 if narrow else [48] * 3 if is_deep else [64 if is_wide else 48] * 2)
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
        gates=gates,
        crowd=crowd,
        has_gains=like.has_gains if like else bool(ridges),
        shape=dataclasses.asdict(survey.shape),
    )
    frame = Frame(problem, layout, {})
    frame.calibrate(timed)
    frame.layout = dataclasses.replace(layout, inputs=len(frame.centre) + frame.clock.shape[1])
    return frame


def _ridges(problem: Problem, shocks: int, gates: int) -> int:
    """Return how many ridges there are on so many shocks.

    They cut the variance more cheaply than layers do, but each costs an output of Psi for every shock and every mode.
    More than these gain nothing in the time that training has.
    """
    if not problem.assets:
        return max(RATES_RIDGES, min(shocks + 2, 10))
    if problem.modes.several:
        return 2 if shocks == 1 else max(2, min(shocks + 2, 10, 200 // shocks))
    if gates:
        return 6
    return max(2, min(4 if shocks == 1 else 8 if shocks < 5 else 12, 200 // shocks))


def _lens(problem: Problem, shape: Shape) -> tuple[str, int, AssetMoves | None]:
    """Return the name of the lens, its number of shocks, and the assets' moves if it goes by them."""
    market, index = problem.market, problem.index or (shape if shape.weights else None)
    if problem.assets > 1 and problem.steps and (shape.ranking or index):
        moves = AssetMoves(problem)
        if not moves.suit_a_lens:
            return "log", market.factors, None
        if shape.ranking:
            return shape.ranking, min(problem.assets, LEADERS), moves
        assert index
        is_constant = len(index.index_exposures(problem.columns.spots(problem.start(2)))) == 1
        if is_constant and not (market.dividends or moves.is_measured):  # which make each asset's own spot matter
            return "index", 1, moves
        if problem.assets > FEW_ASSETS:
            return "index", 2, moves
    return "log", market.factors, None
