"""Choosing the networks for a problem, from its size and its pre-simulation alone."""

from __future__ import annotations

import dataclasses

import torch

from lightning_amer.networks.clock import time_inputs
from lightning_amer.networks.encoder import FeatureEncoder
from lightning_amer.networks.hit_terms import TERMS as HIT_TERMS
from lightning_amer.networks.ranked_map import REMAINING_TERMS
from lightning_amer.networks.settings import Layout, Network
from lightning_amer.problem.asset_moves import AssetMoves
from lightning_amer.problem.presimulation import Presimulation
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.shape import TOP_ASSETS, Shape

RANKED_RIDGE_SHOCKS = 6  # each costs an output of Psi for every ridge, and lower ranks seldom reach the top
GATES = 5  # levels across the range of one step; each costs a distribution function for every top asset
RATES_RIDGES = 8  # rates are quoted to a hundredth of a basis point, and their steps are long
SCATTER, RARELY = 0.1, 0.15  # a payoff that few paths reach needs starts far enough out to meet it
BASELINE_SHOCKS = 2  # more make the baseline noisier than they make it right
BASELINE_RIDGES, RIDGES_FOR_MODES = 16, 24  # the modes of a contract bend at different places, and share the cost
RIDGES_AFTER_LEAST_SQUARES = 4  # of the networks, which are smaller too where the baseline leaves them little
LEAST_PAYING = 0.04  # of the paths; with fewer, the baseline's states seldom reach the money
FEW_ASSETS = 8  # up to this many, the networks can afford to see every asset of a basket


def design(
    problem: Problem,
    network: Network,
    timed: bool,
    like: Layout | None = None,
    per_step: bool = False,
    may_suit_baseline: bool = True,
) -> FeatureEncoder:
    """Return a calibrated encoder, whose layout fixes the networks. ``timed`` says that one pair serves every step.

    Where there is a choice, it is made as in ``like``, the layout of networks that are to be carried over.
    ``per_step`` says that those had an input for each step. Any baseline is still to be fitted.
    """
    presimulation, has_driver = Presimulation.of(problem), bool(problem.driver)
    if not problem.steps:  # the networks will never be used
        network = Network(ridges=0, features=False)
    feature_map, shocks, moves = "log" if network.features else "bare", problem.simulator.factors, None
    if network.features and not (like and like.feature_map == "log"):
        feature_map, shocks, moves = _feature_map(problem, presimulation.shape)
    ridge_shocks, gates, sees_remaining = shocks, 0, False
    if moves and feature_map != "index":
        ridge_shocks, gates, sees_remaining = min(shocks, RANKED_RIDGE_SHOCKS), GATES, shocks < problem.assets
        if like and like.feature_map == feature_map and like.shocks <= problem.assets:
            shocks, ridge_shocks, gates, sees_remaining = (
                like.shocks,
                like.ridge_shocks,
                like.gates,
                like.sees_remaining,
            )
        gates *= network.ridges != 0 and moves.correlation.has_own_normals
        sees_remaining &= network.ridges != 0 and not has_driver
    has_modes, is_game = problem.modes.several, problem.timetable.is_game
    needs_baseline = has_modes or is_game
    may_suit_baseline &= not like or bool(like.baseline_shocks)
    leaves_little = network.features and may_suit_baseline and not (needs_baseline or has_driver)
    leaves_little = leaves_little and _suits_least_squares(problem, shocks, presimulation.paying)
    lacks_a_guess = not (problem.hints.moneyness_suggests_value or has_driver)
    has_baseline = leaves_little or (network.features and (needs_baseline or lacks_a_guess))
    ridges = RIDGES_AFTER_LEAST_SQUARES if leaves_little else _ridges(problem, ridge_shocks, gates, has_modes)
    ridges = ridges if network.ridges is None else network.ridges
    has_controls = bool(ridges) and not has_driver  # their mean under a drift is not known
    controls, barrier_term = 0, has_controls and problem.hints.has_barrier and problem.closed_forms.is_lognormal
    if has_controls:
        controls = problem.dynamics.martingale_terms(
            0, torch.zeros(1, problem.dynamics.noise_size(0), dtype=torch.float32)
        ).shape[1]
        if moves and problem.closed_forms.has_asset_factors:
            controls = controls // problem.assets * (1 if feature_map == "index" else ridge_shocks)
        controls += (moves.spare.value.shape[1] if moves else 0) + sees_remaining * REMAINING_TERMS
    hit_terms = HIT_TERMS if has_controls and problem.hints.has_barrier and any(problem.grid.hidden) else 0
    narrow = shocks == 1 and len(problem.columns) == problem.assets
    is_wide = shocks >= 8 and (problem.columns.has_memory or not gates)  # gates leave the networks less to learn
    phi = network.continuation_widths or ([32] * 3 if shocks < 5 else [48 if is_wide else 32] * 2)
    is_deep = shocks < 5 and (problem.columns.has_memory or has_modes or not problem.assets)
    psi = network.martingale_widths or ([32] * 3 if narrow else [48] * 3 if is_deep else [64 if is_wide else 48] * 2)
    if leaves_little:
        phi, psi = network.continuation_widths or [32] * 2, network.martingale_widths or [32] * 2
    # An exercise value of nothing is never worth taking if waiting costs nothing and cannot force a take later on.
    may_skip = presimulation.nonnegative and not ((has_modes and problem.modes.must_act) or is_game)
    baseline_ridges = 0  # among several assets that move apart, the value bends along too many axes for them
    if has_baseline and has_controls and (shocks == 1 or problem.assets < 2):
        baseline_ridges = BASELINE_RIDGES if leaves_little else RIDGES_FOR_MODES
    layout = Layout(
        feature_map=feature_map,
        shocks=shocks,
        ridge_shocks=ridge_shocks,
        ridges=ridges,
        controls=hit_terms + controls + barrier_term,
        second_order=network.second_order,
        inputs=0,
        continuation_widths=phi if network.separate else None,
        martingale_widths=psi,
        activation=network.activation,
        value_mean=presimulation.mean,
        value_scale=presimulation.scale,
        skip_zero_payoff=network.skip_zero_payoff and may_skip,
        nonnegative=presimulation.nonnegative,
        scatter=network.features * (1.0 if presimulation.paying < RARELY else SCATTER),
        rights=problem.modes.levels,
        waits=problem.modes.waits,
        sees_barrier=network.features and problem.hints.has_barrier and problem.simulator.positive_spots,
        barrier_term=barrier_term,
        hit_terms=hit_terms,
        baseline_shocks=min(shocks, BASELINE_SHOCKS) if has_baseline else 0,
        baseline_ridges=like.baseline_ridges if like and baseline_ridges else baseline_ridges,
        gates=gates,
        sees_remaining=sees_remaining,
        has_gains=like.has_gains if like else bool(ridges),
        shape=dataclasses.asdict(presimulation.shape),
        continuation_module=network.continuation_module,
        martingale_module=network.martingale_module,
    )
    encoder = FeatureEncoder(problem, layout, {})
    encoder.calibrate(time_inputs(problem, feature_map != "bare", per_step)[:, : None if timed else 0])
    encoder.layout = dataclasses.replace(layout, inputs=len(encoder.centre) + encoder.clock.shape[1])
    return encoder


