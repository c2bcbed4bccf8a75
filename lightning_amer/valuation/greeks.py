"""Sensitivities of the price, under the frozen policy."""

from __future__ import annotations

from typing import cast

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.survey import payoff_is_continuous
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.streams import Purpose, Streams, antithetic
from lightning_amer.networks.solution import Solution
from lightning_amer.valuation.duality import shifted_sobol
from lightning_amer.valuation.metrics import tally
from lightning_amer.valuation.policy import follow, fresh, play
from lightning_amer.valuation.result import Greek

BUMPS = {torch.float64: 1e-5, torch.float32: 1e-3}
BUMPED_SPOTS = 16  # the most assets whose deltas are found by moving each in turn
REPLICATES = 8
NOISE_BUMP = 0.1


def greeks(solution: Solution, price: float, paths: int, streams: Streams) -> dict[str, Greek]:
    """Return delta and gamma per asset, vega and rho. The last two take ``paths`` paths, the first two fewer."""
    contract, process = solution.contract, solution.contract.process
    has_density = process._spot_shift(contract.times[1], torch.ones(1, contract.noise_size(0))) is not None
    stops_today = next(follow(solution, 1, lambda step, alive: alive)).view is None
    found: dict[str, Greek] = {}
    if has_density and not stops_today:
        found |= _likelihood_ratio(solution, price, max(paths // 8, 64), streams)
    else:
        why = "the option is exercised today" if stops_today else "the first step has no usable likelihood ratio"
        found |= {"delta": Greek(None, None, why), "gamma": Greek(None, None, why)}

    if not payoff_is_continuous(contract):
        jumps = Greek(None, None, "the payoff jumps, so its paths cannot be differentiated")
        return found | {"vega": jumps, "rho": jumps}
    variants = {}
    for name, argument in (("vega", "volatility"), ("rho", "rate")):
        found[name] = Greek(None, None, f"the process has no {argument} argument to move")
        try:
            bumped = process._bumped(argument, BUMPS[contract.finest_dtype])
        except (InputError, KeyError):  # a subclass's argument of that name is something else
            continue
        if bumped is not None:
            variants[name] = contract.under(bumped)
    # Assets that move as one can tie for ever, and then a single asset has no derivative.
    spots = found["delta"].value is None and contract.assets <= min(BUMPED_SPOTS, process.factors)
    return found | _pathwise(solution, variants, spots, paths, streams)


def _likelihood_ratio(solution: Solution, price: float, paths: int, streams: Streams) -> dict[str, Greek]:
    """Weight the outcome by the first step's score, with the martingale as control.

    The outcome is the price, plus the first martingale increment, plus a small residual. Only the residual needs
    whole paths and the noisy weights. The increment is a smooth function of the noise, and is differentiated.
    """
    contract, spot = solution.contract, solution.contract.process.spot.to(solution.device)
    factors = contract.process.factors

    def shift(noise: Tensor) -> Tensor:
        return cast(Tensor, contract.process._spot_shift(contract.times[1], noise))

    def in_spots(first: Tensor, second: Tensor) -> Tensor:
        """Turn derivatives ``(paths, assets)`` in the log spots into deltas and gammas ``(2 * assets, paths)``."""
        return torch.cat([first / spot, (second - first) / spot**2], 1).T

    def residual(count: int, generator: torch.Generator) -> Tensor:
        noise, later = contract.draw(0, count, generator), fresh(contract, generator)
        outcome = play(solution, count, lambda step, alive: later(step, alive) if step else noise)
        rest, moves = (outcome.controlled - price)[:, None], shift(noise)
        score = torch.einsum("pf,pfa->pa", noise[:, :factors], moves)
        return in_spots(rest * score, rest * (score.square() - moves.square().sum(1)))

    def increment(_: int, generator: torch.Generator) -> Tensor:
        draws = 2 * max(1024 // contract.assets, 4)
        noise = shifted_sobol(draws, 1, contract.noise_size(0), generator)
        moves = shift(noise[:, 0]).mT
        length = moves.norm(dim=2)
        nudge = torch.nn.functional.pad(NOISE_BUMP * moves / length[..., None], (0, noise.shape[2] - factors))
        today = solution.frame.view(contract.start(1, solution.device), 0)
        up, level, down = (
            solution.increment(today, 0, (noise + sign * nudge).flatten(0, 1)[:, None]).view(draws, -1).double()
            for sign in (1, 0, -1)
        )
        per_bump = length / NOISE_BUMP
        return in_spots((up - down) / 2 * per_bump, (up - 2 * level + down) * per_bump**2).mean(1, keepdim=True)

    size = 2 * contract.assets
    rest = tally(residual, size, paths, contract.chunk(16_384), streams, (Purpose.GREEKS, 0))
    most = tally(increment, size, REPLICATES, 1, streams, (Purpose.GREEKS, 1))
    values, errors = (rest.mean + most.mean).chunk(2), rest.stderr().hypot(most.stderr()).chunk(2)
    return {name: Greek(values[k].tolist(), errors[k].tolist()) for k, name in enumerate(("delta", "gamma"))}


def _pathwise(
    solution: Solution, variants: dict[str, Contract], spots: bool, paths: int, streams: Streams
) -> dict[str, Greek]:
    """Differentiate each path's reward at its stopping time, which the envelope theorem lets us hold fixed."""
    contract, assets, bump = solution.contract, solution.contract.assets, BUMPS[solution.contract.finest_dtype]
    markets = [contract, *variants.values(), *[contract] * (assets if spots else 0)]
    if len(markets) == 1:
        return {}

    def sample(count: int, generator: torch.Generator) -> Tensor:
        states = [market.start(count, solution.device, contract.finest_dtype) for market in markets]
        for asset, state in enumerate(states[1 + len(variants) :]):
            state[:, asset] += bump * state[:, asset]
        rewards = torch.zeros(len(markets), count, dtype=torch.float64, device=solution.device)
        for leg in follow(
            solution, count, lambda step, alive: antithetic(generator, count, contract.noise_size(step))[alive]
        ):
            ended, noise = leg.arrived[leg.stop], None if leg.noise is None else leg.noise.to(states[0])
            for k, market in enumerate(markets):
                if len(ended):
                    rewards[k, ended] = market.reward(states[k].index_select(0, leg.stop), leg.step).double()
                if noise is not None:
                    states[k] = market.advance(states[k].index_select(0, leg.go), leg.step, noise)
        return ((rewards[1:] - rewards[0]) / bump).unflatten(1, (2, -1)).mean(1)

    slopes = tally(sample, len(markets) - 1, paths + paths % 2, contract.chunk(32_768), streams, (Purpose.GREEKS, 2))
    values, errors = slopes.mean, slopes.stderr()
    found = {name: Greek(values[k].item(), errors[k].item()) for k, name in enumerate(variants)}
    if spots:
        spot = contract.process.spot
        found["delta"] = Greek((values[-assets:] / spot).tolist(), (errors[-assets:] / spot).tolist())
    return found
