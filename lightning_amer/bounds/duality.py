"""The duality gap on whole paths, with the learned martingale or with one-step resampling."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from lightning_amer.bounds.decision import best_value, value_at_maturity
from lightning_amer.bounds.recursions import Paths, discounted, dual_value, policy_values
from lightning_amer.inputs.devices import chunk_factor
from lightning_amer.networks.frame import View
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.modes import OPTIONAL_STOP
from lightning_amer.problem.problem import Node
from lightning_amer.problem.streams import shifted_sobol

BARRIER_BOOST = 8
CLOSE, WITHIN_REACH = 2.4, 3.3  # standard deviations of a step: paths that take all of the boost, and a quarter


def whole_paths(
    solution: Solution,
    paths: int,
    generator: torch.Generator,
    draws: int = 0,
    draw: Callable[[int], Tensor] | None = None,
    dual_offer: Callable[[Tensor, int], Tensor | None] | None = None,
    boost: int = BARRIER_BOOST,
) -> Paths:
    """Simulate to maturity.

    Args:
        solution: The problem and its networks.
        paths: How many paths.
        generator: The source of all randomness.
        draws: If not 0, the increments are resampled with so many draws, and serve the gap alone. Those that
            cancel in the gap are left at zero.
        draw: Gives each step's normals ``(paths, noise)``, in place of independent ones.
        dual_offer: Gives a larger offer ``(paths,)`` for an option's dual, from the state before a step's dividend.
        boost: How many times the draws a path takes when it is close to a barrier; a multiple of 8.
    """
    problem = solution.problem
    state = moved = problem.start(paths, solution.device)
    nodes, dual_nodes, continuations, increments = [], [], [], []
    effort = torch.zeros(paths, dtype=torch.long, device=solution.device)
    offered, running = effort > 0, effort == 0
    for step in range(problem.steps):
        node = dual_node = solution.node(state, step)
        if dual_offer:
            dual_node = solution.without_zero_offers(Node(dual_offer(moved, step), OPTIONAL_STOP), step)
        view = solution.frame.view(state, step)
        noise = draw(step) if draw else problem.draw(step, paths, generator, lean=True)
        moved = problem.cross(state, step, noise, generator)
        following = problem.arrive(moved, step + 1)
        offered = offered if dual_node.offer is None else offered | (dual_node.offer > -math.inf)
        running = running if node.ends is None else running & ~node.ends
        # Before a path's first offer, and after its end, the increments cancel in the gap.
        multiples = (offered & running) * _draw_multiples(solution, state, step, boost)
        effort += multiples
        if draws:
            increment = state.new_zeros(problem.modes.count, paths)
            for block, count in _blocks(solution, multiples, draws, boost):
                inner = shifted_sobol(count, len(block), problem.noise_size(step, lean=True), generator)
                increment[:, block] = resampled_increment(
                    solution, state[block], view.select(block), step, following[block], inner, generator
                )
        else:
            increment = solution.increment(view, step, noise)
        nodes.append(node)
        dual_nodes.append(dual_node)
        continuations.append(solution.continuation(view, step))
        increments.append(increment.double())
        state = following
    last = last_dual = value_at_maturity(solution.node(state, problem.steps), problem.modes.count).double()
    if dual_offer and (larger := dual_offer(moved, problem.steps)) is not None:
        last_dual = torch.maximum(larger, last)
    # Skipping zero payoffs assumes that waiting for maturity is worth at least zero. The survey saw no negative
    # payoff but cannot rule one out, so the dual is given the payoff's positive part, which keeps its bound valid.
    last_dual = last_dual.relu() if solution.layout.skip_zero_payoff else last_dual
    return Paths(nodes, continuations, increments, last, last_dual, dual_nodes, effort)


def whole_chunk(solution: Solution, most: int) -> int:
    """Return how many paths, at most ``most`` on a CPU, can be held at once with all their steps."""
    modes = solution.problem.modes.count
    paths = 2**22 * min(modes, 4) // (solution.problem.steps * modes)  # the modes share all but their values
    return min(solution.chunk(most, lean=True), max(paths, 8) * chunk_factor(solution.device))


def _draw_multiples(solution: Solution, state: Tensor, step: int, boost: int) -> Tensor | int:
    """Return how many times the usual draws each path takes ``(paths,)``. It depends on the state alone.

    Ridges follow the jump at a barrier only loosely, and nothing in dM sees a hidden hit. More draws average them out.
    """
    layout = solution.layout
    if not layout.sees_barrier or (layout.barrier_term and not solution.problem.hidden[step]):
        return 1
    length = solution.problem.times[step + 1] - solution.problem.times[step]
    distance = solution.frame.barrier_distance(state) / math.sqrt(length)
    return 1 + (distance < WITHIN_REACH) * (boost // 4 - 1) + (distance < CLOSE) * (boost - boost // 4)


def _blocks(solution: Solution, multiples: Tensor, draws: int, boost: int) -> Iterator[tuple[Tensor, int]]:
    """Yield the indices ``(some,)`` of paths that are resampled together, and their number of draws."""
    tiers = 0, 1, boost // 4, boost
    sizes = torch.stack([(multiples == tier).sum() for tier in tiers]).tolist()  # the host's one wait for the device
    for multiple, rows in zip(tiers, multiples.argsort(stable=True).split(sizes), strict=True):
        if multiple and len(rows):
            size = max(solution.chunk(12_288, lean=True) // (multiple * draws), 8 // multiple, 1)
            yield from ((block, multiple * draws) for block in rows.split(size))


def learned_value(solution: Solution, state: Tensor, step: int) -> Tensor:
    """Return the value ``(modes, paths)`` that Phi implies on arrival at ``state (paths, columns)``."""
    problem = solution.problem
    node = problem.node(state, step)
    if step == problem.steps:
        return value_at_maturity(node, problem.modes.count)
    return best_value(node, solution.continuation(solution.frame.view(state, step), step))


def resampled_increment(
    solution: Solution,
    state: Tensor,
    view: View,
    step: int,
    following: Tensor,
    noise: Tensor,
    spare: torch.Generator | None = None,
) -> Tensor:
    """Return the next learned value less an unbiased estimate of its conditional mean, ``(modes, paths)``.

    The estimate averages over the fresh normals ``noise (draws, paths, noise)``, with dM as its control variate.
    """
    problem, (draws, paths, _) = solution.problem, noise.shape
    others = problem.advance(state.repeat(draws, 1), step, noise.flatten(0, 1), spare)
    values = learned_value(solution, torch.cat([following, others]), step + 1).unflatten(1, (draws + 1, paths))
    if problem.market.has_random_rates:
        values = discounted(problem.node_without_decision(state, step), values)
    return values[:, 0] - values[:, 1:].mean(1) + solution.mean_increment(view, step, noise)


def bounds_today(solution: Solution, paths: Paths) -> tuple[Tensor, Tensor]:
    """Return Y and X today, both ``(paths,)``. Their difference is the gap, and is never negative."""
    today = solution.problem.modes.today
    return policy_values(paths)[0][today], dual_value(paths)[today]
