"""How far the simulated process is from the stated one: time stepping and rounding."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from lightning_amer.kernel.interfaces import Control, Step
from lightning_amer.kernel.stages import in_mode
from lightning_amer.kernel.streams import Purpose, Streams, normals
from lightning_amer.kernel.walk import PathSums, on_noise, walk
from lightning_amer.networks.choices import DriverChoices
from lightning_amer.networks.encoder import Encoded
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import common, follow, learned_value, martingale_of, play, policy_of
from lightning_amer.problem.problem import Problem

APART = 0.4  # of a step's deviation: smoothing the value over that changes its bias by about a hundredth
MOST_STRETCH = 200  # beyond which the rounding of the two ends would be stretched too
MOMENT = 0.02  # of a step: over less of it, single precision cannot tell a driver's choices apart
# A margin on a driver's estimated time-stepping bias. That bias goes with the square of gamma, so an error of a tenth
# in the networks' gamma is an error of about a fifth in the estimate.
CAUTION = 1.2
ROUNDING_PATHS = 256  # the allowance needs only its first digit
NUDGE = 1e-5  # of a normal: enough to change how a term is rounded, and too little for any term to bend


def stepping_shift(
    solution: Solution,
    finer: Problem,
    paths: int,
    generator: torch.Generator,
    policy: Callable[[Solution], LearnedPolicy] = policy_of,
) -> Tensor:
    """Return, per path ``(paths,)``, an estimate of the exact process's value less the simulated one's.

    The policy is played on the ordinary inner grid and on a finer one, with the same Brownian motions, and the
    difference is extrapolated as for a scheme of order one. That overstates the bias of a better scheme.
    """
    draws = common(finer, paths, generator)

    def outcome(variant: Problem, sign: int = 1) -> Tensor:
        draw = draws()

        def noise(step: int, alive: Tensor) -> Tensor:
            normals = draw(step, alive)[:, : variant.dynamics.noise_size(step)]
            normals[:, solution.problem.dynamics.noise_size(step) :] *= sign
            return normals

        return play(policy(solution), paths, noise, variant).controlled

    fine = (outcome(finer) + outcome(finer, -1)) / 2 if finer.closed_forms.mirrors_fine_noise else outcome(finer)
    refinement = finer.closed_forms.refinement
    return (fine - outcome(solution.problem)) * refinement / (refinement - 1)


def learned_shift(solution: Solution, finer: Problem, paths: int, generator: torch.Generator) -> Tensor:
    """Return the same from networks that know the value well, for a small share of the noise and the work.

    Each step of a path is taken again on the finer grid, from the same state. What that adds to the learned value at
    the step's end is summed along the path. The two runs never drift apart, so they never decide differently.
    """
    problem, shift = solution.problem, PathSums(paths, solution.device)
    signs = (1, -1) if finer.closed_forms.mirrors_fine_noise else (1,)
    for now in follow(policy_of(solution), paths, lambda step, alive: problem.draw(step, len(alive), generator)):
        shift.move_on(now, now.stage.discount)
        if (taken := now.taken) is None:
            continue
        further = normals(generator, len(taken.noise), finer.dynamics.noise_size(now.step) - taken.noise.shape[1])
        again = [finer.dynamics.step(taken.state, now.step, torch.cat([taken.noise, s * further], 1)) for s in signs]
        shift.add(now.going, in_mode(_gain(solution, taken, again), now.mode))
    refinement = finer.closed_forms.refinement
    return shift.total * refinement / (refinement - 1)


def _gain(solution: Solution, coarse: Step, fine: Sequence[Step]) -> Tensor:
    """Return what the ``fine`` steps add, on average, to the learned value ``(modes, paths)`` after the ``coarse`` one.

    Where the value jumps, the few paths whose two ends lie on either side of a jump would make all the noise. So where
    the spots are the whole model, the ends are moved apart, and the difference is scaled back.
    """
    problem, columns, arrival = solution.problem, solution.problem.columns, coarse.number + 1
    if len(fine) > 1 or coarse.hidden or columns.factors(coarse.state).shape[1] or not problem.simulator.positive_spots:
        values = [learned_value(solution, each.following, arrival).double() for each in (coarse, *fine)]
        return torch.stack(values[1:]).mean(0) - values[0]
    before, low, high = (
        columns.spots(each).clamp(min=1e-30).log() for each in (coarse.state, coarse.crossed, fine[0].crossed)
    )
    deviation = (low - before).square().mean(0).sqrt().clamp(min=1e-9)
    stretch = (APART / ((high - low) / deviation).norm(dim=1)).clamp(1, MOST_STRETCH)
    ends = (
        columns.with_spots(coarse.crossed, low.lerp(high, (1 + sign * stretch[:, None]) / 2).exp()) for sign in (1, -1)
    )
    ahead, behind = (learned_value(solution, problem.dynamics.arrive(end, arrival), arrival).double() for end in ends)
    return (ahead - behind) / stretch


def held_choice_shift(solution: Solution, paths: int, generator: torch.Generator) -> Tensor:
    """Return, per path ``(paths,)``, what it would add to choose among a driver's linear ones at every instant.

    The policy holds a choice for a whole step. At a random instant inside each step, the networks tell how much more
    the best choice would earn for a moment, if the policy's own then took over again. The sum of that along the best
    paths is exactly what the policy gives up. It is taken along the policy's own, which can meet such instants less
    often, so each step's share is scaled up by how much its choices differ.
    """
    driver, shift = solution.problem.driver, PathSums(paths, solution.device)
    assert driver
    for now in follow(policy_of(solution), paths, generator):
        if now.control:
            margin = CAUTION * math.exp(driver.contrasts[now.step])
            shift.add(now.going, margin * _regret(solution, now.features.encoded, now.step, now.control, generator))
        shift.move_on(now, now.stage.discount)
    return shift.total


def _regret(solution: Solution, encoded: Encoded, step: int, held: Control, generator: torch.Generator) -> Tensor:
    """Return how much more the best choice earns than the one ``held``, per step ``(paths,)``, at a random instant.

    The other choice lasts only a ``MOMENT``. Kept to the step's end, it would overshoot a peak of the value, and seem
    to gain little.
    """
    pair, choices = solution.pair(step), DriverChoices(solution.encoder, encoded, step)
    phi = pair.continuation(encoded)
    left = torch.empty_like(phi[0]).uniform_(MOMENT, 1, generator=generator)
    noise = (1 - left[:, None]).sqrt() * normals(generator, *held.drift.shape)
    drifted = (1 - MOMENT) * held.drift + MOMENT * choices.drifts  # (choices, paths, factors), over the whole step
    means = choices.mean_increments(pair, noise + drifted - left[:, None] * choices.drifts, left)
    value = held.discount**left * (phi.double() + means) + left * held.income
    worth = held.discount ** (1 - left) * (choices.discounted(value, MOMENT) + MOMENT * choices.incomes)
    return (worth.amax(0) - in_mode(worth, held.number)) / MOMENT


def rounding_of_martingale(solution: Solution, streams: Streams) -> float:
    """Return an allowance for the rounding of the means that the first increment's terms subtract.

    Every path starts from one state, so that error is the same on all, and no sample averages it away. It matters where
    large terms cancel, as they do to follow a jump. The terms themselves are rounded about as much as their means are,
    and their rounding is all that is left in a second difference over a tiny nudge of the normals.
    """
    problem, generator = solution.problem, streams.generator(Purpose.BIAS)
    noise = normals(generator, ROUNDING_PATHS // 4, problem.dynamics.noise_size(0))
    nudged = torch.cat([noise - NUDGE, noise, noise + NUDGE])
    first = next(
        walk(problem, policy_of(solution), on_noise(problem, lambda *_: nudged), len(nudged), to_maturity=True)
    )
    down, level, up = martingale_of(solution).increment(first)[problem.modes.today].double().chunk(3)
    return (up - 2 * level + down).abs().quantile(0.9).item()  # not the largest, since a nudge may cross a jump


def rounding_of_rewards(problem: Problem, streams: Streams) -> float:
    """Return an allowance for the rounding of what is paid, from the same paths in double precision.

    It matters only where the price is tiny beside the amounts behind it, or has next to no sampling error. It has two
    parts. The rounding of the paths acts as a little more noise, so only its mean effect counts. The rounding of the
    payments counts in full, since a policy that sees them tends to pick those that were rounded up.
    """
    generator, paths, exact = (
        streams.generator(Purpose.BIAS),
        problem.workload.chunk(ROUNDING_PATHS),
        problem.finest_dtype,
    )
    noise = functools.lru_cache(maxsize=1)(problem.dynamics.fresh_noise(paths, generator))  # each step's is asked twice
    walks = [
        problem.dynamics.states(problem.start(paths, streams.device, dtype), noise) for dtype in (torch.float32, exact)
    ]
    simulated, repaid_exactly, all_exact = (_RewardOnStopping(problem) for _ in range(3))
    of_paths, of_payments = [], torch.zeros(paths, dtype=torch.float64, device=streams.device)
    for step, (single, double) in enumerate(zip(*walks, strict=True)):
        rewards = simulated.at(single, step), repaid_exactly.at(single.to(exact), step), all_exact.at(double, step)
        if problem.grid.exercisable[step]:
            of_payments = torch.maximum(of_payments, (rewards[0] - rewards[1]).abs())
            deviation, mean = torch.std_mean(_without_outliers(rewards[1] - rewards[2]))
            last_digits = 4 * torch.finfo(torch.float32).eps * rewards[2].abs().mean()
            of_paths.append(2 * (mean.abs() + deviation / math.sqrt(paths)) + last_digits)
    return (torch.stack(of_paths).max() + _without_outliers(of_payments).mean()).item()


class _RewardOnStopping:
    """Follows what some paths would have been paid in all, if every right were used at the present grid time."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.flows: Tensor | float = 0.0
        self.weight: Tensor | float = 1.0  # the discount so far, or zero once the contract has ended

    def at(self, state: Tensor, step: int) -> Tensor:
        """Return the reward ``(paths,)`` in money of today. Call it for each grid time in turn."""
        stage = self.problem.rewards.stage(state, step)
        if (flow := stage.flow) is not None:
            self.flows = self.flows + self.weight * flow.double()
        if stage.ends is not None:
            self.weight = self.weight * (~stage.ends).double()
        largest = self.problem.rewards.largest(stage) if stage.turns else torch.zeros_like(state[:, 0])
        times = 1 if stage.final is not None else self.problem.modes.most_takes
        reward = self.flows + self.weight * times * largest.double()
        if stage.discount is not None:
            self.weight = self.weight * stage.discount.double()
        return reward


def _without_outliers(errors: Tensor) -> Tensor:
    """Cut the two largest ``errors (paths,)`` down to the third, for the odd path that tips across a barrier."""
    limit = errors.abs().topk(3).values[-1]
    return errors.clamp(-limit, limit)
