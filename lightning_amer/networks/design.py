"""Choosing the networks for a contract, from its size and its survey alone."""

from __future__ import annotations

import dataclasses

import torch

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.survey import Survey
from lightning_amer.networks.frame import Frame
from lightning_amer.networks.settings import Layout, Network

RANKED_ASSETS = 24
RANKED_RIDGE_SHOCKS = 8
SCATTER, RARELY = 0.1, 0.15  # a payoff that few paths reach needs starts far enough out to meet it
FEW_ASSETS = 8  # up to this many, the networks can afford to see every asset of a basket


def design(contract: Contract, network: Network, timed: bool) -> Frame:
    """Return a calibrated frame, whose layout fixes the networks. ``timed`` says that one pair serves every step."""
    survey = Survey.of(contract)
    lens, shocks = _lens(contract, survey) if network.features else ("bare", contract.process.factors)
    ridge_shocks = min(shocks, RANKED_RIDGE_SHOCKS) if lens in ("highest", "lowest") else shocks
    ridges = network.ridges
    if ridges is None:
        ridges = max(2, min(ridge_shocks + 2, 10, 200 // ridge_shocks)) if shocks > 1 else 2
    controls = contract.process._controls(0, contract.times[1], torch.zeros(1, contract.noise_size(0))).shape[1]
    narrow = shocks == 1 and contract.state_size == contract.assets
    phi = network.continuation_widths or ([32] * 3 if shocks < 5 else [32] * 2 if shocks < 8 else [48] * 2)
    psi = network.martingale_widths or (
        [32] * 3 if narrow else [48] * 3 if shocks < 5 else [48] * 2 if shocks < 8 else [64] * 2
    )
    layout = Layout(
        lens=lens,
        shocks=shocks,
        ridge_shocks=ridge_shocks,
        ridges=ridges,
        controls=controls if ridges else 0,
        second_order=network.second_order,
        inputs=0,
        continuation_widths=phi if network.separate else None,
        martingale_widths=psi,
        activation=network.activation,
        value_mean=survey.mean,
        value_scale=survey.scale,
        skip_zero_payoff=network.skip_zero_payoff and survey.nonnegative,
        nonnegative=survey.nonnegative,
        scatter=network.features * (1.0 if survey.paying < RARELY else SCATTER),
    )
    frame = Frame(contract, layout, {})
    frame.calibrate(timed)
    frame.layout = dataclasses.replace(layout, inputs=len(frame.centre) + frame.clock.shape[1])
    return frame


def _lens(contract: Contract, survey: Survey) -> tuple[str, int]:
    """Return the name of the lens and its number of shocks."""
    process = contract.process
    traits = process._asset_traits(0, contract.maturity) if contract.assets > 1 else None
    if traits is not None:
        if survey.ranking:
            return survey.ranking, min(contract.assets, RANKED_ASSETS)
        weights = contract.payoff._index_weights(contract.start(2)[:, : contract.assets])
        if weights is not None:
            if len(weights) == 1 and not process._dividends:  # a cash dividend's effect depends on its own asset
                return "index", 1
            if contract.assets > FEW_ASSETS:
                return "index", 2
    return "log", process.factors
