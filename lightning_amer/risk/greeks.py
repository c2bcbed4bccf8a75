"""Sensitivities of the price, under the frozen policy."""

from __future__ import annotations

from typing import NamedTuple, cast

import torch
from torch import Tensor

from lightning_amer.bounds.metrics import tally
from lightning_amer.bounds.policy import Account, follow, fresh, play
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.streams import Purpose, Streams, antithetic, shifted_sobol
from lightning_amer.problem.survey import payoff_is_continuous

BUMPS = {torch.float64: 1e-5, torch.float32: 1e-3}
BUMPED_SPOTS = 16  # the most assets whose deltas are found by moving each in turn
REPLICATES = 8
NOISE_BUMP = 0.1


class Greek(NamedTuple):
    """A sensitivity, as a number or one per asset. Where no estimator is valid, ``reason`` says why."""

    value: float | list[float] | None
    stderr: float | list[float] | None
    reason: str | None = None


def greeks(solution: Solution, price: float, paths: int, streams: Streams) -> dict[str, Greek]:
    """Return delta and gamma per asset, vega and rho. The last two take ``paths`` paths, the first two fewer."""
    problem, market = solution.problem, solution.problem.market
    trial = torch.ones(1, problem.noise_size(0))
    has_density = market.score is not None and market.score.noise_per_log_spot(problem.times[1], trial) is not None
    stops_today = next(follow(solution, 1, lambda step, alive: alive)).view is None
    found: dict[str, Greek] = {}
    if has_density and not stops_today:
        found |= _likelihood_ratio(solution, price, max(paths // 8, 64), streams)
    else:
        why = "the option is exercised today" if stops_today else "the first step has no usable likelihood ratio"
        found |= {"delta": Greek(None, None, why), "gamma": Greek(None, None, why)}

    if not payoff_is_continuous(problem):
        jumps = Greek(None, None, "the payoff jumps, so its paths cannot be differentiated")
        return found | {"vega": jumps, "rho": jumps}
    variants = {}
    for name, argument in (("vega", "volatility"), ("rho", "rate")):
        found[name] = Greek(None, None, f"the process has no {argument} argument to move")
        if bumped := market.bumped(argument, BUMPS[problem.finest_dtype]):
            variants[name] = problem.under(bumped)
    # Assets that move as one can tie for ever, and then a single asset has no derivative.
    spots = found["delta"].value is None and problem.assets <= min(BUMPED_SPOTS, market.factors)
    return found | _pathwise(solution, variants, spots, paths, streams)


def _likelihood_ratio(solution: Solution, price: float, paths: int, streams: Streams) -> dict[str, Greek]:
    """Weight the outcome by the first step's score, with the martingale as control.

    The outcome is the price, plus the first martingale increment, plus a small residual. Only the residual needs
    whole paths and the noisy weights. The increment is a smooth function of the noise, and is differentiated.
    """
    problem, spot = solution.problem, solution.problem.market.spot.to(solution.device)
    factors = problem.market.factors

    def shift(noise: Tensor) -> Tensor:
        assert problem.market.score is not None
        return cast(Tensor, problem.market.score.noise_per_log_spot(problem.times[1], noise))

    def in_spots(first: Tensor, second: Tensor) -> Tensor:
        """Turn derivatives ``(paths, assets)`` in the log spots into deltas and gammas ``(2 * assets, paths)``."""
        return torch.cat([first / spot, (second - first) / spot**2], 1).T

    def residual(count: int, generator: torch.Generator) -> Tensor:
        noise, later = problem.draw(0, count, generator), fresh(problem, generator)
        outcome = play(solution, count, lambda step, alive: later(step, alive) if step else noise)
        rest, moves = (problem.side * outcome.controlled - price)[:, None], shift(noise)
        score = torch.einsum("pf,pfa->pa", noise[:, :factors], moves)
        return in_spots(rest * score, rest * (score.square() - moves.square().sum(1)))

    def increment(_: int, generator: torch.Generator) -> Tensor:
        draws = 2 * max(1024 // problem.assets, 4)
        noise = shifted_sobol(draws, 1, problem.noise_size(0), generator)
        moves = shift(noise[:, 0]).mT
        length = moves.norm(dim=2)
        nudge = torch.nn.functional.pad(NOISE_BUMP * moves / length[..., None], (0, noise.shape[2] - factors))
        today = solution.frame.view(problem.start(1, solution.device), 0)
        up, level, down = (
            problem.side
            * solution.increment(today, 0, (noise + sign * nudge).flatten(0, 1)[:, None])[problem.modes.today]
            .view(draws, -1)
            .double()
            for sign in (1, 0, -1)
        )
        per_bump = length / NOISE_BUMP
        return in_spots((up - down) / 2 * per_bump, (up - 2 * level + down) * per_bump**2).mean(1, keepdim=True)

    size = 2 * problem.assets
    rest = tally(residual, size, paths, problem.chunk(16_384), streams, (Purpose.GREEKS, 0))
    most = tally(increment, size, REPLICATES, 1, streams, (Purpose.GREEKS, 1))
    values, errors = (rest.mean + most.mean).chunk(2), rest.stderr().hypot(most.stderr()).chunk(2)
    return {name: Greek(values[k].tolist(), errors[k].tolist()) for k, name in enumerate(("delta", "gamma"))}


def _pathwise(
    solution: Solution, variants: dict[str, Problem], spots: bool, paths: int, streams: Streams
) -> dict[str, Greek]:
    """Differentiate each path's reward at its stopping time, which the envelope theorem lets us hold fixed."""
    problem, assets, bump = solution.problem, solution.problem.assets, BUMPS[solution.problem.finest_dtype]
    markets = [problem, *variants.values(), *[problem] * (assets if spots else 0)]
    if len(markets) == 1:
        return {}

    def sample(count: int, generator: torch.Generator) -> Tensor:
        states = [market.start(count, solution.device, problem.finest_dtype) for market in markets]
        for asset, state in enumerate(states[1 + len(variants) :]):
            problem.columns.spots(state)[:, asset] *= 1 + bump
        accounts = [Account(count, solution.device) for _ in markets]
        for leg in follow(
            solution, count, lambda step, alive: antithetic(generator, count, problem.noise_size(step))[alive]
        ):
            noise = None if leg.noise is None else leg.noise.to(states[0])
            for k, market in enumerate(markets):
                accounts[k].collect(leg, market.node(states[k], leg.step))
                if noise is not None:
                    states[k] = market.advance(states[k].index_select(0, leg.go), leg.step, noise)
        rewards = problem.side * torch.stack([account.total for account in accounts])
        return ((rewards[1:] - rewards[0]) / bump).unflatten(1, (2, -1)).mean(1)

    slopes = tally(sample, len(markets) - 1, paths + paths % 2, problem.chunk(32_768), streams, (Purpose.GREEKS, 2))
    values, errors = slopes.mean, slopes.stderr()
    found = {name: Greek(values[k].item(), errors[k].item()) for k, name in enumerate(variants)}
    if spots:
        spot = problem.market.spot
        found["delta"] = Greek((values[-assets:] / spot).tolist(), (errors[-assets:] / spot).tolist())
    return found
