"""Delta, gamma and theta, which move nothing but the law of the first step.

The best policy does not depend on today's spots or today's date. So the error of ours is the derivative of what it
gives up, which is at most the gap, and changes no faster than the first step's density does. Half of that product
joins each error.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor

from lightning_amer.kernel.sampling import tally
from lightning_amer.kernel.streams import Purpose, shifted_sobol
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import common, learned_value, play, policy_of
from lightning_amer.problem.presimulation import log_deviations
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.measured import Found, Measured
from lightning_amer.risk.perturbed_policies import Held

REPLICATES = 8  # independent sets of Sobol points, whose spread gives the standard error
NOISE_BUMP = 0.1  # standard deviations: a smaller one drowns gamma in single precision
SPOT_BUMP = 0.25  # of its standard deviation over the first step
BUMPED_SPOTS = 16  # the most assets whose deltas are found by moving each in turn
DELAY = 0.1  # of the first step
NOISY = 0.03  # a theta with a larger relative error gets more replicates
ROUNDING = 2e-7  # of a value in single precision


def has_score(solution: Solution) -> bool:
    """Tell whether :func:`delta_and_gamma` applies."""
    problem = solution.problem
    if solution.stage(problem.start(1, solution.device), 0).turns:
        return False
    if problem.grid.hidden[0] and not problem.closed_forms.is_lognormal:
        return False  # the normals are those of many short steps
    trial = torch.ones(1, problem.dynamics.noise_size(0), dtype=torch.float32)
    return problem.closed_forms.noise_per_log_spot(problem.times[1], trial) is not None


def delta_and_gamma(held: Held) -> Found:
    """Weight the outcome by the first step's score, with the martingale as control.

    The outcome is the value, plus the first martingale increment, plus a small residual. Only the residual needs
    whole paths and the noisy weights. The increment is a smooth function of the noise, and is differentiated.
    """
    solution, problem, simulator = held.solution, held.problem, held.problem.simulator
    paths = max(held.paths // 5, 64)
    spot, assets, factors = simulator.spot.to(solution.device), problem.assets, simulator.factors

    def shift(noise: Tensor) -> Tensor:
        moves = problem.closed_forms.noise_per_log_spot(problem.times[1], noise)
        assert moves is not None
        return moves

    def in_spots(first: Tensor, second: Tensor) -> Tensor:
        """Turn derivatives ``(paths, assets)`` in the log spots into deltas and gammas ``(2 * assets, paths)``."""
        return torch.cat([first / spot, (second - first) / spot**2], 1).T

    def residual(count: int, generator: torch.Generator) -> Tensor:
        """Return the weighted residuals, and then the squared weights, ``(4 * assets, paths)``."""
        noise = problem.draw(0, count, generator)
        outcome = play(
            policy_of(solution), count, lambda step, alive: problem.draw(step, len(alive), generator) if step else noise
        )
        moves = shift(noise)
        score = torch.einsum("pf,pfa->pa", noise[:, :factors], moves)
        weights = in_spots(score, score.square() - moves.square().sum(1))
        return torch.cat([weights * (outcome.controlled - held.value), weights.square()])

    def increment(_: int, generator: torch.Generator) -> Tensor:
        draws = 2 * max(1024 // assets, 4)
        noise = shifted_sobol(draws, 1, problem.dynamics.noise_size(0), generator)
        moves = shift(noise[:, 0]).mT
        length = moves.norm(dim=2)
        nudge = torch.nn.functional.pad(NOISE_BUMP * moves / length[..., None], (0, noise.shape[2] - factors))
        policy = policy_of(solution)
        today = policy.features(problem.start(1, solution.device), 0)
        control = policy.control(today)

        def at(normals: Tensor) -> Tensor:
            normals = control.drifted(normals) if control else normals
            found = solution.increment(today.encoded, 0, normals[:, None])[problem.modes.today].double()
            return control.centred(found) if control else found

        up, level, down = (at((noise + sign * nudge).flatten(0, 1)).view(draws, -1) for sign in (1, 0, -1))
        per_bump = length / NOISE_BUMP
        return in_spots((up - down) / 2 * per_bump, (up - 2 * level + down) * per_bump**2).mean(1, keepdim=True)

    rest = tally(residual, 4 * assets, paths, solution.policy_chunk(16_384), held.streams, (Purpose.GREEKS, 0))
    most = tally(increment, 2 * assets, REPLICATES, 1, held.streams, (Purpose.GREEKS, 1))
    weighted, squared_weights = rest.mean.chunk(2)
    both = Measured(weighted + most.mean, most.stderr()).widened(rest.stderr()[: 2 * assets])
    both = both.widened(held.loss / 2 * squared_weights.sqrt())
    delta, gamma = both.part(slice(assets)), both.part(slice(assets, None))
    # The differences are over a tenth of a standard deviation, which leaves a small error of their own.
    truncation = NOISE_BUMP**2 / 12
    return {
        "delta": delta.widened(truncation * gamma.value / squared_weights[:assets].sqrt()),
        "gamma": gamma.widened(truncation * gamma.value),
    }


def can_move_each_spot(problem: Problem) -> bool:
    """Assets that move as one can tie for ever, and then a single asset has no derivative."""
    return problem.assets <= min(BUMPED_SPOTS, problem.simulator.factors)


def delta_and_gamma_by_bumps(held: Held) -> Found:
    """Return delta and gamma by central differences, for a payoff that jumps where the first step has no score.

    The value is smooth over about the first step's standard deviation, and so is what the policy gives up.
    """
    solution, problem = held.solution, held.problem
    assets, spot = problem.assets, problem.simulator.spot
    deviations = log_deviations(problem, steps=1)
    if not can_move_each_spot(problem) or not (deviations > 1e-4).all():
        return {}
    bumps = (SPOT_BUMP * deviations).clamp(max=0.1)
    variants = [problem.with_spots_scaled(1 + sign * move) for sign in (1, -1) for move in bumps.diag()]
    sizes = (bumps * spot).to(solution.device)[:, None]

    def differences(count: int, generator: torch.Generator) -> Tensor:
        draws = common(problem, count, generator)
        level, *moved = (
            play(policy_of(solution), count, draws(), variant).controlled for variant in (problem, *variants)
        )
        up, down = torch.stack(moved).chunk(2)
        return torch.cat([(up - down) / (2 * sizes), (up - 2 * level + down) / sizes**2])

    paths = max(held.paths // 6, 64)
    sums = tally(differences, 2 * assets, paths, solution.chunk(16_384), held.streams, (Purpose.GREEKS, 9))
    both, reach = Measured(sums.mean, sums.stderr()), deviations * spot
    delta, gamma = both.part(slice(assets)), both.part(slice(assets, None))
    truncation = SPOT_BUMP**2 / 3 * (delta.value.abs() + gamma.value.abs() * reach)
    return {
        "delta": delta.widened(truncation).widened(held.loss / 2 / reach),
        "gamma": gamma.widened(truncation / reach).widened(held.loss / reach**2),
    }


def theta(held: Held) -> Measured | str:
    """Begin the first step a little later, from the same state and with the same normals.

    The outcome is the learned value after that step, plus a small residual. The first takes one step only, so it is
    averaged over many Sobol points, at two delays. Only the residual needs whole paths.
    """
    solution, problem, simulator = held.solution, held.problem, held.problem.simulator
    if problem.dynamics.has_fixed_grid:
        return "the process steps only from one grid time to the next, so today cannot be moved"
    share = 12 if held.is_continuous else 4  # a jump makes the residual much noisier
    paths = max(held.paths // share, 64)
    length = min([problem.times[1], *simulator.change_times()])
    delay = DELAY * length
    variants = [problem.later(multiple * delay) for multiple in range(3)]

    def after_one_step(variant: Problem, noise: Tensor) -> Tensor:
        start = variant.start(len(noise), solution.device)
        learned = learned_value(solution, variant.advance(start, 0, noise), 1)[problem.modes.today]
        return variant.stage_without_decision(start, 0).discounted(learned).double()

    def learned_part(_: int, generator: torch.Generator) -> Tensor:
        """Return the slope to second order, and what that adds to the first, ``(2, 1)``."""
        noise = shifted_sobol(
            problem.workload.chunk(min(2 ** paths.bit_length(), 4_096)), 1, problem.dynamics.noise_size(0), generator
        )[:, 0]
        now, soon, later = (
            after_one_step(variant, noise).mean() / simulator.discount(variant.times[0]) for variant in variants
        )
        bend = (later - 2 * soon + now) / 2
        return torch.stack([soon - now - bend, bend])[:, None] / delay

    def residual(count: int, generator: torch.Generator) -> Tensor:
        draws = common(problem, count, generator)
        noise = draws()(0, torch.arange(count, device=solution.device))
        now, later = (
            (play(policy_of(solution), count, draws(), variant).controlled - after_one_step(variant, noise))
            / simulator.discount(variant.times[0])
            for variant in variants[::2]
        )
        return ((later - now) / (2 * delay))[None]

    most = tally(learned_part, 2, REPLICATES, 1, held.streams, (Purpose.GREEKS, 5))
    rest = tally(residual, 1, paths, solution.policy_chunk(16_384), held.streams, (Purpose.GREEKS, 6))
    size = max(most.mean[0].abs().item(), abs(held.value) / problem.maturity)
    if most.stderr()[0] > max(NOISY * size, 2 * rest.stderr().item()):  # as it is with jumps, which few points cross
        most += tally(learned_part, 2, 15 * REPLICATES, 1, held.streams, (Purpose.GREEKS, 8))
    found = Measured(most.mean[:1] + rest.mean, most.stderr()[:1]).widened(rest.stderr())
    # What the differences leave out: the next order in each part, and single precision.
    found = found.widened(2 * DELAY * most.mean[1:]).widened(DELAY * rest.mean)
    found = found.widened(ROUNDING * (abs(held.value) + solution.layout.value_scale) / delay)
    return found.widened(held.loss / 2 / (math.sqrt(2) * problem.times[1]))
