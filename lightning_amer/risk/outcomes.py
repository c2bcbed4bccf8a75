"""How a contract ends: the chances of exercise, of an early end, of a barrier and of a loss, and its expected life.

They are chances under the pricing measure. Like vega, they move to first order with the exercise boundary, so their
errors include what the perturbed policies make of them.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import torch
from torch import Tensor

from lightning_amer.bounds.certified import Certified
from lightning_amer.bounds.sampler import Sampler
from lightning_amer.inputs.times import between
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.kernel.sampling import UNSEEN
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.kernel.walk import Draw
from lightning_amer.networks.policies import LearnedPolicy
from lightning_amer.networks.solution import Solution
from lightning_amer.networks.valuing import follow, policy_of, side_by_side
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.rewards import CALL
from lightning_amer.risk import perturbed_policies
from lightning_amer.runtime.constants import CPU

EVENTS = ("exercise", "end", "barrier", "loss", "call", "put", "default")  # the last three are those of a game
GAME_EVENTS = EVENTS[4:]
STOPS = len(EVENTS)  # a further row counts the paths that stop, for any reason
ROWS, LEAST_PATHS = 6e5, 4_096  # the sample: a few percent of a run, and enough for a chance to about 1%
ROUNDING = 1e-6  # of the principal


def outcomes(certified: Certified) -> dict[str, Any] | str | None:
    """Return the ``outcomes`` entry of a result, for a contract with one right and some time left."""
    solution, problem, streams = certified.solution, certified.problem, certified.streams
    if not problem.steps or problem.modes.several:
        return None
    if problem.driver:
        return "under a driver there is no one pricing measure in which to count chances"
    paths = certified.paths_for(ROWS, LEAST_PATHS)
    generator, chunk = streams.generator(Purpose.OUTCOMES), solution.chunk(16_384, lean=True)
    counts = sum(
        _counts(policy_of(solution), min(chunk, paths - done), generator)[0] for done in range(0, paths, chunk)
    )
    assert isinstance(counts, Tensor)
    moves = _moves_under_perturbations(solution, certified.certificate.most_given_up, paths, streams)

    so_far = moves.cumsum(2).abs().amax(0) / 2  # the policy's error in the chance of an event by each time
    policy_error = so_far.hypot(torch.nn.functional.pad(so_far, (1, 0))[:, :-1])
    is_seen = (counts > 0) | (moves != 0).any(0)
    stderr = _share_error(counts, paths).hypot(policy_error * is_seen)
    totals = counts.sum(1)
    total_error = _share_error(totals, paths).hypot(so_far[:, -1])
    least_error = perturbed_policies.least_error_of_a_chance(
        perturbed_policies.wrong_share(solution, certified.certificate.most_given_up)
    )
    for errors, name in itertools.product((stderr, total_error), ("exercise", "call", "put")):
        errors[EVENTS.index(name)].clamp_(min=least_error)
    stderr *= _open_times(problem)
    shown = [step for step in range(problem.steps + 1) if problem.grid.exercisable[step] or counts[:STOPS, step].any()]
    entry: dict[str, Any] = {"paths": paths, "times": [problem.times[step] for step in shown]}
    for row, (name, applies) in enumerate(zip(EVENTS, _possible_events(problem), strict=True)):
        by_time = {"value": (counts[row, shown] / paths).tolist(), "stderr": stderr[row, shown].tolist()}
        total = {"value": totals[row].item() / paths, "stderr": total_error[row].item()}
        if applies or name not in GAME_EVENTS:
            entry[name] = {**by_time, "total": total} if applies else None
    entry["expected_life"] = _expected_life(problem, counts / paths, moves, paths)
    entry["call_value"] = _call_value(certified, min(2 * paths, certified.certificate.paths["lower_bound"]))
    return entry


def _possible_events(problem: Problem) -> list[bool]:
    """Tell which of ``EVENTS`` to report. A barrier that ends the contract is reported as that end."""
    terms, timetable = problem.terms, problem.timetable
    has_barrier = (
        problem.hints.has_barrier and not timetable.ends_by_memory and _is_monitored(problem, problem.start(1)).item()
    )
    return [
        True,
        terms.has_ends,
        bool(has_barrier),
        terms.principal is not None,
        *(name in timetable.names for name in GAME_EVENTS),
    ]


def _open_times(problem: Problem) -> Tensor:
    """Tell ``(events + 1, times)`` when each event can happen at all. At other times its chance is exactly zero."""
    steps = range(problem.steps + 1)
    exercise = [problem.grid.exercisable[step] and not _is_redemption(problem, step) for step in steps]
    end = [problem.grid.is_paid(step) for step in steps]
    barrier = [problem.grid.is_observed(step) or bool(step and problem.grid.hidden[step - 1]) for step in steps]
    early = [is_open and step < problem.steps for step, is_open in enumerate(exercise)]
    of_a_game = [early, early, [step > 0 for step in steps]]
    return torch.tensor([exercise, end, barrier, problem.grid.exercisable, *of_a_game, [True] * len(steps)], device=CPU)


def _is_redemption(problem: Problem, step: int) -> bool:
    """Tell whether this is the maturity of a contract whose last payment nobody decides on."""
    return step == problem.steps and problem.ends_in_redemption


def _counts(policy: LearnedPolicy, paths: int, draw: Draw | torch.Generator, blocks: int = 1) -> Tensor:
    """Return on how many paths each event comes at each grid time, and how many stop, ``(blocks, events + 1, times)``.

    The paths are counted in so many equal ``blocks``. No path defaults. Each counts with the chance that the issuer has
    survived so far, and the rest is the default's.
    """
    solution, problem = policy.solution, policy.solution.problem
    terms, timetable = problem.terms, problem.timetable
    counts = torch.zeros(STOPS + 1, problem.steps + 1, blocks, dtype=torch.float64, device=solution.device)
    exercise, end, barrier, loss, call, put, default, stop = counts
    each = paths // blocks

    def count(into: Tensor, among: Tensor, happens: Tensor | None = None) -> None:
        """Add to ``into (blocks,)`` the paths ``among (some,)``, or those of them where something ``happens``."""
        into.index_add_(0, among // each, (torch.ones_like(among) if happens is None else happens).double())

    if timetable.ends_by_memory and problem.rewards.ends(problem.start(1), 0).item():
        end[0] = stop[0] = each
        return counts.permute(2, 0, 1).cpu()
    was_monitored = None
    for now in follow(policy, paths, draw):
        step = now.step
        count(stop[step], now.arrived, torch.ones_like(now.arrived).index_fill_(0, now.go, 0))
        if len(now.take):
            assert now.action is not None
            taking, state = now.arrived[now.take], now.state[now.take]
            paid = problem.rewards.undiscounted_exercise_value(state, step)
            paid = paid * (problem.side * problem.simulator.exchange_rate)
            is_called = now.action[now.take] == CALL
            is_exercised = ~is_called
            count(call[step], taking, is_called)
            count(loss[step], taking, is_exercised & (paid < (1 - ROUNDING) * (terms.principal or 0)))
            if problem.grid.events_at[step].rights[0].in_cash:
                in_cash = is_exercised & problem.rewards.takes_cash(state, step)
                count(put[step], taking, in_cash & (step < problem.steps))
                is_exercised = is_exercised & ~in_cash
            if not _is_redemption(problem, step):  # an option that expires worthless is not exercised
                count(exercise[step], taking, is_exercised if step < problem.steps else is_exercised & (paid != 0))
        if now.stage.ends is not None:
            count(end[step], now.arrived, now.stage.ends)
        if problem.hints.has_barrier:
            monitored = _is_monitored(problem, now.state)
            if was_monitored is not None:
                count(barrier[step], now.arrived, was_monitored & ~monitored)
            was_monitored = monitored[now.go]
    if timetable.default.is_possible:
        survival = counts.new_tensor([*map(timetable.default.survival, problem.times)])[:, None]
        going = (each - stop.cumsum(0))[:-1]
        counts *= survival
        default[1:] = -going * survival.diff(dim=0)
        stop += default
    return counts.permute(2, 0, 1).cpu()


def _is_monitored(problem: Problem, state: Tensor) -> Tensor:
    """Tell ``(paths,)`` whether a barrier has yet to be hit."""
    low, high = problem.simulator.barrier_levels(state)
    return (low.isfinite() | high.isfinite()).any(1)


def _moves_under_perturbations(solution: Solution, loss: float, paths: int, streams: Streams) -> Tensor:
    """Return how our own policy and each perturbed policy change the chances, ``(policies, events + 1, times)``."""
    perturbed = perturbed_policies.find(solution, loss, paths, streams)
    if not perturbed:
        return torch.zeros(1, STOPS + 1, solution.problem.steps + 1, dtype=torch.float64)
    paths = min(max(paths // 8, 64), solution.chunk(8_192))
    counts = _counts(*side_by_side(perturbed, paths, streams.generator(Purpose.OUTCOMES, 0)), 1 + len(perturbed))
    return (counts - counts[0]) / paths


def _share_error(counts: Tensor, paths: int) -> Tensor:
    """Return the standard errors of ``counts / paths``, which allow for an event too rare to have been seen."""
    return (counts * (1 - counts / paths) + UNSEEN).sqrt() / paths


def _expected_life(problem: Problem, chances: Tensor, moves: Tensor, paths: int) -> dict[str, float]:
    """Return the mean time, in years, at which the contract stops."""
    times = torch.tensor(problem.times, dtype=torch.float64)
    mean = (chances[STOPS] @ times).item()
    variance = (chances[STOPS] @ (times - mean).square()).item() + UNSEEN * problem.maturity**2 / paths
    error = math.hypot(math.sqrt(variance / paths), (moves[:, STOPS] @ times).abs().max().item() / 2)
    mean -= (chances[EVENTS.index("default"), 1:] @ times.diff()).item() / 2  # it is counted at its step's end
    vagueness = 0.0
    if problem.timetable.ends_by_memory:  # a hit is seen at its step's end, but came at any of the step's observations
        for step, chance in enumerate(chances[EVENTS.index("end"), 1:].tolist()):
            start, end = problem.times[step : step + 2]
            if seen := between(problem.timetable.fixings, start, end + 2 * SAME_TIME):
                mean -= chance * (end - (seen[0] + seen[-1]) / 2)
                vagueness += chance * (seen[-1] - seen[0]) / 2
    return {"value": mean, "stderr": math.hypot(error, vagueness / 3)}


def _call_value(certified: Certified, paths: int) -> dict[str, float] | None:
    """Return the price without the issuer's call, less the price. The martingale stays as the control."""
    problem = certified.problem
    if problem.side > 0 or not any(problem.grid.exercisable[:-1]) or certified.rare_paths_matter:
        return None
    held = certified.solution.without_decisions(range(problem.steps))
    uncalled = Sampler(held, certified.streams).policy(paths, (Purpose.OUTCOMES, 1))
    value, stderr = uncalled.estimate().negated()
    return {
        "value": max(value - certified.certificate.price, 0.0),
        "stderr": math.hypot(stderr, certified.certificate.width / 4),
    }