def _suits_least_squares(problem: Problem, shocks: int, paying: float) -> bool:
    """Tell whether a baseline should come close to the value of one right, which this share of the paths is ``paying``.

    It should if one price or one or two factors of rates are the state, and the value is a smooth function of them.
    """
    if problem.assets:
        is_small = shocks == 1 and len(problem.columns) == problem.assets
    else:
        is_small = shocks == 1 or len(problem.columns) == 2
    is_rough = problem.columns.has_memory or problem.hints.has_barrier or problem.closed_forms.may_jump
    return is_small and not is_rough and paying > LEAST_PAYING


def _ridges(problem: Problem, shocks: int, gates: int, has_modes: bool) -> int:
    """Return how many ridges there are on so many shocks.

    They cut the variance more cheaply than layers do, but each costs an output of Psi for every shock and every mode.
    More than these gain nothing in the time that training has.
    """
    if not problem.assets:
        return max(RATES_RIDGES, min(shocks + 2, 10))
    if has_modes:
        return 2 if shocks == 1 else max(2, min(shocks + 2, 10, 200 // shocks))
    if gates:
        return 6
    return max(2, min(4 if shocks == 1 else 8 if shocks < 5 else 12, 200 // shocks))


def _feature_map(problem: Problem, shape: Shape) -> tuple[str, int, AssetMoves | None]:
    """Return the name of the feature map, its number of shocks, and the assets' moves if it goes by them."""
    factors, index = problem.simulator.factors, problem.hints.asset_index or (shape if shape.weights else None)
    if not problem.simulator.positive_spots:
        return "plain", factors, None
    if problem.assets > 1 and problem.steps and (shape.ranking or index):
        moves = AssetMoves(problem)
        if not moves.suit_a_feature_map:
            return "log", factors, None
        if shape.ranking:
            return shape.ranking, min(problem.assets, TOP_ASSETS), moves
        assert index
        is_constant = len(index.index_exposures(problem.columns.spots(problem.start(2)))) == 1
        if is_constant and not (
            problem.closed_forms.has_dividends or moves.depend_on_state
        ):  # which make each asset's own spot matter
            return "index", 1, moves
        if problem.assets > FEW_ASSETS:
            return "index", 2, moves
    return "log", factors, None
